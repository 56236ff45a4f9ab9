"""`misnash fit`: demand curves from a history of sales and prices."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from misnash_pyomo.cli.console import print_json, print_note, print_table, print_text
from misnash_pyomo.cli.history_options import COLUMN, DAY_FIRST, SALES, named_columns
from misnash_pyomo.cli.learning_options import AS_JSON
from misnash_pyomo.support.errors import InputError, NotSolvedError

if TYPE_CHECKING:
    from misnash_pyomo.learning.estimation.fit import DemandFit


def command(
    history: Annotated[list[Path], Argument(help="One or more tables of prices and sales.")],
    instrument: Annotated[
        list[str] | None,
        Option(metavar="HEADING", help="A column that moves supply and not demand; repeat it."),
    ] = None,
    control: Annotated[
        list[str] | None, Option(metavar="HEADING", help="A column that moves demand; repeat it.")
    ] = None,
    effect: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Let demand differ by hour, weekday or month; repeat it."),
    ] = None,
    isoelastic: Annotated[
        bool, Option("--isoelastic", help="Fit a constant elasticity, by logarithms.")
    ] = False,
    pooled: Annotated[bool, Option("--pooled", help="Fit one elasticity for all nodes.")] = False,
    errors: Annotated[
        str, Option(metavar="KIND", help="Standard errors: persistent, robust or independent.")
    ] = "persistent",
    column: Annotated[list[str] | None, COLUMN] = None,
    sales: Annotated[list[Path] | None, SALES] = None,
    day_first: Annotated[bool | None, DAY_FIRST] = None,
    market: Annotated[
        Path | None,
        Option("--market", metavar="MARKET", help="Take nodes and exponents from this market."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="MARKET", help="Write --market here, with the fitted demand.")
    ] = None,
    as_json: Annotated[bool, AS_JSON] = False,
) -> None:
    """Estimate each node's demand curve from past sales and prices."""
    from misnash_pyomo.learning.estimation.fit import fit_demand
    from misnash_pyomo.markets.market_files import read_market, refuse_to_overwrite, write_market

    if out is not None:
        if market is None:
            raise InputError("--out writes a whole market, so it needs --market for the plants.")
        refuse_to_overwrite(out, "another --out")
    fit = fit_demand(
        history,
        None if market is None else read_market(market),
        sales=sales or None,
        columns=named_columns(column),
        day_first=day_first,
        instruments=instrument or (),
        controls=control or (),
        effects=[name.strip() for text in effect or () for name in text.split(",")],
        isoelastic=isoelastic,
        pooled=pooled,
        errors=errors,
    )
    if "fitted" not in fit.status:
        raise NotSolvedError("No demand curve could be fitted at any node.")
    if out is not None and fit.market is not None:
        write_market(fit.market, out)
        print_note(f"Wrote the market with its fitted demand to {out}")
    if as_json:
        tables = {"nodes": fit.table(), "coefficients": fit.coefficients()}
        print_json({k: v.to_dict("records") for k, v in tables.items()} | {"notes": fit.notes})
    else:
        _print_fit(fit, has_instruments=bool(instrument))


def _print_fit(fit: "DemandFit", *, has_instruments: bool) -> None:
    print_table(
        {
            "node": fit.nodes,
            "intercept": fit.intercept.value,
            "intercept standard error": fit.intercept.standard_error,
            "slope": fit.slope.value,
            "slope standard error": fit.slope.standard_error,
            "observations": fit.observations,
            "status": fit.status,
        }
    )
    value, _, low, high = fit.elasticity
    strength = {"first-stage F": fit.first_stage_f} if has_instruments else {}
    print_table({"node": fit.nodes, "elasticity": value, "95% from": low, "to": high} | strength)
    for note in fit.notes:
        print_text(note)
