"""What a reader should know first of one market: what happens, to whom, why, and how surely."""

import math
from collections.abc import Sequence

import numpy as np

from misnash_pyomo.markets.backends.results import report_tables
from misnash_pyomo.reports import trust
from misnash_pyomo.reports.number_formats import Numbers, cell, same, some
from misnash_pyomo.reports.page import Headline, Part, Points
from misnash_pyomo.studies.explain import explain
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.wording import counted, percent_text

HHI = "Herfindahl–Hirschman index: the sum of squared shares in %. A monopoly has 10,000"


def market_findings(power: MarketPower, say: Numbers, warnings: Sequence[str]) -> list[Part]:
    trusted = Points(trust.TITLE, _trust(power, warnings))
    if math.isnan(power.average_price):
        nothing = "Nothing is sold: no firm can supply at a price that consumers will pay."
        return [Points("What happens", [nothing]), trusted]
    fair = f"{say(power.competitive_average_price, 'price')} if no firm had market power"
    return [
        Headline("Average price", say(power.average_price, "price"), fair),
        Headline(
            "Mark-up (Lerner index)",
            cell(power.lerner, "share"),
            "Of the price, above marginal cost",
        ),
        Headline("Concentration (HHI)", cell(power.hhi, "index"), HHI),
        Headline(
            "Deadweight loss", say(power.deadweight_loss, "money"), "Welfare lost to market power"
        ),
        Points("What happens", _what(power, say)),
        Points("Who gains and who loses", _who(power, say)),
        Points("Why", [*_peak(power, say), *_links(power.measures, say), _pivotal(power)]),
        trusted,
    ]


def highest(names: Sequence[str], values: Floats) -> tuple[list[str], float]:
    """All that share the highest value, and that value."""
    top = float(np.fmax.reduce(values))
    return [name for name, value in zip(names, values, strict=True) if same(value, top)], top


def _what(power: MarketPower, say: Numbers) -> list[str]:
    actual, ideal, found = power.measures, power.competitive, power.equilibrium
    price, fair = power.average_price, power.competitive_average_price
    opening = "perfect competition, in which every firm takes prices as given"
    told = [
        f"Against {opening}, the average price {say.moves(fair, price, 'price')}, and the quantity "
        f"sold {say.moves(ideal.total_sales, actual.total_sales, 'total')}."
    ]
    prices = np.where(actual.node_sales > 0, actual.node_prices, np.nan)
    (dear, high), (cheap, low) = (highest(actual.market.nodes, v) for v in (prices, -prices))
    if not same(high, -low):
        told.append(
            f"Consumers' {'mean ' * (len(actual.axis) > 1)}prices run from {cell(-low, 'price')} "
            f"at {some(cheap)} to {say(high, 'price')} at {some(dear)}."
        )
    if len(scenarios := actual.market.scenarios or ()) > 1:
        means = actual.by_scenario()["average_price"]
        (dear, high), (cheap, low) = (highest(scenarios, v) for v in (means, -means))
        if not same(high, -low):
            told.append(
                f"Over the scenarios, the average price runs from {cell(-low, 'price')} in "
                f"{some(cheap)} to {say(high, 'price')} in {some(dear)}."
            )
    if (built := new_capacity(power)) is not None:
        named = [f"{name} ({say(new, 'rate')})" for _, name, _, new, _ in built if new]
        total = say(sum(row[-1] for row in built), "money")
        told.append(f"New capacity costs {total}: {some(named)}." if named else "Nothing is built.")
    if found.emissions:
        permit = f" Permits cost {cell(found.permit_price, 'price')}." * bool(found.permit_price)
        told.append(
            f"Emissions are {say(found.emissions, 'plain')}, against "
            f"{say(ideal.equilibrium.emissions, 'plain')} under perfect competition.{permit}"
        )
    return told


def new_capacity(power: MarketPower) -> list[tuple[str, str, str, float, float]] | None:
    """Kind, name, firm, amount and cost of each possible investment, from the largest."""
    found = power.equilibrium
    if (
        table := report_tables(found.equations.model, found.values, "investment").get("investment")
    ) is None:
        return None
    least = power.measures.least_quantity
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    built = [(*row[:3], *(row[3:] if row[3] > least else (0.0, 0.0))) for row in rows]
    return sorted(built, key=lambda row: -row[3])  # type: ignore[arg-type]


def _who(power: MarketPower, say: Numbers) -> list[str]:
    actual, ideal, found = power.measures, power.competitive, power.equilibrium
    gains = actual.without_rounding(found.profits - power.competitive_profits)
    surplus = float(actual.without_rounding(actual.finite_surplus - ideal.finite_surplus))
    told = [
        f"Against perfect competition, consumers {say.gain(surplus)}, and firms "
        f"{say.gain(float(actual.without_rounding(gains.sum())))}."
    ]
    names, most = highest(actual.market.firms, gains)
    if most > 0 and len(gains) > 1:
        verb = "gains most:" if len(names) == 1 else "gain most, each"
        told.append(f"{some(names)} {verb} {say(most, 'money')}.")
    if cost := float(actual.without_rounding(found.redispatch_cost)):
        told.append(
            f"Consumers {'pay' if cost > 0 else 'get back'} {say(abs(cost), 'money')} for "
            "redispatch, in which the operator moves plants until the flows fit the lines."
        )
    return told


def _peak(power: MarketPower, say: Numbers) -> list[str]:
    why, measures = explain(power), power.measures
    when = "" if why.period is None else f" in period {why.period}"
    when += "" if why.scenario is None else f" in scenario {why.scenario}"
    prices = measures.prices[measures.demand > 0]
    is_peak = not same(prices.min(), prices.max())
    fair = (
        "the same"
        if same(why.price, why.competitive_price)
        else cell(why.competitive_price, "price")
    )
    level = (
        f"The highest price is {say(why.price, 'price')}, at {why.node}{when}. Perfect competition "
        f"would give {fair} there."
    )
    told, then = [level] * is_peak, " then" * bool(when and is_peak)
    if why.link_noun and why.full:
        full = sorted(why.full, key=lambda name: -abs(why.lines[name]))
        noun = why.link_noun + "s" * (len(full) > 1)
        text = f"The {noun} {some(full)} {'are' if len(full) > 1 else 'is'} full{then}."
        if abs(part := why.lines[full[0]]) > measures.least_price:
            way = "above" if part > 0 else "below"
            text += (
                f" {full[0]} puts that price {say(abs(part), 'price')} {way} the mean of all nodes."
            )
        told.append(text)
    elif why.link_noun:
        told.append(f"No {why.link_noun} is full{then}.")
    table, idle = why.columns(), "capacity that would cost less to run than the price"
    pairs = zip(table["firm"], table["withheld"], strict=True)
    if holding := [f"{firm} ({say(amount, 'rate')})" for firm, amount in pairs if amount]:
        return [*told, f"{some(holding)}{then} hold{'s' * (len(holding) == 1)} back {idle}."]
    return [*told, f"No firm{then} holds back {idle}."]


def _links(measures: Measures, say: Numbers) -> list[str]:
    links, is_timed = measures.links, len(measures.axis) > 1
    if not len(full := links.by_rent()):
        return [f"No {links.noun} ever reaches its limit."] * (is_timed and len(links) > 0)
    rents = measures.without_rounding(links.rents)
    named = [
        f"{links.names[k]} ({say(rents[k], 'money')}"
        + f", full {percent_text(links.time_full[k])} of the time" * is_timed
        + ")"
        for k in full
    ]
    reach = "reaches its limit" if len(full) == 1 else "reach their limits"
    return [
        f"{'Over the whole time, of' if is_timed else 'Of'} {counted(len(links), links.noun)}, "
        f"{len(full):,} {reach}. By the rent earned on price differences: {some(named)}."
    ]


def _pivotal(power: MarketPower) -> str:
    market, time = power.measures.market, power.time_pivotal
    strategic = np.atleast_2d(market.conduct).max(axis=0) > 0  # A price taker never holds back.
    order = [f for f in np.argsort(-time, kind="stable") if time[f] and strategic[f]]
    if not order:
        return (
            "No firm with market power is pivotal: without any one, the others could meet demand."
        )
    timed = len(power.measures.axis) > 1
    named = [market.firms[f] + f" ({percent_text(time[f])} of the time)" * timed for f in order]
    each = "Each of " * (len(order) > 1)
    return f"{each}{some(named)} is pivotal: the others cannot meet demand without it."


def _trust(power: MarketPower, warnings: Sequence[str]) -> list[str]:
    found, deviations = power.equilibrium, power.deviations
    own = [
        *trust.of_solve(found),
        *([deviations.warning] if deviations and deviations.warning else []),
    ]
    return [
        *trust.warnings_of(found.market, [*own, *warnings]),
        *trust.best_replies(deviations),
        trust.solved([found.solver], found.residual),
        trust.UNTESTED,
    ]
