"""What a report's numbers rest on, so that a reader can check them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.plants import available
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.summaries import market_size
from misnash_pyomo.reports.number_formats import Numbers
from misnash_pyomo.reports.page import Cells, Listing, Part, Points
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.wording import counted, rounded_text

# By the feature that calls for them.
_NOTES = {
    "lines.from": "Lines carry a lossless DC power flow.",
    "arcs.from": "Arcs carry goods one way.",
    "plants.minimum": "Some plants must run at a minimum output.",
    "plants.ramp": "Some plants can change their output only so fast.",
    "plants.investment_cost": "Firms choose new capacity with their output, and pay for it once.",
    "arcs.investment_cost": "Arcs are expanded until their fees just pay for it.",
    "lines.investment_cost": "Lines are widened until their rent just pays for it.",
    "storage.investment_cost": "Firms choose how far to expand their stores.",
    "stakes.share": "Some firms hold stakes in others, and count those profits as their own.",
    "firms.risk_aversion": "Some firms are averse to risk: they weigh their worst scenarios more.",
    "settings.congestion": "Firms foresee which lines and arcs are full, and use it.",
    "storage.power": "Firms run their stores with foresight, over the whole horizon.",
    "contracts.quantity": "Forward contracts are given, and do not respond to prices.",
    "conduct.conduct": "Some firms have another conduct at some nodes.",
}


def coverage(market: Market) -> list[str]:
    """What the market has, the time that totals cover, and the units."""
    units, timeline = Numbers(market).units, Timeline.of(market)
    totals = "Amounts are for one period."
    if timeline:
        length = rounded_text(timeline.durations.sum())
        in_hours = units.total == f"{units.rate}h"
        if timeline.times is not None and len(timeline) > 1:
            hours = np.diff(timeline.times) / np.timedelta64(1, "h")
            in_hours |= bool(np.median(hours / timeline.durations[:-1]) == 1)
        span = f"{length} hours" if in_hours else f"a duration of {length}"
        totals = (
            f"Totals cover {span}, from period {timeline.periods[0]} to {timeline.periods[-1]}."
        )
    if market.scenarios:
        totals += " Means and totals are expectations over the scenarios."
    unknown = "The market names no currency or unit, so numbers are in those of its tables."
    return [f"{market_size(market)}.", f"{totals} {units.sentence() or unknown}"]


def assumptions(market: Market, more: Sequence[str] = ()) -> list[Part]:
    flat, features, say = market.flat, market.features, Numbers(market)
    parts = [*more, f"The design is {market.design}. {market.clearing.summary}", *_demand(flat)]
    if not market.clearing.firms_sell and "settings.congestion" not in features:
        parts.append(
            "A firm takes the differences between prices as given, and knows that more output "
            "lowers them all."
        )
    parts += [note for feature, note in _NOTES.items() if feature in features]
    for setting in "carbon_price", "emission_cap":
        if f"settings.{setting}" in features:
            values = _span(market.column("settings", setting))
            parts.append(f"The {setting.replace('_', ' ')} is {values}.")
    if "plants.emission" in features:
        parts.append(
            "Welfare includes carbon revenue, and leaves out the harm of emissions. The deadweight "
            "loss values that harm at the carbon price."
        )
    parts += [
        f"The market has rules of its own: {n}."
        for n in market.data.given_names.get("components", ())
    ]
    parts.append("Plants have no start-up costs, and no new firm enters.")
    return [Points("", parts), _firms(flat, say)]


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


def _firms(market: Market, say: Numbers) -> Listing:
    def by_firm(heading: str, table: str, values: Any) -> Cells:
        means = np.average(values, 0, market.durations) if values.ndim == 2 else values
        sums = np.bincount(market.column(table, "firm"), means, len(market.firms))
        return Cells(say.titled(heading, "rate"), sums, "rate")

    invests = "plants.investment_cost" in market.features
    columns = [
        Cells("Firm", market.firms),
        Cells("Conduct", [_span(values) for values in market.conduct.T]),
        Cells("Plants", np.bincount(market.plant_firm, minlength=len(market.firms)), "index"),
        by_firm(
            "Available capacity" + " before investment" * invests, "plants", available(market.data)
        ),
    ]
    if market.count("storage"):
        columns.append(by_firm("Storage discharge", "storage", market.column("storage", "power")))
    if market.count("contracts"):
        columns.append(by_firm("Sold forward", "contracts", market.column("contracts", "quantity")))
    caption = "A conduct of 1 counts a firm's whole effect on prices, and 0 takes them as given."
    return Listing(
        "The firms", columns, caption + " Amounts are means over the time." * bool(market.periods)
    )


def _span(values: Any) -> str:
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return " to ".join(dict.fromkeys(map(rounded_text, ends)))
