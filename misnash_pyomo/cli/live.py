"""`misnash live`: learn from real prices, one period at a time."""

import math
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from misnash_pyomo.cli.console import print_json, print_note, print_text
from misnash_pyomo.cli.history_options import COLUMN, DAY_FIRST, SALES, named_columns
from misnash_pyomo.cli.learning_options import (
    AS_JSON,
    BOUNDS,
    FORGETTING,
    PLANNING,
    PROBING,
    UNKNOWN,
    forgetting_of,
)
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted, listed, number_text

if TYPE_CHECKING:
    from misnash_pyomo.learning.live.learner import LiveLearner

app = Typer(
    help="Learn from real prices, one period at a time.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

State = Annotated[Path, Argument(help="The file that holds the learner.")]
AsJson = Annotated[bool, AS_JSON]
Out = Annotated[Path | None, Option(metavar="DIR", help="Also write the tables here.")]
SameMarket = Annotated[
    Path | None,
    Option("--market", metavar="MARKET", help="Refuse a state not started from this market."),
]
OtherSolver = Annotated[str | None, Option(metavar="NAME", help="Use this solver, this once.")]


@app.command()
def start(
    market: Annotated[Path, Argument(help="A folder or workbook; it holds the initial belief.")],
    state: Annotated[Path, Argument(help="The file to create.")],
    unknown: Annotated[str, UNKNOWN] = "intercept",
    bounds: Annotated[tuple[float, float] | None, BOUNDS] = None,
    planning: Annotated[str | None, PLANNING] = None,
    forgetting: Annotated[str, FORGETTING] = "1",
    probing: Annotated[float | None, PROBING] = None,
    solver: Annotated[str, Option(metavar="NAME", help="See `misnash solvers`.")] = "auto",
    as_json: AsJson = False,
) -> None:
    """Create a learner from a market that holds its initial belief."""
    from misnash_pyomo.learning.live.learner import LiveLearner
    from misnash_pyomo.markets.market_files import read_market

    LiveLearner.start(
        state,
        read_market(market),
        unknown,
        bounds=bounds,
        planning=planning,
        forgetting=forgetting_of(forgetting),
        probing=probing,
        solver=solver,
    )
    if as_json:
        print_json({"state": state, "unknown": unknown, "step": 0})
    else:
        print_text(f"Started {state} at step 0. Ask for its plan with `misnash live plan`.")
    if planning is None and unknown != "both":
        print_note(
            "For plans that will be followed, start with --planning belief. The default is the "
            "paper's rule, which amplifies the noise of the last price."
        )


@app.command()
def plan(
    state: State,
    firm: Annotated[str | None, Option(metavar="NAME", help="Show only this firm's part.")] = None,
    market: SameMarket = None,
    solver: OtherSolver = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show the next step's sales and generation. The state does not change."""
    from misnash_pyomo.cli.learning_output import as_records, print_frame
    from misnash_pyomo.cli.report import write_results

    learner = _open(state, market, solver)._planner()
    if firm is not None and firm not in learner.market.firms:
        raise InputError(f"There is no firm {firm!r}; there are {listed(learner.market.firms)}.")
    tables = learner.decide().tables()
    if firm is not None:
        tables = {name: t[t["firm"] == firm] for name, t in tables.items() if "firm" in t}
    summary = {"step": learner.step, "solver": learner.solver}
    if out is not None:
        write_results(out, tables, summary, {})
    if as_json:
        print_json(summary | as_records(tables))
        return
    for table in tables.values():
        print_frame(table)
    print_text(f"This is the plan for step {learner.step}, solved by {learner.solver}.")


@app.command()
def observe(
    state: State,
    tables: Annotated[
        list[Path] | None, Argument(help="Tables of step or time, node, price and perhaps sales.")
    ] = None,
    sales: Annotated[list[Path] | None, SALES] = None,
    column: Annotated[list[str] | None, COLUMN] = None,
    day_first: Annotated[bool | None, DAY_FIRST] = None,
    step: Annotated[
        str | None, Option(metavar="K", help="The step, or the timestamp, of the --price values.")
    ] = None,
    price: Annotated[
        list[str] | None, Option(metavar="NODE=VALUE", help="One node's price; repeat it.")
    ] = None,
    market: SameMarket = None,
    solver: OtherSolver = None,
    as_json: AsJson = False,
) -> None:
    """Feed the prices that were seen: tables of many steps, or one with --step and --price."""
    if (not tables) == (step is None) or (tables and price):
        raise InputError("Give either a table of prices, or --step with a --price for each node.")
    if (column or sales) and not tables:
        raise InputError("--column and --sales go with a table of prices, not with --step.")
    live = _open(state, market, solver)
    if step is None:
        new, changed, notes = live._observe_table(
            tables, sales=sales or None, columns=named_columns(column), day_first=day_first
        )
    else:
        when = int(step) if re.fullmatch(r"\s*[+-]?\d{1,30}\s*", step) else step
        new, changed, notes = live._observe(when, _prices(price or []), None, day_first)
        if new and not price:
            warn(f"Step {new[-1]} was passed over, with no price at any node.")
    for note in notes:
        print_note(note)
    if as_json:
        print_json({"new_steps": len(new), "step": live.step})
    elif changed and not new:
        print_text(f"Kept the prices for step {live.step}, which waits for its last period.")
    else:
        done = f"Fed {counted(len(new), 'new step')}" if new else "Already fed, so nothing changed"
        print_text(f"{done}. The next step is {live.step}.")


@app.command()
def status(
    state: State,
    market: SameMarket = None,
    solver: OtherSolver = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show the belief, and the prices and profits that it implies, with 95% intervals."""
    from misnash_pyomo.cli.learning_charts import draw_intervals
    from misnash_pyomo.cli.learning_output import as_records, print_frame
    from misnash_pyomo.cli.report import write_results
    from misnash_pyomo.learning.algorithms.findings import findings

    learner: Any = _open(state, market, solver).learner()
    estimate, unknown = learner.estimate(), learner.unknown
    tables = {"beliefs": estimate.belief_table(), **estimate.tables()}
    tables["record"] = learner.record.frame()
    summary = {"step": learner.step, "unknown": unknown, "planning": learner.planning}
    summary |= findings([learner])
    if out is not None:
        charts = {"intervals.png": partial(draw_intervals, estimate=estimate, unknown=unknown)}
        write_results(out, tables, summary, charts)
    if as_json:
        print_json(summary | as_records(tables))
        return
    record = tables.pop("record")
    for table in tables.values():
        print_frame(table)
    if record["predictions"].any():
        print_text('Mean absolute errors of prices one step ahead, beside "the same as last step":')
        print_frame(record)
    if "chosen_forgetting" in summary:
        print_text(f"Forgetting, chosen by this record: {summary['chosen_forgetting']:g}")
    if wrong_sign := summary.get("wrong_sign_nodes"):
        print_text(f"Wrong sign at {listed(wrong_sign)}: prices rose with sales.")
    if "probing_cost" in summary:
        print_text(f"Probing cost so far: {number_text(summary['probing_cost'])}")
    if outside := summary.get("outside_bounds"):
        print_text(f"Observations outside the bounds: {outside:,}")
    print_text(f"Low and high bound a 95% interval. The next step is {learner.step}.")


def _open(state: Path, market: Path | None, solver: str | None) -> "LiveLearner":
    from misnash_pyomo.learning.live.learner import LiveLearner
    from misnash_pyomo.markets.market_files import read_market

    return LiveLearner(state, None if market is None else read_market(market), solver=solver)


def _prices(entries: list[str]) -> dict[str, float]:
    prices: dict[str, float] = {}
    for entry in entries:
        node, _, text = (part.strip() for part in entry.rpartition("="))
        try:
            value = float(text) if text else math.nan
        except ValueError:
            node = ""
        if not node:
            raise InputError(f"--price takes NODE=VALUE, such as north=41.5, not {entry!r}.")
        if node in prices:
            raise InputError(f"--price names the node {node!r} twice.")
        prices[node] = value
    return prices
