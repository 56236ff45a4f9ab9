"""`misnash explain`: says why a price is what it is."""

from pathlib import Path
from typing import Annotated

import typer

from misnash_pyomo.cli import options as shared
from misnash_pyomo.cli.console import print_json, print_table, print_text, progress

_MOST_FIRMS = 10


def command(
    market: Annotated[
        Path, typer.Argument(metavar="MARKET", help="A market, or a folder of its results.")
    ],
    period: Annotated[
        str | None, typer.Option("--period", metavar="PERIOD", help="By default, the dearest.")
    ] = None,
    node: Annotated[
        str | None, typer.Option("--node", metavar="NODE", help="By default, the dearest.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, the dearest.")
    ] = None,
    json: shared.Json = False,
    solver: shared.Solver = "auto",
    time_limit: shared.TimeLimit = None,
    option: shared.SolverOptions = None,
) -> None:
    """Say why a price is what it is."""
    from misnash_pyomo.studies.explain import explain

    with progress("Solving") as update:
        why = explain(
            market, period, node, scenario=scenario, solver=solver, time_limit=time_limit,
            options=shared.solver_options(option),
            progress=lambda k, residual: update(k, f"residual {residual:.1e}"),
        )  # fmt: skip
    if json:
        print_json(why.summary())
        return
    print_text(f"{why}\n")
    print_table(why.columns(), most_rows=_MOST_FIRMS)
