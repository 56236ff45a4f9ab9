"""Solves what is left when each run of periods is reduced to its two ends and the border.

A run contributes one dense element over the next periods' links, its own first links and the
border, in this order. Joins say which runs follow which: they may form a ring or a tree. Each
run's links are a node. Eliminating one merges its elements into a front, whose rest is a new one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.solvers.builtin.interior import Each
from misnash_pyomo.solvers.periodic import dense
from misnash_pyomo.solvers.periodic.program import Join
from misnash_pyomo.support.arrays import Floats

_GROWTH = 1 + 1e-14  # Of the diagonal: it outweighs the rounding error of its sums.
_MUCH_WORK = 5e6  # From so many multiplications, fronts are worth sharing out among the cores.


class _End(NamedTuple):
    """A node's part of an element, with the join that scales it."""

    node: int
    part: slice
    join: Join | None = None


class _Front:
    def __init__(self, node: int, elements: dict[int, list[_End]], links: int, border: int) -> None:
        others = sorted({end.node for ends in elements.values() for end in ends} - {node})
        self.nodes, self.elements = [node, *others], elements
        self.parts = {n: slice(p * links, (p + 1) * links) for p, n in enumerate(self.nodes)}
        self.matrix = np.empty((len(self.nodes) * links + border,) * 2)
        self.pivot: dense.Pivot


class Chain:
    def __init__(
        self, runs: int, links: int, border: int, joins: list[Join], symmetric: bool, each: Each
    ) -> None:
        self._links, self._symmetric = links, symmetric
        is_large = links * (2 * links + border) ** 2 >= _MUCH_WORK
        self._each = each if is_large else lambda job, items: [*map(job, items)]
        self._parents, self._children = np.array([j[:2] for j in joins], int).reshape(-1, 2).T
        self._factors = np.array([j[2:] for j in joins]).reshape(len(joins), 2, links)
        # A run's element has its number, and what is left of a node's front has `runs` more.
        elements = {run: [_End(run, slice(links, 2 * links))] for run in range(runs * (links > 0))}
        for join in joins if links else ():
            is_plain = (join.rows == 1).all() and (join.columns == 1).all()
            elements[join.parent].append(
                _End(join.child, slice(0, links), None if is_plain else join)
            )
        self._levels: list[list[_Front]] = []
        while any(elements.values()):
            self._levels.append(self._level(elements, runs, border))

    def _level(self, elements: dict[int, list[_End]], runs: int, border: int) -> list[_Front]:
        """Fronts that share no element, of the nodes that have few neighbours."""
        touching: dict[int, dict[int, list[_End]]] = {}
        for number, ends in elements.items():
            for end in ends:
                touching.setdefault(end.node, {})[number] = ends
        sizes = {
            n: len({e.node for ends in own.values() for e in ends}) for n, own in touching.items()
        }
        most, level, k = max(min(sizes.values()), 3), [], self._links
        for node in sorted(sizes, key=sizes.__getitem__):
            if sizes[node] <= most and touching[node].keys() <= elements.keys():
                level.append(front := _Front(node, touching[node], k, border))
                for number in front.elements:
                    del elements[number]
                rest = [slice(p * k, (p + 1) * k) for p in range(len(front.nodes) - 1)]
                elements[runs + node] = list(map(_End, front.nodes[1:], rest))
        return level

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

    def factor(self, elements: Sequence[Floats], corner: Floats) -> None:
        """`corner` adds to the border's block. Of a symmetric element, the lower half counts."""
        k, runs, given = self._links, len(elements), dict(enumerate(elements))
        sums: Any = sum(element[2 * k :, 2 * k :] for element in elements)
        np.fill_diagonal(sums, _GROWTH * sums.diagonal())
        for element in elements:
            np.fill_diagonal(element, _GROWTH * element.diagonal())

        def eliminate(front: _Front) -> None:
            front.matrix.fill(0.0)
            for number, ends in front.elements.items():
                self._assemble(front, given[number], ends, len(corner))
            front.pivot = dense.Pivot(front.matrix, k, self._symmetric)

        for level in self._levels:
            self._each(eliminate, level)
            for front in level:
                given[runs + front.nodes[0]] = front.matrix[k:, k:]
                sums += front.matrix[(first := len(front.nodes) * k) :, first:]
        if len(corner):
            sums = np.tril(sums) + np.tril(sums, -1).T if self._symmetric else sums
            self._border = dense.Pivot(corner + sums, len(corner), False)

    def _assemble(self, front: _Front, element: Floats, ends: list[_End], border: int) -> None:
        """Add all but the border's own block. Of a symmetric front, only the lower triangle."""
        matrix, outer = front.matrix, _End(-1, slice(len(element) - border, None))
        parts = front.parts | {-1: slice(len(matrix) - border, None)}
        for row in [*ends, outer][: len(ends) + (border > 0)]:
            for column in [*ends, outer][: len(ends) + (border > 0 and row is not outer)]:
                here, there = parts[row.node], parts[column.node]
                if self._symmetric and here.start < there.start:
                    continue
                block = element[row.part, column.part]
                if self._symmetric and row.part.start < column.part.start:
                    block = element[column.part, row.part].T
                elif self._symmetric and row.part == column.part and row is not column:
                    block = np.tril(block) + np.tril(block, -1).T
                block = block if row.join is None else block * row.join.rows[:, None]
                matrix[here, there] += block if column.join is None else block * column.join.columns

    def solve(self, links: Floats, border: Floats) -> None:
        """Replace the right-hand side by the solution. `links` has a row for each run."""
        k, fronts = self._links, [front for level in self._levels for front in level]
        for front in fronts:
            right = np.append(links[front.nodes], border)
            front.pivot.forward(right)
            links[front.nodes] = right[: (end := len(front.nodes) * k)].reshape(-1, k)
            border[:] = right[end:]
        if len(border):
            self._border.forward(border)
            self._border.backward(border)
        for front in reversed(fronts):
            right = np.append(links[front.nodes], border)
            front.pivot.backward(right)
            links[front.nodes[0]] = right[:k]
