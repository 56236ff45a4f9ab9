"""Predictions beside the observations, and their errors within and outside the sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from misnash_pyomo.studies.calibration.observations import Observations, times_of_day
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns

LABELS = {
    "fitted": "fitted market",
    "unfitted": "unfitted market",
    "competition": "perfect competition",
    "time_of_day": "time-of-day median",
}
SAMPLES = ("within", "outside")
QUANTITIES = ("price", "output")
ALL = "all"


def time_of_day_medians(observed: Observations) -> Floats:
    """By period, from the sample. At a time of day that it lacks, the median of all times."""
    time_of_day, values = times_of_day(observed.market), observed.values[observed.within]
    medians = np.tile(_medians(values), (len(time_of_day), 1))
    times = time_of_day[observed.period[observed.within]]
    for time in np.unique(times):
        own, chosen = _medians(values[times == time]), time_of_day == time
        medians[chosen] = np.where(np.isnan(own), medians[chosen], own)
    return medians


def _medians(values: Floats) -> Floats:
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)


def prediction_columns(observed: Observations, predicted: Mapping[str, Floats]) -> Columns:
    """A row for each observation. `predicted` has an array by period for each of `LABELS`."""
    market, (row, column) = observed.market, np.nonzero(~np.isnan(observed.values))
    return {
        "step": row,
        "period": Names(market.periods or [], observed.period[row]),
        "quantity": Names(QUANTITIES, (~observed.is_price[column]).astype(np.intp)),
        "name": Names([*market.nodes, *market.firms], column),
        "sample": Names(SAMPLES, (~observed.within[row]).astype(np.intp)),
        "observed": observed.values[row, column],
        **{name: values[observed.period[row], column] for name, values in predicted.items()},
    }


def error_columns(observed: Observations, predicted: Mapping[str, Floats]) -> dict[str, list[Any]]:
    """A row for each prediction and sample: of all prices, each node, all outputs and each firm."""
    market, is_price = observed.market, observed.is_price
    groups: list[tuple[str, str, Mask]] = []
    for quantity, columns in zip(QUANTITIES, (is_price, ~is_price), strict=True):
        groups.append((quantity, ALL, columns))
        names = market.nodes if quantity == "price" else market.firms
        for name, column in zip(names, np.flatnonzero(columns), strict=True):
            groups.append((quantity, name, np.arange(len(columns)) == column))
    table: dict[str, list[Any]] = {}
    for sample, rows in zip(SAMPLES, (observed.within, ~observed.within), strict=True):
        seen = observed.values[rows]
        guesses = {name: values[observed.period[rows]] for name, values in predicted.items()}
        for quantity, name, columns in groups:
            known = ~np.isnan(seen[:, columns])
            truth = seen[:, columns][known]
            for prediction, values in guesses.items() if len(truth) else ():
                guess = values[:, columns][known]
                row = {
                    "quantity": quantity,
                    "name": name,
                    "sample": sample,
                    "prediction": prediction,
                    "observations": len(truth),
                    "mean_observed": float(truth.mean()),
                    "mean_predicted": float(guess.mean()),
                    "mean_absolute_error": float(np.abs(guess - truth).mean()),
                    "root_mean_square_error": float(np.sqrt(np.mean((guess - truth) ** 2))),
                }
                for heading, cell in row.items():
                    table.setdefault(heading, []).append(cell)
    return table


def side_by_side(errors: Columns, quantity: str, sample: str) -> dict[str, list[Any]]:
    """The names, their observed means, and each prediction's mean absolute errors."""
    rows = [dict(zip(errors, row, strict=True)) for row in zip(*errors.values(), strict=True)]
    rows = [row for row in rows if (row["quantity"], row["sample"]) == (quantity, sample)]
    first = [row for row in rows if row["prediction"] == rows[0]["prediction"]]
    table = {key: [row[key] for row in first] for key in ("name", "mean_observed")}
    for row in rows:
        table.setdefault(row["prediction"], []).append(row["mean_absolute_error"])
    return table if rows else {}
