"""The report of one market: its equilibrium and its market power."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from misnash_pyomo.markets.summaries import market_size
from misnash_pyomo.reports import figures
from misnash_pyomo.reports.assumptions import assumptions
from misnash_pyomo.reports.findings import market_findings
from misnash_pyomo.reports.grid_map import MOST_NODES, GridMap
from misnash_pyomo.reports.page import Chart, Figure, Page, Part, Table
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.palette import BESIDE, COLORS, MAIN, largest_parts
from misnash_pyomo.support.wording import percent_text

# Numbers in the charts of single nodes. With them a year's report stays under 10 MB.
_MOST_NODE_NUMBERS = 300_000
_MOST_NODE_VIEWS = 200
_COMPETITION = "perfect competition"


def market_page(power: MarketPower, name: str) -> Page:
    found, measures = power.equilibrium, power.measures
    solved = f"It was solved by {found.solver}, to a residual of {found.residual:.1e}."
    sections = {
        "Findings": market_findings(power),
        "Prices": _prices(power),
        "Grid": _grid(power),
        "Dispatch": _dispatch(measures),
        "Market power": _power(power),
        "Assumptions": assumptions(found.market, solved),
    }
    return Page(f"Market report: {name}", market_size(found.market), sections)


def _prices(power: MarketPower) -> list[Part]:
    actual, ideal, timeline = power.measures, power.competitive, power.measures.timeline
    by_node = {"equilibrium": actual.node_prices, _COMPETITION: ideal.node_prices}
    priced = np.flatnonzero(~np.isnan(actual.node_prices))
    names = [actual.market.nodes[node] for node in priced.tolist()]
    drawn = figures.bars(names, {key: v[priced] for key, v in by_node.items()}, "price")
    nodes = Chart("Prices by node", {"": drawn}, "Means over the time." * bool(timeline))
    if timeline is None:
        return [nodes]
    both = {"equilibrium": actual.period_prices, _COMPETITION: ideal.period_prices}
    draw = partial(figures.lines, series=both, unit="price", colors=(MAIN, BESIDE))
    views = {f"Market: {title.lower()}": v for title, v in figures.in_time(timeline, draw).items()}
    caption = "The market's price in a period is the mean over its nodes, weighted by sales."
    if len(priced) > 1:
        axis = timeline.at_most(figures.MOST_POINTS)
        most = min(_MOST_NODE_NUMBERS // len(axis), _MOST_NODE_VIEWS)
        for node in priced[np.argsort(-actual.node_prices[priced], kind="stable")[:most]]:
            label = f"Node {actual.market.nodes[node]}"
            series = {"market": actual.period_prices, label: actual.prices[:, node]}
            views[label] = figures.lines(axis, series, "price", (BESIDE, COLORS[3]))
        caption += f" The menu has the {most} dearest nodes." * (len(priced) > most)
    curves = figures.duration_curves(both, actual.durations, "price", (MAIN, BESIDE))
    over_time = Chart(
        "Prices over time", views, caption + " Drag to zoom; double-click to go back."
    )
    return [over_time, Chart("Price duration curve", {"": curves}), nodes]


def _grid(power: MarketPower) -> list[Part]:
    actual, ideal = power.measures, power.competitive
    links, nodes = actual.links, actual.market.nodes
    if not len(links):
        return []
    parts: list[Part] = [f"The grid has more than {MOST_NODES:,} nodes, too many for a map."]
    if len(nodes) <= MOST_NODES:
        grid, rise = GridMap(actual.market, links), actual.node_prices - ideal.node_prices
        what = "mean price" if actual.timeline else "price"
        views = {
            "Equilibrium": grid.draw(actual.node_prices, what, links.time_full),
            "Perfect competition": grid.draw(ideal.node_prices, what, ideal.links.time_full),
            "Price above competition": grid.draw(rise, "difference", links.time_full, signed=True),
        }
        parts = [Chart("Prices and congestion", views, grid.caption)]
    if len(full := links.fullest()):
        columns = {
            links.noun.capitalize(): [links.names[k] for k in full],
            "From": [nodes[w] for w in links.source[full]],
            "To": [nodes[w] for w in links.target[full]],
            "Limit": links.limits.max(axis=0)[full],
        }
        if actual.timeline:
            columns["Time full"] = list(map(percent_text, links.time_full[full]))
        parts.append(Table(f"Full {links.noun}s", [*columns.items()]))
    return parts


def _dispatch(measures: Measures) -> list[Part]:
    market, timeline = measures.market, measures.timeline
    if timeline is None:
        series = {"output": measures.output[0], "capacity": measures.capacity[0]}
        return [Chart("Output by firm", {"": figures.bars(market.firms, series, "output")})]
    caption = "Generation and discharge." if market.count("storage") else ""
    parts = [
        Chart("Output by firm", _stacks(timeline, market.firms, measures.output, "output"), caption)
    ]
    if market.count("storage"):
        views = _stacks(timeline, market.names("storage"), measures.levels, "stored energy")
        parts.append(Chart("Storage levels", views, "At the end of each period, stacked."))
    return [*parts]


def _stacks(
    timeline: Timeline, names: Sequence[str], values: Floats, unit: str
) -> dict[str, Figure]:
    series, colors = largest_parts(names, values)
    return figures.in_time(
        timeline, partial(figures.stack, series=series, unit=unit, colors=colors)
    )


def _power(power: MarketPower) -> list[Part]:
    actual, ideal, timeline = power.measures, power.competitive, power.measures.timeline
    firms = actual.market.firms
    order = np.argsort(-np.nan_to_num(power.shares), kind="stable")
    table = {
        "Firm": [firms[f] for f in order],
        "Share": list(map(percent_text, power.shares[order])),
        "Lerner index": power.firm_lerner[order].round(3),
        "Profit": power.equilibrium.profits[order],
        "Competitive profit": power.competitive_profits[order],
        "Lowest RSI" if timeline else "RSI": power.lowest_rsi[order].round(3),
        "Pivotal": [
            percent_text(share) if timeline else "yes" if share else "no"
            for share in power.time_pivotal[order]
        ],
    }
    meaning = (
        "The residual supply index (RSI) of a firm is the capacity that it cannot withhold, its "
        "rivals' and what it has sold forward, over the demand at competitive prices. Below 1 the "
        "firm is pivotal. The index ignores the grid."
    )
    parts: list[Part] = [Table("Firms", [*table.items()], meaning)]
    rsi = np.atleast_2d(power.rsi)
    lowest = np.argsort(power.lowest_rsi, kind="stable")[: len(COLORS)]
    lowest = np.sort(lowest[np.isfinite(power.lowest_rsi[lowest])])
    if timeline and len(lowest):
        series = {firms[f]: rsi[:, f] for f in lowest}
        least = {"the lowest of all firms": rsi.min(axis=1)}
        views = {
            "Duration curves by firm": figures.duration_curves(series, actual.durations, "RSI"),
            "Lowest, over time": figures.lines(
                timeline.at_most(figures.MOST_POINTS), least, "RSI", (MAIN,)
            ),
        }
        marked = {title: figures.with_level(view, 1) for title, view in views.items()}
        parts.append(
            Chart("Residual supply index", marked, "Below the dashed line a firm is pivotal.")
        )
    rows = actual.accounts(), ideal.accounts()
    welfare = {
        "Whole market": [name.capitalize() for name in rows[0]],
        "Equilibrium": list(rows[0].values()),
        "Perfect competition": list(rows[1].values()),
    }
    return [*parts, Table("Who gets the welfare", [*welfare.items()])]
