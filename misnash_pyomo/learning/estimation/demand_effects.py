"""How a market's equilibrium prices and profits move with its demand curves."""

import numpy as np

from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.curves import Curves
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.system import System
from misnash_pyomo.mcp.sensitivity import HeldResponse
from misnash_pyomo.support.arrays import Floats

# Sales below this, in their own units, are none.
_UNSOLD = 1e-9
# Rows and profits are differenced over this share of a parameter's size.
_DIFFERENCE = 1e-5


class DemandEffects:
    """Derivatives at the equilibrium, with the variables that are on a bound held there.

    `outcomes` are the prices of all curves, followed by the firms' profits.
    """

    def __init__(self, market: Market, solver: str) -> None:
        self._equations = equations = Equations(market)
        self._system = system = System(equations, solver)
        self._curves = curves = Curves(market)
        self._accounts = Accounts(curves, equations)
        self._demand = np.array([curves.intercept, curves.slope])
        self._sizes = np.array([curves.slope * curves.regressor(curves.size), curves.slope])
        self._x = x = system.solve().x.copy()
        self.outcomes = self._outcomes(x, self._demand)

        self._response = HeldResponse(system.problem, x)
        sold = x > _UNSOLD * self._response.units.variables
        self.sold = sold[equations.slices.total_sales][curves.in_system]

    def effect(self, direction: Floats) -> Floats:
        """The first-order change in `outcomes` from changes in the intercepts and in the slopes."""
        largest = np.abs(direction / self._sizes).max()
        if largest == 0:
            return np.zeros(len(self.outcomes))
        change = direction * (_DIFFERENCE / largest)
        push = (self._rows(self._demand + change) - self._rows(self._demand - change)) / 2
        move = self._response.move(push)
        ahead = self._outcomes(self._x + move, self._demand + change)
        behind = self._outcomes(self._x - move, self._demand - change)
        return (ahead - behind) * largest / (2 * _DIFFERENCE)

    def _rows(self, demand: Floats) -> Floats:
        given = self._system.parameters
        self._curves.write_demand(given, *demand)
        rows = self._system.problem.evaluate(self._x).copy()
        self._curves.write_demand(given, *self._demand)
        return rows

    def _outcomes(self, x: Floats, demand: Floats) -> Floats:
        curves, equations = self._curves, self._equations
        if equations.market.clearing.firms_sell:
            prices = curves.price(demand[0], demand[1], curves.totals(equations, x))
        else:
            prices = curves.take(Outcome(equations=equations, x=x).prices)
        return np.concatenate([prices, self._accounts.profits(x, *demand)])
