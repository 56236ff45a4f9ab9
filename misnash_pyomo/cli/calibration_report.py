"""What `calibrate` prints, and its chart."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.cli.charts import COLORS, GREY, chart, label
from misnash_pyomo.cli.console import print_table, print_text
from misnash_pyomo.cli.report import Report
from misnash_pyomo.studies.calibration.backtest import ALL, LABELS, QUANTITIES, side_by_side
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.calibration.span import FITTED
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.writer import Columns

Record = dict[str, Any]
_COLORS = dict(zip(LABELS, (COLORS[0], COLORS[1], COLORS[2], GREY), strict=True))
_MOST_BARS, _TICKS = 13, 6


def calibration_report(calibration: Calibration, source: Path, out: Path | None) -> Report:
    tables = calibration.columns()
    errors = tables["backtest"]
    summary = {
        "status": "fitted" if "fit" in tables else "not fitted",
        "steps": calibration.steps,
        "seconds": calibration.seconds,
        "fit": _records(tables.get("fit", {})),
        "backtest": _records(errors),
        "notes": [*calibration.observed.notes, *calibration.notes],
    }
    show = partial(_show, calibration, tables.get("fit"), errors, out)
    charts = {"backtest.png": partial(_draw, calibration, errors)}
    return Report(summary, tables, show, charts, (calibration, source))


def _records(table: Columns) -> list[Record]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _show(calibration: Calibration, fit: Columns | None, errors: Columns, out: Path | None) -> None:
    for note in calibration.observed.notes:
        print_text(note)
    if fit is not None:
        names = [f"{value}{' (factor)' * value.is_factor}" for value in calibration.inputs.values]
        shown = {"value": fit["value"], "95% from": fit["low"], "to": fit["high"]}
        print_table({"input": names, **shown, "status": fit["status"]})
    within = calibration.observed.within
    for sample, rows in ("within", within), ("outside", ~within):
        for quantity, noun in zip(QUANTITIES, ("node", "firm"), strict=True):
            if table := side_by_side(errors, quantity, sample):
                periods = counted(int(rows.sum()), "period")
                print_text(f"Mean absolute error of {quantity}s {sample} the sample ({periods}):")
                headings = {"name": noun, "mean_observed": "observed mean", **LABELS}
                print_table({headings[key]: _rounded(values) for key, values in table.items()})
    if within.all():
        print_text("Errors within the sample flatter a fit and a median: try --hold-out 0.3.")
    if fit is not None:
        print_text(f"Fitted in {counted(calibration.steps, 'step')}, {calibration.seconds:.3g} s.")
        if out is not None:
            print_text(f"The fitted market is {out / FITTED}.")


def _rounded(values: list[Any]) -> list[Any]:
    return [value if isinstance(value, str) else float(f"{value:.4g}") for value in values]


def _draw(calibration: Calibration, errors: Columns, path: Path) -> None:
    sample = "within" if calibration.observed.within.all() else "outside"
    tables = {q: table for q in QUANTITIES if (table := side_by_side(errors, q, sample))}
    with chart(path, 1 + len(tables), size=(11, 3.8 + 3.0 * len(tables))) as (figure, axes):
        _draw_prices(axes[0], calibration)
        for panel, (quantity, table) in zip(axes[1:], tables.items(), strict=True):
            _draw_errors(panel, table)
            panel.set_title(f"Mean absolute error of {quantity}s, {sample} the sample")
        handles, names = axes[0].get_legend_handles_labels()
        figure.legend(handles, names, loc="outside upper center", ncols=len(names))


def _draw_prices(axes: Any, calibration: Calibration) -> None:
    observed = calibration.observed
    seen = np.ma.masked_invalid(observed.values[:, observed.is_price])
    lines = [seen.mean(axis=1)]
    axes.plot(lines[0], color="black", linewidth=1.0, label="observed", zorder=3)
    for name, values in calibration.predicted.items():
        prices = np.ma.masked_array(values[observed.period][:, observed.is_price], seen.mask)
        lines.append(prices.mean(axis=1))
        is_main = len(lines) == 2
        axes.plot(
            lines[-1], color=_COLORS[name], linewidth=1.4 if is_main else 0.8, label=LABELS[name],
            zorder=4 if is_main else 2,
        )  # fmt: skip
    # A spike would flatten all else.
    low, high = np.percentile(lines[0].compressed(), [2, 98])
    low, high = min(low, *(x.min() for x in lines[1:])), max(high, *(x.max() for x in lines[1:]))
    reach = (high - low) / 4
    is_cut = reach > 0 and (lines[0].min() < low - reach or lines[0].max() > high + reach)
    if is_cut:
        axes.set_ylim(max(low - reach, min(low, lines[0].min()) - reach / 4), high + reach)
    count, kept = len(observed.period), int(observed.within.sum())
    if kept < count:
        axes.axvspan(kept - 0.5, count - 0.5, color="#EFEFEF", zorder=0, label="held out")
    ticks = np.unique(np.linspace(0, count - 1, _TICKS).round().astype(int))
    periods = observed.market.periods or []
    axes.set_xticks(ticks, [label(periods[k]) for k in observed.period[ticks]], fontsize=8)
    axes.margins(x=0.01)
    axes.set_title("Price, as a mean over the nodes" + " (spikes are cut off)" * bool(is_cut))


def _draw_errors(axes: Any, table: dict[str, list[Any]]) -> None:
    names = table["name"][:_MOST_BARS]
    shown = [name for name in LABELS if name in table]
    width = 0.8 / len(shown)
    for k, name in enumerate(shown):
        places = np.arange(len(names)) + (k - (len(shown) - 1) / 2) * width
        axes.bar(places, table[name][:_MOST_BARS], width, color=_COLORS[name])
    if len(names) < len(table["name"]):
        names[0] = f"{ALL} {len(table['name']) - 1:,}"
    axes.set_xticks(range(len(names)), list(map(label, names)), fontsize=8)
    axes.grid(axis="x", visible=False)
