"""The firms' capacities, shares and mark-ups, in one shape for every kind of market."""

from functools import cached_property

import numpy as np

from misnash_pyomo.markets.components.investment import storage_per_unit
from misnash_pyomo.markets.components.plants import available
from misnash_pyomo.markets.components.stakes import interests
from misnash_pyomo.studies.totals import Totals, ratio
from misnash_pyomo.support.arrays import Floats, Indices, Mask

HHI_OF_MONOPOLY = 10_000
_TOLERANCE = 1e-5  # The share of a plant's mean output by which a solver may miss a bound.


class Measures(Totals):
    """A firm's quantity is its sales, or in a pool its output."""

    @property
    def least_quantity(self) -> float:
        """An output that is nearer to a bound is at it."""
        return _TOLERANCE * self._typical.traded / len(self.assets[0])

    @property
    def fringe(self) -> Mask:
        """The firms that stand for many small owners."""
        return self.market.column("firms", "fringe") > 0

    @cached_property
    def assets(self) -> tuple[Indices, Indices, Floats]:
        """The firm, the node and the output by period of each plant, and then of each store."""
        market = self.market
        firm, node = (
            np.r_[market.column("plants", name), market.column("storage", name)].astype(np.intp)
            for name in ("firm", "node")
        )
        parts = [part for part in map(self.value, ("generation", "discharge")) if part is not None]
        return firm, node, self._real(np.concatenate(parts, axis=-1))

    @property
    def dispatch(self) -> Floats:
        """What each plant generates, after any redispatch."""
        moved = self.equilibrium.redispatch
        return self._real(self.value("generation") + (moved.change if moved else 0))

    @cached_property
    def output(self) -> Floats:
        """Generation and discharge, by period and firm."""
        firm, _, output = self.assets
        return sums_by(output, firm, len(self.market.firms))

    @cached_property
    def asset_capacity(self) -> Floats:
        """The most that each plant could supply in each period, and then each store if full."""
        axis, new = self.axis, self.equilibrium.new_plant_capacity
        plants = np.broadcast_to(available(self.market.data), self.value("generation").shape)
        if new is not None:
            plants = plants + axis.column("plants", "availability") * new
        held = self.storage_limit("level") / axis.durations[:, None]
        held = np.maximum(held + axis.column("storage", "inflow"), 0)
        return np.c_[plants, np.minimum(self.storage_limit("discharge"), held)]

    def storage_limit(self, variable: str) -> Floats:
        """The most `charge`, `discharge` or `level` by period and store, with new capacity."""
        column = {"charge": "charge_power", "discharge": "power", "level": "energy"}[variable]
        limit = self.axis.column("storage", column)
        limit = np.where(np.isnan(limit), self.axis.column("storage", "power"), limit)
        if (new := self.equilibrium.value("new_storage")) is None:
            return limit
        return limit + new * np.where(new > 0, storage_per_unit(self.market.data)[variable], 0)

    @cached_property
    def capacity(self) -> Floats:
        """Of each firm's plants and stores, by period."""
        return sums_by(self.asset_capacity, self.assets[0], len(self.market.firms))

    @property
    def levels(self) -> Floats:
        return self.value("level")

    @cached_property
    def _quantities(self) -> tuple[Floats, Floats, Indices]:
        """Quantities and their worth by period, firm and place, and the place of each node.

        A place is where firms compete: a node, or in a pool an island.
        """
        market = self.market
        if self.market.clearing.firms_sell:
            sales = self._sales_pro_rata()
            worth = sales * np.where(self.demand > 0, self.prices, 0)[:, None]
            return sales, worth, np.arange(len(market.nodes))
        _, node, output = self.assets
        worth = output * self.prices[:, node]
        return self._by_island(output), self._by_island(worth), market.islands

    def _by_island(self, values: Floats) -> Floats:
        """Values by period and asset, added up by period, firm and island."""
        (firm, node, _), islands = self.assets, self.market.islands
        firms, count = len(self.market.firms), int(islands.max()) + 1
        sums = sums_by(values, firm * count + islands[node], firms * count)
        return sums.reshape(-1, firms, count)

    def _sales_pro_rata(self) -> Floats:
        """The sales, with each price taker given the same part of theirs at every node.

        Without arcs, price takers can swap sales among nodes and still be at an equilibrium. This
        picks one that does not depend on the solver.
        """
        market, sales = self.market, np.maximum(self.value("firm_sales"), 0)
        sales *= (self.demand > 0)[:, None] & (sales.sum(axis=2, keepdims=True) > self._negligible)
        takers = np.atleast_2d(market.conduct).max(axis=0) == 0
        overrides = np.atleast_2d(market.column("conduct", "conduct")).any(axis=0)
        takers[market.column("conduct", "firm")[overrides]] = False
        if takers.any() and not market.count("arcs"):
            theirs = sales[:, takers]
            parts = ratio(theirs.sum(axis=2, keepdims=True), theirs.sum(axis=(1, 2), keepdims=True))
            sales[:, takers] = np.nan_to_num(parts) * theirs.sum(axis=1, keepdims=True)
        return sales

    @cached_property
    def firm_totals(self) -> Floats:
        return self.total(self._quantities[0].sum(axis=2))

    @property
    def shares(self) -> Floats:
        return ratio(self.firm_totals, self.firm_totals.sum())

    @property
    def hhi(self) -> float:
        return float(HHI_OF_MONOPOLY * (self.shares**2 * ~self.fringe).sum())

    @property
    def mhhi(self) -> float:
        """The modified HHI, which also counts the firms' stakes in each other."""
        if not self.market.count("stakes"):
            return self.hhi
        weighed = interests(self.market.data) @ self.shares
        return float(HHI_OF_MONOPOLY * (self.shares * ~self.fringe) @ weighed)

    @property
    def node_hhi(self) -> Floats:
        """By period and node."""
        quantities, _, place = self._quantities
        shares = ratio(quantities, quantities.sum(axis=1, keepdims=True))
        return HHI_OF_MONOPOLY * (shares**2 * ~self.fringe[:, None]).sum(axis=1)[:, place]

    # Mark-ups

    @cached_property
    def _markups(self) -> Floats:
        """By period, firm and place: price less fee and marginal cost, by the firm's own row."""
        if not self.equilibrium.equations.model["markup"].sets:  # Among price takers it is one 0.
            return np.zeros(self.value("position").shape)
        return self.value("markup")

    @cached_property
    def asset_markups(self) -> Floats:
        """In a pool, the owner's mark-up at each plant and store."""
        (firm, node, _), model = self.assets, self.equilibrium.equations.model
        by_node = model.nodes in model["markup"].sets  # With congestion anticipated.
        return self._markups[:, firm, node if by_node else self.market.islands[node]]

    @cached_property
    def _marked_up(self) -> Floats:
        """Each quantity times its mark-up."""
        if not self.market.clearing.firms_sell:
            output = self.assets[2]
            return self._by_island(np.where(output > 0, self.asset_markups, 0) * output)
        places, marked = self.market.demand_nodes, np.zeros_like(self._quantities[0])
        sales = self._quantities[0][..., places]
        marked[..., places] = np.where(sales > 0, self._markups, 0) * sales
        return marked

    @property
    def firm_markups(self) -> Floats:
        """By period and firm, weighted by quantity."""
        return ratio(self._marked_up.sum(axis=2), self._quantities[0].sum(axis=2))

    @property
    def firm_lerner(self) -> Floats:
        return ratio(*(self.total(v.sum(axis=2)) for v in (self._marked_up, self._quantities[1])))

    @property
    def lerner(self) -> float:
        return float(ratio(*(self.total(v).sum() for v in (self._marked_up, self._quantities[1]))))

    @cached_property
    def _node_markups(self) -> Floats:
        quantities, _, place = self._quantities
        return ratio(self._marked_up.sum(axis=1), quantities.sum(axis=1))[:, place]

    @property
    def node_lerner(self) -> Floats:
        """By period and node."""
        return ratio(self._node_markups, self.prices)

    @property
    def node_lerner_overall(self) -> Floats:
        return ratio(
            self.total(np.nan_to_num(self._node_markups) * self.demand), self.total(self._spent)
        )

    # Scenarios

    def by_scenario(self) -> dict[str, Floats]:
        """The main totals in each scenario, in a market that has any."""
        found, totals = self.equilibrium, self.axis.scenario_totals
        sales, permits = totals(self.demand.sum(axis=1)), found.value("permit_price")
        emitted = self.axis.column("plants", "emission") * self.dispatch
        return {
            "probability": self.market.probabilities.round(12),
            "average_price": ratio(totals(self._spent.sum(axis=1)), sales),
            "sales": sales,
            "profits": self.without_rounding(found.scenario_accounts[0].sum(axis=1)),
            "emissions": totals(emitted.sum(axis=1)),
            "permit_price": np.zeros(len(sales)) if permits is None else permits,
        }


def sums_by(values: Floats, groups: Indices, count: int) -> Floats:
    """The columns of `values`, added up by group."""
    cells = (np.arange(len(values))[:, None] * count + groups).ravel()
    return np.bincount(cells, values.ravel(), len(values) * count).reshape(-1, count).astype(float)
