"""The report of a comparison: each case beside the one that it is measured against."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from misnash_pyomo.markets.summaries import market_size
from misnash_pyomo.reports import figures
from misnash_pyomo.reports.assumptions import assumptions
from misnash_pyomo.reports.findings import comparison_findings, signed
from misnash_pyomo.reports.grid_map import MOST_NODES, GridMap
from misnash_pyomo.reports.page import Chart, Figure, Page, Part, Table
from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.comparison import LABELS, Comparison, case_columns, earlier
from misnash_pyomo.studies.links import Network
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.palette import BESIDE, MAIN
from misnash_pyomo.support.wording import counted, percent_text

_MOST_VIEWS = 24  # Cases in the menu of a chart. The tables have them all.
_MOST_MAP_NUMBERS = 30_000
_MOST_COLUMNS = 3
_OF_MANY_CASES = ("average_price", "profits", "welfare", "hhi", "emissions")


def comparison_page(comparison: Comparison, name: str) -> Page:
    cases, table = comparison.cases, case_columns(comparison)
    solved = [k for k, outcome in enumerate(comparison.outcomes) if outcome]
    # The base case is seen beside each of the others, and has a view only if it is alone.
    others = solved[1:] or solved
    spread = np.unique(np.linspace(0, len(others) - 1, _MOST_VIEWS).round().astype(int))
    pairs = [_Pair(comparison, others[k]) for k in spread]
    outcomes = [outcome for outcome in comparison.outcomes if outcome]
    how = (
        f"The cases were solved by {', '.join(sorted({o.solver for o in outcomes}))}, to a "
        f"residual of at most {max(o.residual for o in outcomes):.1e}."
    )
    notes = [
        f"{c.name.capitalize()}: {c.description}"
        for c in cases
        if c.description and c.value is None
    ]
    notes += [f"Warning: {text}" for text in dict.fromkeys(w for o in outcomes for w in o.warnings)]
    if any(case.cover is not None for case in cases):
        notes.append(
            "Contract cover is the share of its output under perfect competition that each firm "
            "has sold forward, at the spot price. It replaces the market's own contracts."
        )
    sections: dict[str, list[Part]] = {
        "Findings": [*comparison_findings(comparison), *_overview(comparison, table)],
        "Prices": _prices(pairs),
        "Grid": _grid(pairs),
        "Dispatch": [
            _by_row("Output by firm", pairs, "firms", "output", "output"),
            _by_row("Profit by firm", pairs, "firms", "profit", "profit"),
        ],
        "Market power": _power(pairs, table),
        "Assumptions": [*notes, *assumptions(cases[0].market, how)],
    }
    subtitle = f"{counted(len(cases), 'case')}. The base case has {market_size(cases[0].market)}"
    return Page(f"Comparison: {name}", subtitle, sections)


class _Pair:
    """A solved case, and the one that it is measured against."""

    def __init__(self, comparison: Comparison, index: int) -> None:
        outcome = comparison.outcomes[index]
        assert outcome is not None
        self.case = comparison.cases[index]
        self.outcome: CaseResult = outcome
        self._other = comparison.outcomes[self.case.against]
        self._other_name = comparison.cases[self.case.against].name

    def names(self, part: str) -> list[str]:
        return next(iter(getattr(self.outcome, part).values()))

    def values(self, part: str, column: str) -> tuple[Any, Any]:
        before = earlier(self.case, self._other, part, column, self.names(part))
        return np.array(getattr(self.outcome, part)[column], float), before

    def series(self, part: str, column: str) -> dict[str, Any]:
        return dict(zip((self.case.name, self._other_name), self.values(part, column), strict=True))


def _overview(comparison: Comparison, table: Mapping[str, Any]) -> list[Part]:
    cases, sweep = comparison.cases, comparison.sweep
    varied = [name for name in LABELS if np.nan_to_num(table[name]).any()]
    views: dict[str, Figure] = {}
    for name in (name for name in varied if np.isfinite(table[name]).any()):
        label = LABELS[name]
        if sweep is None:
            views[label] = figures.bars(table["case"], {label: table[name]}, label, ranked=False)
            continue
        series = comparison.swept(table[name])
        x_title = sweep.name + ", in % of the market's own" * sweep.relative
        views[label] = figures.curves(list(sweep.values.values()), series, x_title, label)
    charts = [Chart("The cases side by side", views, menu="Measure")] if views else []
    few = sweep is None and len(cases) <= _MOST_COLUMNS
    return [_cases_across(table, varied) if few else _cases_down(table, varied), *charts]


def _cases_across(table: Mapping[str, Any], measures: list[str]) -> Table:
    columns = [("Measure", list(map(_heading, measures)))]
    for index, case in enumerate(table["case"]):
        columns.append((case, [table[name][index] for name in measures]))
        if index:
            changes = [signed(table[f"{name}_change"][index], words=False) for name in measures]
            columns.append(("change", changes))
    return Table("Cases", columns)


def _cases_down(table: Mapping[str, Any], measures: list[str]) -> Table:
    columns = [("Case", table["case"])]
    for name in (name for name in _OF_MANY_CASES if name in measures):
        changes = [signed(change, words=False) for change in table[f"{name}_change"]]
        columns += [(_heading(name), table[name]), ("change", ["", *changes[1:]])]
    paired = "Within the sweep, each market is measured against the base case at the same value."
    return Table("Cases", columns, paired * (len(set(table["against"])) > 1))


def _prices(pairs: list[_Pair]) -> list[Part]:
    over_time, curves = {}, {}
    for pair in pairs:
        market, series = pair.case.market, pair.series("periods", "price")
        if timeline := Timeline.of(market):
            draw = partial(figures.lines, series=series, unit="price", colors=(MAIN, BESIDE))
            for title, view in figures.in_time(timeline, draw).items():
                suffix = f": {title.lower()}" * (len(timeline) > figures.READABLE_POINTS)
                over_time[pair.case.name + suffix] = view
            curves[pair.case.name] = figures.duration_curves(
                series, market.durations, "price", (MAIN, BESIDE)
            )
    parts: list[Part] = [_by_row("Prices by node", pairs, "nodes", "price", "price")]
    if over_time:
        caption = "The market's price in a period is the mean over its nodes, weighted by sales."
        parts[:0] = [
            Chart("Prices over time", over_time, caption, "Case"),
            Chart("Price duration curves", curves, menu="Case"),
        ]
    return parts


def _grid(pairs: list[_Pair]) -> list[Part]:
    views, caption, room = {}, "", _MOST_MAP_NUMBERS
    for pair in pairs:
        market = pair.case.market
        network = Network(market)
        if len(network) and len(market.nodes) <= MOST_NODES and room > 0:
            room -= len(network) + len(market.nodes)
            grid, (now, before) = GridMap(market, network), pair.values("nodes", "price")
            full = np.array(pair.outcome.links["full"])
            views[pair.case.name] = grid.draw(now - before, "change in price", full, signed=True)
            caption = grid.caption
    return [Chart("Price changes and congestion", views, caption, "Case")] if views else []


def _power(pairs: list[_Pair], table: Mapping[str, Any]) -> list[Part]:
    columns = {"Case": table["case"]}
    for name in "hhi", "lerner", "deadweight_loss":
        columns[_heading(name)] = table[name]
    columns["Time with a pivotal firm"] = list(map(percent_text, table["pivotal"]))
    views = {}
    for pair in pairs:
        rsi = {"RSI": np.array(pair.outcome.firms["lowest_rsi"])}
        lowest = np.argsort(rsi["RSI"], kind="stable")[: min(np.isfinite(rsi["RSI"]).sum(), 30)]
        if len(lowest):
            names = [pair.names("firms")[f] for f in lowest]
            drawn = figures.bars(names, {"RSI": rsi["RSI"][lowest]}, "RSI", ranked=False)
            views[pair.case.name] = figures.with_level(drawn, 1, "x")
    meaning = (
        "The capacity that a firm cannot withhold, over the demand at competitive prices, in its "
        "tightest period. Left of the dashed line the firm is pivotal."
    )
    charts = [Chart("Residual supply index", views, meaning, "Case")] if views else []
    return [Table("Concentration and mark-ups", [*columns.items()]), *charts]


def _by_row(title: str, pairs: list[_Pair], part: str, column: str, unit: str) -> Chart:
    views = {p.case.name: figures.bars(p.names(part), p.series(part, column), unit) for p in pairs}
    merged = part == "firms" and any(pair.case.predecessors for pair in pairs)
    return Chart(
        title, views, "A merged firm stands beside the sum of its parties." * merged, "Case"
    )


def _heading(name: str) -> str:
    return LABELS[name][0].upper() + LABELS[name][1:]
