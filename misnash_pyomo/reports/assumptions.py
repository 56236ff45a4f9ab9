"""What a report's numbers rest on, so that a reader can check them."""

from typing import Any

import numpy as np

from misnash_pyomo.markets.components.plants import available
from misnash_pyomo.markets.market import Market
from misnash_pyomo.reports.page import Part, Table
from misnash_pyomo.support.wording import counted, rounded_text

_DESIGNS = {
    "bilateral": "The design is bilateral: each firm chooses its sales at each node, takes the "
    "network's fees as given, and nobody resells.",
    "pool": "The design is a pool: each node has one price. A firm takes the differences between "
    "prices as given, and knows that more output lowers them all.",
}
# By the feature that calls for them.
_NOTES = {
    "lines.from": "Lines carry a lossless DC power flow.",
    "arcs.from": "Arcs carry goods one way.",
    "plants.minimum": "Some plants must run at a minimum output.",
    "plants.ramp": "Some plants can change their output only so fast.",
    "plants.investment_cost": "Firms choose new capacity with their output, and pay for it once.",
    "arcs.investment_cost": "Arcs are expanded until their fees just pay for it.",
    "storage.power": "Firms run their stores with perfect foresight.",
    "contracts.quantity": "Forward contracts are given, and do not respond to prices.",
    "conduct.conduct": "Some firms have another conduct at some nodes.",
}


def assumptions(market: Market, solved: str) -> list[Part]:
    """`solved` says by what, and how well."""
    parts: list[Part] = [_DESIGNS[market.design], *_demand(market)]
    if market.periods:
        parts.append(
            f"The horizon has {counted(len(market.periods), 'period')}, from {market.periods[0]} "
            f"to {market.periods[-1]}, with a total duration of "
            f"{rounded_text(market.durations.sum())}. Totals are weighted by duration."
        )
    parts += [note for feature, note in _NOTES.items() if feature in market.features]
    for setting in "carbon_price", "emission_cap":
        if f"settings.{setting}" in market.features:
            values = _span(market.column("settings", setting))
            parts.append(f"The {setting.replace('_', ' ')} is {values}.")
    if "plants.emission" in market.features:
        parts.append(
            "Welfare includes carbon revenue, and leaves out the harm of emissions. The deadweight "
            "loss values that harm at the carbon price."
        )
    parts += [
        "Perfect competition is the same market with every firm taking prices. Plants have no "
        "start-up costs. All numbers are in the units of the market's tables.",
        solved,
    ]
    return [*parts, _firms(market)]


def _demand(market: Market) -> list[str]:
    has_demand = ~np.isnan(market.intercept)
    exponent = np.broadcast_to(market.exponent, has_demand.shape)[has_demand]
    forms = {
        "linear": exponent == 1,
        "isoelastic": exponent < 0,
        "curved": (exponent > 0) & (exponent != 1),
    }
    text = f"Demand is {' or '.join(form for form, used in forms.items() if used.any())}"
    text += f", at {counted(len(market.demand_nodes), 'node')}."
    if "nodes.elasticity" in market.features:
        price, elasticity = (
            _span(np.where(has_demand, values, np.nan))
            for values in (
                market.column("nodes", "reference_price"),
                np.abs(market.column("nodes", "elasticity")),
            )
        )
        text += f" Its elasticity is {elasticity}, at a reference price of {price}."
    return [text]


def _firms(market: Market) -> Table:
    def by_firm(table: str, values: Any) -> Any:
        means = np.average(values, 0, market.durations) if values.ndim == 2 else values
        return np.bincount(market.column(table, "firm"), means, len(market.firms))

    columns = {
        "Firm": market.firms,
        "Conduct": [_span(values) for values in market.conduct.T],
        "Plants": by_firm("plants", np.ones(market.count("plants"))),
        "Available capacity": by_firm("plants", available(market.data)),
    }
    if market.count("storage"):
        columns["Storage power"] = by_firm("storage", market.column("storage", "power"))
    if market.count("contracts"):
        columns["Sold forward"] = by_firm("contracts", market.column("contracts", "quantity"))
    caption = "A conduct of 1 is Cournot, and 0 takes prices as given."
    return Table(
        "The firms",
        [*columns.items()],
        caption + " Amounts are means over the time." * bool(market.periods),
    )


def _span(values: Any) -> str:
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return " to ".join(dict.fromkeys(map(rounded_text, ends)))
