"""Solves large markets with linear demand by minimising their potential, period by period."""

from collections.abc import Callable

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.support.arrays import Floats

# With fewer variables the general solver is quick too, and has fewer loops to compile.
_SMALLEST = 20_000


class HorizonProblem(MarketProblem):
    @staticmethod
    def supports(equations: Equations) -> bool:
        if equations.size < _SMALLEST:
            return False
        from misnash_pyomo.markets.accelerators.potential import has_potential

        return has_potential(equations)

    def _approach(self, start: Floats, go_on: Callable[[float], bool]) -> Floats | None:
        from misnash_pyomo.markets.accelerators.potential import Potential
        from misnash_pyomo.solvers.periodic.solve import solve

        potential, typical = Potential(self), self.equations.model.typical
        found = solve(potential.program(), typical.least_share * typical.per_node, go_on)
        return None if found is None else potential.point(*found)
