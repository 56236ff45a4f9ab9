"""Searches the branches of a linear MPEC whose objective is convex, with linear programs alone.

Branch and bound comes first, and often proves its point best. If its tree is too large, the search
walks from branch to branch: it frees some pairs of the best point, and solves that smaller problem.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from misnash_pyomo.solvers.mpec.descent import Unbounded
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.relaxation import Relaxation, Undecided
from misnash_pyomo.solvers.mpec.stationarity import sides_of
from misnash_pyomo.solvers.mpec.subproblems import Subproblems
from misnash_pyomo.support.arrays import Floats, Mask

_CLOSED = 1e-9  # A gap that counts as 0.
_SAME = 1e-7  # As a share of the objective: a bound that leaves no room for a better point.
_TANGENT_ROUNDS, _MOST_ROUNDS = 2, 60  # Before a node is split, and on a branch.
# The walk's parts: the pairs in the first, and the share of all pairs in the largest.
_FIRST_PART, _LARGEST_PART = 40, 0.5
_PROGRAMS_PER_PAIR = 2
_MOST_DESCENTS = 15
_OVERRUN = 0.2  # In estimated seconds: how far past its budget a dive may go on.
_FAR = 100.0


@dataclass(order=True, frozen=True)
class _Node:
    """The branches that have the gaps `held` at 0, and their relaxation's point, once known."""

    bound: float
    order: int  # Lower for a newer one.
    held: Mask = field(compare=False)
    z: Floats | None = field(default=None, compare=False)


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
        self._last_work, self._orders = inf, count(1)
        self._random = np.random.default_rng(0)
        self._waiting = [_Node(-inf, 0, np.zeros(lifted.columns.shape, bool))]

    def grow(self, budget: float) -> None:
        """Go on with branch and bound, until the subproblems' work reaches `budget`."""
        self.is_exhausted = self.is_exhausted or self._explore(self._waiting, budget)

    def find_point(self, z: Floats, budget: float) -> None:
        """Minimise the sum of the pairs' products, by Frank and Wolfe's method."""
        lifted, gaps = self._lifted, self._lifted.gaps(z) + 1.0
        for turn in range(_MOST_DESCENTS):
            slopes = lifted.directions * gaps[::-1] / gaps.max()
            cost = np.bincount(lifted.columns.ravel(), slopes.ravel(), lifted.size)
            if (vertex := self.relaxation.cheapest(cost.astype(float))) is None:
                return
            there = np.maximum(lifted.gaps(vertex), 0.0)
            step = there - gaps
            fall, bend = -(step * gaps[::-1]).sum(), 2 * step.prod(axis=0).sum()
            if turn and fall <= _SAME * gaps.prod(axis=0).sum():
                return
            gaps = gaps + step * fall / bend if turn and bend > fall else there
            self._explore([_Node(-inf, 0, sides_of(gaps[1] < gaps[0]))], budget)
            if self.z is not None or not gaps.any() or self._subproblems.work > budget:
                return

    def offer(self, z: Floats, branch: Mask) -> None:
        """Keep a feasible point, if it is the best so far."""
        if (value := self.relaxation.objective(z)) < self.value:
            self.z, self.branch, self.value = z, branch, value

    @property
    def _cutoff(self) -> float:
        size = min(abs(self.value), abs(self.value - self.relaxation.objective.stated.constant))
        margin = _SAME * max(size, min(self.relaxation.unit, 1.0))
        return inf if self.z is None else self.value - margin

    def _explore(self, waiting: list[_Node], budget: float, most_programs: float = inf) -> bool:
        """Dive from the most promising of the `waiting` nodes, again and again. Whether all end."""
        subproblems, last = self._subproblems, self._subproblems.iterations + most_programs
        undecided, self._last_work = [], budget + _OVERRUN
        while waiting and waiting[0].bound < self._cutoff:
            if subproblems.work > budget or subproblems.iterations > last:
                break
            if self.z is None:  # Bounds prune nothing yet, and the newest node is nearest a point.
                waiting.remove(node := min(waiting, key=lambda node: node.order))
                heapq.heapify(waiting)
            else:
                node = heapq.heappop(waiting)
            try:
                children = self._bounded(node.held) if node.z is None else [node]
                while children:
                    node, *others = children
                    for other in others:
                        heapq.heappush(waiting, other)
                    children = self._split(node)
            except Undecided:
                undecided.append(node)
        waiting += undecided
        heapq.heapify(waiting)
        return not waiting or waiting[0].bound >= self._cutoff

    def _bounded(self, held: Mask) -> list[_Node]:
        """The node of these branches, unless nothing is left to be found among them."""
        relaxation = self.relaxation
        for turn in range(_MOST_ROUNDS):
            if self._subproblems.work > self._last_work:
                break
            node = relaxation.solve(held, self._cutoff)
            if node is None:
                return []
            gaps = self._gaps(node.z, held)
            if gaps.min(axis=0).max(initial=0.0) > _CLOSED:
                if turn >= _TANGENT_ROUNDS or not relaxation.add_tangents():
                    return [_Node(node.bound, -next(self._orders), held, node.z)]
                continue
            branch = gaps[1] < gaps[0]
            if node.bound == -inf and relaxation.has_ray(sides_of(branch), node.z):
                raise Unbounded(node.z, has_ray=True)
            self.offer(node.z, branch)
            if node.bound >= self._cutoff:
                return []
            if not relaxation.add_tangents():
                if node.bound > -inf:
                    return []
                relaxation.lower_floor()
        raise Undecided

    def _split(self, node: _Node) -> list[_Node]:
        """The children that are left, the better first, on the pair that should tell the most."""
        if node.z is None or node.bound >= self._cutoff:
            return []
        gaps, known = self._gaps(node.z, node.held), self._trials > 0
        rates = self._rises / np.maximum(self._trials, 1)
        products = rates.prod(axis=0)[known.all(axis=0)]
        typical = products.mean() if products.any() else 1.0
        scores = np.where(known.all(axis=0), rates.prod(axis=0) + 1e-3 * typical, typical)
        scores *= gaps.prod(axis=0)
        pair = int(np.argmax(np.where(gaps.min(axis=0) > _CLOSED, scores, -1.0)))
        children = []
        for side in np.argsort(gaps[:, pair]):
            held = node.held.copy()
            held[side, pair] = True
            children += (left := self._bounded(held))
            rise = (left[0].bound if left else self._cutoff) - node.bound
            if rise < inf:
                self._rises[side, pair] += max(rise, 0.0) / gaps[side, pair]
                self._trials[side, pair] += 1
        return sorted(children, key=lambda child: child.bound)

    def _gaps(self, z: Floats, held: Mask) -> Floats:
        return np.where(held, 0.0, np.maximum(self._lifted.gaps(z), 0.0))

    def walk(self, budget: float) -> None:
        """Free one part of the pairs after another, and larger parts once those give nothing."""
        size, largest = _FIRST_PART, int(_LARGEST_PART * self._lifted.pair_count)
        while self.z is not None and size <= largest:
            cutoff = self._cutoff
            for free in self._parts(size):
                if self._subproblems.work > budget:
                    return
                held = sides_of(self.branch) & ~free
                self._explore([_Node(-inf, 0, held)], budget, _PROGRAMS_PER_PAIR * size)
            if not self.value < cutoff:
                if size == largest:
                    return
                size = min(2 * size, largest)

    def _parts(self, size: int) -> Iterator[Mask]:
        """Sets of pairs that cover them all. Last come those with both gaps at 0."""
        lifted, left = self._lifted, np.ones(self._lifted.pair_count, bool)
        while left.any():
            centre = self._random.choice(np.flatnonzero(left))
            distances = dijkstra(self._graph, directed=False, indices=lifted.columns[0, centre])
            free = np.zeros(len(left), bool)
            free[np.lexsort((~left, distances[lifted.columns[0]]))[:size]] = free[centre] = True
            left &= ~free
            yield free
        assert self.z is not None
        yield lifted.gaps(self.z).max(axis=0) <= _CLOSED

    @cached_property
    def _graph(self) -> sparse.csr_array:
        """Joins variables through their pairs and constraints. Equations join them closest."""
        lifted, problem = self._lifted, self.relaxation.objective.stated
        lengths = np.where(problem.low == problem.high, 1.0, _FAR)
        rows = sparse.diags_array(lengths) @ (problem.matrix != 0)
        shape = lifted.size, lifted.size
        pairs = sparse.csr_array((np.ones(lifted.pair_count), tuple(lifted.columns)), shape)
        return sparse.csr_array(sparse.block_array([[pairs, rows.T], [rows, None]]))
