"""What a reader should know first, in figures and in sentences."""

import math
from typing import Any

import numpy as np

from misnash_pyomo.reports.page import Headline, Part
from misnash_pyomo.studies.cases import BASE
from misnash_pyomo.studies.comparison import (
    LABELS,
    Comparison,
    case_columns,
    earlier,
    rows_of,
)
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import HHI_OF_MONOPOLY, Measures
from misnash_pyomo.support.wording import counted, percent_text, rounded_text

_ROUNDING = 1e-6  # Values that differ by less than this share are the same.
_MOST_NAMED = 3
_MOST_CASES_TOLD = 4
_SWEPT = {
    "average_price": "the average price",
    "profits": "the firms' profit",
    "deadweight_loss": "the deadweight loss",
    "emissions": "the total of emissions",
}


def market_findings(power: MarketPower) -> list[Part]:
    found, actual, ideal = power.equilibrium, power.measures, power.competitive
    if math.isnan(power.average_price):
        return ["Nothing is sold: no firm can supply at a price that consumers will pay."]
    price, fair = power.average_price, power.competitive_average_price
    largest = int(np.argmax(np.nan_to_num(power.shares)))
    share = f"{found.market.firms[largest]} has {percent_text(power.shares[largest])}"
    parts: list[Part] = [
        Headline("Average price", rounded_text(price), f"{rounded_text(fair)} under competition"),
        Headline("Lerner index", f"{power.lerner + 0.0:.2f}", "the mark-up, as a share of price"),
        Headline("HHI", f"{power.hhi:,.0f}", share),
        Headline("Deadweight loss", rounded_text(power.deadweight_loss), "against competition"),
    ]
    if _same(price, fair) and not power.deadweight_loss:
        parts.append("The average price and the welfare are those of perfect competition.")
    else:
        gain = found.profits.sum() - power.competitive_profits.sum()
        parts += [
            f"Against perfect competition, the average price {moves(fair, price)}, and the "
            f"quantity sold {moves(ideal.total_sales, actual.total_sales)}.",
            f"Consumers {_gain(actual.finite_surplus - ideal.finite_surplus)}, and firms "
            f"{_gain(gain)}.",
        ]
    parts += [_pivotal(power), *_places(actual)]
    if found.emissions:
        permit = f" Permits cost {rounded_text(found.permit_price)}." * bool(found.permit_price)
        parts.append(
            f"Emissions are {rounded_text(found.emissions)}, against "
            f"{rounded_text(ideal.equilibrium.emissions)} under perfect competition.{permit}"
        )
    return parts


def _pivotal(power: MarketPower) -> str:
    firms, time = power.equilibrium.market.firms, power.time_pivotal
    order = np.argsort(-time, kind="stable")[: np.count_nonzero(time)]
    if not len(order):
        return "No firm is pivotal: without any one of them, the others could meet demand."
    timed = power.measures.timeline is not None
    named = [firms[f] + f" ({percent_text(time[f])})" * timed for f in order[:_MOST_NAMED]]
    when = f"For {percent_text(power.time_with_pivotal)} of the time, d" if timed else "D"
    return f"{when}emand cannot be met without a pivotal firm: {_some(named, len(order))}."


def _places(measures: Measures) -> list[str]:
    prices, nodes, links = measures.node_prices, measures.market.nodes, measures.links
    low, high, sentences = int(np.nanargmin(prices)), int(np.nanargmax(prices)), []
    if not _same(prices[low], prices[high]):
        sentences.append(
            f"{'Mean prices' if measures.timeline else 'Prices'} run from "
            f"{rounded_text(prices[low])} at node {nodes[low]} to "
            f"{rounded_text(prices[high])} at node {nodes[high]}."
        )
    if len(full := links.fullest()):
        named = [
            links.names[k]
            + f" ({percent_text(links.time_full[k])} of the time)" * bool(measures.timeline)
            for k in full[:_MOST_NAMED]
        ]
        sentences.append(
            f"Of {counted(len(links), links.noun)}, {len(full):,} "
            f"{'reaches its' if len(full) == 1 else 'reach their'} limit: "
            f"{_some(named, len(full))}."
        )
    elif len(links):
        sentences.append(f"No {links.noun} reaches its limit.")
    return sentences


def comparison_findings(comparison: Comparison) -> list[Part]:
    cases, table = comparison.cases, case_columns(comparison)
    solved = [k for k, o in enumerate(comparison.outcomes) if o and k and cases[k].value is None]
    parts: list[Part] = []
    for name in ("average_price", "hhi", "consumer_surplus", "profits") if solved else ():
        change = table[f"{name}_change"][solved[0]]
        note = f"{cases[solved[0]].name} against base"
        parts.append(Headline(f"Change in {LABELS[name]}", signed(change), note))
    for index in solved[:_MOST_CASES_TOLD]:
        sentences = _case_findings(comparison, table, index)
        parts += sentences if len(solved) == 1 else [" ".join(sentences)]
    if len(solved) > _MOST_CASES_TOLD:
        parts.append(f"The table has {counted(len(solved) - _MOST_CASES_TOLD, 'more case')}.")
    parts += _sweep_findings(comparison, table)
    return parts + [f"{name}: {why}" for name, why in comparison.failures.items()]


def _case_findings(comparison: Comparison, table: dict[str, Any], index: int) -> list[str]:
    case = comparison.cases[index]
    price, hhi, emissions = (
        table[name][[0, index]] for name in ("average_price", "hhi", "emissions")
    )
    surplus, profits, welfare = (
        table[f"{name}_change"][index] for name in ("consumer_surplus", "profits", "welfare")
    )
    opening = f"With the {case.name}" if case.description else f"In {case.name}"
    sentences = [f"{opening}, the average price {moves(*price)}."]
    nodes = rows_of(comparison, index, "nodes")
    changes = np.array(nodes["price_change"])
    if np.fmax.reduce(changes) - np.fmin.reduce(changes) > 1e-4 * abs(price[0]):
        most = int(np.nanargmax(np.abs(changes)))
        sentences[0] += f" It changes most at {nodes['node'][most]}, by {signed(changes[most])}."
    sentences += [
        f"Consumers {_gain(surplus)}, and firms {_gain(profits)}. Welfare changes by "
        f"{signed(welfare)}.",
        f"The HHI {moves(*hhi, share=False)}.",
    ]
    firms = rows_of(comparison, index, "firms")
    for name, parties in case.predecessors.items():
        if len(parties) > 1 and case.name == "merger" and not math.isnan(hhi[0]):
            shares = earlier(case, comparison.outcomes[0], "firms", "share", list(parties))
            added = HHI_OF_MONOPOLY * (shares.sum() ** 2 - shares @ shares)
            sentences[-1] += (
                f" Merger guidelines add up the parties' earlier shares, here to "
                f"{percent_text(shares.sum())}, which gives a rise of {added:,.0f}."
            )
        if len(parties) > 1:
            at = firms["firm"].index(name)
            after, change = firms["profit"][at], firms["profit_change"][at]
            sentences.append(f"The joint profit of {name} {moves(after - change, after)}.")
    if not _same(*emissions):
        sentences.append(f"The total of emissions {moves(*emissions)}.")
    return sentences


def _sweep_findings(comparison: Comparison, table: dict[str, Any]) -> list[str]:
    cases, sweep, sentences = comparison.cases, comparison.sweep, []
    for structure in dict.fromkeys(case.structure for case in cases) if sweep else ():
        assert sweep is not None
        own = [k for k, c in enumerate(cases) if c.structure == structure and c.value is not None]
        own = [k for k in own if not math.isnan(table["average_price_change"][k])]
        if len(own) < 2:
            continue
        own.sort(key=lambda k: table["value"][k])
        low, high = (f"{table['value'][k]:.6g}{'%' * sweep.relative}" for k in (own[0], own[-1]))
        if structure != BASE:
            changes = table["average_price_change"][own]
            sentences.append(
                f"Over that range, the case {structure} changes the average price by between "
                f"{signed(changes.min())} and {signed(changes.max())}."
            )
            continue
        told = [
            f"{subject} {moves(*table[name][[own[0], own[-1]]])}"
            for name, subject in _SWEPT.items()
            if name == "average_price"
            or (np.isfinite(table[name][own]).all() and table[name][own].any())
        ]
        sentences.append(f"As {sweep.name} goes from {low} to {high}, {'; '.join(told)}.")
    return sentences


def moves(before: float, after: float, *, share: bool = True) -> str:
    """Such as "rises by 10%, from 40 to 44"."""
    if math.isnan(before) or math.isnan(after):
        return "cannot be compared"
    if _same(before, after):
        return f"stays at {rounded_text(after)}"
    size = f" by {percent_text(abs(after / before - 1))}," if share and before > 0 else ""
    verb = "rises" if after > before else "falls"
    return f"{verb}{size} from {rounded_text(before)} to {rounded_text(after)}"


def signed(change: float, *, words: bool = True) -> str:
    return "+" * bool(change > 0) + rounded_text(change, words=words)


def _gain(change: float) -> str:
    if math.isnan(change):
        return "cannot be compared"
    return (
        f"{'gain' if change >= 0 else 'lose'} {rounded_text(abs(change)) if change else 'nothing'}"
    )


def _same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_ROUNDING)


def _some(names: list[str], count: int) -> str:
    return ", ".join(names) + f" and {count - len(names):,} more" * (count > len(names))
