"""What the Newton systems of a periodic program share, however they lay their vectors out."""

from abc import abstractmethod
from typing import Any

import numpy as np

from misnash_pyomo.mcp.problem import NewtonSystem
from misnash_pyomo.solvers.builtin import interior_steps as passes
from misnash_pyomo.solvers.builtin.interior import Each, runner
from misnash_pyomo.solvers.periodic.program import Program, Vector
from misnash_pyomo.support.arrays import Floats, Indices

# Added to the diagonal, they keep the equations definite whatever is degenerate.
PRIMAL_PROXIMAL, DUAL_PROXIMAL = 1e-8, 1e-10
GROWTH = 1 + 1e-15  # Of the diagonal: it outweighs its rounding error.


class PackedSystem(NewtonSystem):
    """Also stands for the program, with its bounds. A vector begins with the border."""

    SOLVES_IN_PLACE = True
    coupling = 1.0  # The share of the curved terms' cross derivatives that steps reckon with.
    _x: Floats
    _values: Floats

    def __init__(self, program: Program, each: Each, compiled: bool) -> None:
        self.curved, self.is_linear = program.curved, program.curved is None
        self._periods, self._corner = program.periods, program.corner
        self.lower, self.upper, self._constant, self._diagonal = each(
            self.pack, [program.lower, program.upper, program.constant, program.diagonal]
        )
        by_period: Any = np.broadcast_to(program.dual.periods, (program.periods, program.size))
        self.dual = self.pack(Vector(by_period, program.dual.border * 1.0), bool)
        self.run, self._slopes = runner(each, len(self.lower), compiled), self._diagonal
        if self.curved:
            self._slopes, self.bent = self._diagonal.copy(), self.places(self.curved.unknowns)

    @abstractmethod
    def pack(self, vector: Vector, kind: type = float) -> Any: ...

    @abstractmethod
    def unpack(self, flat: Floats) -> Vector: ...

    @abstractmethod
    def places(self, unknowns: Indices) -> Indices:
        """Where these unknowns are in a vector, by period."""

    def _bend(self) -> Floats:
        """Add the curved terms at the present point. Returns their entries beside the diagonal."""
        assert self.curved
        terms, diagonal, others = self.curved.linearize(self._x[self.bent])
        self._values[self.bent] += terms
        self._slopes[self.bent] = self._diagonal[self.bent] + diagonal
        return self.coupling * others

    def diagonal(self) -> Floats:
        return self._slopes

    def errors(self) -> tuple[float, float]:
        """The natural residual's largest entry and root mean square.

        The border's rows sum over periods, and count by their means.
        """
        border = self._values[: len(self._corner)]
        saved = border.copy()
        border /= self._periods
        found = self.run(passes.natural_residual, self._x, self._values, self.lower, self.upper)
        border[:] = saved
        return found[:, 0].max(), np.sqrt(found[:, 1].sum() / len(self._x))

    def residual(self) -> float:
        return self.errors()[0]
