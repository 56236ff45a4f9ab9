"""The report of a comparison: each case beside the one that it is measured against."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.reports import figures
from misnash_pyomo.reports.assumptions import assumptions, coverage
from misnash_pyomo.reports.case_names import case_name, input_name
from misnash_pyomo.reports.comparison_findings import KINDS, Findings
from misnash_pyomo.reports.grid_map import MOST_NODES, GridMap
from misnash_pyomo.reports.market_page import RSI
from misnash_pyomo.reports.number_formats import Kind, Numbers, capitalized
from misnash_pyomo.reports.page import Cells, Chart, Figure, Listing, Page, Part
from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.comparison import LABELS, Comparison, case_columns, difference, earlier
from misnash_pyomo.studies.links import Network
from misnash_pyomo.studies.sweep import CONTRACT_COVER
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.palette import BESIDE, MAIN
from misnash_pyomo.support.wording import counted

_MOST_VIEWS = 24  # Cases in the page's menu. The tables have them all.
_MOST_MAP_NUMBERS = 30_000
_MOST_COLUMNS = 3
_OF_MANY_CASES = ("average_price", "profits", "welfare")
_LABELS = LABELS | {"lerner": "mark-up (Lerner index)"}
_TERMS = (
    "The mark-up is the share of the price that lies above marginal cost. The deadweight loss is "
    "the welfare lost against perfect competition, in which every firm takes prices as given. A "
    "firm is pivotal when the others cannot meet demand without it."
)
_CONTRACTS = " Contracts stay with the sellers."


def comparison_page(comparison: Comparison, name: str, warnings: Sequence[str]) -> Page:
    cases, table = comparison.cases, case_columns(comparison)
    table["case"] = [case_name(comparison, case) for case in cases]
    say = Numbers(cases[0].market)
    findings = Findings(comparison, say)
    solved = [k for k, outcome in enumerate(comparison.outcomes) if outcome]
    # The base case is seen beside each of the others, and has a view only if it is alone.
    others, first = solved[1:] or solved, findings.first_case
    spread = {others[round(k)] for k in np.linspace(0, len(others) - 1, _MOST_VIEWS)}
    pairs = [_Pair(comparison, k) for k in sorted(spread | ({first} & {*others}))]
    sections: dict[str, list[Part]] = {
        "Findings": [*findings.parts(warnings), *_overview(comparison, table, say)],
        "Prices": _prices(pairs, say),
        "Grid": _grid(pairs, say),
        "Dispatch": [
            _by_row("Output by firm", pairs, "firms", "output", say.titled("output", "total"))
        ],
        "Market power": [*_profits(comparison, pairs, say), *_power(pairs, table, say)],
        "Assumptions": assumptions(cases[0].market, _descriptions(comparison)),
    }
    size, totals = coverage(cases[0].market)
    subtitle = f"{counted(len(cases), 'case')}. The base case has {size}", totals
    menu = [pair.name for pair in pairs]
    return Page(f"Comparison: {name}", subtitle, sections, menu, table["case"][first])


def _descriptions(comparison: Comparison) -> list[str]:
    cases = comparison.cases
    has_cover = any(case.cover is not None for case in cases)
    contracts = " Outside the sweep, contracts stay with the sellers." if has_cover else _CONTRACTS
    notes = [
        f"{capitalized(case.name)}: "
        + case.description.replace(_CONTRACTS, contracts * bool(case.market.count("contracts")))
        for case in cases
        if case.description and case.value is None
    ]
    cover = (
        "In the sweep, every firm has sold forward that share of what its plants would sell under "
        "perfect competition, in place of any contracts of its own. That goes for a merged firm "
        "and for the buyer of divested plants too."
    )
    return notes + [cover] * has_cover


class _Pair:
    """A solved case, and the one that it is measured against."""

    def __init__(self, comparison: Comparison, index: int) -> None:
        outcome = comparison.outcomes[index]
        assert outcome is not None
        self.case = comparison.cases[index]
        self.name = case_name(comparison, self.case)
        self.outcome: CaseResult = outcome
        self._other = comparison.outcomes[self.case.against]
        self._other_name = case_name(comparison, comparison.cases[self.case.against])

    def names(self, part: str) -> list[str]:
        return next(iter(getattr(self.outcome, part).values()))

    def values(self, part: str, column: str) -> tuple[Any, Any]:
        before = earlier(self.case, self._other, part, column, self.names(part))
        return np.array(getattr(self.outcome, part)[column], float), before

    def series(self, part: str, column: str) -> dict[str, Any]:
        return dict(zip((self.name, self._other_name), self.values(part, column), strict=True))


def _overview(comparison: Comparison, table: Mapping[str, Any], say: Numbers) -> list[Part]:
    cases, sweep = comparison.cases, comparison.sweep
    varied = [name for name in LABELS if np.nan_to_num(table[name]).any()]
    if np.array_equal(table["mhhi"], table["hhi"], equal_nan=True):
        varied = [name for name in varied if name != "mhhi"]
    views: dict[str, Figure] = {}
    for name in (name for name in varied if np.isfinite(table[name]).any()):
        label, is_share = _LABELS[name], KINDS[name] == "share"
        unit = f"{label} (%)" if is_share else say.titled(label, KINDS[name])
        values = table[name] * (100 if is_share else 1)
        if sweep is None:
            views[label] = figures.bars(table["case"], {label: values}, unit, ranked=False)
            continue
        series = {
            case_name(comparison, cases[int(indices[0])], whole=False): values[indices]
            for indices in comparison.swept(np.arange(len(cases))).values()  # type: ignore[arg-type]
        }
        is_cover = sweep.name == CONTRACT_COVER
        x_title = input_name(sweep.name) + (
            " (%)" if is_cover else ", in % of its own" * sweep.relative
        )
        x = np.array(list(sweep.values.values())) * (100 if is_cover else 1)
        views[label] = figures.curves(x, series, x_title, unit)
    charts = [Chart("The cases side by side", views, menu="Measure", printed=1)] if views else []
    few = sweep is None and len(cases) <= _MOST_COLUMNS
    return [(_cases_across if few else _cases_down)(table, varied, say), *charts]


def _cases_across(table: Mapping[str, Any], measures: list[str], say: Numbers) -> Listing:
    kinds = [KINDS[name] for name in measures]
    columns = [Cells("Measure", [_heading(name, say) for name in measures])]
    for index, case in enumerate(table["case"]):
        columns.append(Cells(capitalized(case), [table[name][index] for name in measures], kinds))
        for end, heading in _changes(table).items() if index else ():
            columns.append(
                Cells(heading, [table[name + end][index] for name in measures], kinds, True)
            )
    return Listing("Cases", columns, _TERMS)


def _cases_down(table: Mapping[str, Any], measures: list[str], say: Numbers) -> Listing:
    columns = [Cells("Case", table["case"])]
    for name in (name for name in _OF_MANY_CASES if name in measures):
        columns.append(Cells(_heading(name, say), table[name], KINDS[name]))
        changes = list(_changes(table).items())[: None if name == "average_price" else 1]
        columns += [
            Cells(heading, table[name + end], KINDS[name], True) for end, heading in changes
        ]
    paired = "Within the sweep, each market is measured against the base case at the same value. "
    return Listing("Cases", columns, paired * (len(set(table["against"])) > 1) + _TERMS)


def _changes(table: Mapping[str, Any]) -> dict[str, str]:
    """How each column of changes ends its name, and its heading."""
    ranges = {"_change_low": "95% from", "_change_high": "to"}
    return {"_change": "Change"} | (ranges if "profits_change_low" in table else {})


def _prices(pairs: list[_Pair], say: Numbers) -> list[Part]:
    over_time, curves, unit = {}, {}, say.titled("price", "price")
    caption = "The market's price in a period is the mean over its nodes, weighted by sales."
    for pair in pairs:
        market, series = pair.case.market, pair.series("periods", "price")
        if timeline := Timeline.of(market):
            axis = timeline.at_most(figures.READABLE_POINTS)
            means = f" {axis.title}." * (axis is not timeline)
            over_time[pair.name] = figures.lines(axis, series, unit, (MAIN, BESIDE))
            curves[pair.name] = figures.duration_curves(
                series, market.flat.durations, unit, (MAIN, BESIDE)
            )
    parts: list[Part] = [_by_row("Prices by node", pairs, "nodes", "price", unit)]
    if over_time:
        parts[:0] = [
            Chart(
                "Prices over time",
                caption=caption + means,
                cases=figures.on_one_scale(over_time, "y"),
            ),
            Chart("Price duration curves", cases=figures.on_one_scale(curves, "y")),
        ]
    if branching := [pair for pair in pairs if pair.outcome.scenarios]:
        parts.append(_by_row("Prices by scenario", branching, "scenarios", "average_price", unit))
    return parts


def _grid(pairs: list[_Pair], say: Numbers) -> list[Part]:
    changes = [difference(*pair.values("nodes", "price")) for pair in pairs]
    scale = figures.color_range(np.concatenate(changes), "c", signed=True)
    views, caption, room, what = {}, "", _MOST_MAP_NUMBERS, say.titled("change in price", "price")
    for pair, change in zip(pairs, changes, strict=True):
        market = pair.case.market
        network = Network(market)
        if len(network) and len(market.nodes) <= MOST_NODES and room > 0:
            room -= len(network) + len(market.nodes)
            grid, full = GridMap(market, network), np.array(pair.outcome.links["full"])
            longest = np.argsort(-full, kind="stable")[: np.count_nonzero(full)]
            views[pair.name], caption = grid.draw(change, what, scale, full, longest), grid.caption
    return [Chart("Price changes and congestion", caption=caption, cases=views)] if views else []


def _profits(comparison: Comparison, pairs: list[_Pair], say: Numbers) -> list[Part]:
    """The longer of cases and firms runs down the page."""
    pairs_solved = zip(comparison.cases, comparison.outcomes, strict=True)
    profits = {
        case_name(comparison, case): dict(
            zip(found.firms["firm"], found.firms["profit"], strict=True)
        )
        for case, found in pairs_solved
        if found
    }
    firms = list(dict.fromkeys(firm for own in profits.values() for firm in own))
    cells = np.array([[own.get(firm, np.nan) for firm in firms] for own in profits.values()])
    (noun, rows), columns = ("Case", list(profits)), firms
    if len(firms) >= len(profits):
        (noun, rows), columns, cells = ("Firm", firms), list(map(capitalized, profits)), cells.T
    kind: Kind = "money"
    table = [Cells(noun, rows), *(Cells(h, v, kind) for h, v in zip(columns, cells.T, strict=True))]
    caption = "A dash stands for a firm that the case does not have." * bool(np.isnan(cells).any())
    return [
        Listing(say.titled("Profit by firm and case", kind), table, caption),
        _by_row("Profit by firm", pairs, "firms", "profit", say.titled("profit", kind)),
    ]


def _power(pairs: list[_Pair], table: Mapping[str, Any], say: Numbers) -> list[Part]:
    measures = "hhi", "lerner", "deadweight_loss", "pivotal"
    columns = [Cells("Case", table["case"])]
    columns += [Cells(_heading(name, say), table[name], KINDS[name]) for name in measures]
    views = {}
    for pair in pairs:
        rsi = np.array(pair.outcome.firms["lowest_rsi"])
        if len(lowest := np.argsort(rsi, kind="stable")[: min(np.isfinite(rsi).sum(), 15)]):
            names = [pair.names("firms")[f] for f in lowest]
            drawn = figures.bars(names, {"RSI": rsi[lowest]}, "RSI, at its lowest", ranked=False)
            views[pair.name] = figures.with_level(drawn, 1, "x")
    charts = [Chart("Residual supply index", caption=RSI, cases=figures.on_one_scale(views, "x"))]
    return [Listing("Concentration and mark-ups", columns), *charts[: len(views)]]


def _by_row(title: str, pairs: list[_Pair], part: str, column: str, unit: str) -> Chart:
    views = {p.name: figures.bars(p.names(part), p.series(part, column), unit) for p in pairs}
    merged = part == "firms" and any(pair.case.predecessors for pair in pairs)
    caption = "A merged firm stands beside the sum of its parties." * merged
    return Chart(title, caption=caption, cases=figures.on_one_scale(views, "x"))


def _heading(name: str, say: Numbers) -> str:
    return say.titled(capitalized(_LABELS[name]), KINDS[name])
