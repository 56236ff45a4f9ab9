"""Static charts of an equilibrium, of its course in time, and of market power."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli import panels
from misnash_pyomo.cli.charts import chart, label
from misnash_pyomo.reports.number_formats import Kind, Numbers
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.timeline import duration_curve
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.palette import BESIDE, COLORS, MAIN, largest_parts
from misnash_pyomo.support.wording import counted

_MOST_FULL_NAMED = 12
_COMPETITION = "perfect competition"


def draw_equilibrium(measures: Measures, path: Path) -> None:
    market, profits = measures.market, measures.equilibrium.profits
    with chart(path, 2, 2, size=_size(measures)) as (_, (prices, sold, earned, last)):
        _by_node(
            prices,
            _titled(_mean("price", measures), "price", measures),
            measures,
            {"price": measures.node_prices},
        )
        _sales(sold, measures)
        panels.compare(
            earned, _titled("Profit", "money", measures), "firm", market.firms, {"profit": profits}
        )
        if np.isfinite(measures.links.limits).any():
            _loading(last, measures)
        else:
            output = {"output": measures.output, "capacity": measures.capacity}
            means = {name: np.average(v, 0, measures.durations) for name, v in output.items()}
            panels.compare(
                last,
                _titled(_mean("output", measures), "rate", measures),
                "firm",
                market.firms,
                means,
            )


def draw_periods(measures: Measures, path: Path) -> None:
    market, timeline = measures.market, measures.timeline
    assert timeline is not None
    series = {"mean by sales": measures.period_prices}
    low, high = int(np.nanargmin(measures.node_prices)), int(np.nanargmax(measures.node_prices))
    if not np.isclose(*measures.node_prices[[low, high]]):
        series[f"dearest: {market.nodes[high]}"] = measures.prices[:, high]
        series[f"cheapest: {market.nodes[low]}"] = measures.prices[:, low]
    colors = MAIN, COLORS[3], COLORS[4]
    with chart(path, 2, 2, size=(12, 8.5)) as (_, (prices, curves, dispatch, last)):
        panels.over_time(prices, _titled("Price", "price", measures), timeline, series, colors)
        _duration_curves(
            curves,
            _titled("Price duration curve", "price", measures),
            series,
            measures.durations,
            colors,
        )
        output = largest_parts(market.firms, measures.output)
        panels.over_time(
            dispatch, _titled("Output by firm", "rate", measures), timeline, *output, stacked=True
        )
        if market.count("storage"):
            levels = largest_parts(market.names("storage"), measures.levels)
            panels.over_time(
                last, _titled("Storage levels", "total", measures), timeline, *levels, stacked=True
            )
        else:
            sales = largest_parts(market.nodes, measures.demand)
            panels.over_time(
                last, _titled("Sales by node", "rate", measures), timeline, *sales, stacked=True
            )


def draw_market_power(power: MarketPower, path: Path) -> None:
    actual, ideal, firms = power.measures, power.competitive, power.equilibrium.market.firms
    width, height = _size(actual)
    with chart(path, 3, 2, size=(width, 1.5 * height)) as (_, axes):
        prices, lerner, shares, welfare, rsi, last = axes
        both = {"equilibrium": actual.node_prices, _COMPETITION: ideal.node_prices}
        _by_node(prices, _titled(_mean("price", actual), "price", actual), actual, both)
        _by_node(lerner, "Lerner index", actual, {"index": actual.node_lerner_overall})
        title = "Share in %" + ("" if np.isnan(power.hhi) else f", with an HHI of {power.hhi:,.0f}")
        panels.compare(shares, title, "firm", firms, {"share": 100 * power.shares})
        _welfare(welfare, power)
        lowest = np.sort(np.argsort(power.lowest_rsi, kind="stable")[: len(COLORS)])
        names, title = [firms[f] for f in lowest], "Residual supply index: below 1 is pivotal"
        if actual.timeline is None:
            panels.compare(rsi, title, "firm", names, {"index": power.lowest_rsi[lowest]})
            rsi.axvline(1, color="black", linestyle="--", linewidth=0.8)
            profits = {
                "equilibrium": power.equilibrium.profits,
                _COMPETITION: power.competitive_profits,
            }
            panels.compare(last, _titled("Profit", "money", actual), "firm", firms, profits)
        else:
            series = dict(zip(names, power.flat_rsi.T[lowest], strict=True))
            _duration_curves(rsi, title, series, actual.durations, COLORS)
            rsi.axhline(1, color="black", linestyle="--", linewidth=0.8)
            both = {"equilibrium": actual.period_prices, _COMPETITION: ideal.period_prices}
            panels.over_time(
                last, _titled("Price", "price", actual), actual.timeline, both, (MAIN, BESIDE)
            )


def _size(measures: Measures) -> tuple[float, float]:
    """A panel of many things has two parts, and needs more height."""
    most = max(len(measures.market.nodes), len(measures.market.firms), len(measures.links))
    return 11, 8 if most <= panels.MOST_NAMED else 10


def _titled(title: str, kind: Kind, measures: Measures) -> str:
    return Numbers(measures.market).titled(title, kind).replace("$", r"\$")


def _mean(what: str, measures: Measures) -> str:
    return f"Mean {what}" if len(measures.axis) > 1 else what.capitalize()


def _by_node(axes: Any, title: str, measures: Measures, series: Mapping[str, Floats]) -> None:
    priced = np.flatnonzero(~np.isnan(measures.node_prices))
    names = [measures.market.nodes[node] for node in priced.tolist()]
    panels.compare(axes, title, "node", names, {name: v[priced] for name, v in series.items()})


def _sales(axes: Any, measures: Measures) -> None:
    market, sales = measures.market, measures.equilibrium.sales
    if sales is None or len(market.demand_nodes) > panels.MOST_NAMED:
        _by_node(
            axes, _titled("Sales", "total", measures), measures, {"sales": measures.node_sales}
        )
        return
    totals = np.tensordot(measures.durations, measures.by_period(sales), 1)
    series, colors = largest_parts(market.firms, totals[:, market.demand_nodes].T)
    parts = list(zip(map(label, series), series.values(), colors, strict=True))
    panels.stack(axes, [market.nodes[node] for node in market.demand_nodes], parts)
    axes.set_title(_titled("Sales", "total", measures))


def _loading(axes: Any, measures: Measures) -> None:
    links = measures.links
    limited, full = np.flatnonzero(np.isfinite(links.limits).any(axis=0)), len(links.fullest())
    title, shares = f"Flow in % of limit: {counted(full, links.noun)} full", links.loading[0]
    if len(measures.axis) > 1 and full:
        title, shares = f"% of the time full: {counted(full, links.noun)}", links.time_full
    elif len(measures.axis) > 1:
        title, shares = "Highest flow in % of limit", links.loading.max(axis=0)
    names, named = [links.names[k] for k in limited.tolist()], np.clip(full, 8, _MOST_FULL_NAMED)
    panels.compare(axes, title, links.noun, names, {"flow": 100 * shares[limited]}, named)


def _duration_curves(
    axes: Any, title: str, series: Mapping[str, Floats], durations: Floats, colors: Any
) -> None:
    for k, ((name, values), color) in enumerate(zip(series.items(), colors, strict=False)):
        style = {"color": color, "label": label(name), "zorder": 3 - 0.1 * k}
        axes.step(*duration_curve(values, durations), where="post", **style)
    axes.set(title=title, xlabel="% of the time at or above", xlim=(0, 100))
    panels.legend(axes, below=-0.16)


def _welfare(axes: Any, power: MarketPower) -> None:
    """Where consumers' surplus is unbounded, what they gain over the equilibrium stands for it."""
    actual, ideal = power.measures.accounts(), power.competitive.accounts()
    parts = {name: [actual[name], ideal[name]] for name in actual if name != "welfare"}
    if np.isinf(power.consumer_surplus):
        gain = power.competitive.finite_surplus - power.measures.finite_surplus
        del parts["consumer surplus"]
        parts = {"consumers' gain": [0.0, gain], **parts}
    colors = (*COLORS[:3], *COLORS[4:])
    stacked = [*zip(parts, parts.values(), colors, strict=False)]
    stacked.append(("lost", [power.deadweight_loss, 0.0], COLORS[3]))
    panels.stack(axes, ["equilibrium", _COMPETITION], stacked)
    title = _titled("Welfare", "money", power.measures)
    axes.set_title(f"{title}: {panels.short_number(power.deadweight_loss)} lost")
