"""`misnash compare`: a market beside other markets, a merger, a divestiture or a sweep."""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from misnash_pyomo.cli import options as shared
from misnash_pyomo.cli.console import progress
from misnash_pyomo.support.errors import InputError, NotSolvedError

_SWEEP_FORM = "--sweep takes INPUT=VALUE,VALUE,... or INPUT=FIRST:LAST:STEP"


class Command(TyperCommand):
    """Typer has no repeated option with several values, so each of a stake's gets the flag."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread, rest = [], iter(args)
        for word in rest:
            flag, _, first = word.partition("=")
            if flag != "--stake":
                spread.append(word)
                continue
            values = [first] * bool(first) + list(islice(rest, 3 - bool(first)))
            if len(values) < 3 or any(value.startswith("--") for value in values):
                raise InputError("--stake takes HOLDER FIRM SHARE, as in --stake A B 0.25.")
            spread += [f"--stake={value}" for value in values]
        return super().parse_args(ctx, spread)


def command(
    market: Annotated[
        Path, typer.Argument(metavar="MARKET", help="The base case, or a calibration's folder.")
    ],
    others: Annotated[
        list[Path] | None, typer.Argument(metavar="[OTHER]...", help="Markets to set beside it.")
    ] = None,
    merge: Annotated[
        list[str] | None,
        typer.Option(metavar="FIRM", help="A party to a merger. Give two or more."),
    ] = None,
    divest: Annotated[
        list[str] | None,
        typer.Option(metavar="PLANT", help="A plant or store that is sold. May be repeated."),
    ] = None,
    buyer: Annotated[
        str | None, typer.Option(metavar="FIRM", help="Who buys them. By default, a new firm.")
    ] = None,
    stake: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOLDER FIRM SHARE",
            help="A share of a firm's profit, such as 0.25, that another gets. May be repeated.",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INPUT=VALUES",
            help="Such as elasticity=0.2,0.4 or carbon_price=0:100:20 or plants.cost=90%,110%. "
            "Also contract_cover, emission_cap and conduct. Give it twice for all pairs.",
        ),
    ] = None,
    congestion: shared.Congestion = None,
    first: shared.First = None,
    last: shared.Last = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder for the results, which keeps finished cases."),
    ] = None,
    keep_tables: Annotated[
        bool, typer.Option("--keep-tables", help="Write each case's own tables in DIR/tables.")
    ] = False,
    report: shared.Report = None,
    json: shared.Json = False,
    xlsx: shared.Xlsx = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the cases on this Dask cluster.")
    ] = None,
    solver: shared.Solver = "auto",
    time_limit: shared.TimeLimit = None,
    option: shared.SolverOptions = None,
) -> None:
    """Set a market beside others, a merger or a sweep."""
    from misnash_pyomo.cli.comparison_report import comparison_report, write_case_tables
    from misnash_pyomo.cli.market_report import as_asked
    from misnash_pyomo.cli.report import check_outputs, deliver
    from misnash_pyomo.markets.market_files import read_market
    from misnash_pyomo.studies.base_case import BaseCase
    from misnash_pyomo.studies.compare import compare
    from misnash_pyomo.tables.reader import is_workbook

    others = others or []
    check_outputs([market, *others], out, report, xlsx=xlsx)
    folder = None if out is None or is_workbook(out) else out
    if keep_tables and folder is None:
        raise InputError("--keep-tables needs --out, a folder to write the tables in.")
    stakes = [stake[k : k + 3] for k in range(0, len(stake), 3)] if stake else []
    swept, options = _sweep(sweep or []), shared.solver_options(option)
    asked = partial(as_asked, first=first, last=last, congestion=congestion)
    base = BaseCase.of(market, asked)
    named = {name: asked(read_market(path)) for name, path in _named(others).items()}
    with progress("Comparing") as update:
        comparison = compare(
            base, named, merge=merge or (), divest=divest or (), buyer=buyer,
            stake=stakes, sweep=swept,
            solver=solver, time_limit=time_limit, options=options, workers=workers,
            scheduler=scheduler, folder=folder and folder / "cases", keep_tables=keep_tables,
            progress=lambda done, count: update(done, f"{done:,} of {count:,} cases"),
        )  # fmt: skip
    result = comparison_report(comparison, market)
    if folder:
        with progress("Writing"):
            result.summary |= write_case_tables(comparison, folder)
    deliver(result, out, report, xlsx=xlsx, as_json=json)
    if comparison.failures:
        count = len(comparison.cases)
        raise NotSolvedError(f"Not solved: {len(comparison.failures):,} of {count:,} cases.")


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """By their last parts, unless two share one."""
    short = {path.resolve().name.removesuffix(".xlsx"): path for path in paths}
    taken = {"base", "merger", "divestiture", "stake"} & set(short)
    if len(short) == len(paths) and not taken:
        return short
    return {f"market {path}": path for path in paths}


def _sweep(given: Sequence[str]) -> dict[str, list[str]] | None:
    if len(given) > 2:
        raise InputError("A comparison sweeps one input or two. Give --sweep once or twice.")
    sweeps = {}
    for text in given:
        name, _, values = (part.strip() for part in text.rpartition("="))
        if not name or not values:
            raise InputError(f"{_SWEEP_FORM}, not {text!r}.")
        if name in sweeps:
            raise InputError(f"{name} is swept twice. Sweep one input, or two different ones.")
        sweeps[name] = [value for part in values.split(",") for value in _range(part.strip())]
    return sweeps or None


def _range(text: str) -> list[str]:
    """Decimal, so that 0.1:0.3:0.1 ends at exactly 0.3."""
    from decimal import Decimal

    from misnash_pyomo.studies.sweep import MOST_VALUES

    if ":" not in text:
        return [text]
    try:
        first, last, step = (Decimal(part.strip().removesuffix("%")) for part in text.split(":"))
        steps = (last - first) / step
        if 0 <= steps < MOST_VALUES:
            return [f"{first + k * step}{'%' * ('%' in text)}" for k in range(int(steps) + 1)]
    except (ValueError, ArithmeticError):
        pass
    raise InputError(
        f"{_SWEEP_FORM}, with a step that leads to the last value in fewer than "
        f"{MOST_VALUES:,} steps. {text!r} is no such range."
    )
