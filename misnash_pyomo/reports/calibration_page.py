"""The report of a calibration: what was fitted, and how well the market predicts."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.reports import figures, trust
from misnash_pyomo.reports.assumptions import assumptions, coverage
from misnash_pyomo.reports.case_names import input_name
from misnash_pyomo.reports.number_formats import Kind, Numbers, capitalized, cell
from misnash_pyomo.reports.page import Cells, Chart, Headline, Listing, Page, Part, Points
from misnash_pyomo.studies.calibration.backtest import ALL, LABELS, SAMPLES, side_by_side
from misnash_pyomo.studies.calibration.result import Calibration
from misnash_pyomo.studies.timeline import Timeline
from misnash_pyomo.support.palette import COLORS, GREY
from misnash_pyomo.tables.writer import Columns

_COLORS = dict(zip(LABELS, (*COLORS[:3], GREY), strict=True))
_MOST_TOLD = 8
_QUANTITIES: dict[str, tuple[str, Kind]] = {"price": ("Node", "price"), "output": ("Firm", "rate")}


def calibration_page(calibration: Calibration, name: str, warnings: Sequence[str]) -> Page:
    market, tables, found = calibration.market, calibration.columns(), calibration.equilibrium
    say, errors, fit = Numbers(market), tables["backtest"], tables.get("fit")
    sample = "within" if calibration.observed.within.all() else "outside"
    prices = side_by_side(errors, "price", sample) or side_by_side(errors, "price", "within")
    headlines = [
        Headline(
            f"Error of {LABELS[key]}",
            say(prices[key][0], "price"),
            f"Mean miss of a price, {sample} the sample",
        )
        for key in LABELS
        if key in prices
    ]
    trusted = [
        *trust.warnings_of(market, [*calibration.notes, *trust.of_solve(found), *warnings]),
        *calibration.observed.notes,
        trust.solved([found.solver], found.residual),
    ]
    sections: dict[str, list[Part]] = {
        "Findings": [
            *headlines,
            Points("How well it predicts", trust.back_test(errors, say)),
            Points("What was fitted", _fitted(fit)),
            Points(trust.TITLE, trusted),
            *([_fit_table(fit)] if fit else []),
        ],
        "Back-test": [_prices(calibration, say), *_errors(errors, say)],
        "Assumptions": assumptions(market),
    }
    return Page(f"Calibration: {name}", coverage(market), sections)


def _names(fit: Columns) -> list[str]:
    return [
        "the factor on " * (kind == "factor") + input_name(name) + f" by {firm}" * bool(firm)
        for name, firm, kind in zip(fit["input"], fit["firm"], fit["kind"], strict=True)
    ]


def _fitted(fit: Columns | None) -> list[str]:
    if fit is None:
        return ["Nothing: this is a back-test of the market as it was given."]
    numbers = ([cell(value, "plain") for value in fit[key]] for key in ("value", "low", "high"))
    told = [
        f"{capitalized(name)} is {value}, with a 95% interval from {low} to {high}."
        for name, value, low, high in zip(_names(fit), *numbers, strict=True)
    ]
    return told[:_MOST_TOLD] + ["The table has the others."] * (len(told) > _MOST_TOLD)


def _fit_table(fit: Columns) -> Listing:
    headings = {"value": "Value", "low": "95% from", "high": "to"}
    columns = [Cells("Input", [capitalized(n.removeprefix("the ")) for n in _names(fit)])]
    columns += [Cells(heading, fit[key], "plain") for key, heading in headings.items()]
    return Listing("Fitted values", [*columns, Cells("Status", fit["status"])])


def _prices(calibration: Calibration, say: Numbers) -> Chart:
    observed, market = calibration.observed, calibration.market
    seen = np.ma.masked_invalid(observed.values[:, observed.is_price])
    series = {"observed": seen.mean(axis=1).filled(np.nan)}
    for key, values in calibration.predicted.items():
        own = np.ma.masked_array(values[observed.period][:, observed.is_price], seen.mask)
        series[LABELS[key]] = own.mean(axis=1).filled(np.nan)
    names = [market.names("periods")[t] for t in observed.period]
    if len(set(names)) < len(names):  # One day of the market stands for each that was observed.
        names = [str(step + 1) for step in range(len(names))]
    timeline = Timeline.along(names, market.durations[observed.period])
    colors = "#000000", *(_COLORS[key] for key in calibration.predicted)
    unit = say.titled("price", "price")
    views = figures.in_time(timeline, lambda axis: figures.lines(axis, series, unit, colors))
    held = np.flatnonzero(~observed.within)
    caption = "Means over the nodes that were observed."
    caption += f" The fit did not see the periods from {names[held[0]]} on." if len(held) else ""
    return Chart("Observed and predicted prices", views, caption)


def _errors(errors: Columns, say: Numbers) -> list[Part]:
    parts: list[Part] = []
    for sample in reversed(SAMPLES):
        for quantity, (noun, kind) in _QUANTITIES.items():
            if not (table := side_by_side(errors, quantity, sample)):
                continue
            names = [
                "All" if k == 0 and name == ALL else name for k, name in enumerate(table["name"])
            ]
            keys = [key for key in LABELS if key in table]
            columns = [Cells(noun, names), Cells("Observed mean", table["mean_observed"], kind)]
            columns += [Cells(f"Error of {LABELS[key]}", table[key], kind) for key in keys]
            title = say.titled(f"{quantity.capitalize()}s {sample} the sample", kind)
            parts.append(Listing(title, columns, "Errors are mean absolute ones."))
    return parts
