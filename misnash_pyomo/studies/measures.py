"""An equilibrium's prices, shares and mark-ups, in one shape for every kind of market."""

from functools import cached_property
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.plants import available
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.studies.links import Links
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats, Indices

HHI_OF_MONOPOLY = 10_000
# Below these shares of the market's size and of its money, an amount is a solver's rounding.
_NEGLIGIBLE, _NEGLIGIBLE_MONEY = 1e-12, 1e-9


class Measures:
    """Arrays by period have that axis first, even in a market without periods.

    A firm's quantity is its sales, or in a pool its output. Totals are weighted by duration.
    """

    def __init__(self, equilibrium: Outcome) -> None:
        self.equilibrium, self.market = equilibrium, equilibrium.market
        self.durations = self.market.durations
        self._typical, prices = equilibrium.equations.model.typical, equilibrium.prices
        is_zero = np.abs(prices) < _NEGLIGIBLE_MONEY * self._typical.price
        self.prices = self.by_period(np.where(is_zero, 0.0, prices))
        self._negligible = _NEGLIGIBLE * self._typical.traded
        self.demand = self._real(self.by_period(equilibrium.demand))

    def by_period(self, values: Floats) -> Floats:
        """One of the equilibrium's arrays, with an axis of periods."""
        return values[None] if self.market.periods is None else values

    def as_given(self, values: Any) -> Any:
        """The inverse of `by_period`."""
        return values[0] if self.market.periods is None else values

    def total(self, rates: Floats) -> Floats:
        return np.tensordot(self.durations, rates, 1)

    @cached_property
    def timeline(self) -> Timeline | None:
        return Timeline.of(self.market)

    @cached_property
    def links(self) -> Links:
        return Links(self.equilibrium)

    # Prices

    @cached_property
    def node_sales(self) -> Floats:
        return self.total(self.demand)

    @property
    def total_sales(self) -> float:
        return float(self.node_sales.sum())

    @cached_property
    def _spent(self) -> Floats:
        return np.where(self.demand > 0, self.prices, 0) * self.demand

    @property
    def average_price(self) -> float:
        return float(ratio(self.total(self._spent).sum(), self.total_sales))

    @cached_property
    def period_prices(self) -> Floats:
        """Weighted by sales, or alike in a period without any."""
        sold, known = self.demand.sum(axis=1), ~np.isnan(self.prices)
        plain = ratio(np.nansum(self.prices, axis=1), known.sum(axis=1))
        return np.where(sold > 0, ratio(self._spent.sum(axis=1), sold), plain)

    @cached_property
    def node_prices(self) -> Floats:
        """The mean over the time in which a node has a price."""
        return ratio(self.total(np.nan_to_num(self.prices)), self.total(~np.isnan(self.prices)))

    # Firms

    @cached_property
    def _assets(self) -> tuple[Indices, Indices, Floats]:
        """The firm, the node and the output by period of each plant, and then of each store."""
        market, found = self.market, self.equilibrium
        firm, node = (
            np.r_[market.column("plants", name), market.column("storage", name)].astype(np.intp)
            for name in ("firm", "node")
        )
        parts = [part for part in (found.generation, found.discharge) if part is not None]
        return firm, node, self._real(self.by_period(np.concatenate(parts, axis=-1)))

    @cached_property
    def output(self) -> Floats:
        """Generation and discharge, by period and firm."""
        firm, _, output = self._assets
        return _sums(output, firm, len(self.market.firms))

    @cached_property
    def capacity(self) -> Floats:
        """The most that each firm could supply in each period, if its stores were full."""
        market, new = self.market, self.equilibrium.new_plant_capacity
        plants = available(market.data)
        if new is not None:
            plants = plants + market.column("plants", "availability") * new
        power, energy, inflow = (market.column("storage", c) for c in ("power", "energy", "inflow"))
        stores = np.minimum(power, energy / self.durations[:, None] + inflow)
        plants = np.broadcast_to(plants, (len(self.durations), plants.shape[-1]))
        return _sums(np.c_[plants, stores], self._assets[0], len(market.firms))

    @property
    def levels(self) -> Floats:
        return self.by_period(self.equilibrium.level)

    @cached_property
    def _quantities(self) -> tuple[Floats, Floats, Indices]:
        """Quantities and their worth by period, firm and place, and the place of each node.

        A place is where firms compete: a node, or in a pool an island.
        """
        market = self.market
        if self.equilibrium.sales is not None:
            sales = self._sales_pro_rata()
            worth = sales * np.where(self.demand > 0, self.prices, 0)[:, None]
            return sales, worth, np.arange(len(market.nodes))
        (firm, node, output), count = self._assets, int(market.islands.max()) + 1
        groups, shape = firm * count + market.islands[node], (-1, len(market.firms), count)
        output, worth = (
            _sums(values, groups, len(market.firms) * count).reshape(shape)
            for values in (output, output * self.prices[:, node])
        )
        return output, worth, market.islands

    def _sales_pro_rata(self) -> Floats:
        """The sales, with each price taker given the same part of theirs at every node.

        Without arcs, price takers can swap sales among nodes and still be at an equilibrium. This
        picks one that does not depend on the solver.
        """
        market, sales = self.market, np.maximum(self.by_period(self.equilibrium.sales), 0)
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
    def node_hhi(self) -> Floats:
        """By period and node."""
        quantities, _, place = self._quantities
        shares = ratio(quantities, quantities.sum(axis=1, keepdims=True))
        return HHI_OF_MONOPOLY * (shares**2).sum(axis=1)[:, place]

    # Mark-ups

    @cached_property
    def _marked_up(self) -> Floats:
        """Each quantity times its mark-up: price less fee and marginal cost, by its firm's row."""
        found, quantities = self.equilibrium, self._quantities[0]
        markup = self.by_period(
            np.broadcast_to(found.value("markup"), found.value("position").shape)
        )
        places = slice(None) if found.sales is None else self.market.demand_nodes
        marked = np.zeros_like(quantities)
        marked[..., places] = (
            np.where(quantities[..., places] > 0, markup, 0) * quantities[..., places]
        )
        return marked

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

    # Welfare

    @property
    def rents(self) -> float:
        """Of lines and arcs."""
        return sum(self.equilibrium.payments[name] for name in ("congestion_rent", "arc_rent"))

    @property
    def carbon_revenue(self) -> float:
        """From the carbon price and the sale of permits."""
        return sum(self.equilibrium.payments[name] for name in ("taxes", "permit_rent"))

    @property
    def finite_surplus(self) -> float:
        """Consumers' surplus, less a constant where that is unbounded."""
        found = self.equilibrium
        return found.welfare - found.payments["profits"] - self.rents - self.carbon_revenue

    @property
    def welfare(self) -> float:
        found = self.equilibrium
        unbounded = np.isinf(found.consumer_surplus)
        return np.inf if unbounded else float(self.without_rounding(found.welfare))

    def accounts(self) -> dict[str, float]:
        """Who gets the welfare, among those whom this market has."""
        found, features = self.equilibrium, self.market.features
        parts = {"consumer surplus": found.consumer_surplus, "profits": found.payments["profits"]}
        if len(self.links):
            parts["congestion rent"] = self.rents
        if features & {"settings.carbon_price", "settings.emission_cap"}:
            parts["carbon revenue"] = self.carbon_revenue
        return {name: float(self.without_rounding(value)) for name, value in parts.items()}

    def without_rounding(self, money: Any) -> Floats:
        turnover = self.total(np.abs(self._spent)).sum()
        least = self._negligible * self._typical.price * self.durations.sum()
        least += _NEGLIGIBLE_MONEY * turnover
        return np.where(np.abs(money) > least, money, 0.0)

    def _real(self, quantities: Floats) -> Floats:
        return np.where(quantities > self._negligible, quantities, 0.0)


def ratio(part: Any, whole: Any) -> Floats:
    """NaN where the whole is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def _sums(values: Floats, groups: Indices, count: int) -> Floats:
    """The columns of `values`, added up by group."""
    cells = (np.arange(len(values))[:, None] * count + groups).ravel()
    return np.bincount(cells, values.ravel(), len(values) * count).reshape(-1, count).astype(float)
