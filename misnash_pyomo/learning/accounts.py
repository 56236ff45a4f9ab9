"""What firms earn from a plan when demand is not what they planned with."""

from functools import cached_property

import numpy as np

from misnash_pyomo.learning.curves import Curves, unsupported
from misnash_pyomo.learning.profit_kernel import ProfitKernel
from misnash_pyomo.markets.backends.results import accounts
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.support.arrays import Floats


class Accounts:
    """For the points of one system of equations, which may be a firm's."""

    def __init__(self, curves: Curves, equations: Equations) -> None:
        self.equations, self._curves = equations, curves
        is_simple = not unsupported(equations.market, ProfitKernel.FEATURES)
        self.kernel = ProfitKernel(equations) if is_simple else None

    def profits(self, x: Floats, intercept: Floats, slope: Floats) -> Floats:
        """Each firm's profit from the decisions in `x`, at these demand curves."""
        if self.kernel:
            return self.kernel.profits(x, intercept, slope)
        return self.declared_profits(x, intercept, slope)

    def declared_profits(self, x: Floats, intercept: Floats, slope: Floats) -> Floats:
        """From the payments that the market's components declare."""
        market, given = self._of_market, self._of_market.initial_parameters()
        self._curves.write_demand(given, intercept, slope)
        blocks = self.equations.split(x)
        with np.errstate(all="ignore"):
            if not market.market.clearing.firms_sell:
                move = self._price_move(market.values(blocks, given))
                blocks = blocks._replace(nodal_price=blocks.nodal_price + move)
            return accounts(market.model, market.values(blocks, given))[0]

    @cached_property
    def _of_market(self) -> Equations:
        return Equations(self.equations.market) if self.equations.learning else self.equations

    def _price_move(self, values: Values) -> Floats:
        """In a pool, how far an island's prices must move for its buyers to take the planned total.

        The differences between its nodes' prices stay as they were planned.
        """
        equations, model = self._of_market, self._of_market.model
        market, bought = equations.market, model.variables["total_sales"]
        terms = [term for term in model.terms if term.target.symbol is bought]
        rows = equations.split(equations.write_rows(values, np.empty(equations.size), terms))
        miss = -rows.total_sales / np.reshape(market.durations, (*bought.shape[:-1], 1))
        response = np.where(
            values[bought] > 0, 1 / values.spread(model["price_drop"], bought.sets), 0
        )
        members = market.islands[market.demand_nodes, None] == np.arange(market.islands.max() + 1)
        move = np.nan_to_num((miss * response) @ members / (response @ members))
        # A price is that of a node, a zone or an island.
        island = np.zeros(model.variables["nodal_price"].shape[-1], np.intp)
        island[model["prices"].maps[-1].indices] = market.islands
        return move[..., island]
