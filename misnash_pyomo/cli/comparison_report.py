"""What `misnash compare` prints and writes."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli import panels
from misnash_pyomo.cli.charts import chart, label
from misnash_pyomo.cli.console import print_table, print_text
from misnash_pyomo.cli.market_report import market_results
from misnash_pyomo.cli.market_terminal import print_heading
from misnash_pyomo.cli.report import Report, remove_results, write_results
from misnash_pyomo.reports.comparison_findings import KINDS
from misnash_pyomo.reports.number_formats import Numbers, capitalized
from misnash_pyomo.studies.comparison import (
    LABELS,
    Comparison,
    comparison_columns,
    rows_of,
)
from misnash_pyomo.support.wording import counted, listed

_LONGEST_FOLDER = 60
_MOST_CASES_SHOWN = 50
_MOST_CASES_BY_MEASURE = 4
_OF_MANY_CASES = ("profits", "welfare", "hhi", "emissions", "redispatch_cost")


def comparison_report(comparison: Comparison, source: Path) -> Report:
    tables = comparison_columns(comparison)
    cases = tables["cases"]
    rows = [dict(zip(cases, row, strict=True)) for row in zip(*cases.values(), strict=True)]
    for row, outcome in zip(rows, comparison.outcomes, strict=True):
        nodes = outcome.nodes if outcome else {"node": [], "price": []}
        row["prices"] = dict(zip(nodes["node"], nodes["price"], strict=True))
    summary = {
        "status": "not solved" if comparison.failures else "solved",
        "reused": comparison.reused,
        "seconds": comparison.seconds,
        "cases": rows,
        "failures": dict(comparison.failures),
    }

    if "unsettled_periods" in cases:
        summary["unsettled_periods"] = sum(filter(None, cases["unsettled_periods"]))
    if found := comparison.deviations:
        summary["deviations"] = {name: one.summary()["deviations"] for name, one in found.items()}

    def show() -> None:
        print_heading(source, comparison.cases[0].market)
        if comparison.sweep is None and len(rows) <= _MOST_CASES_BY_MEASURE:
            _show_few(comparison, cases)
        else:
            _show_many(comparison, cases)
        if comparison.ends:
            print_text("Low and high bound a change's 95% range over the fit's uncertainty.\n")
        _show_deviations(comparison)
        reused = f" ({comparison.reused:,} found finished)" * bool(comparison.reused)
        print_text(f"{counted(len(rows), 'case')}{reused} in {comparison.seconds:.3g} s.")

    charts = {"comparison.png": partial(_draw, comparison, cases)}
    return Report(summary, tables, show, charts, (comparison, source))


def write_case_tables(comparison: Comparison, out: Path) -> dict[str, Any]:
    """Write a folder in `out/tables` for each case that was kept. The summary names them."""
    folders: dict[str, str] = {}
    for case, one in zip(comparison.cases, comparison.finished, strict=True):
        if one.points is None:
            continue
        name = re.sub(r"[^\w.,+% -]", "_", case.name)[:_LONGEST_FOLDER].strip(". ")
        # Some file systems ignore case.
        if not name or f"tables/{name}".lower() in map(str.lower, folders.values()):
            name += f"({len(folders) + 1})"
        folders[case.name] = f"tables/{name}"
        power = comparison.market_power(case.name)
        summary, tables, files = market_results(power.equilibrium, power.measures, power)
        write_results(out / folders[case.name], tables, {"case": case.name} | summary, files)
    # Those of an earlier run would pass for part of this one.
    written = {(out / folder).resolve() for folder in folders.values()}
    for folder in out.glob("tables/*/"):
        if folder.resolve() not in written:
            remove_results(folder, "case")
    return {"tables": folders} if folders else {}


def _show_few(comparison: Comparison, cases: Any) -> None:
    used = [name for name in LABELS if np.nan_to_num(cases[name]).any()]
    if np.array_equal(cases["mhhi"], cases["hhi"], equal_nan=True):
        used = [name for name in used if name != "mhhi"]
    changes = _change_columns(comparison)
    for index in range(1, len(cases["case"])):
        if comparison.outcomes[index] is None:
            continue
        print_table(
            {
                cases["case"][index]: [LABELS[name] for name in used],
                "before": [cases[name][0] for name in used],
                "after": [cases[name][index] for name in used],
            }
            | {heading: [cases[name + end][index] for name in used] for end, heading in changes}
        )
        _show_nodes(rows_of(comparison, index, "nodes"), changes)
        if scenarios := rows_of(comparison, index, "scenarios"):
            prices = {heading: scenarios["average_price" + end] for end, heading in changes}
            first = {"scenario": scenarios["scenario"], "average price": scenarios["average_price"]}
            print_table(first | prices)
        firms = rows_of(comparison, index, "firms")
        order = np.argsort(-np.array(firms["profit"]), kind="stable")
        shown = {name: name for name in ("firm", "share", "profit")}
        shown |= {"profit" + end: heading for end, heading in changes}
        print_table({h: [firms[name][f] for f in order] for name, h in shown.items()}, most_rows=10)


def _show_nodes(nodes: dict[str, list[Any]], changes: list[tuple[str, str]]) -> None:
    """The mean prices that change most, which the average price of a large market hides."""
    after, change = np.array(nodes["price"]), np.array(nodes["price_change"])
    order = np.argsort(-np.abs(change), kind="stable")[: np.isfinite(change).sum()]
    if len(order) > 1:
        table = {"price at": nodes["node"], "before": after - change, "after": after}
        table |= {heading: nodes["price" + end] for end, heading in changes}
        print_table({h: [values[w] for w in order] for h, values in table.items()}, most_rows=10)


def _change_columns(comparison: Comparison) -> list[tuple[str, str]]:
    """How each ends its name, and its heading."""
    ranges = [("_change_low", "low"), ("_change_high", "high")]
    return [("_change", "change"), *(ranges if comparison.ends else [])]


def _show_many(comparison: Comparison, cases: Any) -> None:
    table = {"case": cases["case"], LABELS["average_price"]: cases["average_price"]}
    table |= {heading: cases["average_price" + end] for end, heading in _change_columns(comparison)}
    table |= {LABELS[n]: cases[n] for n in _OF_MANY_CASES if np.nan_to_num(cases[n]).any()}
    print_table(table, most_rows=_MOST_CASES_SHOWN)


def _show_deviations(comparison: Comparison) -> None:
    if not (found := comparison.deviations):
        return
    name, first = next(iter(found.items()))
    alike = all(one.scope == first.scope for one in found.values())
    print_text(first.scope if alike else f"In {name}: {first.scope}")
    gaining = listed([name for name, one in found.items() if one.warning], str) or "none"
    print_text(f"Cases in which a firm could gain over 1% by deviating: {gaining}.\n")


def _draw(comparison: Comparison, cases: Any, path: Path) -> None:
    last = "emissions" if np.nan_to_num(cases["emissions"]).any() else "hhi"
    sweep = comparison.sweep
    with chart(path, 2, 2) as (_, four):
        for axes, name in zip(
            four, ("average_price", "profits", "deadweight_loss", last), strict=True
        ):
            title = Numbers(comparison.cases[0].market).titled(
                capitalized(LABELS[name]), KINDS[name]
            )
            if sweep is None:
                panels.compare(axes, title, "case", cases["case"], {name: cases[name]})
                continue
            values = np.array(list(sweep.values.values()))
            order, series = np.argsort(values), comparison.swept(cases[name])
            for structure, found in series.items():
                axes.plot(
                    values[order], found[order], marker="o", markersize=4, label=label(structure)
                )
            axes.set(title=title, xlabel=label(sweep.name) + " in %" * sweep.relative)
            if len(series) > 1:
                panels.legend(axes, below=-0.16)
