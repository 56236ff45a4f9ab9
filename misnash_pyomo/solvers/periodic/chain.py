"""Solves what is left when each run of periods is reduced to its two ends and the border.

A run contributes one dense element over the next periods' links, its own first links and the
border, in this order. Joins say which runs follow which: they may form a ring or a tree.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from misnash_pyomo.solvers.periodic import dense
from misnash_pyomo.solvers.periodic.program import Join
from misnash_pyomo.support.arrays import Floats

_GROWTH = 1 + 1e-14  # Of the diagonal: it outweighs the rounding error of its sums.
HELD = 1e100  # Stands for an infinite diagonal entry, which LAPACK cannot take.
_BORDER = -1


class _Pivot:
    """The triangular factors of a block. Of a `definite` one, only the lower triangle is read."""

    def __init__(self, block: Floats, definite: bool) -> None:
        np.fill_diagonal(block, np.clip(block.diagonal(), -HELD, HELD))
        sizes = np.abs(block.diagonal())
        self._order = np.arange(len(block))
        if definite:
            dense.eliminate(block, len(block), sizes + (sizes * (sizes < HELD)).mean())
            self._lower = self._upper = block
        else:
            scale = np.sqrt(np.where(sizes > 0, sizes, 1.0))
            scaled = block / scale / scale[:, None]
            order, lower, upper = linalg.lu(scaled, p_indices=True, check_finite=False)
            self._order = np.argsort(order)
            self._lower, self._upper = lower * scale[self._order, None], (upper * scale).T.copy()

    def forward(self, right: Floats) -> Floats:
        return blas.dtrsm(1.0, self._lower.T, right[self._order].T, side=1, overwrite_b=1).T

    def backward(self, right: Floats) -> Floats:
        return blas.dtrsv(self._upper.T, right)

    def divide(self, rows: Floats) -> Floats:
        """`rows` times the inverse of the upper factor."""
        return blas.dtrsm(1.0, self._upper.T, rows.T, trans_a=1).T


class Chain:
    """Eliminates the runs' links from the last to the first, and so a tree from its leaves."""

    def __init__(self, links: int, joins: list[Join], symmetric: bool) -> None:
        self._links, self._symmetric = links, symmetric
        self._joins: dict[int, list[Join]] = defaultdict(list)
        for join in joins:
            self._joins[join.parent].append(join)
        self._parents, self._children = np.array([j[:2] for j in joins], int).reshape(-1, 2).T
        self._factors = np.array([j[2:] for j in joins]).reshape(len(joins), 2, links)

    def to_children(self, ahead: Floats) -> Floats:
        """What each run's first links get of the sums that the runs have for their next ones."""
        sums = np.zeros(ahead.shape)
        np.add.at(sums, self._children, self._factors[:, 0] * ahead[self._parents])
        return sums

    def from_children(self, links: Floats) -> Floats:
        """The next links that each run sees, given the values of all runs' first links."""
        ahead = np.zeros(links.shape)
        np.add.at(ahead, self._parents, self._factors[:, 1] * links[self._children])
        return ahead

    def factor(self, elements: Sequence[tuple[Floats, Floats]], corner: Floats) -> None:
        """An element is the lower triangle of itself and of its transpose. `corner` is added."""
        k = self._links
        blocks: dict[int, dict[int, Floats]] = defaultdict(dict)
        lower, upper = (sum(e[side][2 * k :, 2 * k :] for e in elements) for side in (0, 1))
        blocks[_BORDER][_BORDER] = corner = corner + np.tril(lower) + np.tril(upper, -1).T

        def add(row: int, column: int, block: Floats) -> None:
            if column in blocks[row]:
                blocks[row][column] += block
            else:
                blocks[row][column] = block.copy()

        for run, (lower, upper) in enumerate(elements if k else ()):
            square = lower[: 2 * k, : 2 * k]
            square = np.where(np.tri(2 * k, dtype=bool), square, upper[: 2 * k, : 2 * k].T)
            ends = [(run, slice(k, 2 * k), np.ones(k), np.ones(k))]
            ends += [(j.child, slice(k), j.rows, j.columns) for j in self._joins[run]]
            for node, part, rows, columns in ends:
                add(_BORDER, node, lower[2 * k :, part] * columns)
                add(node, _BORDER, (upper[2 * k :, part] * rows).T)
                for other, theirs, _, factors in ends:
                    add(node, other, rows[:, None] * square[part, theirs] * factors)

        for node, row in blocks.items():
            np.fill_diagonal(row[node], _GROWTH * row[node].diagonal())
        self._steps = []
        for node in reversed(range(len(elements) if k else 0)):
            row = blocks.pop(node)
            pivot = _Pivot(row.pop(node), self._symmetric)
            column = [blocks[other].pop(node) for other in row]
            right = pivot.forward(np.hstack(list(row.values())))
            below = right.T if self._symmetric else pivot.divide(np.vstack(column))
            cuts = np.cumsum([len(block) for block in column])
            parts = [(n, slice(e - len(b), e)) for n, e, b in zip(row, cuts, column, strict=True)]
            update = below @ right
            update *= -1.0
            for one, rows in parts:
                for other, columns in parts:
                    add(one, other, update[rows, columns])
            self._steps.append((node, pivot, parts, below, right))
        if len(corner):
            self._border = _Pivot(corner, False)

    def solve(self, links: Floats, border: Floats) -> None:
        """Replace the right-hand side by the solution. `links` has a row for each run."""
        nodes = [*links, border]
        for node, pivot, parts, below, _ in self._steps:
            links[node] = pivot.forward(links[node, :, None])[:, 0]
            carried = below @ links[node]
            for other, part in parts:
                nodes[other] -= carried[part]
        if len(border):
            border[:] = self._border.backward(self._border.forward(border[:, None])[:, 0])
        for node, pivot, parts, _, right in reversed(self._steps):
            known = np.concatenate([nodes[other] for other, _ in parts])
            links[node] = pivot.backward(links[node] - right @ known)
