"""One elasticity for all nodes: a panel regression in which each has its own controls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation import demand_curve as single
from misnash_pyomo.learning.estimation.demand_curve import Curve, Sample
from misnash_pyomo.learning.estimation.regression import (
    COLLINEAR,
    independent_columns,
    regress_panel,
    variance_of_mean,
)
from misnash_pyomo.support.arrays import Floats, Indices


class _Part(NamedTuple):
    """What a node's controls leave of its variables, which are free of its units."""

    outcome: Floats
    regressor: Floats
    instruments: dict[str, Floats]
    controls: int


def fit_pooled(
    samples: Sequence[Sample], steps: Sequence[Indices], exponents: Floats | None, errors: str
) -> list[Curve]:
    """A curve for each sample. Without `exponents`, demand is isoelastic."""
    powers = [None] * len(samples) if exponents is None else exponents.tolist()
    parts = list(map(_part, samples, powers))
    usable = {k: part for k, part in enumerate(parts) if isinstance(part, _Part)}
    curves = [Curve(part if isinstance(part, str) else "") for part in parts]
    if not usable:
        return curves
    names = list(dict.fromkeys(name for part in usable.values() for name in part.instruments))
    instruments = [
        np.concatenate([p.instruments.get(name, 0 * p.outcome) for p in usable.values()])
        for name in names
    ]
    outcome, regressor = (np.concatenate([p[k] for p in usable.values()]) for k in (0, 1))
    spent = sum(part.controls for part in usable.values())
    found = regress_panel(
        outcome, regressor, np.reshape(instruments, (-1, len(outcome))).T,
        np.concatenate([steps[k] for k in usable]), spent, errors,
    )  # fmt: skip
    for k, part in usable.items():
        sample, power = samples[k], powers[k]
        if isinstance(found, str):
            curves[k] = Curve(single.status_of(found, in_logs=power is None))
            continue
        details = single.details_of(found, ["log price" if power is None else "relative sales"])
        size = single.combination(found, -np.ones(1))
        if not size[0] > 0:
            curves[k] = Curve("wrong sign", **details)
        elif power is None:
            curves[k] = single.isoelastic_curve(sample, size, details)
        else:
            price = sample.price.mean()
            slope = single.scaled(size, price / _lever(sample, power))
            level = float(np.mean(sample.sales**power))
            noise = price * (part.outcome + size[0] * part.regressor)
            error = np.sqrt(variance_of_mean(noise, errors, found.lags) + (slope[1] * level) ** 2)
            value, margin = price + slope[0] * level, found.critical_value * error
            intercept = value, error, value - margin, value + margin
            elasticity = single.scaled(single.reciprocal(size), -1)
            curves[k] = Curve(single.FITTED, intercept, slope, elasticity, **details)
    return curves


def _lever(sample: Sample, exponent: float) -> float:
    """A line's slope times this, over the mean price, is 1 over its elasticity at the means."""
    return float(exponent * sample.sales.mean() ** exponent)


def _part(sample: Sample, exponent: float | None) -> _Part | str:
    """Or the node's status, if it cannot take part."""
    if (rows := len(sample.price)) < 3:
        return "too few periods"
    if exponent is None:
        outcome, regressor = np.log(sample.sales), np.log(sample.price)
    elif sample.price.mean() > 0 and sample.sales.any():
        outcome = sample.price / sample.price.mean()
        regressor = sample.sales**exponent / _lever(sample, exponent)
    else:
        return "no elasticity"
    controls = [np.ones(rows), *single.columns_of(sample.controls).values()]
    kept, basis = independent_columns(np.column_stack(controls))

    def left(values: Floats) -> Floats:
        rest = values - basis @ (basis.T @ values)
        return rest * (np.linalg.norm(rest) > COLLINEAR * np.linalg.norm(values))

    # An instrument of text that never changes has no column, and must not pass for none at all.
    given = dict.fromkeys(sample.instruments, np.zeros(rows)) | single.columns_of(
        sample.instruments
    )
    free = {name: left(values) for name, values in given.items()}
    standard = {name: values / (values.std() or 1) for name, values in free.items()}
    return _Part(left(outcome), left(regressor), standard, len(kept))
