"""Searches the branches of a linear MPEC whose objective is convex, with linear programs alone.

Branch and bound comes first, and often proves its point best. If its tree is too large, the search
walks from branch to branch: it frees some pairs of the best point, and solves that smaller problem.
"""

import heapq
from itertools import count
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from misnash_pyomo.solvers.mpec.descent import Unbounded
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.relaxation import Relaxation, Relaxed, Undecided
from misnash_pyomo.solvers.mpec.stationarity import sides_of
from misnash_pyomo.solvers.mpec.subproblems import Subproblems
from misnash_pyomo.support.arrays import Floats, Mask

_CLOSED = 1e-9  # A gap that counts as 0.
_SAME = 1e-7  # As a share of the objective: a bound that leaves no room for a better point.
_TANGENT_ROUNDS, _MOST_ROUNDS = 2, 60  # Before a node is split, and on a branch.
_WALK_NODES = 60  # For one step of the walk.
_FIRST_FREED, _GROWTH = 40, 1.3
_PATIENCE = 25  # Steps in a row that find nothing better.


class Tree:
    """Keeps the best point `z` that it has found, its `branch`, and its `value`."""

    def __init__(self, lifted: Lifted, objective: Convex, subproblems: Subproblems) -> None:
        self._lifted, self._subproblems = lifted, subproblems
        self.relaxation = Relaxation(lifted, objective, subproblems)
        self.z: Floats | None = None
        self.branch: Mask = np.zeros(lifted.pair_count, bool)
        self.value = inf
        self.is_exhausted = False  # No branch has a better point.
        # For each gap, the sum and the number of the bound's rises per unit by which it was closed.
        self._rises, self._trials = np.zeros((2, *lifted.columns.shape))
        self._waiting = [(-inf, 0, np.zeros(lifted.columns.shape, bool))]

    def grow(self, budget: float) -> None:
        """Go on with branch and bound, until the subproblems' work reaches `budget`."""
        self.is_exhausted = self.is_exhausted or self._explore(self._waiting, budget)

    def try_branch(self, branch: Mask) -> None:
        self._explore([(-inf, 0, sides_of(branch))], inf)

    @property
    def _cutoff(self) -> float:
        size = min(abs(self.value), abs(self.value - self.relaxation.objective.stated.constant))
        margin = _SAME * max(size, min(self.relaxation.unit, 1.0))
        return inf if self.z is None else self.value - margin

    def _explore(
        self, waiting: list[tuple[float, int, Mask]], budget: float, most_nodes: float = inf
    ) -> bool:
        """Dive from the most promising of the `waiting` nodes, again and again. Whether all end."""
        subproblems, last = self._subproblems, self._subproblems.iterations + most_nodes
        order = count(min((node[1] for node in waiting), default=0) - 1, -1)
        undecided = []
        while waiting and waiting[0][0] < self._cutoff:
            if subproblems.work > budget or subproblems.iterations > last:
                break
            if self.z is None:  # Bounds prune nothing yet, and the newest node is nearest a point.
                waiting.remove(newest := min(waiting, key=lambda node: node[1]))
                heapq.heapify(waiting)
            _, _, held = newest if self.z is None else heapq.heappop(waiting)
            try:
                node = self._bounded(held)
                while node is not None and (children := self._split(held, node)):
                    (held, node), *others = children
                    for other, relaxed in others:
                        heapq.heappush(waiting, (relaxed.bound, next(order), other))
                    if subproblems.work > 2 * budget:
                        raise Undecided
            except Undecided:
                undecided.append((-inf, next(order), held))
        waiting += undecided
        heapq.heapify(waiting)
        return not waiting or waiting[0][0] >= self._cutoff

    def _bounded(self, held: Mask) -> Relaxed | None:
        """The relaxation's point, or None if nothing is left to be found among these branches."""
        relaxation = self.relaxation
        for turn in range(_MOST_ROUNDS):
            node = relaxation.solve(held, self._cutoff)
            if node is None:
                return None
            gaps = self._gaps(node.z, held)
            if gaps.min(axis=0).max(initial=0.0) > _CLOSED:
                if turn >= _TANGENT_ROUNDS or not relaxation.add_tangents():
                    return node
                continue
            branch = gaps[1] < gaps[0]
            if node.bound == -inf and relaxation.has_ray(sides_of(branch)):
                raise Unbounded(node.z, has_ray=True)
            if (value := relaxation.objective(node.z)) < self.value:
                self.z, self.branch, self.value = node.z, branch, value
            if node.bound >= self._cutoff:
                return None
            if not relaxation.add_tangents():
                if node.bound > -inf:
                    return None
                relaxation.lower_floor()
        raise Undecided

    def _split(self, held: Mask, node: Relaxed) -> list[tuple[Mask, Relaxed]]:
        """The children that are left, the better first, on the pair that should tell the most."""
        if node.bound >= self._cutoff:
            return []
        gaps, known = self._gaps(node.z, held), self._trials > 0
        rates = self._rises / np.maximum(self._trials, 1)
        products = rates.prod(axis=0)[known.all(axis=0)]
        typical = products.mean() if products.any() else 1.0
        scores = np.where(known.all(axis=0), rates.prod(axis=0) + 1e-3 * typical, typical)
        scores *= gaps.prod(axis=0)
        pair = int(np.argmax(np.where(gaps.min(axis=0) > _CLOSED, scores, -1.0)))
        children = []
        for side in np.argsort(gaps[:, pair]):
            child = held.copy()
            child[side, pair] = True
            if relaxed := self._bounded(child):
                children.append((child, relaxed))
            rise = (relaxed.bound if relaxed else self._cutoff) - node.bound
            if rise < inf:
                self._rises[side, pair] += max(rise, 0.0) / gaps[side, pair]
                self._trials[side, pair] += 1
        return sorted(children, key=lambda child: child[1].bound)

    def _gaps(self, z: Floats, held: Mask) -> Floats:
        return np.where(held, 0.0, np.maximum(self._lifted.gaps(z), 0.0))

    def walk(self, budget: float) -> None:
        """Free the pairs at their corner, and those that equations tie closest to a random one."""
        lifted, random = self._lifted, np.random.default_rng(0)
        problem = self.relaxation.objective.stated
        rows = abs(problem.matrix[problem.low == problem.high])
        links = sparse.csr_array(
            (np.ones(lifted.pair_count), tuple(lifted.columns)), (lifted.size, lifted.size)
        )
        graph = sparse.csr_array(sparse.block_array([[links, rows.T], [rows, None]]))
        graph = graph + graph.T
        freed, idle = float(_FIRST_FREED), 0
        while idle < _PATIENCE and self._subproblems.work < budget and self.z is not None:
            value, centre = self._cutoff, random.choice(lifted.columns[0])
            near = breadth_first_order(graph, centre, return_predecessors=False)
            ranks = len(near) + random.permutation(graph.shape[0])
            ranks[near] = np.arange(len(near))
            free = lifted.gaps(self.z).max(axis=0) <= _CLOSED
            free[np.argsort(ranks[lifted.columns[0]])[: int(freed)]] = True
            is_done = self._explore([(-inf, 0, sides_of(self.branch) & ~free)], budget, _WALK_NODES)
            if is_done and free.all():
                self.is_exhausted = True
                return
            freed *= _GROWTH if is_done else 1 / _GROWTH
            idle = 0 if self.value < value else idle + 1
