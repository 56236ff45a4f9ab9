"""The Newton system of a few large periods, each of sparse blocks tied by shared rows.

Each period is a run, and goes to one core. Its blocks, the *inner* rows, are factored as a sparse
matrix. That leaves a dense *front* over the shared rows, the links on both sides and the border,
from which the shared rows are eliminated. The program must be symmetric.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from misnash_pyomo.solvers.builtin.interior import Each
from misnash_pyomo.solvers.periodic import dense, sparse_blocks
from misnash_pyomo.solvers.periodic.lanes import LANES, zeros
from misnash_pyomo.solvers.periodic.packed import DUAL_PROXIMAL, GROWTH
from misnash_pyomo.solvers.periodic.program import Program
from misnash_pyomo.solvers.periodic.schedule import NO_SCHEDULE
from misnash_pyomo.solvers.periodic.sparse_blocks import Rows
from misnash_pyomo.solvers.periodic.sweeps import Factors
from misnash_pyomo.solvers.periodic.system import PeriodicSystem
from misnash_pyomo.support.arrays import Floats, Indices

_PANEL = 128  # Shared rows that are eliminated together.


class _Factor(NamedTuple):
    lower: Rows
    inverses: Floats
    ties: sparse.csr_array
    front: Floats
    pivots: list[dense.Pivot]


class Blocks(PeriodicSystem):
    def __init__(self, program: Program, each: Each) -> None:
        order = self._order_rows(program)
        super().__init__(program, order, NO_SCHEDULE, list(range(program.periods + 1)), each)
        self._coefficients, self._factors = program.entries, list[_Factor]()
        self._weights, none = zeros(self._steps, self._width, LANES), zeros(0, 0, LANES)
        for group in self._groups:
            group.factors = Factors(self._weights[group.steps], none, none, np.zeros(0, np.int64))
        self._plan_sums(*program.front_terms(program.places(order)))

    def _plan_sums(self, rows: Indices, columns: Indices, *factors: Indices) -> None:
        """Give each term its place among the factor's entries, the diagonal, ties and the front."""
        self._variables, *self._entries = (part[rows >= columns] for part in factors)
        rows, columns = self._places[rows[rows >= columns]], self._places[columns[rows >= columns]]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        inner, pattern = self._inner, self._pattern.tocoo()
        size = inner + self._dense
        kinds = np.select([rows == columns, rows < inner, columns < inner], [1, 0, 2], 3)
        terms = kinds * size**2 + rows * size + columns
        fill, diagonal = pattern.row.astype(int) * size + pattern.col, np.arange(size) * (size + 1)
        keys = np.unique(np.concatenate([terms, fill, size**2 + diagonal]))
        self._sums = np.searchsorted(keys, terms)
        self._cuts_of_sums = np.searchsorted(keys, np.arange(1, 5) * size**2)
        ties, front = np.split(keys % size**2, self._cuts_of_sums)[2:4]
        self._front_entries = front // size - inner, front % size - inner
        starts = np.searchsorted(ties // size - inner, np.arange(self._tied + 1))
        self._ties = _compact(starts, ties % size)
        self._lower = _compact(self._pattern.indptr, self._pattern.indices)
        self._pattern.data = np.arange(pattern.nnz)
        upper = sparse.csr_array(self._pattern.T)
        self._upper, self._transposed = _compact(upper.indptr, upper.indices), upper.data

    def _order_rows(self, program: Program) -> Indices:
        """Order the inner rows for little fill, and the front so that its corner stays empty."""
        k, border = len(program.links), len(program.corner)
        own = np.setdiff1d(np.flatnonzero(program.kept), program.links)
        count, outer = len(own) + 3 * k + border, len(own) + 3 * k + np.arange(border)
        rows, columns = program.front_terms(program.places(np.append(own, program.links)))[:2]
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count, count))
        inner, shared = np.flatnonzero(~program.shared[own]), np.flatnonzero(program.shared[own])
        order, self._pattern = _symbolic(graph[inner][:, inner])

        apart = graph[outer][:, inner].sum(axis=1) == 0
        self._border_order = np.argsort(apart, kind="stable")
        links = len(own) + np.arange(k)
        rest = np.concatenate([links + k, links, outer[self._border_order]])
        reach = np.full(len(shared), 2 * k + np.count_nonzero(~apart))
        self._tied = len(shared) + 2 * k + int(np.count_nonzero(~apart))
        direct = graph[shared][:, rest].tocoo()
        np.maximum.at(reach, direct.row, direct.col + 1)
        shared, reach = shared[np.argsort(reach, kind="stable")], len(shared) + np.sort(reach)
        ends = [min(first + _PANEL, len(shared)) for first in range(0, len(shared), _PANEL)]
        self._panels = [
            (slice(first, int(reach[end - 1])), end - first)
            for first, end in zip([0, *ends], ends, strict=False)
        ]
        self._inner, self._shared, self._dense = len(inner), len(shared), len(shared) + len(rest)
        self._places = np.arange(count)
        self._places[rest] = len(own) + np.arange(len(rest))
        return np.concatenate([own[inner[order]], own[shared], program.links])

    def _factor(self, shift: Floats) -> list[Floats]:
        inner, shared, own = self._inner, self._shared, self._places[: self._height]
        simple, kept = self.split(np.minimum(self._slopes + shift, dense.HELD))
        np.divide(-1.0, np.abs(simple) + self._least[: self._width, None], out=self._weights)
        fronts = [factor.front for factor in self._factors]

        def factor_period(period: int) -> _Factor:
            values = np.append(self._coefficients.at(period), 1.0)
            at = self._step[period], slice(None), self._lane[period]
            terms = np.append(self._weights[at], 1.0)[self._variables]
            for entries in self._entries:
                terms *= values[entries]
            sums = np.bincount(self._sums, terms, self._cuts_of_sums[-1]).astype(float, copy=False)
            below, diagonal, tying, others, _ = np.split(sums, self._cuts_of_sums)
            diagonal *= GROWTH
            diagonal[own] += kept[at] + DUAL_PROXIMAL
            front = fronts[period] if fronts else np.empty((self._dense, self._dense))
            front.fill(0.0)
            front[self._front_entries] = others
            np.fill_diagonal(front, diagonal[inner:])
            lower, ties = Rows(*self._lower, below), Rows(*self._ties, tying)
            inverses, solved = diagonal[:inner], zeros(inner, sparse_blocks.WIDE)
            sparse_blocks.cholesky(lower, inverses, DUAL_PROXIMAL)
            upper = Rows(*self._upper, below[self._transposed])
            sparse_blocks.reduce_onto(lower, upper, inverses, ties, solved, front)
            pivots = [
                dense.Pivot(front[rows, rows], count, True, diagonal[inner:][rows][:count])
                for rows, count in self._panels
            ]
            matrix = sparse.csr_array(ties[::-1], (self._tied, inner))
            return _Factor(lower, inverses, matrix, front, pivots)

        self._factors = self.each(factor_period, range(len(self._step)))
        return [factor.front[shared:, shared:] for factor in self._factors]

    def _solve_ends(self, kept: Floats, ahead: Floats, links: Floats, border: Floats) -> Floats:
        inner, shared, k = self._inner, self._shared, self._links
        by_period, fronts = kept[self._step, :, self._lane], np.zeros((len(links), self._dense))

        def forward(period: int) -> None:
            (lower, inverses, ties, _, pivots), part = self._factors[period], fronts[period]
            solved = by_period[period, :inner].copy()
            sparse_blocks.substitute(lower, inverses, solved)
            part[:shared] = by_period[period, inner : inner + shared]
            part[: self._tied] -= ties @ solved
            for (rows, _), pivot in zip(self._panels, pivots, strict=True):
                pivot.forward(part[rows])

        def backward(period: int) -> None:
            (lower, inverses, ties, _, pivots), part = self._factors[period], fronts[period]
            for (rows, _), pivot in zip(self._panels[::-1], pivots[::-1], strict=True):
                pivot.backward(part[rows])
            solved = by_period[period, :inner] - ties.T @ part[: self._tied]
            sparse_blocks.substitute(lower, inverses, solved)
            by_period[period, : inner + shared] = np.append(solved, part[:shared])

        self.each(forward, range(len(links)))
        theirs, own, outer = np.split(fronts[:, shared:], [k, 2 * k], axis=1)
        links += own
        border = border[self._border_order] + outer.sum(axis=0)
        super()._solve_ends(kept, ahead + theirs, links, border)
        theirs[:], own[:], outer[:] = self._chain.from_children(links), links, border
        self.each(backward, range(len(links)))
        kept[self._step, :, self._lane] = by_period
        return border[np.argsort(self._border_order)]


def _compact(starts: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return starts.astype(np.uint32), columns.astype(np.uint32)


def _symbolic(graph: sparse.csr_array) -> tuple[Indices, sparse.csr_array]:
    """A minimum-degree order, and the factor's pattern below its diagonal.

    Both are read from the factors of a matrix with that graph in which nothing can cancel.
    """
    matrix = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) * (1 + 1e-6) + 1e-6) - graph)
    factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True})
    pattern = sparse.csr_array(sparse.tril(factors.L, -1))
    pattern.sort_indices()
    return np.argsort(factors.perm_c), pattern
