"""Has SCIP prove the local search's point best, or find a better one.

SCIP meets constraints to 1e-6, so its points only show a branch, which the local method then
solves. Where the relaxation is unbounded SCIP's verdicts are not to be trusted, so it is given the
larger of the objective and a floor. An optimum above the floor is the true one, whatever the floor.
"""

from contextlib import suppress
from math import inf

import numpy as np

from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.solvers.mpec.descent import Descent, Unbounded
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.relaxation import Relaxation, Undecided
from misnash_pyomo.solvers.mpec.scip_model import Ending, ScipModel
from misnash_pyomo.solvers.mpec.stationarity import objective_worth, sides_of
from misnash_pyomo.solvers.mpec.subproblems import LimitReached, Subproblems
from misnash_pyomo.support.arrays import Floats

_LIMITS = {"timelimit": Status.TIME_LIMIT, "totalnodelimit": Status.ITERATION_LIMIT}
# The floor lies this many times the best value's size below it, until that size is the second.
_DEPTH, _DEEPEST = 100.0, 1e12


class GlobalSearch:
    """Leaves its points in `descent`. No feasible point is below `bound`."""

    def __init__(
        self, lifted: Lifted, convex: Convex | None, subproblems: Subproblems, descent: Descent
    ) -> None:
        self._lifted, self._convex = lifted, convex
        self._subproblems, self._descent = subproblems, descent
        self._relaxation: Relaxation | None = None
        self.bound, self.outcome = -inf, ""
        if convex is None:  # What SCIP cannot take is refused before any search.
            ScipModel(lifted, convex, 1.0, -inf)

    def run(self, gap: float) -> None:
        """May raise `LimitReached` or `Unbounded`."""
        descent, subproblems = self._descent, self._subproblems
        self._bound_by_relaxation()
        lowest = descent.lowest.objective if descent.lowest else 0.0
        while True:
            start = descent.lowest.z if descent.lowest else None
            sample = self._lifted.clip(np.ones(self._lifted.size)) if start is None else start
            unit = min(objective_worth(self._lifted, sample), 1.0)
            floor = -inf if self.bound > -inf else lowest - _DEPTH * (abs(lowest) + unit)
            ending = self._solve(start, unit, floor, gap)
            above = floor + abs(floor) / _DEPTH if floor > -inf else floor
            if ending.bound > above:
                self.bound = max(self.bound, ending.bound)
            with subproblems.overtime():
                self._settle(ending)
            if ending.outcome in _LIMITS:
                raise LimitReached(_LIMITS[ending.outcome])
            lowest = min(floor, descent.lowest.objective if descent.lowest else inf)
            if ending.value > above or lowest < -_DEEPEST * unit:
                return

    def _bound_by_relaxation(self) -> None:
        if self._convex:
            self._relaxation = Relaxation(self._lifted, self._convex, self._subproblems)
            with self._subproblems.overtime(), suppress(Undecided):
                root = self._relaxation.solve(np.zeros(self._lifted.columns.shape, bool))
                self.bound = root.bound if root else -inf

    def _solve(self, start: Floats | None, unit: float, floor: float, gap: float) -> Ending:
        subproblems, sign = self._subproblems, self._lifted.mpec.sign

        def note(value: float, bound: float) -> None:
            bound = bound if bound > floor else -inf
            subproblems.note(f"  best {sign * value:15.8g}  bound {sign * bound:15.8g}")

        subproblems.check_limits()
        subproblems.note("Global search, with SCIP")
        model = ScipModel(self._lifted, self._convex, unit, floor)
        nodes, deadline = subproblems.iterations_left, subproblems.deadline
        ending = model.run(start, gap, deadline, nodes, note if subproblems.is_logged else None)
        subproblems.iterations += ending.nodes
        note(ending.value, ending.bound)
        self.outcome = ending.outcome
        return ending

    def _settle(self, ending: Ending) -> None:
        """Make SCIP's best point exact, or else one of its next best."""
        descent, relaxation = self._descent, self._relaxation
        for z in map(self._lifted.clip, ending.points):
            if descent.lowest and descent.lowest.objective <= ending.value + descent.lowest.noise:
                return
            held = sides_of(descent.nearest_branch(z))
            point = descent.point_at(z)
            if relaxation and not point:
                with suppress(Undecided):
                    if exact := relaxation.solve(held):
                        point = descent.point_at(self._lifted.clip(exact.z))
            if point and relaxation and self.bound == -inf and relaxation.has_ray(held, point.z):
                raise Unbounded(point.z, has_ray=True)
            if point and relaxation and relaxation.objective.is_linear:
                descent.descend(point)
                return
            if descent.settle(z) or point:
                descent.polish()
                return
