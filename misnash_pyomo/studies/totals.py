"""An equilibrium's prices, sales and welfare, in one shape for every kind of market."""

from functools import cached_property
from typing import Any

import numpy as np

from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.studies.links import Links
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats, Indices, Mask

# Below these shares of the market's size and of its money, an amount is a solver's rounding.
_NEGLIGIBLE, _NEGLIGIBLE_MONEY = 1e-12, 1e-9
_PRICE_TOLERANCE = 1e-6  # The share of a price by which a solver may miss a tie.


class Totals:
    """Arrays by period have that axis first, even in a market without periods.

    Scenarios lie along that axis too: `equilibrium` and `market` are the flat ones. Totals are
    weighted by duration and probability.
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

    @property
    def scenario_prices(self) -> Floats:
        """By scenario and node, as means over time."""
        totals = self.axis.scenario_totals
        return ratio(totals(np.nan_to_num(self.prices)), totals(~np.isnan(self.prices)))

    def mean_by_sales(self, values: Floats, periods: Indices, nodes: Mask) -> Floats:
        """In each of these periods, of a value by node. Without any sales, nodes count alike."""
        sales = self.demand[periods][:, nodes]
        weights = np.where(sales.any(axis=1, keepdims=True), sales, 1.0)
        return weights @ values[nodes] / weights.sum(axis=1)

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
