"""The solver behind the factory of `pyomo.contrib.solver`, which is Pyomo's newer interface."""

import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core import value
from pyomo.core.expr import replace_expressions
from pyomo.opt import TerminationCondition as Classic

import misnash_pyomo
from misnash_pyomo.modeling.answer import Readings, load_suffixes, load_values
from misnash_pyomo.modeling.plugin.options import is_available, log_to, read_options
from misnash_pyomo.modeling.plugin.routes import ModelSolver, Report
from misnash_pyomo.support.errors import warn

_CONDITIONS = {
    Classic.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Classic.locallyOptimal: TerminationCondition.convergenceCriteriaSatisfied,
    Classic.globallyOptimal: TerminationCondition.convergenceCriteriaSatisfied,
    Classic.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Classic.maxIterations: TerminationCondition.iterationLimit,
    Classic.infeasible: TerminationCondition.locallyInfeasible,
    Classic.unbounded: TerminationCondition.unbounded,
}
# Pyomo renamed this class in 6.10.1.
_Loader: Any = (
    getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase
)


class ContribSolver(SolverBase):
    """Keeps the model that it solved last in compiled form, and reuses that where it can."""

    def __init__(self, solver: str | None = None, **keywords: Any) -> None:
        super().__init__(**{"name": "misnash", **keywords})
        self._solver = ModelSolver()
        if solver is not None:
            self.config.solver_options["solver"] = solver

    def set_options(self, text: str) -> None:
        """`SolverFactory("misnash:NAME")` calls this with `solver=NAME`."""
        key, _, setting = text.partition("=")
        self.config.solver_options[key] = setting

    def available(self) -> Availability:
        found = is_available(self.config.solver_options.value().get("solver"))
        return Availability.FullLicense if found else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in misnash_pyomo.__version__.split(".")[:3])

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve a model or a `Game`. `keywords` are those of Pyomo's `SolverConfig`."""
        results, log = Results(), io.StringIO()
        results.timing_info.start_timestamp = datetime.now(UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        options = self.config.solver_options.value() | config.solver_options.value()
        name, settings = read_options(options, config.time_limit)
        report = self._solver.solve(model, name, replace(settings, log=log_to([*config.tee, log])))
        answer = report.answer
        for warning in answer.warnings:
            warn(warning)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.termination_condition = _CONDITIONS.get(
            answer.condition, TerminationCondition.unknown
        )
        if answer.condition == Classic.infeasible and "bound" in answer.facts:
            results.termination_condition = TerminationCondition.provenInfeasible
        results.timing_info.wall_time = report.compile_seconds + report.solve_seconds
        results.solution_loader = loader = _SolutionLoader(report)
        facts = results.extra_info
        facts.solver, facts.message, facts.residual = answer.solver, answer.message, answer.residual
        facts.iteration_count, facts.stationarity = answer.iterations, answer.stationarity
        facts.is_local = answer.condition == Classic.locallyOptimal
        for fact, content in answer.facts.items():
            setattr(facts, fact, content)
        results.objective_bound = answer.facts.get("bound")
        if config.raise_exception_on_nonoptimal_result and not answer.solved:
            raise _error(NoOptimalSolutionError, answer.message)
        if not answer.has_point:
            if config.load_solutions:
                raise _error(NoFeasibleSolutionError, answer.message)
            return results
        results.solution_status = (
            SolutionStatus.optimal if answer.solved else SolutionStatus.feasible
        )
        if config.load_solutions:
            loader.load_solution()
        for objective in report.statement.objectives:
            goal = objective.expr
            if not config.load_solutions:
                levels = {id(variable): entry["Value"] for variable, entry in answer.variables}
                goal = replace_expressions(goal, levels)
            results.incumbent_objective = value(goal, exception=False)
        return results

    def sensitivity(self, parameter: Any) -> ComponentMap:
        """Each variable's derivative at the last solution, by a mutable Param or fixed variable."""
        return self._solver.sensitivity(parameter)


class _SolutionLoader(_Loader):
    def __init__(self, report: Report) -> None:
        self._answer, self._pyomo_model = report.answer, report.statement.model
        self._has_objective = bool(report.statement.objectives)

    def get_number_of_solutions(self) -> int:
        return int(self._answer.has_point)

    def load_solution(self) -> None:
        self._check_solved()
        load_values(self._answer)
        self.load_import_suffixes()

    def load_import_suffixes(self) -> None:
        load_suffixes(self._answer, self._pyomo_model)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        levels = self._read(self._answer.variables, "Value")
        if vars_to_load is None:
            return levels
        return ComponentMap((part, levels.get(part, part.value)) for part in vars_to_load)

    get_primals = get_vars  # Its name before Pyomo 6.10.1.

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._read(self._answer.constraints, "Dual")
        if not self._has_objective:
            raise _error(NoDualsError, "A model without an objective has no duals.")
        if self._answer.stationarity is None and "bound" in self._answer.facts:
            raise _error(NoDualsError, "The point is not stationary, so it has no duals.")
        return {part: duals.get(part, 0.0) for part in _chosen(cons_to_load, duals)}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = self._read(self._answer.variables, "Rc")
        if not costs:
            raise _error(NoReducedCostsError, "Only an optimisation model has reduced costs.")
        return ComponentMap((part, costs.get(part, 0.0)) for part in _chosen(vars_to_load, costs))

    def _read(self, readings: Readings, key: str) -> ComponentMap:
        self._check_solved()
        return ComponentMap((part, entry[key]) for part, entry in readings if key in entry)

    def _check_solved(self) -> None:
        if not self._answer.has_point:
            raise _error(NoSolutionError, self._answer.message)


def _chosen(asked: Sequence[Any] | None, known: ComponentMap) -> Sequence[Any]:
    return list(known) if asked is None else asked


def _error(kind: type[Exception], message: str) -> Exception:
    """Pyomo 6.9.2's errors take no message of their own."""
    error = kind()
    error.args = (message,)
    return error
