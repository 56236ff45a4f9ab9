"""What a solve found, and how it is handed to Pyomo."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.modeling.compile.internals import Readings, attach_solution, keep_solution
from misnash_pyomo.modeling.compile.statement import Statement
from misnash_pyomo.support.arrays import Floats

CONDITIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.INFEASIBLE: TerminationCondition.infeasible,
}


@dataclass(frozen=True)
class Levels:
    """Readings of variables, which are made as they are read: a large model's would fill memory."""

    variables: Sequence[Any]
    values: Floats
    reduced_costs: Floats | None = None

    def __iter__(self) -> Iterator[tuple[Any, dict[str, float]]]:
        entries = ({"Value": level} for level in map(float, self.values))
        if self.reduced_costs is not None:
            costs = map(float, self.reduced_costs)
            entries = (entry | {"Rc": cost} for entry, cost in zip(entries, costs, strict=True))
        return zip(self.variables, entries, strict=True)


@dataclass
class Answer:
    """Only an answer that `has_point` has readings."""

    condition: TerminationCondition
    message: str
    solver: str
    iterations: int
    residual: float
    variables: Readings = field(default_factory=list)
    constraints: Readings = field(default_factory=list)
    stationarity: str | None = None  # What kind of stationary point an MPEC's solution is.
    warnings: list[str] = field(default_factory=list)  # The plugin issues them.
    facts: dict[str, Any] = field(default_factory=dict)  # Further entries of `results.solver`.
    objective_range: tuple[float, ...] | None = None  # Between which the optimum lies.
    is_best_so_far: bool = False  # A limit ended a global search, which had a feasible point.

    def caution(self, warnings: list[str]) -> None:
        self.warnings += warnings
        self.message = "\n".join([self.message, *warnings])

    @property
    def solved(self) -> bool:
        return self.condition.value in ("optimal", "locallyOptimal", "globallyOptimal")

    @property
    def has_point(self) -> bool:
        return self.solved or self.is_best_so_far

    @property
    def status(self) -> SolutionStatus:
        """Of its point."""
        return SolutionStatus(self.condition.value if self.solved else "bestSoFar")


def to_results(answer: Answer, statement: Statement, seconds: float) -> SolverResults:
    """Pyomo's account of `answer`, without its values."""
    results = SolverResults()
    problem, solver = results.problem, results.solver
    problem.name = statement.model.name
    problem.number_of_objectives = len(statement.objectives)
    problem.number_of_constraints = statement.row_count
    solver.name = answer.solver
    solver.status = SolverStatus.ok if answer.solved else SolverStatus.warning
    if answer.is_best_so_far:
        solver.status = SolverStatus.aborted
    if answer.objective_range is not None:
        problem.lower_bound, problem.upper_bound = answer.objective_range
    for name, fact in answer.facts.items():
        setattr(solver, name, fact)
    solver.termination_condition = answer.condition
    solver.message = solver.termination_message = answer.message
    solver.iterations, solver.residual = answer.iterations, float(answer.residual)
    solver.time = solver.wallclock_time = seconds
    if answer.stationarity is not None:
        solver.stationarity = answer.stationarity
    return results


def attach(answer: Answer, results: SolverResults) -> None:
    """Put a solution into `results`, for `model.solutions.load_from`."""
    if answer.has_point:
        attach_solution(results, answer.status, answer.variables, answer.constraints)


def load(answer: Answer, results: SolverResults, model: Any) -> None:
    """Put a solution into the model. After a failure Pyomo logs the message, and nothing moves."""
    solutions = getattr(model, "solutions", None)  # A Block within a model has none.
    if not answer.has_point:
        if solutions is not None:
            solutions.load_from(results)
        return
    load_values(answer)
    load_suffixes(answer, model)
    if solutions is not None:
        keep_solution(model, answer.status, answer.variables, answer.constraints)


def load_values(answer: Answer) -> None:
    StaleFlagManager.mark_all_as_stale()
    readings = answer.variables
    levels: Iterable[tuple[Any, float]] = ((part, entry["Value"]) for part, entry in readings)
    if isinstance(readings, Levels):
        levels = zip(readings.variables, readings.values.tolist(), strict=True)
    for variable, level in levels:
        variable.set_value(level, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def load_suffixes(answer: Answer, model: Any) -> None:
    """Clear the suffixes that the model imports, and fill `dual` and `rc`."""
    sources = {"dual": ("Dual", answer.constraints), "rc": ("Rc", answer.variables)}
    for name, suffix in active_import_suffix_generator(model):
        suffix.clear_all_values()
        key, readings = sources.get(name, ("", ()))
        suffix.update_values((part, entry[key]) for part, entry in readings if key in entry)
