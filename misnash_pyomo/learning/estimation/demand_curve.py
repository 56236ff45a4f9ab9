"""One node's demand curve, from its prices and sales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.regression import Regression, regress
from misnash_pyomo.support.arrays import Floats, Indices

FITTED = "fitted"
_STATUS_BY_LACK = {
    "rows": "too few periods", "variation": "constant sales", "instruments": "idle instruments"
}  # fmt: skip

Range = tuple[float, float, float, float]  # A value, its standard error, and its 95% interval.
_UNKNOWN: Range = (np.nan,) * 4


class Variable(NamedTuple):
    """An instrument or control. One with `labels` holds their indices, and stands for dummies."""

    values: Floats | Indices
    labels: Sequence[str] = ()


class Sample(NamedTuple):
    """One node's complete observations, in order of time."""

    price: Floats
    sales: Floats
    instruments: Mapping[str, Variable]
    controls: Mapping[str, Variable]


@dataclass(frozen=True)
class Curve:
    """`terms` are the regression's own coefficients, by name."""

    status: str
    intercept: Range = _UNKNOWN
    slope: Range = _UNKNOWN
    elasticity: Range = _UNKNOWN
    first_stage: float = np.nan
    lags: int = 0
    terms: dict[str, Range] = field(default_factory=dict)


def fit_curve(sample: Sample, exponent: float, errors: str) -> Curve:
    """`price = intercept − slope · sales ** exponent`, with the controls at their means."""
    regressor = sample.sales**exponent
    found, names, means = _regression(sample, sample.price, regressor, errors)
    if isinstance(found, str):
        return Curve(status_of(found, in_logs=False))
    details = details_of(found, [*names, "sales"])
    if not found.coefficients[-1] < 0:
        return Curve("wrong sign", **details)
    last = np.eye(len(found.coefficients))[-1]
    slope = combination(found, -last)
    scale = sample.price.mean() / (exponent * sample.sales.mean() ** exponent)
    elasticity = scaled(reciprocal(slope), -scale) if scale > 0 else _UNKNOWN
    return Curve(FITTED, combination(found, np.append(means, 0)), slope, elasticity, **details)


def fit_isoelastic(sample: Sample, errors: str) -> Curve:
    """The logarithm of sales on that of the price. The line is the tangent at their means."""
    price, sales = np.log(sample.price), np.log(sample.sales)
    found, names, _ = _regression(sample, sales, price, errors)
    if isinstance(found, str):
        return Curve(status_of(found, in_logs=True))
    details = details_of(found, [*names, "log price"])
    if np.ptp(sales) == 0:
        return Curve("constant sales")
    if not found.coefficients[-1] < 0:
        return Curve("wrong sign", **details)
    size = combination(found, -np.eye(len(found.coefficients))[-1])
    return isoelastic_curve(sample, size, details)


def isoelastic_curve(sample: Sample, size: Range, details: Mapping[str, Any]) -> Curve:
    """From the size of its elasticity."""
    price, sales = (np.exp(np.log(values).mean()) for values in (sample.price, sample.sales))
    value, error, low, high = scaled(reciprocal(size), price)
    intercept = price + value, error, price + low, price + high
    slope = scaled(reciprocal(size), price / sales)
    return Curve(FITTED, intercept, slope, scaled(size, -1), **details)


def status_of(lack: str, *, in_logs: bool) -> str:
    return "constant price" if in_logs and lack == "variation" else _STATUS_BY_LACK[lack]


def _regression(
    sample: Sample, outcome: Floats, regressor: Floats, errors: str
) -> tuple[Regression | str, list[str], Floats]:
    """With the names and means of the exogenous columns that it kept."""
    rows = len(outcome)
    if rows < 3:
        return "rows", [], np.zeros(0)
    controls = {"constant": np.ones(rows)} | columns_of(sample.controls)
    exogenous = np.column_stack(list(controls.values()))
    # A column of zeros stands for instruments of text that never change.
    given = [*columns_of(sample.instruments).values()] or [np.zeros(rows)] * bool(
        sample.instruments
    )
    found = regress(outcome, regressor, exogenous, np.reshape(given, (-1, rows)).T, errors)
    kept = [] if isinstance(found, str) else found.kept.tolist()
    return found, [list(controls)[k] for k in kept], exogenous.mean(axis=0)[kept]


def columns_of(variables: Mapping[str, Variable]) -> dict[str, Floats]:
    columns: dict[str, Any] = {}
    for name, (values, labels) in variables.items():
        if not labels:
            columns[name if name != "constant" else "constant (control)"] = values
        for code in np.unique(values)[1:].tolist() if labels else ():
            columns[f"{name} {labels[int(code)]}"] = 1.0 * (values == code)
    return columns


def details_of(found: Regression, names: Sequence[str]) -> dict[str, Any]:
    terms = {name: combination(found, w) for name, w in zip(names, np.eye(len(names)), strict=True)}
    return {"first_stage": found.first_stage, "lags": found.lags, "terms": terms}


def combination(found: Regression, weights: Floats) -> Range:
    value = float(weights @ found.coefficients)
    error = float(np.sqrt(max(float(weights @ found.covariance @ weights), 0)))
    return value, error, value - found.critical_value * error, value + found.critical_value * error


def reciprocal(of: Range) -> Range:
    """Of a positive value. Its interval is the image of the other, and may be unbounded."""
    value, error, low, high = of
    return 1 / value, error / value**2, 1 / high, 1 / low if low > 0 else np.inf


def scaled(of: Range, factor: float) -> Range:
    value, error, low, high = (float(part * factor) for part in of)
    return value, abs(error), min(low, high), max(low, high)
