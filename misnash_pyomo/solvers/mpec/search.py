"""Looks for an MPEC's best stationary point, for an amount of work that its size sets.

Where the constraints are linear and the objective can be made convex, linear programs do most or
all of it. Otherwise homotopies lead to stationary points: Scholtes's relaxation, and a penalty on
the pairs' products. A few of them always run. Branch and bound follows, and then, where the
homotopies disagreed, more of them from scattered starts.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import ceil, inf, log

import numpy as np

from misnash_pyomo.mcp.mpec import SMALLEST_SIZE
from misnash_pyomo.solvers.mpec.descent import Descent, Point
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.subproblems import BRIEF, CENTRED, ROUGH, Options, Subproblems
from misnash_pyomo.solvers.mpec.tree import Tree
from misnash_pyomo.solvers.program import Minimum
from misnash_pyomo.support.arrays import Floats

_Stage = Callable[[Floats | Minimum, float, Options], Minimum]

_FAR = 1e12  # Times the start: a point of a relaxation that has run away.
_STEP = 10.0  # By which a homotopy tightens.
_MOST_PENALTIES = 10
# Ipopt stays put on an exact saddle, so the start is moved by this share, and the end by the next.
_NUDGE = 1e-3
_PUSH = 0.05
# A start with a smaller residual shows a branch, which is tried first.
_NEARLY_FEASIBLE = 1e-3
# In typical sizes: a gap that counts as closed in branch and bound.
_CLOSED = 1e-6
# Relative to the objective: bounds and local solutions this close count as the same.
_SAME = 1e-5
# In the estimated seconds of `Subproblems.work`.
_TREE_WORK = 1.0
_LEAST_WORK, _WORK_PER_PAIR, _MOST_WORK = 0.3, 0.1, 12.0
_LINEAR_WORK_PER_PAIR = 0.003
_OPENING = 0.1  # The share of that work after which the walk begins.
_PATIENCE = 12  # Homotopies in a row that find nothing better.


@dataclass(frozen=True)
class Schedule:
    """The bounds on each product in the first and the last of Scholtes's relaxations."""

    first: float | None = None  # The user's choice, which is then tried before all else.
    last: float = 1e-8


class Search:
    def __init__(
        self,
        lifted: Lifted,
        convex: Convex | None,
        subproblems: Subproblems,
        tolerance: float,
        schedule: Schedule,
    ) -> None:
        self._lifted, self._subproblems, self._schedule = lifted, subproblems, schedule
        self._convex = convex if schedule.first is None else None
        self.is_exhaustive = False  # It was proved that no branch has a better point.
        self.has_no_branch = False  # Linear programs found every branch infeasible.
        self.descent = Descent(lifted, subproblems, tolerance)
        self._random = np.random.default_rng(0)
        self._openings = [BRIEF, {**CENTRED, "max_iter": 100}]  # The last to succeed comes first.
        self._found: list[Point | None] = []  # Where each homotopy ended.
        self.outcomes: list[Minimum] = []  # The last subproblem of each.

    def run(self, start: Floats, *, is_brief: bool = False) -> None:
        """Leave the result in `descent`. May raise `LimitReached` or `Unbounded` at any stage.

        A search that `is_brief` leaves the rest of its tree to SCIP.
        """
        lifted, descent = self._lifted, self.descent
        if lifted.mpec.residual(start) <= _NEARLY_FEASIBLE:
            self._subproblems.note("From the start's own branch")
            z = lifted.lift(start)
            if point := descent.on_branch(z, descent.nearest_branch(z)):
                descent.descend(point)
        nudge = _NUDGE * self._random.uniform(0.5, 1, len(start))
        z = lifted.lift(start + nudge * np.maximum(np.abs(start), SMALLEST_SIZE))
        if (
            lifted.pair_count
            and self._convex
            and self._by_linear_programs(self._convex, z, is_brief)
        ):
            return
        self._subproblems.work, self._found = 0.0, []  # What follows has a budget of its own.
        if lifted.pair_count:
            self._explore(z)
        else:
            self._solve_plain(z)
            self.is_exhaustive = bool(self._convex and descent.best)
        self._leave_inflection()
        descent.polish()

    def _by_linear_programs(self, convex: Convex, z: Floats, is_brief: bool) -> bool:
        """Whether that settles it. Where the objective is curved, only a proof does."""
        lifted, subproblems, descent = self._lifted, self._subproblems, self.descent
        subproblems.note("Branch and bound, with linear programs")
        tree = Tree(lifted, convex, subproblems)
        budget = min(_LEAST_WORK + _LINEAR_WORK_PER_PAIR * lifted.pair_count, _MOST_WORK)
        try:
            if descent.best:
                tree.offer(descent.best.z, descent.nearest_branch(descent.best.z))
            else:
                tree.find_point(z, subproblems.work + budget)
            tree.grow(subproblems.work + _OPENING * budget)
            if not tree.is_exhausted:
                self._follow(partial(self._penalize, z, 1.0))  # It often ends far from the tree's.
                if descent.best:
                    tree.offer(descent.best.z, descent.nearest_branch(descent.best.z))
                subproblems.note("From branch to branch")
                end = subproblems.work + budget
                tree.walk(end)
                if not is_brief:
                    tree.grow(end)
        finally:  # At a limit too, the tree's point counts.
            if tree.z is not None:
                with subproblems.overtime():
                    self._finish(tree.z, convex.is_linear)
        if tree.z is None:  # HiGHS's tolerances are absolute, so Ipopt gets a try too.
            self.has_no_branch = tree.is_exhausted
            return False
        if not (descent.best and _is_same(descent.best, tree.value)):
            return False
        self.is_exhaustive = tree.is_exhausted
        return tree.is_exhausted or convex.is_linear

    def _finish(self, z: Floats, is_exact: bool) -> None:
        """A linear program's point is exact. One that tangents gave needs Ipopt."""
        descent = self.descent
        point = descent.point_at(self._lifted.clip(z))
        if point and is_exact:
            descent.descend(point)
            return
        if not (point and descent.best) or point.beats(descent.best):
            descent.settle(z)
        descent.polish()

    def _solve_plain(self, z: Floats) -> None:
        for options in (ROUGH, CENTRED):
            bounds = self._lifted.lower, self._lifted.upper
            self.outcomes.append(self._subproblems.within(z, bounds, options))
            self.descent.settle(self.outcomes[-1].levels)
            if self.descent.best:
                return

    def _explore(self, z: Floats) -> None:
        subproblems, homotopies = self._subproblems, self._homotopies(z)
        budget = min(_LEAST_WORK + _WORK_PER_PAIR * self._lifted.pair_count, _MOST_WORK)
        self._follow(next(homotopies))
        # A tree whose root may use up all its work can only help to find a first point.
        is_useful = subproblems.run_work(BRIEF) < _TREE_WORK or not self.descent.best
        tree_budget = subproblems.work + min(_TREE_WORK, budget)
        exhausted = is_useful and self._branch_and_bound(z, tree_budget)
        if exhausted and not self.descent.best and self._lifted.is_linear:
            return  # No branch has a feasible point.
        self._look_around(budget)
        patience, last_gain = 1 if exhausted and self.descent.best else _PATIENCE, 0
        for tried, homotopy in enumerate(homotopies, 1):
            best = self.descent.best
            if subproblems.work > budget * (1 if best else 2) and (best or tried > 2):
                return
            witnesses = 2 if subproblems.work > _MOST_WORK / 2 else 3  # Fewer where they are dear.
            if tried > last_gain + patience or (tried >= witnesses and self._all_agree()):
                return
            self._follow(homotopy)
            if self.descent.best and not (best and _is_same(best, self.descent.best.objective)):
                patience, last_gain = _PATIENCE, tried
                self._look_around(budget)

    def _look_around(self, budget: float) -> None:
        self._subproblems.note("Linearised search")
        self.descent.look_around(budget)

    def _homotopies(self, z: Floats) -> Iterator[Callable[[], Minimum]]:
        if self._schedule.first is not None:
            yield partial(self._relax, z, self._schedule.first)
        yield partial(self._penalize, z, 1.0)
        yield partial(self._relax, z, 1.0)
        yield partial(self._penalize, z, 1e-2)
        yield partial(self._relax, z, 1e4)
        yield partial(self._penalize, z, 1e2)
        if not self.descent.best:  # Models in large units need a wider first relaxation.
            yield partial(self._relax, z, 1e8)
        for turn in count():
            centre = self.descent.best.z if self.descent.best else z
            sizes = self.descent.sizes(centre)
            spread = (1.0, 0.3, 3.0)[turn % 3] * self._random.normal(size=len(z))
            scattered = self._lifted.clip(centre + spread * sizes)
            tightness = _STEP ** self._random.integers(-2, 2)
            if turn % 2:
                yield partial(self._relax, scattered, 1 / tightness)
            else:
                yield partial(self._penalize, scattered, tightness)

    def _follow(self, homotopy: Callable[[], Minimum]) -> None:
        self._subproblems.note(f"Homotopy {len(self.outcomes) + 1}")
        self.outcomes.append(end := homotopy())
        hopeless = end.is_infeasible and self.descent.nearest is not None
        repair = not (end.is_infeasible or self.descent.best)
        self._found.append(None if hopeless else self.descent.settle(end.levels, repair=repair))

    def _all_agree(self) -> bool:
        best = self.descent.best
        return bool(best and all(p and _is_same(best, p.objective) for p in self._found))

    def _relax(self, z: Floats, first: float) -> Minimum:
        last = min(self._schedule.last, first)
        steps = ceil(log(first / last, _STEP) - 1e-9)
        slacks = [max(first / _STEP**step, last) for step in range(steps + 1)]
        return self._tighten(self._subproblems.relaxed, z, slacks)

    def _penalize(self, z: Floats, first: float) -> Minimum:
        penalties = [first * _STEP**step for step in range(_MOST_PENALTIES)]
        return self._tighten(self._subproblems.penalized, z, penalties)

    def _tighten(self, solve: _Stage, z: Floats, levels: list[float]) -> Minimum:
        minimum = solve(z, levels[0], self._openings[0])
        if not (minimum.converged or minimum.is_unbounded):
            other = solve(z, levels[0], self._openings[1])
            if other.converged:
                minimum = other
                self._openings.reverse()
        for level in levels[1:]:
            if minimum.is_infeasible or self._is_complementary(minimum):
                break
            # The relaxation may be unbounded where the MPEC is not. Its end is then of no use.
            if np.abs(minimum.levels[: len(z)]).max() < _FAR * (1 + np.abs(z).max()):
                z = minimum.levels[: len(z)]
                minimum = solve(minimum if minimum.converged else z, level, ROUGH)
            else:
                minimum = solve(z, level, ROUGH)
        return minimum

    def _is_complementary(self, minimum: Minimum) -> bool:
        products = self._lifted.gaps(minimum.levels).prod(axis=0)
        return minimum.converged and products.max() <= self._schedule.last

    def _branch_and_bound(self, z: Floats, budget: float) -> bool:
        """Whether the tree was exhausted. Its bounds are local, and prove nothing unless convex."""
        lifted, subproblems, descent = self._lifted, self._subproblems, self.descent
        subproblems.note("Branch and bound")
        order, is_sure = count(), True
        waiting = [(-inf, 0, np.zeros(lifted.columns.shape, bool), z)]
        while waiting and subproblems.work < budget:
            bound, _, held, z = heapq.heappop(waiting)
            bounds = lifted.holding(held)
            if self._is_beaten(bound) or (bounds[0] > bounds[1]).any():
                continue
            minimum = subproblems.within(z, bounds, BRIEF if held.any() else self._openings[0])
            if minimum.converged:
                bound, z = minimum.objective, lifted.clip(minimum.levels)
            if minimum.is_infeasible or self._is_beaten(bound):
                continue
            end = lifted.clip(np.nan_to_num(minimum.levels))
            gaps = lifted.gaps(end) / descent.sizes(end)[lifted.columns]
            violations = np.where(held.any(axis=0), -1.0, gaps.min(axis=0))
            if violations.max() < (_CLOSED if minimum.converged else 0):
                is_sure &= descent.settle(end if minimum.converged else z) is not None
                continue
            pair = int(np.argmax(violations))
            for side in np.argsort(-gaps[:, pair]):
                child = held.copy()
                child[side, pair] = True
                heapq.heappush(waiting, (bound, -next(order), child, z))
        return is_sure and all(self._is_beaten(node[0]) for node in waiting)

    def _is_beaten(self, bound: float) -> bool:
        best = self.descent.best
        return best is not None and (bound > best.objective or _is_same(best, bound))

    def _leave_inflection(self) -> None:
        """Ipopt rests at any stationary point, so try again from a little way to each side."""
        descent = self.descent
        for way in (1, -1):
            if (best := descent.best) is None:
                return
            step = (
                _PUSH * np.maximum(np.abs(best.z), 1.0) * self._random.uniform(0.5, 1, len(best.z))
            )
            start = self._lifted.clip(best.z + way * step)
            point = descent.on_branch(start, descent.nearest_branch(best.z))
            if point and point.beats(best):
                descent.descend(point)


def _is_same(point: Point, objective: float) -> bool:
    return abs(point.objective - objective) <= max(_SAME * abs(point.objective), 10 * point.noise)
