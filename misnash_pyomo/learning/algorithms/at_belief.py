"""Certainty equivalence: play the equilibrium of the belief itself."""

from misnash_pyomo.learning.estimation.belief import Belief
from misnash_pyomo.markets.system import System
from misnash_pyomo.mcp.solution import Solution
from misnash_pyomo.support.arrays import Floats


class AtBelief:
    """No θ explains the last price, as in Algorithm II, so that price's noise is only averaged."""

    def __init__(self, system: System, belief: Belief) -> None:
        self.system, self.belief = system, belief
        self.k = 0

    def set_parameters(self) -> None:
        belief = self.belief
        belief.curves.write_demand(self.system.parameters, belief.intercept, belief.planned_slope)

    def solve(self) -> Solution:
        self.set_parameters()
        return self.system.solve()

    def learn(self, price: Floats, total_sales: Floats) -> None:
        self.belief.update(price, total_sales)
        self.k += 1
