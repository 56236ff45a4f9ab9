"""Goes from a point near an MPEC's solutions to a stationary one, branch by branch.

On a branch the MPEC is an ordinary program, whose solution meets the pairs exactly. The linearised
problem then finds a better branch through that solution, or proves that there is none.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from misnash_pyomo.mcp.mpec import Stationarity
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.stationarity import (
    Linearization,
    Verdict,
    is_endless,
    objective_worth,
    sides_of,
    verify,
)
from misnash_pyomo.solvers.mpec.subproblems import EXACT, EXACT_NEARBY, Options, Subproblems
from misnash_pyomo.support.arrays import Floats, Mask

_MOST_SWITCHES = 30
# In typical sizes: the boxes in which a feasible branch is sought, and a variable at its bound.
_REPAIR_RADII = (0.1, 10.0)
_AT_BOUND = 1e-4
# The same for a better branch, and how many pairs may switch in either case.
_JUMP_RADII = (1.0, 0.3, 0.1, 0.03)
_MOST_REPAIRED, _MOST_JUMPING = 200, 50
_JUMP_NODES = 100
_LONGEST_JUMP = 1.0  # In estimated seconds. Beyond it, homotopies are the better buy.
_LARGEST_WEIGHT = 1e10
# As a share of the objective's size.
_REAL_GAIN = 1e-8


@dataclass
class Point:
    """A feasible point, with the objective as it is minimised."""

    z: Floats
    objective: float
    noise: float  # Objectives that differ by less count as equal.
    verdict: Verdict | None = None

    @property
    def kind(self) -> Stationarity | None:
        return self.verdict.kind if self.verdict else None

    def beats(self, other: "Point") -> bool:
        return self.objective < other.objective - min(self.noise, other.noise)

    def equals(self, other: "Point") -> bool:
        return not (self.beats(other) or other.beats(self))


class Unbounded(Exception):
    """The objective falls without limit, towards the feasible point `z`."""

    def __init__(self, z: Floats, *, has_ray: bool = False) -> None:
        self.z, self.has_ray = z, has_ray  # A ray from `z` proves it.


class Descent:
    """Keeps the best stationary point that its calls have found."""

    def __init__(self, lifted: Lifted, subproblems: Subproblems, tolerance: float) -> None:
        self._lifted, self._subproblems, self._tolerance = lifted, subproblems, tolerance
        self.best: Point | None = None
        self.nearest: tuple[float, Floats] | None = None  # The smallest residual, and its point.
        self.lowest: Point | None = None  # The best feasible point, stationary or not.
        self._ends: list[tuple[Point, Point]] = []  # Points passed, and where each led.

    def settle(self, z: Floats, *, repair: bool = False) -> Point | None:
        """Solve the branch nearest to `z`, and descend. `repair` seeks another if need be."""
        z = self._lifted.clip(np.nan_to_num(z))
        branch = self.nearest_branch(z)
        point = self.on_branch(z, branch) or self.on_branch(z, branch, EXACT)
        for radius in _REPAIR_RADII if repair else ():
            point = point or self._jump(z, radius, branch, _MOST_REPAIRED)
        return point and self.descend(point)

    def descend(self, point: Point) -> Point:
        """Follow branches while the objective falls. A way that was gone before is not repeated."""
        way: list[Point] = []
        for _ in range(_MOST_SWITCHES):
            if end := next((end for met, end in self._ends if met.equals(point)), None):
                point = end
                break
            way.append(point)
            point = self._verified(point)
            self._keep(point)
            assert point.verdict is not None
            if point.verdict.descent is None:
                break
            trial = self.on_branch(point.z, point.verdict.descent)
            if not (trial and trial.beats(point)):
                trial = self.on_branch(point.z, point.verdict.descent, EXACT)
            if not (trial and trial.beats(point)):
                break
            point = trial
        if point.kind in (Stationarity.STRONG, Stationarity.BOULIGAND):
            self._ends += [(met, point) for met in way]
        return point

    def look_around(self, budget: float) -> None:
        """Try the branches that look best in ever smaller boxes around the best point."""
        if self._subproblems.linear_work(_MOST_JUMPING) > _LONGEST_JUMP:
            return
        radii = list(_JUMP_RADII)
        while radii and (best := self.best) and self._subproblems.work < budget:
            known = self.nearest_branch(best.z)
            if point := self._jump(best.z, radii.pop(0), known, _MOST_JUMPING):
                self.descend(point)
            if self.best.beats(best):
                radii = list(_JUMP_RADII)

    def _jump(self, z: Floats, radius: float, known: Mask, most_pairs: int) -> Point | None:
        """Solve the branch that is best for the linearisation within `radius`, unless `known`."""
        self._subproblems.check_limits()
        model = Linearization(self._lifted, z, radius, self._subproblems.deadline)
        if not model.is_defined:
            return None
        widths = model.gaps.max(axis=0)
        free = widths <= 1
        free[np.argsort(widths, kind="stable")[most_pairs:]] = False
        if not free.any():
            return None
        self._subproblems.work += self._subproblems.linear_work(int(free.sum()))
        branch = model.best_branch(free, _JUMP_NODES)[0]
        if branch is None or (branch == known).all():
            return None
        return self.on_branch(z, branch, EXACT)

    def on_branch(self, z: Floats, branch: Mask, options: Options = EXACT_NEARBY) -> Point | None:
        return self._within(z, self._lifted.holding(sides_of(branch)), options)

    def nearest_branch(self, z: Floats) -> Mask:
        gaps = self._lifted.gaps(z) / self.sizes(z)[self._lifted.columns]
        return np.asarray(gaps[1] < gaps[0])

    def sizes(self, z: Floats) -> Floats:
        return self._lifted.sizes(z, self._lifted.linearize(z)[1])

    def polish(self) -> None:
        """Put the best point on the bounds that an interior method stops short of."""
        best = self.best
        if best and (point := self._on_bounds(best)) and not best.beats(point):
            self._verify(point)
            self._keep(point)

    def _within(self, z: Floats, bounds: tuple[Floats, Floats], options: Options) -> Point | None:
        lifted = self._lifted
        if (bounds[0] > bounds[1]).any():
            return None
        # Ipopt's tolerances are absolute: with a tiny objective, any point would pass.
        worth = objective_worth(lifted, z)
        weight = float(np.clip(10 / worth, 1, _LARGEST_WEIGHT))
        minimum = self._subproblems.within(z, bounds, options, weight)
        z = np.clip(minimum.levels[: lifted.size], *(side[: lifted.size] for side in bounds))
        return self.point_at(z, worth)

    def point_at(self, z: Floats, worth: float | None = None) -> Point | None:
        """`z` as a point, if it is feasible. `worth` is the size of the objective's gradient."""
        lifted, mpec = self._lifted, self._lifted.mpec
        x, worth = z[: mpec.size], worth or objective_worth(lifted, z)
        residual, objective = mpec.residual(x), mpec.sign * mpec.evaluate(x)[-1]
        if self.nearest is None or residual < self.nearest[0]:
            self.nearest = residual, z
        if not (residual <= self._tolerance and objective < inf):
            return None
        if is_endless(x, objective):
            raise Unbounded(z)
        point = Point(lifted.lift(x), objective, _REAL_GAIN * (abs(objective) + min(worth, 1.0)))
        if self.lowest is None or point.beats(self.lowest):
            self.lowest = point
        return point

    def _verified(self, point: Point) -> Point:
        """`point` with its verdict, or a better one of its branch if Ipopt had stopped short."""
        if self._verify(point):
            return point
        for finish in (self._on_bounds, self._once_more):
            other = finish(point)
            if other and self._verify(other):
                return other
            point = other if other and other.beats(point) else point
        return point

    def _verify(self, point: Point) -> bool:
        subproblems = self._subproblems
        point.verdict = verify(self._lifted, point.z, self._tolerance, subproblems.deadline)
        subproblems.work += subproblems.linear_work()
        objective = self._lifted.mpec.sign * point.objective
        subproblems.note(f"{point.kind or 'not stationary':<20} {objective:15.8g}")
        return point.kind is not None

    def _once_more(self, point: Point) -> Point | None:
        return self.on_branch(point.z, self.nearest_branch(point.z), EXACT)

    def _on_bounds(self, point: Point) -> Point | None:
        z, size = point.z, self._lifted.size
        lower, upper = self._lifted.holding(sides_of(self.nearest_branch(z)))
        reach = _AT_BOUND * self.sizes(z)
        at_lower = np.flatnonzero(z - lower[:size] <= np.minimum(reach, upper[:size] - z))
        upper[at_lower] = lower[at_lower]
        at_upper = np.flatnonzero(upper[:size] - z <= reach)
        lower[at_upper] = upper[at_upper]
        return self._within(z, (lower, upper), EXACT_NEARBY)

    def _keep(self, point: Point) -> None:
        best, ranks = self.best, list(Stationarity)
        if point.kind is None:
            return
        is_surer = best is None or ranks.index(point.kind) <= ranks.index(best.kind or point.kind)
        if best is None or point.beats(best) or (is_surer and not best.beats(point)):
            self.best = point
