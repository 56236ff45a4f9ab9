"""Plans the factorisation of one period's front, once for all periods.

The front has these rows, in this order: the period's inner rows, its links, the next period's
links, the links at the start of its run (the *spike*), and the border. The first two kinds are
eliminated. What remains is carried into the next period's front.

The first inner rows are eliminated as sparse columns. All others form one dense triangle, in which
each row begins at its first column that can be other than 0.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from misnash_pyomo.solvers.periodic.program import Program
from misnash_pyomo.support.arrays import Indices

# In dense multiplications: the cost of a sparse one, and of using a stored number in the solves.
_SPARSE_COST, _STORED_COST = 2.5, 20.0


class Schedule(NamedTuple):
    """The workspace has the sparse columns, and then the dense rows. Where the front is not
    symmetric, a second *side* of it holds the transpose.
    """

    sparse: int  # The number of sparse columns,
    tail: int  # of the other inner rows,
    links: int  # and of links.
    starts: Indices  # Of each sparse column. Its first entry is the diagonal.
    rows: Indices
    targets: Indices  # What the sparse columns update.
    firsts: Indices  # The first column of each dense row.
    offsets: Indices  # Of each dense row in a period's stored factor, and its end.
    products: Indices  # For each term of the front: its place, a simple unknown and two entries.


NO_SCHEDULE = Schedule(0, 0, 0, *(np.zeros(n, np.uint32) for n in (1, 0, 0, 0, 1, (0, 4))))


class Front:
    """The order of elimination. `work` counts the multiplications for a period's inner rows."""

    def __init__(self, program: Program, most_work: float) -> None:
        self._program, links = program, program.links
        inner = np.setdiff1d(np.flatnonzero(program.kept), links)
        self.order = np.concatenate([inner, links])
        self._inner, self._height = len(inner), len(self.order)
        self._size = self._height + 2 * len(links) + len(program.corner)
        self._neighbours: list[set[int]] = [set() for _ in range(self._size)]
        rows, columns = program.front_terms(program.places(self.order))[:2]
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
            if i != j:
                self._neighbours[i].add(j)
                self._neighbours[j].add(i)
        self.work, self._sequence = 0.0, list[int]()
        self._eliminate(most_work)

    def _eliminate(self, most_work: float) -> None:
        """By minimum degree. Each inner row's neighbours become the rows of its column."""
        neighbours, done = self._neighbours, set()
        primal = {*np.flatnonzero(~self._program.dual.periods[self.order[: self._inner]]).tolist()}

        def rank(i: int) -> tuple[bool, int, int]:
            """A multiplier's tiny pivot would swamp what tells two primal unknowns apart."""
            return i not in primal and len(neighbours[i] & primal) > 1, len(neighbours[i]), i

        heap = sorted(map(rank, range(self._inner)))
        while heap and self.work <= most_work:
            _, degree, j = promised = heapq.heappop(heap)
            if j in done or promised != rank(j):
                continue
            done.add(j)
            self._sequence.append(j)
            self.work += degree * (degree + 1) / 2
            for i in neighbours[j]:
                if i < self._height:
                    neighbours[i] |= neighbours[j]
                    neighbours[i] -= {i, j}
                    if i < self._inner:
                        heapq.heappush(heap, rank(i))

    def _sparse_count(self) -> int:
        """How many columns to keep sparse, for the least cost."""
        columns = [self._neighbours[j] for j in self._sequence]
        lengths = np.array([len(column) for column in columns], float)
        outer = np.array([sum(i >= self._inner for i in column) for column in columns], float)
        padded = np.maximum.accumulate(outer) + np.arange(self._inner)[::-1]
        gains = (padded**2 - _SPARSE_COST * lengths**2) / 2 + _STORED_COST * (padded - lengths)
        return int(np.append(0, np.cumsum(gains)).argmax())

    def schedule(self) -> Schedule:
        """Also puts `order` in its final form."""
        inner, height, size, count = self._inner, self._height, self._size, self._sparse_count()
        k, tail, dense = height - inner, inner - count, size - count
        firsts = np.full(size, tail)
        firsts[height : height + k] = tail + k
        for place, j in reversed(list(enumerate(self._sequence[count:]))):
            firsts[[j, *self._neighbours[j]]] = place
        moved = np.array([*self._sequence, *inner + np.argsort(firsts[inner:height])], int)
        for place, j in enumerate(moved[inner:], tail):
            ahead = [i for i in self._neighbours[j] if i >= height]
            firsts[ahead] = np.minimum(firsts[ahead], place)
        old = np.concatenate([moved, moved[inner:] + k, np.arange(height + k, size)])
        new, firsts = np.argsort(old), firsts[old[count:]]
        self.order = self.order[moved]

        columns = [np.sort(new[[j, *self._neighbours[j]]]) for j in moved[:count].tolist()]
        lengths = np.array([len(column) for column in columns], int)
        rows = np.concatenate([np.zeros(0, int), *columns])
        keys = np.repeat(np.arange(count), lengths) * size + rows

        def place_of(i: Indices, j: Indices) -> Indices:
            in_dense = len(rows) + (i - count) * dense + j - count
            return np.where(j < count, np.searchsorted(keys, j * size + i), in_dense)

        pairs = [column[1:][np.array(np.triu_indices(len(column) - 1))[::-1]] for column in columns]
        targets = place_of(*np.hstack([np.zeros((2, 0), int), *pairs]))
        down, across, *factors = self._program.front_terms(self._program.places(self.order))
        products = np.column_stack([place_of(down, across), *factors])[down >= across]
        if not self._program.is_symmetric:
            mirrored = np.column_stack([place_of(across, down) + len(rows) + dense**2, *factors])
            products = np.vstack([products, mirrored[across >= down]])
        stored = np.maximum(np.minimum(np.arange(dense) + 1, tail + k) - firsts, 0)
        offsets = np.cumsum(np.append(len(rows), stored))
        lists = np.append(0, np.cumsum(lengths)), rows, targets, firsts, offsets, products
        return Schedule(count, tail, k, *(np.ascontiguousarray(part, np.uint32) for part in lists))
