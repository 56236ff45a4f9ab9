"""Takes out of a program the unknowns that need no interior-point method.

Some are 0 throughout. Others are free and cost nothing, like a grid's angles: each of those is
solved for from one row, and put into the rest. Both steps are the same in every period.
"""

from __future__ import annotations

import heapq
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from misnash_pyomo.solvers.periodic.program import Program, Vector
from misnash_pyomo.support.arrays import Floats, Indices, Mask

_MOST_FILL = 400  # Entries that one substitution may change.
_PIVOT_SHARE = 0.1  # Of the largest entry in its column.
_CANCELLED = 1e-13


class Reduction:
    """`program` is what is left."""

    def __init__(self, program: Program) -> None:
        size, entries, curved = program.size, program.entries, program.curved
        lower, upper = program.lower.periods, program.upper.periods
        bent = np.isin(np.arange(size), curved.unknowns if curved else ())
        absent = ~(lower.any(axis=0) | upper.any(axis=0) | bent) | ~(program.simple | program.kept)
        gone = np.concatenate([absent, absent, np.zeros(len(program.corner), bool)])
        matters = entries.values != 0
        matters[entries.varying] = entries.series.any(axis=0)
        entries = entries.select(matters & ~gone[entries.rows] & ~gone[entries.columns])

        # Only a plain constraint can be combined: the same in all periods, and within one.
        rows, columns, dual = entries.rows, entries.columns, program.dual.periods
        steady = (rows < size) & (columns < size)
        steady[entries.varying] = False
        steady[steady] = dual[rows[steady]] != dual[columns[steady]]
        matrix = sparse.csr_array(
            (entries.values[steady], (rows[steady], columns[steady])), (size,) * 2
        )
        uneven = (abs(matrix + matrix.T) > _CANCELLED * abs(matrix)).nonzero()
        others = np.concatenate([rows[~steady], columns[~steady], *uneven])
        free = (lower.max(axis=0) == -np.inf) & (upper.min(axis=0) == np.inf) & ~bent
        free &= ~program.diagonal.periods.any(axis=0)
        free[others[others < 2 * size] % size] = False
        plain, constant = free & dual, program.constant.periods
        free &= program.simple & ~dual & ~constant.any(axis=0) & (abs(matrix) @ ~plain == 0)

        matrix = sparse.csr_array(sparse.diags_array(plain * 1.0) @ matrix)
        self._pivot_rows, self._pivots, (i, j, values) = _substitute(matrix, free)
        absent[self._pivot_rows] = absent[self._pivots] = True
        self._defining, self._uses = matrix[self._pivot_rows], matrix[:, self._pivots]
        self._basis = splu(sparse.csc_array(self._defining[:, self._pivots]))
        self._moved = constant[:, self._pivot_rows]
        if self._moved.any():
            constant = constant - (self._uses @ self._basis.solve(self._moved.T)).T
        replaced = steady.copy()
        replaced[steady] = plain[rows[steady]] | plain[columns[steady]]
        entries = entries.select(~replaced).extended(i, j, values).extended(j, i, -values)
        self.program = replace(
            program,
            constant=Vector(constant, program.constant.border),
            entries=entries,
            simple=program.simple & ~absent,
            kept=program.kept & ~absent,
        )

    def restore(self, x: Vector) -> Vector:
        """Fill in the unknowns that were taken out, which come as 0."""
        if len(self._pivots):
            left = self._moved.T + _product(self._defining, x.periods)
            pushed = _product(self._uses.T.tocsr(), x.periods)
            x.periods[:, self._pivots] = -self._basis.solve(left).T
            x.periods[:, self._pivot_rows] = -self._basis.solve(pushed, "T").T
        return x


def _product(matrix: sparse.csr_array, by_period: Floats) -> Floats:
    used = np.unique(matrix.indices)
    return matrix[:, used] @ by_period[:, used].T


def _substitute(matrix: sparse.csr_array, free: Mask) -> tuple[Indices, Indices, tuple]:
    """Gaussian elimination of free columns, least fill first. The pivots, and the entries left."""
    matrix.eliminate_zeros()
    units = (abs(matrix) @ free).tolist()  # Pivots are compared as shares of their rows.
    touched = np.array(units) > 0
    rows: dict[int, dict[int, float]] = {i: {} for i in np.flatnonzero(touched).tolist()}
    columns: dict[int, set[int]] = {j: set() for j in np.flatnonzero(free).tolist()}
    entries = matrix.tocoo()
    chosen = touched[entries.row]
    lists = [part[chosen].tolist() for part in (entries.row, entries.col, entries.data)]
    for i, j, value in zip(*lists, strict=True):
        rows[i][j] = value
        if j in columns:
            columns[j].add(i)

    def best(j: int) -> tuple[float, int, int]:
        sizes = {i: abs(rows[i][j]) / units[i] for i in columns[j]}
        least = _PIVOT_SHARE * max(sizes.values(), default=0.0)
        options = ((len(rows[i]), i) for i, size in sizes.items() if size >= least)
        length, i = min(options, default=(np.inf, -1))
        return (length - 1) * (len(columns[j]) - 1) if i >= 0 else np.inf, j, i

    heap, pivots = sorted(map(best, columns)), []
    while heap:
        promised, j, _ = heapq.heappop(heap)
        fill, _, i = now = best(j)
        if fill > promised:
            heapq.heappush(heap, now)
        elif fill <= _MOST_FILL:
            pivots.append((i, j))
            source = rows.pop(i)
            pivot, targets = source.pop(j), columns.pop(j) - {i}
            for other in source.keys() & columns.keys():
                columns[other].discard(i)
            for target in sorted(targets):
                row = rows[target]
                factor = row.pop(j) / pivot
                for other, value in source.items():
                    row[other] = row.get(other, 0.0) - factor * value
                    if abs(row[other]) <= _CANCELLED * abs(factor * value):
                        del row[other]
                        columns.get(other, set()).discard(target)
                    elif other in columns:
                        columns[other].add(target)
    triples = [(i, j, value) for i, row in rows.items() for j, value in row.items()]
    left = np.array(triples).reshape(-1, 3)
    rest = (
        np.append(entries.row[~chosen], left[:, 0]).astype(int),
        np.append(entries.col[~chosen], left[:, 1]).astype(int),
        np.append(entries.data[~chosen], left[:, 2]),
    )
    pivot_rows, pivot_columns = np.array(pivots, int).reshape(-1, 2).T
    return pivot_rows, pivot_columns, rest
