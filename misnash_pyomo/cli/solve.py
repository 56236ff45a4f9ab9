"""`misnash solve`: finds a market's equilibrium, or solves an `.nl` file."""

import shutil
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from misnash_pyomo.cli import options as shared
from misnash_pyomo.cli.console import print_json, progress
from misnash_pyomo.support.errors import InputError, NotSolvedError

_UNFINISHED = ".unfinished-scenarios"  # In --out, so that a run that was ended can go on.
_REHEARSAL = 30  # Seconds for the solve that compiles its loops in the background.

Source = Annotated[
    Path, typer.Argument(metavar="SOURCE", help="A market (folder or .xlsx), or an .nl file.")
]


def is_problem_file(source: Path) -> bool:
    return source.suffix.lower() == ".nl" and not source.is_dir()


def command(
    source: Source,
    solver: shared.Solver = "auto",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for the results, or an .xlsx file.")
    ] = None,
    report: shared.Report = None,
    json: shared.Json = False,
    xlsx: shared.Xlsx = False,
    market_power: Annotated[
        bool, typer.Option("--market-power", help="Compare with perfect competition.")
    ] = False,
    congestion: shared.Congestion = None,
    first: shared.First = None,
    last: shared.Last = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Solve scenarios apart, in N local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve them apart on this Dask cluster.")
    ] = None,
    time_limit: shared.TimeLimit = None,
    option: shared.SolverOptions = None,
) -> None:
    """Find a market's equilibrium, or solve an .nl file."""
    from misnash_pyomo.cli.report import check_outputs, deliver
    from misnash_pyomo.tables.reader import is_workbook

    is_problem = is_problem_file(source)
    for_markets = {
        "--market-power": market_power,
        "--report": report,
        "--congestion": congestion,
        "--from": first,
        "--to": last,
        "--workers": workers is not None,
        "--scheduler": scheduler,
    }
    for flag, given in for_markets.items():
        if given and is_problem:
            raise InputError(f"{flag} needs a market, not an .nl file.")
    check_outputs([source], out, report, xlsx=xlsx)
    settings: dict[str, Any] = {"time_limit": time_limit, "options": shared.solver_options(option)}
    is_apart = workers is not None or scheduler is not None
    unfinished = out / _UNFINISHED if is_apart and out and not is_workbook(out) else None
    if is_apart:
        settings |= {"workers": workers, "scheduler": scheduler, "folder": unfinished}
    try:
        with progress("Solving") as update:
            settings["progress"] = lambda k, residual: update(k, f"residual {residual:.1e}")
            if is_problem:
                from misnash_pyomo.cli.problem_report import solve_problem

                result = solve_problem(source, solver, settings)
            else:
                from misnash_pyomo.cli.market_report import as_asked, check_room, solve_market
                from misnash_pyomo.markets.market_files import read_market
                from misnash_pyomo.markets.solve import solve
                from misnash_pyomo.support import background

                market = as_asked(read_market(source), first, last, congestion)
                check_room(market, out, xlsx=xlsx)
                power = market_power or report is not None
                rehearsal = partial(solve, market, "builtin", time_limit=_REHEARSAL)
                # A market that is solved apart may be too large for one process.
                with nullcontext() if is_apart else background.allowed(rehearsal):
                    result = solve_market(market, source, solver, settings, power=power)
    except NotSolvedError as error:
        if json:
            print_json(_failure(error, solver))
        raise
    deliver(result, out, report, xlsx=xlsx, as_json=json)
    if unfinished:
        shutil.rmtree(unfinished, ignore_errors=True)
    if is_problem and (status := result.summary["status"]) != "solved":
        raise NotSolvedError(f"Not solved: the {status} ended the global search before its proof.")


def _failure(error: NotSolvedError, solver: str) -> dict[str, Any]:
    from misnash_pyomo.cli.report import run_summary

    if error.solution is None:
        return {"status": "failed", "solver": solver, "message": str(error)}
    return {**run_summary(error.solution.status, error.solution), "message": str(error)}
