"""The plants and stores at the margin in one period, and what makes up their offers."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.studies.explanation import Setter
from misnash_pyomo.studies.margins import Margins
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.support.arrays import Floats, Mask

_MOST_SETTERS = 3


def carbon_price(measures: Measures, period: int) -> float:
    """The tax, and the permit's price as it is expected in that period."""
    tax = measures.axis.column("settings", "carbon_price")[period, 0]
    tree, permits = measures.axis.tree, measures.equilibrium.value("permit_price")
    chances = tree.probabilities * tree.paths[period]
    return float(tax + (0 if permits is None else np.average(permits, weights=chances)))


def price_setters(margins: Margins, period: int, node: int, assets: Mask) -> list[Setter]:
    """Those among `assets` with the node's price, or else those nearest to it.

    A price taker comes before a firm with a mark-up, and last one that a ramp holds.
    """
    measures = margins.measures
    price, least = measures.prices[period, node], measures.least_price
    found = [
        Setter(*setter[:4], *(amount if abs(amount) > least else 0.0 for amount in setter[4:]))
        for setter in _marginal(margins, period, assets)
    ]

    def distance(setter: Setter) -> float:
        return max(abs(setter.price - price), least)

    found.sort(key=lambda s: (distance(s), bool(s.other), bool(s.markup)))
    alike = [setter for setter in found if distance(setter) == least]
    one_each: dict[tuple[str, str], Setter] = {}  # Of a firm's twin units, one tells it all.
    for setter in alike or found:
        one_each.setdefault((setter.firm, setter.node), setter)
    return list(one_each.values())[:_MOST_SETTERS]


def _marginal(margins: Margins, period: int, assets: Mask) -> Iterator[Setter]:
    measures, market = margins.measures, margins.market
    plants, least = market.count("plants"), measures.least_quantity
    names = [*market.plants, *market.names("storage")]
    prices, values = margins.prices[period], margins.values[period]

    def column(table: str, name: str) -> Floats:
        return measures.axis.column(table, name)[period]

    def setter(asset: int, kind: str, cost: float, carbon: float, stored: float) -> Setter:
        other, markup = values[asset] - cost - carbon - stored, prices[asset] - values[asset]
        firm, node = market.firms[margins.firm[asset]], market.nodes[margins.node[asset]]
        amounts = prices[asset], cost, carbon, stored, other, markup
        return Setter(names[asset], kind, firm, node, *map(float, amounts))

    output = measures.value("generation")[period]
    free = (output > column("plants", "minimum") + least) & assets[:plants]
    free &= output < measures.asset_capacity[period, :plants] - least
    costs = column("plants", "cost") + 2 * column("plants", "quadratic_cost") * output
    carbon = column("plants", "emission") * carbon_price(measures, period)
    for plant in np.flatnonzero(free).tolist():
        yield setter(plant, "plant", costs[plant], carbon[plant], 0)

    for store in np.flatnonzero(assets[plants:]).tolist():
        stored = measures.value("stored_value")[period, store]
        if _is_free(measures, "discharge", period, store):
            yield setter(plants + store, "store", column("storage", "cost")[store], 0, stored)
        elif _is_free(measures, "charge", period, store):
            kept = column("storage", "efficiency")[store] * stored
            yield setter(
                plants + store, "charging", -column("storage", "charge_cost")[store], 0, kept
            )


def _is_free(measures: Measures, flow: str, period: int, store: int) -> bool:
    most, least = measures.storage_limit(flow)[period, store], measures.least_quantity
    return bool(least < measures.value(flow)[period, store] < most - least)
