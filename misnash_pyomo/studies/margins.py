"""What one more unit costs at each plant and store, and how much capacity is withheld."""

from functools import cached_property
from typing import Any

import numpy as np

from misnash_pyomo.studies.measures import Measures, sums_by
from misnash_pyomo.studies.totals import ratio
from misnash_pyomo.support.arrays import Floats, Mask


class Margins:
    """Arrays are periods by assets: the plants, and then the stores."""

    def __init__(self, measures: Measures) -> None:
        self.measures, self.market = measures, measures.market
        self.firm, self.node, self.output = measures.assets
        self.plants = slice(self.market.count("plants"))

    @cached_property
    def values(self) -> Floats:
        """What a unit at the asset's node is worth to its owner: the firm's marginal cost there."""
        measures = self.measures
        if not measures.market.clearing.firms_sell:
            return measures.value("prices")[:, self.node] - measures.asset_markups
        own, fees = measures.value("marginal_cost"), measures.value("fee")
        own = own[:, self.firm] if own.ndim == 2 else own[:, self.firm, self.node]
        return own if fees is None else own + fees[:, self.node]

    @cached_property
    def prices(self) -> Floats:
        """That of the asset's node, or where it has none what the owner's sales fetch from it."""
        prices = self.measures.value("prices")[:, self.node]
        if not np.isnan(prices).any():
            return prices
        markups = np.nan_to_num(self.measures.firm_markups)[:, self.firm]
        return np.where(np.isnan(prices), self.values + markups, prices)

    @cached_property
    def costs(self) -> Floats:
        """The full marginal cost of each asset's output.

        An output's row is that cost less the output's value to its owner, so the row counts
        permits, ramps, stored energy and whatever else a component charges.
        """
        rows = self.measures.rows("generation", "discharge")
        return np.concatenate(rows, axis=1) + self.values

    @cached_property
    def withheld(self) -> Floats:
        """By period and plant: idle capacity whose marginal cost is below the price."""
        measures, plants = self.measures, self.plants
        idle = measures.asset_capacity[:, plants] - self.output[:, plants]
        margin = self.prices[:, plants] - self.costs[:, plants]
        rise = 2 * measures.axis.column("plants", "quadratic_cost")
        would_pay = np.divide(margin, rise, out=np.full(margin.shape, np.inf), where=rise > 0)
        counts = (margin > measures.least_price) & (idle > measures.least_quantity)
        return np.where(counts, np.minimum(idle, would_pay), 0.0)

    def by_firm(self, periods: Any = slice(None), assets: Mask | bool = True) -> dict[str, Floats]:
        """Of these assets, by period and firm. Prices and costs are weighted by output."""
        count, output = len(self.market.firms), self.output[periods] * assets
        total = sums_by(output, self.firm, count)
        price, cost = (
            ratio(sums_by(output * values[periods], self.firm, count), total)
            for values in (self.prices, self.values)
        )
        withheld = np.zeros(output.shape)
        withheld[:, self.plants] = self.withheld[periods]
        return {
            "output": total,
            "withheld": sums_by(np.where(assets, withheld, 0), self.firm, count),
            "marginal_cost": cost,
            "markup": np.where(np.abs(price - cost) < self.measures.least_price, 0, price - cost),
        }
