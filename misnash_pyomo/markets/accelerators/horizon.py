"""Solves large markets period by period."""

from collections.abc import Callable

import numpy as np

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.mcp.problem import Check
from misnash_pyomo.support.arrays import Floats

# With fewer variables the general solver is quick too, and has fewer loops to compile.
_SMALLEST = 20_000
_TOLERANCE = 1e-8  # Where the caller has no check of its own.


class HorizonProblem(MarketProblem):
    @staticmethod
    def supports(equations: Equations) -> bool:
        """Whether it is worth a try. Rows of another shape are left to the general methods."""
        return equations.size >= _SMALLEST

    @np.errstate(all="ignore")
    def _approach(
        self, start: Floats, go_on: Callable[[float], bool], is_solved: Check | None = None
    ) -> Floats | None:
        from misnash_pyomo.markets.accelerators.periods import Periods
        from misnash_pyomo.markets.accelerators.pieces import Unsuited
        from misnash_pyomo.solvers.periodic.program import Vector
        from misnash_pyomo.solvers.periodic.solve import solve

        check = is_solved or (lambda x: self.residual(x) <= _TOLERANCE)
        is_warm = not np.array_equal(start, self.start)
        if is_warm and check(start):
            return start.copy()
        point = None

        def is_done(vector: Vector) -> bool:
            nonlocal point
            point = x if check(x := periods.point(vector)) else None
            return point is not None

        try:
            periods = Periods(self)
            # No name holds the program, so that the solver can free it. It sets the start's units.
            found = solve(
                periods.program(), go_on, is_done, periods.scaled(start) if is_warm else None
            )
        except Unsuited:
            return None
        return periods.point(found) if point is None and found is not None else point
