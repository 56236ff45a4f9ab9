"""An equilibrium's prices, shares and mark-ups, in one shape for every kind of market."""

from functools import cached_property
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.investment import storage_per_unit
from misnash_pyomo.markets.components.plants import available
from misnash_pyomo.markets.components.stakes import interests
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.studies.links import Links
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats, Indices, Mask

HHI_OF_MONOPOLY = 10_000
# Below these shares of the market's size and of its money, an amount is a solver's rounding.
_NEGLIGIBLE, _NEGLIGIBLE_MONEY = 1e-12, 1e-9
# Shares of the price and of a plant's mean output by which a solver may miss a tie or a bound.
_PRICE_TOLERANCE, _OUTPUT_TOLERANCE = 1e-6, 1e-5


class Measures:
    """Arrays by period have that axis first, even in a market without periods.

    Scenarios lie along that axis too: `equilibrium` and `market` are the flat ones.
    A firm's quantity is its sales, or in a pool its output. Totals are weighted by duration.
    """

    def __init__(self, equilibrium: Outcome) -> None:
        self.equilibrium, self.market = equilibrium.flat, equilibrium.market.flat
        self.axis = Axis(self.market)
        self.durations, self.total = self.axis.weights, self.axis.total
        self._typical, prices = equilibrium.equations.model.typical, self.value("prices")
        is_zero = np.abs(prices) < _NEGLIGIBLE_MONEY * self._typical.price
        self.prices = np.where(is_zero, 0.0, prices)
        self._negligible = _NEGLIGIBLE * self._typical.traded
        self.demand = self._real(self.value("demand"))
        self.has_sales_by_firm = self.market.clearing.firms_sell

    def value(self, name: str) -> Any:
        """A variable or an expression of the model that has a value in each period, or None."""
        values = self.equilibrium.value(name)
        return None if values is None else self.axis.flat(values)

    def by_period(self, values: Floats) -> Floats:
        """One of the equilibrium's arrays, with an axis of periods."""
        return self.axis.flat(values)

    def rows(self, *variables: str) -> list[Floats]:
        """For those of these variables that the market has, what one more unit loses its owner."""
        found, equations = self.equilibrium, self.equilibrium.equations
        terms = [term for term in equations.model.terms if term.target.symbol.name in variables]
        blocks = equations.split(
            equations.write_rows(found.values, np.empty(equations.size), terms)
        )
        present = (name for name in variables if name in equations.model.variables)
        return [self.axis.flat(getattr(blocks, name)) / self.durations[:, None] for name in present]

    @cached_property
    def least_price(self) -> float:
        """Prices that differ by less are the same."""
        level = np.nanmean(np.abs(self.prices))
        return float(_PRICE_TOLERANCE * level + _NEGLIGIBLE_MONEY * self._typical.price)

    @property
    def least_quantity(self) -> float:
        """An output that is nearer to a bound is at it."""
        return _OUTPUT_TOLERANCE * self._typical.traded / len(self.assets[0])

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

    def mean_by_sales(self, values: Floats, periods: Indices, nodes: Mask) -> Floats:
        """In each of these periods, of a value by node. Without any sales, nodes count alike."""
        sales = self.demand[periods][:, nodes]
        weights = np.where(sales.any(axis=1, keepdims=True), sales, 1.0)
        return weights @ values[nodes] / weights.sum(axis=1)

    # Firms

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
        if self.has_sales_by_firm:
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
        (firm, node, _), islands = self.assets, self.market.islands
        by_node = self._markups.shape[-1] == len(islands)
        return self._markups[:, firm, node if by_node else islands[node]]

    @cached_property
    def _marked_up(self) -> Floats:
        """Each quantity times its mark-up."""
        if not self.has_sales_by_firm:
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

    @property
    def scenario_prices(self) -> Floats:
        """By scenario and node, as means over time."""
        totals = self.axis.scenario_totals
        return ratio(totals(np.nan_to_num(self.prices)), totals(~np.isnan(self.prices)))

    # Welfare

    @property
    def rents(self) -> float:
        """Of lines and arcs."""
        return sum(self.equilibrium.payments[name] for name in ("congestion_rent", "arc_rent"))

    @property
    def other_revenue(self) -> float:
        """What the government and operators get by the rules of users' components."""
        found = self.equilibrium
        held = found.held_by("government") + found.held_by("operators")
        return held - self.rents - found.carbon_revenue

    @property
    def finite_surplus(self) -> float:
        """Consumers' surplus, less a constant where that is unbounded."""
        found = self.equilibrium
        held = found.held_by("government") + found.held_by("operators")
        return found.welfare - found.payments["profits"] - held

    @property
    def welfare(self) -> float:
        found = self.equilibrium
        unbounded = np.isinf(found.consumer_surplus)
        return np.inf if unbounded else float(self.without_rounding(found.welfare))

    def accounts(self) -> dict[str, float]:
        """Who gets the welfare, among those whom this market has."""
        found, features = self.equilibrium, self.market.features
        parts = {"consumer surplus": found.consumer_surplus, "profits": found.payments["profits"]}
        if len(self.links) or self.rents:
            parts["congestion rent"] = self.rents
        if features & {"settings.carbon_price", "settings.emission_cap"}:
            parts["carbon revenue"] = found.carbon_revenue
        if self.without_rounding(self.other_revenue):
            parts["other taxes and rents"] = self.other_revenue
        return {name: float(self.without_rounding(value)) for name, value in parts.items()}

    @cached_property
    def turnover(self) -> float:
        return float(self.total(np.abs(self._spent)).sum())

    def without_rounding(self, money: Any) -> Floats:
        least = self._negligible * self._typical.price * self.durations.sum()
        least += _NEGLIGIBLE_MONEY * self.turnover
        return np.where(np.abs(money) > least, money, 0.0)

    def _real(self, quantities: Floats) -> Floats:
        return np.where(quantities > self._negligible, quantities, 0.0)


def ratio(part: Any, whole: Any) -> Floats:
    """NaN where the whole is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def sums_by(values: Floats, groups: Indices, count: int) -> Floats:
    """The columns of `values`, added up by group."""
    cells = (np.arange(len(values))[:, None] * count + groups).ravel()
    return np.bincount(cells, values.ravel(), len(values) * count).reshape(-1, count).astype(float)
