"""A periodic program's Newton system as one sparse matrix, which SciPy factors.

It is several times slower than the vector lanes, but needs nothing compiled.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from misnash_pyomo.solvers.builtin.interior import Each
from misnash_pyomo.solvers.periodic.packed import (
    DUAL_PROXIMAL,
    GROWTH,
    PRIMAL_PROXIMAL,
    PackedSystem,
)
from misnash_pyomo.solvers.periodic.program import Join, Program, Vector
from misnash_pyomo.support.arrays import Floats, Indices, Mask


class AssembledSystem(PackedSystem):
    """A vector has the border, all kept unknowns, and then all simple ones."""

    def __init__(self, program: Program, each: Each) -> None:
        # Where each period's unknowns are. Those that are left out have −1, a spare last place.
        self._places = np.full((program.periods, program.size), -1)
        self._border = np.arange(end := len(program.corner))
        for part in program.kept, program.simple:
            self._kept, count = end, program.periods * int(part.sum())
            self._places[:, part] = end + np.arange(count).reshape(program.periods, -1)
            end += count
        self._size = end
        super().__init__(program, each, compiled=False)
        self._least = np.where(self.dual, DUAL_PROXIMAL, PRIMAL_PROXIMAL)
        self._matrix = self._assemble(program)
        self._split(self._matrix)
        self._order: Indices | None = None

    def pack(self, vector: Vector, kind: type = float) -> Any:
        flat: Any = np.empty(self._size + 1, kind)
        flat[self._places], flat[self._border] = vector
        return flat[:-1]

    def unpack(self, flat: Floats) -> Vector:
        return Vector(np.append(flat, 0.0)[self._places], flat[self._border])

    def places(self, unknowns: Indices) -> Indices:
        return self._places[:, unknowns]

    def _assemble(self, program: Program) -> sparse.csr_array:
        entries, size, ones = program.entries, program.size, np.ones(program.size)
        parents = {join.parent for join in program.joins}
        joins = [Join(t, t + 1, ones, ones) for t in range(program.periods - 1) if t not in parents]
        joins += program.joins
        values = np.tile(entries.values, (program.periods, 1))
        values[:, entries.varying] = entries.series
        ahead = ((entries.rows >= size) & (entries.rows < 2 * size)) | (
            (entries.columns >= size) & (entries.columns < 2 * size)
        )

        def part(own: Indices, following: Indices, which: Mask, values: Floats) -> Any:
            border = np.tile(self._border, (len(own), 1))
            places = np.hstack([self._places[own], self._places[following], border])
            return self._sparse(values, *(places[:, side[which]] for side in entries[:2]))

        periods = np.arange(program.periods)
        matrix = part(periods, periods, ~ahead, values[:, ~ahead])
        matrix += self._sparse(program.corner, self._border[:, None], self._border)
        if joins:
            own, following, *factors = map(np.array, zip(*joins, strict=True))
            values = values[own][:, ahead]
            for side, factor in zip(entries[:2], factors, strict=True):
                at = side[ahead] - size
                values *= np.where((at >= 0) & (at < size), factor[:, at % size], 1.0)
            matrix += part(own, following, ahead, values)
        return matrix

    def _sparse(self, values: Floats, rows: Indices, columns: Indices) -> sparse.csr_array:
        values, rows, columns = np.broadcast_arrays(values, rows, columns)
        present = (values != 0) & (rows >= 0) & (columns >= 0)
        places = rows[present], columns[present]
        return sparse.csr_array((values[present], places), (len(self.lower),) * 2)

    def _split(self, matrix: sparse.csr_array) -> None:
        kept = self._kept
        self._up, self._down = matrix[kept:, :kept], matrix[:kept, kept:]
        self._rest = matrix[:kept, :kept]

    def move_to(self, x: Floats) -> Floats:
        self._x, self._values = x, self._matrix @ x + self._diagonal * x + self._constant
        if (curved := self.curved) and (others := self._bend()).size:
            cells = self.places(curved.rows), self.places(curved.columns)
            self._split(self._matrix + self._sparse(others, *cells))
        return self._values

    def refactor(self, shift: Floats) -> bool:
        kept, simple = np.split(np.abs(self._slopes + shift) + self._least, [self._kept])
        self._weights, self._moves = 1 / simple, np.isfinite(kept)
        rest = self._rest - _scaled(self._down, self._weights) @ self._up
        # A held unknown gets a column of the identity, so that it has no effect on the others.
        own = np.where(self._moves, kept + (GROWTH - 1) * np.abs(rest.diagonal()), 1.0)
        rest = _scaled(rest, self._moves) + sparse.diags_array(own)
        if self._order is None:  # Finding it takes as long as a factorisation.
            dominant = abs(rest) + sparse.diags_array(abs(rest).sum(axis=0))
            self._order = np.argsort(_factored(dominant, "MMD_AT_PLUS_A").perm_c)
        try:
            self._factors = _factored(rest[self._order][:, self._order], "NATURAL")
        except RuntimeError:  # It is singular.
            return False
        return True

    def solve(self, right: Floats, step: Floats) -> None:
        own, kept = self._weights * right[self._kept :], step[: self._kept]
        reduced = right[: self._kept] - self._down @ own
        kept[self._order] = self._factors.solve(reduced[self._order])
        kept[~self._moves] = 0.0
        step[self._kept :] = own - self._weights * (self._up @ kept)


def _scaled(matrix: sparse.csr_array, columns: Any) -> sparse.csr_array:
    entries = matrix.data * columns[matrix.indices]
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _factored(matrix: sparse.csr_array, order: str) -> Any:
    """With pivots on the diagonal, and no dense blocks, which would be too small to pay."""
    return splu(matrix.tocsc(), order, 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
