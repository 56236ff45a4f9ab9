"""The built-in solver's plan for hard problems: several methods, scalings and starts in turn."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from misnash_pyomo.mcp.problem import Problem, Units
from misnash_pyomo.mcp.solution import Attempt, Status
from misnash_pyomo.solvers.builtin.failing_pairs import point_of_fewest_failures
from misnash_pyomo.solvers.builtin.homotopy import homotopy
from misnash_pyomo.solvers.builtin.infeasibility import is_infeasible
from misnash_pyomo.solvers.builtin.josephy import josephy
from misnash_pyomo.solvers.builtin.logarithmic import logarithmic
from misnash_pyomo.solvers.builtin.options import BuiltinOptions
from misnash_pyomo.solvers.builtin.progress import Progress
from misnash_pyomo.solvers.builtin.search import LimitReached, Method, Search
from misnash_pyomo.solvers.builtin.semismooth import proximal, semismooth
from misnash_pyomo.solvers.builtin.start import defined_start
from misnash_pyomo.solvers.builtin.workspace import Workspace
from misnash_pyomo.support.arrays import Floats

# A method, where and from where it runs, and its most iterations.
_Run = tuple[Method, Workspace, Floats, int]

# The search ends after an amount of effort, not of time, so that it is repeatable. That
# amount is halved for a Jacobian with `_COSTLY_ENTRIES`, and falls further to the least.
_MOST_EFFORT, _LEAST_EFFORT = 9_000, 1_500
_COSTLY_ENTRIES = 5_000
# Pivoting is repeated from other starts only up to this size.
_CHEAP_PIVOTS = 120
# For a linear problem one path of pivots is a whole attempt, so each round makes several.
_PIVOT_STARTS = 12
# The weight of constraints. Newton steps want it mild; the homotopy's short steps bear more.
_FIRM, _STRICT = 2.0**10, 2.0**20

_MESSAGES = {
    Status.UNDEFINED: "No point was found at which all rows and their derivatives are defined.",
    Status.INFEASIBLE: "There is no solution: no point gives all rows the signs that they need.",
    Status.STALLED: "No method found a solution, from the start or from other points.",
}


def solve_hard(
    problem: Problem, start: Floats, progress: Progress, options: BuiltinOptions
) -> Attempt:
    """Solve from `start`. Without a solution, return a point that shows which pairs resist."""
    with np.errstate(all="ignore"):
        x = np.clip(start, problem.lower, problem.upper)
        if problem.residual(x) <= progress.settings.tolerance:
            return Attempt(x, Status.SOLVED, progress.iterations)
        defined = defined_start(problem, start)
        if defined is None:
            return Attempt(x, Status.UNDEFINED, progress.iterations, _MESSAGES[Status.UNDEFINED])
        search = Search(problem, defined, progress)
        try:
            x, status = _solve(search, defined, options)
        except LimitReached as limit:
            x, status = search.best, limit.status
        return Attempt(x, status, progress.iterations, _MESSAGES.get(status, ""))


def _solve(search: Search, start: Floats, options: BuiltinOptions) -> tuple[Floats, Status]:
    def solution_by(run: _Run) -> Floats | None:
        if run[0].__name__ in options.methods:
            return search.run(*run)
        search.effort += run[-1]  # Or a search without methods would never end.
        return None

    for run in _local_runs(search.space, start):
        if (solution := solution_by(run)) is not None:
            return solution, Status.SOLVED
    status = Status.INFEASIBLE
    if not is_infeasible(search.problem, search.progress.deadline):
        status = Status.STALLED
        cost = 1 + len(search.problem.pattern.rows) / _COSTLY_ENTRIES
        for run in _further_runs(search, start, options.seed):
            if (solution := solution_by(run)) is not None:
                return solution, Status.SOLVED
            if search.effort > options.effort * max(_MOST_EFFORT / cost, _LEAST_EFFORT):
                break
    x = point_of_fewest_failures(search, start) if "semismooth" in options.methods else search.best
    return x, Status.SOLVED if search.problem.residual(x) <= search.settings.tolerance else status


def _local_runs(space: Workspace, start: Floats) -> Iterator[_Run]:
    """Newton's methods, which tend to the solution nearest the start."""
    yield semismooth, space, start, 100
    yield josephy, space, start, 60


def _further_runs(search: Search, start: Floats, seed: int) -> Iterator[_Run]:
    """Methods that leave local minima; then other units; then random starts, without end."""
    problem, space = search.problem, search.space
    random = np.random.default_rng(seed)

    def new_start(units: Workspace) -> Floats:
        centre = search.best if random.integers(3) == 0 else start
        point = defined_start(problem, _scattered(units, centre, random))
        return start if point is None else point

    def pivot_runs() -> Iterator[_Run]:
        if problem.is_linear and problem.size <= _CHEAP_PIVOTS:
            for _ in range(_PIVOT_STARTS):
                yield josephy, space, new_start(space), 1

    yield from pivot_runs()
    yield logarithmic, space, search.best, 60
    yield logarithmic, space, start, 100
    yield homotopy, space, start, 600
    # Units judged at a poor start can be far off.
    for _ in range(2):
        yield semismooth, _workspace_at(problem, search.best), search.best, 100
    yield proximal, space, start, 300

    firm, strict = (_weighted_constraints(space, start, weight) for weight in (_FIRM, _STRICT))
    if strict is not space:
        yield homotopy, strict, start, 600
        yield proximal, firm, start, 300
    plain = Workspace(problem, Units(np.ones(problem.size), np.ones(problem.size)))
    yield from _local_runs(plain, start)
    yield homotopy, plain, start, 300

    for attempt in count():
        point = new_start(plain if attempt % 3 == 1 else space)
        local = space if attempt % 2 == 0 else _workspace_at(problem, point)
        if problem.size <= _CHEAP_PIVOTS:
            yield josephy, local, point, 20
        yield from pivot_runs()
        yield semismooth, local, point, 30
        if attempt % 4 == 0:
            yield logarithmic, local, point, 60
        if attempt % 4 == 3:
            yield proximal, firm if attempt % 8 == 3 else local, point, 120
        if attempt % 16 == 5:
            yield homotopy, strict, point, 200


def _workspace_at(problem: Problem, x: Floats) -> Workspace:
    return Workspace(problem, problem.units(x))


def _weighted_constraints(space: Workspace, x: Floats, weight: float) -> Workspace:
    """`space` with more weight on the rows that lack their own variable, as constraints do.

    A perturbation then relaxes them only slightly, and they keep a nonconvex program bounded.
    """
    constraints = space.diagonal(x / space.variable_units) == 0
    if constraints.all() or not constraints.any():
        return space
    rows = np.where(constraints, space.row_units / weight, space.row_units)
    return Workspace(space.original, Units(space.variable_units, rows))


def _scattered(space: Workspace, centre: Floats, random: np.random.Generator) -> Floats:
    """A random point around `centre` or around 0, of the size of `centre` or of the units."""
    x = centre / space.variable_units
    radius = 10 ** random.uniform(-1, 1) * (1 + np.abs(x) * random.integers(2))
    middle = space.project(x * random.integers(2))
    return space.restore(space.project(middle + radius * random.normal(size=space.size)))
