"""`misnash calibrate`: fit a market to observed prices and outputs, and back-test it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from misnash_pyomo.cli import options as shared
from misnash_pyomo.cli.console import progress
from misnash_pyomo.cli.history_options import COLUMN, DAY_FIRST, named_columns
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted


def command(
    market: Annotated[Path, Argument(metavar="MARKET", help="A market with periods.")],
    prices: Annotated[list[Path], Argument(metavar="PRICES...", help="Tables of observed prices.")],
    output: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A table of the firms' observed output.")
    ] = None,
    fit: Annotated[
        list[str] | None,
        Option(
            metavar="INPUT...",
            help="What to fit: contract_cover, conduct, elasticity, plants.cost or any other input "
            "of a sweep. INPUT=VALUE gives a start. Without any, this is the back-test alone.",
        ),
    ] = None,
    hold_out: Annotated[
        float, Option(metavar="SHARE", help="Keep this last share of the periods out of the fit.")
    ] = 0.0,
    column: Annotated[list[str] | None, COLUMN] = None,
    day_first: Annotated[bool | None, DAY_FIRST] = None,
    first: shared.First = None,
    last: shared.Last = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the fitted market and the back-test.")
    ] = None,
    report: shared.Report = None,
    json: shared.Json = False,
    xlsx: shared.Xlsx = False,
    max_steps: Annotated[int, Option(metavar="N", help="Give up after this many steps.")] = 50,
    solver: shared.Solver = "auto",
    time_limit: shared.TimeLimit = None,
    option: shared.SolverOptions = None,
) -> None:
    """Fit a market to observed prices, and show how well it predicts."""
    from misnash_pyomo.cli.calibration_report import calibration_report
    from misnash_pyomo.cli.market_report import read_horizon
    from misnash_pyomo.cli.report import check_outputs, deliver
    from misnash_pyomo.studies.calibration.calibrate import calibrate
    from misnash_pyomo.studies.calibration.span import check_folder, span_of, write_span

    check_outputs([market], out, report, xlsx=xlsx)
    if out is not None:
        check_folder(out, market, will_fit=bool(fit))
    inputs, tables = _inputs_and_tables(fit or [], prices)
    given = read_horizon(market, first, last)
    with progress("Calibrating") as update:
        calibration = calibrate(
            given, tables, output=output or None, fit=inputs, hold_out=hold_out,
            columns=named_columns(column), day_first=day_first, max_steps=max_steps, solver=solver,
            time_limit=time_limit, options=shared.solver_options(option),
            progress=lambda steps, error: update(
                steps, f"{counted(steps, 'step')}, prices off by {error:.4g}"
            ),
        )  # fmt: skip
    if out is not None and fit and (span := span_of(calibration)):
        write_span(span, out)
    deliver(calibration_report(calibration, market, out), out, report, xlsx=xlsx, as_json=json)


def _inputs_and_tables(fit: list[str], arguments: list[Path]) -> tuple[list[str], list[Path]]:
    """In `--fit conduct elasticity`, the second input arrives among the tables."""
    from misnash_pyomo.studies.calibration.inputs import is_input

    more = [path for path in arguments if fit and is_input(str(path)) and not path.is_file()]
    if not (tables := [path for path in arguments if path not in more]):
        raise InputError("Give one or more tables of prices after the market.")
    inputs = []
    for text in [*fit, *map(str, more)]:
        parts = text.split(",")  # A plant's name may have a comma too.
        inputs += parts if all(map(is_input, parts)) else [text]
    return inputs, tables
