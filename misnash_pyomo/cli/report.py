"""What a solve has to tell, and how any command's results are saved."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from misnash_pyomo.cli.console import WARNINGS, json_text, print_json, print_text, progress
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.files import replacing
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.reader import is_workbook
from misnash_pyomo.tables.writer import Columns, write_csv, write_workbook

_SUMMARY, _WORKBOOK = "summary.json", "results.xlsx"
# Each is in the summaries of one command alone: `solve`, `learn`, `compare` and `calibrate`.
_MARKS = ("residual", "decision_measure", "cases", "backtest")

Charts = Mapping[str, Callable[[Path], None]]  # Each writes a file that is no table, by its name.


@dataclass
class Report:
    summary: dict[str, Any]
    tables: dict[str, Columns]
    show: Callable[[], None]  # Prints the short version.
    charts: Charts = field(default_factory=dict)
    study: tuple[Any, Path] | None = None  # What `write_report` takes, and where it came from.


def run_summary(status: str, result: Any) -> dict[str, Any]:
    """What every summary starts with, from a `Solution` or an `Equilibrium`."""
    fields = ("solver", "residual", "iterations", "seconds")
    return {"status": str(status), **{name: getattr(result, name) for name in fields}}


def solved_line(result: Any) -> str:
    return (
        f"Solved by {result.solver} in {result.seconds:.3g} s: "
        f"{counted(result.iterations, 'iteration')}, residual {result.residual:.1e}."
    )


def check_writable(out: Path) -> None:
    """Refuse a place that cannot take the results, before the time is spent on them."""
    folder = out.parent if is_workbook(out) else out
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write {out}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {out}: permission to write in {nearest} is denied.")


def check_outputs(
    sources: Sequence[Path], out: Path | None, html: Path | None, *, xlsx: bool
) -> None:
    """Refuse what `--out`, `--xlsx` and `--report` cannot do."""
    if xlsx and out is None:
        raise InputError("--xlsx needs --out, the folder to write the workbook in.")
    if out is not None:
        check_writable(out)
        for source in sources if is_workbook(out) and out.exists() else ():
            if source.exists() and out.samefile(source):
                raise InputError(f"--out would replace the market in {source}. Give another name.")
    if html is not None:
        from misnash_pyomo.reports.write import check_report_name

        check_report_name(html)
        check_writable(html.parent)


def deliver(
    report: Report, out: Path | None, html: Path | None, *, xlsx: bool, as_json: bool
) -> None:
    """Write the files that were asked for, then print. If `out` is a workbook, it stands alone."""
    with progress("Writing"):
        if out is not None and is_workbook(out):
            with replacing() as draft:
                write_workbook(draft(out), _sheets(report.tables, report.summary))
        elif out is not None:
            write_results(out, report.tables, report.summary, report.charts, xlsx=xlsx)
        if html is not None and report.study is not None:
            from misnash_pyomo.reports.write import write_report

            result, source = report.study
            write_report(result, html, name=source.resolve().stem, warnings=WARNINGS)
    if as_json:
        print_json(report.summary)
        return
    report.show()
    if out is not None:
        print_text(f"The results are in {out}.")
    if html is not None:
        print_text(f"The report is {html}.")


def write_results(
    out: Path,
    tables: Mapping[str, Columns],
    summary: dict[str, Any],
    charts: Charts,
    *,
    xlsx: bool = False,
) -> None:
    """Replace a folder's results, all or none, and list the files in `summary`."""
    earlier = _listed_files(out, [mark for mark in _MARKS if mark in summary])
    files = [*(f"{name}.csv" for name in tables), *charts, *[_WORKBOOK] * xlsx]
    summary["files"] = files
    with replacing() as draft:
        for name, columns in tables.items():
            write_csv(draft(out / f"{name}.csv"), columns)
        for name, draw in charts.items():
            draw(draft(out / name))
        if xlsx:
            write_workbook(draft(out / _WORKBOOK), _sheets(tables, summary))
        draft(out / _SUMMARY).write_text(json_text(summary) + "\n", encoding="utf-8")
    # What the last run wrote and this one did not would pass for part of this result.
    for path in earlier:
        if path.name not in files:
            path.unlink(missing_ok=True)


def remove_results(folder: Path, mark: str) -> None:
    """Remove what a run whose summary has the key `mark` wrote, and the folder if that is all."""
    if written := _listed_files(folder, [mark]):
        for path in (*written, folder / _SUMMARY):
            path.unlink()
        if not any(folder.iterdir()):
            folder.rmdir()


def _sheets(tables: Mapping[str, Columns], summary: Mapping[str, Any]) -> dict[str, Columns]:
    single = {k: v for k, v in summary.items() if not isinstance(v, dict | list)}
    single |= summary.get("market_power", {})
    return {**tables, "summary": {"name": list(single), "value": list(single.values())}}


def _listed_files(folder: Path, marks: Sequence[str]) -> list[Path]:
    """The files in `folder` that an earlier run wrote, if its summary has one of these keys."""
    try:
        earlier = json.loads((folder / _SUMMARY).read_bytes())
        listed = earlier["files"] if any(mark in earlier for mark in marks) else []
        return [path for path in folder.iterdir() if path.name in listed and path.is_file()]
    except (OSError, ValueError, LookupError, TypeError):
        return []
