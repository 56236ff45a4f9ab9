"""What `learn`, `live` and `fit` print and write."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from misnash_pyomo.cli.console import print_table, print_text
from misnash_pyomo.cli.learning_charts import draw_convergence, draw_intervals
from misnash_pyomo.cli.report import write_results
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import Curves
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.settings import Observer
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.files import replacing
from misnash_pyomo.support.wording import number_text
from misnash_pyomo.tables.names import guarded


def write_run(out: Path, run: Run, summary: dict[str, Any], *, xlsx: bool) -> None:
    charts = {"convergence.png": partial(draw_convergence, run=run)}
    if estimate := run.estimate:
        charts["intervals.png"] = partial(draw_intervals, estimate=estimate, unknown=run.unknown)
    write_results(out, run.tables(), summary, charts, xlsx=xlsx)


def print_run(run: Run) -> None:
    print_frame(run.belief_table())
    print_text(
        f"{run.steps:,} steps of the {run.algorithm} algorithm in {run.seconds:.3g} s, "
        f"solved by {run.solver}."
    )
    print_text(f"Decision error: {run.decision_error:.3g} (on {run.decision_measure})")
    print_text(f"Belief error:   {run.belief_error:.3g}")
    print_text(f"Lost profit:    {number_text(run.lost_profit.sum())} (all firms, all steps)")
    if "probing_cost" in run.details:
        print_text(f"Played error:   {run.rows[-1]['played_error']:.3g} (with the probe)")
        print_text(f"Probing cost:   {number_text(run.details['probing_cost'])}")
    if "chosen_forgetting" in run.details:
        print_text(f"Forgetting:     {run.details['chosen_forgetting']:g} (chosen by its record)")
    if outside := run.details.get("outside_bounds"):
        print_text(f"Observations outside the bounds: {outside:,}")


def print_frame(frame: Any) -> None:
    print_table({name.replace("_", " "): column.to_numpy() for name, column in frame.items()})


def as_records(tables: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    return {name: table.to_dict("records") for name, table in tables.items()}


@contextmanager
def recording(path: Path, market: Market) -> Iterator[Observer]:
    """Yield an observer that writes each step's prices as a price history."""
    curves = Curves(market)
    keys = curves.keys()
    names = [list(map(guarded, column)) for column in keys.values()]
    with replacing() as draft, draft(path).open("w", encoding="utf-8", newline="") as file:

        def record(plan: Plan, prices: Floats) -> None:
            seen = zip(*names, curves.take(prices).tolist(), strict=True)
            writer.writerows((plan.step, *row) for row in seen)

        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        file.write(",".join(["step", *keys, "price"]) + "\n")
        yield record
