"""The report of one market: its equilibrium and its market power."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from misnash_pyomo.reports import figures
from misnash_pyomo.reports.assumptions import assumptions, coverage
from misnash_pyomo.reports.grid_map import MOST_NODES, GridMap
from misnash_pyomo.reports.market_findings import market_findings, new_capacity
from misnash_pyomo.reports.number_formats import Numbers
from misnash_pyomo.reports.page import Cells, Chart, Figure, Listing, Page, Part, Points
from misnash_pyomo.studies.market_power import MarketPower
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.palette import BESIDE, COLORS, MAIN, largest_parts

# Numbers in the charts of single nodes. With them a year's report stays under 10 MB.
_MOST_NODE_NUMBERS = 300_000
_MOST_NODE_VIEWS = 200
_COMPETITION = "perfect competition"
RSI = (
    "The residual supply index (RSI) of a firm is the capacity that it cannot withhold, its "
    "rivals' and what it has sold forward, over the demand at competitive prices. Below 1 the firm "
    "is pivotal. The index ignores the grid."
)


def market_page(power: MarketPower, name: str, warnings: Sequence[str]) -> Page:
    market = power.equilibrium.market
    say = Numbers(market)
    sections = {
        "Findings": market_findings(power, say, warnings),
        "Prices": [*_prices(power, say), *_scenarios(power, say)],
        "Grid": [*_grid(power, say), *_redispatch(power.measures, say)],
        "Dispatch": [*_dispatch(power, say), *_investment(power, say)],
        "Market power": [*_firms(power, say), *_deviations(power, say), _welfare(power, say)],
        "Assumptions": assumptions(market),
    }
    return Page(f"Market report: {name}", coverage(market), sections)


def _prices(power: MarketPower, say: Numbers) -> list[Part]:
    actual, ideal, timeline = power.measures, power.competitive, power.measures.timeline
    unit, priced = say.titled("price", "price"), np.flatnonzero(~np.isnan(actual.node_prices))
    priced = priced[np.argsort(-actual.node_prices[priced], kind="stable")]
    names = [actual.market.nodes[node] for node in priced.tolist()]
    by_node = {"equilibrium": actual.node_prices[priced], _COMPETITION: ideal.node_prices[priced]}
    means = "Means over the time." * bool(timeline)
    nodes = Chart("Prices by node", {"": figures.bars(names, by_node, unit)}, means)
    if timeline is None:
        return [nodes]
    both = {"equilibrium": actual.period_prices, _COMPETITION: ideal.period_prices}
    draw = partial(figures.lines, series=both, unit=unit, colors=(MAIN, BESIDE))
    views = {f"market, {title}": view for title, view in figures.in_time(timeline, draw).items()}
    caption = "The market's price in a period is the mean over its nodes, weighted by sales."
    printed, glance = len(views), list[Part]()
    if len(priced) > 1:
        axis = timeline.at_most(figures.MOST_POINTS)
        most = min(_MOST_NODE_NUMBERS // len(axis), _MOST_NODE_VIEWS)
        for node, name in zip(priced[:most], names, strict=False):
            series = {"market": actual.period_prices, f"Node {name}": actual.prices[:, node]}
            views[f"Node {name}"] = figures.lines(axis, series, unit, (BESIDE, COLORS[3]))
        caption += f" The menu has the {most} dearest nodes." * (len(priced) > most)
        axis, shown = timeline.at_most(figures.READABLE_POINTS), priced[:_MOST_NODE_VIEWS]
        drawn = figures.heat_map(axis, names[: len(shown)], actual.prices[:, shown], unit)
        cut = f" Only the {len(shown)} dearest are shown." * (len(shown) < len(priced))
        glance = [
            Chart(
                "All prices at a glance",
                {"": drawn},
                f"{axis.title}, with the dearest node on top.{cut}",
            )
        ]
    curves = figures.duration_curves(both, actual.durations, unit, (MAIN, BESIDE))
    over_time = Chart("Prices over time", views, caption, printed=printed)
    return [over_time, *glance, Chart("Price duration curve", {"": curves}), nodes]


def _scenarios(power: MarketPower, say: Numbers) -> list[Part]:
    if not (names := power.measures.market.scenarios):
        return []
    actual, ideal = power.measures.by_scenario(), power.competitive.by_scenario()
    both = {"equilibrium": actual["average_price"], _COMPETITION: ideal["average_price"]}
    columns = [
        Cells("Scenario", names),
        Cells("Probability", actual["probability"], "share"),
        Cells(say.titled("Average price", "price"), actual["average_price"], "price"),
        Cells(say.titled("Sales", "total"), actual["sales"], "total"),
        Cells(say.titled("Profits", "money"), actual["profits"], "money"),
    ]
    drawn = figures.bars(names, both, say.titled("average price", "price"))
    return [Chart("Prices by scenario", {"": drawn}), Listing("Scenarios", columns)]


def _grid(power: MarketPower, say: Numbers) -> list[Part]:
    actual, ideal = power.measures, power.competitive
    links, nodes, is_timed = actual.links, actual.market.nodes, len(actual.axis) > 1
    if not len(links):
        return []
    parts: list[Part] = [Points("", [f"A map would not hold its {len(nodes):,} nodes."])]
    if len(nodes) <= MOST_NODES:
        grid = GridMap(actual.market, links)
        rise = actual.node_prices - ideal.node_prices
        rise = np.where(np.abs(rise) < actual.least_price, 0.0, rise)
        what = say.titled("mean price" if is_timed else "price", "price")
        scale = figures.color_range(np.r_[actual.node_prices, ideal.node_prices], "c")
        views = {
            title: grid.draw(one.node_prices, what, scale, one.links.time_full, one.links.by_rent())
            for title, one in (("equilibrium", actual), (_COMPETITION, ideal))
        }
        views["price above competition"] = grid.draw(
            rise, say.titled("difference", "price"), figures.color_range(rise, "c", signed=True),
            links.time_full, links.by_rent(),
        )  # fmt: skip
        parts = [Chart("Prices and congestion", views, grid.caption)]
    if len(full := links.by_rent()):
        columns = [
            Cells(links.noun.capitalize(), [links.names[k] for k in full]),
            Cells("From", [nodes[w] for w in links.source[full]]),
            Cells("To", [nodes[w] for w in links.target[full]]),
            Cells(say.titled("Rent", "money"), actual.without_rounding(links.rents[full]), "money"),
            Cells(say.titled("Limit", "rate"), links.limits.max(axis=0)[full], "rate"),
            *[Cells("Time full", links.time_full[full], "share")] * is_timed,
        ]
        caption = "The rent is what the flow earns on the difference in prices between the ends."
        if failed := set(power.uncompetitive_lines):
            columns.append(
                Cells("Relief", ["few firms" if links.names[k] in failed else "" for k in full])
            )
            caption += (
                " Where three firms or fewer control the plants that relieve a line, it says so."
            )
        parts.append(Listing(f"Full {links.noun}s", columns, caption))
    return parts


def _redispatch(measures: Measures, say: Numbers) -> list[Part]:
    if not (moved := measures.equilibrium.redispatch) or not moved.change.any():
        return []
    change, costs = (
        measures.by_period(moved.change),
        measures.total(measures.by_period(moved.plant_costs)),
    )
    up, down = measures.total(change.clip(0)), measures.total((-change).clip(0))
    order = np.argsort(-(up + down), kind="stable")[: np.count_nonzero(up + down)]
    columns = [
        Cells("Plant", [measures.market.plants[j] for j in order]),
        Cells(say.titled("Raised", "total"), up[order], "total"),
        Cells(say.titled("Lowered", "total"), down[order], "total"),
        Cells(say.titled("Cost", "money"), costs[order], "money"),
    ]
    return [
        Listing("Redispatch", columns, "Plants are paid their costs, and pay back what they save.")
    ]


def _dispatch(power: MarketPower, say: Numbers) -> list[Part]:
    actual, timeline = power.measures, power.measures.timeline
    market, unit = actual.market, say.titled("output", "total")
    both = {"equilibrium": actual, _COMPETITION: power.competitive}
    totals = {name: one.total(one.output) for name, one in both.items()}
    caption = "It includes what stores release." * bool(market.count("storage"))
    beside = Chart(
        "Output beside competitive output", {"": figures.bars(market.firms, totals, unit)}, caption
    )
    if timeline is None:
        return [beside]
    views = _stacks(timeline, market.firms, actual.output, say.titled("output", "rate"))
    parts: list[Part] = [beside, Chart("Output by firm", views, caption, printed=1)]
    if market.count("storage"):
        views = _stacks(
            timeline, market.names("storage"), actual.levels, say.titled("in store", "total")
        )
        parts.append(
            Chart("Storage levels", views, "At the end of each period, stacked.", printed=1)
        )
    return parts


def _stacks(
    timeline: Timeline, names: Sequence[str], values: Floats, unit: str
) -> dict[str, Figure]:
    series, colors = largest_parts(names, values)
    return figures.in_time(
        timeline, partial(figures.stack, series=series, unit=unit, colors=colors)
    )


def _investment(power: MarketPower, say: Numbers) -> list[Part]:
    if (built := new_capacity(power)) is None:
        return []
    kinds, names, firms, amounts, costs = zip(*built, strict=True)
    columns = [
        Cells("Name", names),
        Cells("Kind", kinds),
        Cells("Built by", [firm or "the operator" for firm in firms]),
        Cells(say.titled("New capacity", "rate"), amounts, "rate"),
        Cells(say.titled("Cost", "money"), costs, "money"),
    ]
    return [Listing("Investment", columns)]


def _firms(power: MarketPower, say: Numbers) -> list[Part]:
    actual, timeline = power.measures, power.measures.timeline
    firms, order = actual.market.firms, np.argsort(-np.nan_to_num(power.shares), kind="stable")
    columns = [
        Cells("Firm", [firms[f] for f in order]),
        Cells("Share", power.shares[order], "share"),
        Cells("Mark-up", power.firm_lerner[order], "share"),
        Cells(say.titled("Held back", "total"), power.firm_withheld[order], "total"),
        Cells(
            say.titled("Profit", "money"),
            actual.without_rounding(power.equilibrium.profits[order]),
            "money",
        ),
        Cells(say.titled("Competitive profit", "money"), power.competitive_profits[order], "money"),
        Cells("Lowest RSI" if len(actual.axis) > 1 else "RSI", power.lowest_rsi[order], "ratio"),
        *[Cells("Time pivotal", power.time_pivotal[order], "share")] * (len(actual.axis) > 1),
    ]
    parts: list[Part] = [Listing("Firms", columns, RSI)]
    lowest = np.argsort(power.lowest_rsi, kind="stable")[: len(COLORS)]
    lowest = np.sort(lowest[np.isfinite(power.lowest_rsi[lowest])])
    if timeline and len(lowest):
        series = {firms[f]: power.flat_rsi[:, f] for f in lowest}
        least = {"the lowest of all firms": np.fmin.reduce(power.flat_rsi, axis=1)}
        axis = timeline.at_most(figures.MOST_POINTS)
        views = {
            "duration curves by firm": figures.duration_curves(series, actual.durations, "RSI"),
            "lowest, over time": figures.lines(axis, least, "RSI", (MAIN,)),
        }
        marked = {title: figures.with_level(view, 1) for title, view in views.items()}
        parts.append(
            Chart("Residual supply index", marked, "Below the dashed line a firm is pivotal.")
        )
    return parts


def _deviations(power: MarketPower, say: Numbers) -> list[Part]:
    if (found := power.deviations) is None or not found.notable.any():
        return []
    rows = np.flatnonzero(found.notable)
    rows = rows[np.argsort(-found.gains[rows], kind="stable")]
    columns = [Cells("Firm", [found.firm_names[f] for f in found.firms[rows]])]
    if found.period_names:
        columns.append(Cells("Period", [found.period_names[t] for t in found.periods[rows]]))
    columns.append(Cells(say.titled("Profit", "money"), found.profits[rows], "money"))
    columns.append(Cells(say.titled("Possible gain", "money"), found.gains[rows], "money"))
    caption = "What a firm could gain by changing its own output, as the true grid would clear."
    return [Listing("Profitable deviations", columns, caption, most_rows=10)]


def _welfare(power: MarketPower, say: Numbers) -> Listing:
    actual, ideal = power.measures.accounts(), power.competitive.accounts()
    names = list(actual | ideal)
    columns = [
        Cells("Whole market", [name.capitalize() for name in names]),
        Cells(say.titled("Equilibrium", "money"), [actual.get(n, 0.0) for n in names], "money"),
        Cells(
            say.titled("Perfect competition", "money"), [ideal.get(n, 0.0) for n in names], "money"
        ),
    ]
    caption = "Consumer surplus is what the goods are worth to consumers, less what they pay."
    return Listing("Who gets the welfare", columns, caption)
