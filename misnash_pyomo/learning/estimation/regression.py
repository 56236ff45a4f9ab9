"""Two-stage least squares with one endogenous regressor, and errors that allow for persistence."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices

ERRORS = ("persistent", "robust", "independent")
# A column that keeps less than this share of its length adds nothing to those before it.
COLLINEAR = 1e-9
_MOST_PERSISTENCE = 0.99
# Andrews (1991) gives the lags that estimate a variance best. Intervals need less bias than that.
_ANDREWS_FACTOR, _MORE_LAGS = 1.1447, 2
# Kiefer and Vogelsang (2005): the 97.5% point in powers of the lags' share of the observations.
_FIXED_B_QUANTILE = (1.96, 2.9694, 0.4160, -0.5324)


class Regression(NamedTuple):
    """The coefficients of the exogenous columns that were `kept`, and then of the regressor."""

    kept: Indices
    coefficients: Floats
    covariance: Floats
    critical_value: float  # Standard errors in half of a 95% interval.
    lags: int
    first_stage: float  # The instruments' F statistic, with the same kind of errors.


def independent_columns(matrix: Floats) -> tuple[Indices, Floats]:
    """The columns that those before them do not span, and an orthonormal basis in their order."""
    kept, basis = np.flatnonzero(matrix.any(axis=0)), matrix[:, :0]
    while len(kept):
        basis, triangle = np.linalg.qr(matrix[:, kept])
        lengths = np.linalg.norm(triangle, axis=0)[: len(triangle)]
        spanned = np.abs(triangle.diagonal()) <= COLLINEAR * lengths
        if not spanned.any():
            return kept[: len(triangle)], basis
        kept = np.delete(kept, spanned.argmax())
    return kept, basis


def regress(
    outcome: Floats, regressor: Floats, exogenous: Floats, instruments: Floats, errors: str
) -> Regression | str:
    """Rows are in order of time. Without instruments it is ordinary least squares.

    Where there is no estimate it returns what is lacking: `rows`, `variation` or `instruments`.
    """
    rows, count = len(outcome), exogenous.shape[1]
    columns, basis = independent_columns(np.column_stack([exogenous, instruments]))
    kept = columns[columns < count]
    own, excluded = basis[:, : len(kept)], basis[:, len(kept) :]
    if rows <= max(len(columns), len(kept) + 1):
        return "rows"
    free = regressor - own @ (own.T @ regressor)
    if not np.linalg.norm(free) > COLLINEAR * np.linalg.norm(regressor):
        return "variation"
    first = excluded.T @ free
    moved = excluded @ first if instruments.shape[1] else free
    if not np.linalg.norm(moved) > COLLINEAR * np.linalg.norm(free):
        return "instruments"

    # Each coefficient is the sum of the outcomes times a column of weights.
    last = moved / (moved @ moved)
    others = np.linalg.solve(own.T @ exogenous[:, kept], own.T).T
    weights = np.column_stack([others - np.outer(last, others.T @ regressor), last])
    coefficients = weights.T @ outcome
    residuals = outcome - exogenous[:, kept] @ coefficients[:-1] - regressor * coefficients[-1]
    lags = _lags(residuals, last * residuals) if errors == "persistent" else 0
    freedom = rows - len(coefficients)
    strength = np.nan
    if instruments.shape[1]:
        spread = _covariance(excluded, free - moved, rows - len(columns), errors, lags)
        strength = _strength(first, spread, free, moved)
    covariance = _covariance(weights, residuals, freedom, errors, lags)
    critical = _critical_value(freedom, lags / rows)
    return Regression(kept, coefficients, covariance, critical, lags, strength)


def regress_panel(
    outcome: Floats, regressor: Floats, instruments: Floats, step: Indices, spent: int, errors: str
) -> Regression | str:
    """One coefficient for stacked series, from which `spent` exogenous columns were taken out.

    The rows of one step may share their noise (Driscoll and Kraay 1998).
    """
    rows, step = len(outcome), np.unique(step, return_inverse=True)[1]
    excluded, steps = independent_columns(instruments)[1], int(step.max()) + 1
    if rows <= spent + max(excluded.shape[1], 1):
        return "rows"
    if not regressor.any():
        return "variation"
    first = excluded.T @ regressor
    moved = excluded @ first if instruments.shape[1] else regressor
    if not np.linalg.norm(moved) > COLLINEAR * np.linalg.norm(regressor):
        return "instruments"
    weights = moved / (moved @ moved)
    coefficient = weights @ outcome
    residuals = outcome - coefficient * regressor

    def by_step(values: Floats) -> Floats:
        return np.bincount(step, values).astype(float)

    lags = _lags(by_step(residuals), by_step(weights * residuals)) if errors == "persistent" else 0

    def covariance(columns: Floats, left: Floats) -> Floats:
        freedom = rows - spent - columns.shape[1]
        if errors == "independent":
            return _covariance(columns, left, freedom, errors, lags)
        sums = np.column_stack([by_step(column * left) for column in columns.T])
        return _covariance(sums, np.ones(steps), steps, errors, lags) * rows / freedom

    strength = np.nan
    if instruments.shape[1]:
        strength = _strength(first, covariance(excluded, regressor - moved), regressor, moved)
    freedom = rows - spent - 1 if errors == "independent" else min(rows - spent, steps) - 1
    return Regression(
        np.zeros(0, np.intp), np.array([coefficient]), covariance(weights[:, None], residuals),
        _critical_value(freedom, lags / steps), lags, strength,
    )  # fmt: skip


def variance_of_mean(residuals: Floats, errors: str, lags: int) -> float:
    rows = len(residuals)
    return float(_covariance(np.full((rows, 1), 1 / rows), residuals, rows - 1, errors, lags)[0, 0])


def _strength(first: Floats, spread: Floats, regressor: Floats, moved: Floats) -> float:
    """The F statistic of the first stage, from its coefficients and their covariance."""
    if np.linalg.norm(regressor - moved) <= COLLINEAR * np.linalg.norm(regressor):
        return np.inf
    return float(first @ np.linalg.pinv(spread) @ first / len(first))


def _covariance(weights: Floats, residuals: Floats, freedom: int, errors: str, lags: int) -> Floats:
    if errors == "independent":
        return weights.T @ weights * (residuals @ residuals / freedom)
    # Newey and West's sum over lags equals that of the squares of all moving sums.
    totals = np.cumsum(np.pad(weights * residuals[:, None], ((lags + 1, lags), (0, 0))), axis=0)
    moving = totals[lags + 1 :] - totals[: -lags - 1]
    return moving.T @ moving / (lags + 1) * len(residuals) / freedom


def _lags(*series: Floats) -> int:
    """By the most persistent of the series, taken as autoregressive."""
    rows = len(series[0])
    found = [float(each[1:] @ each[:-1] / (each @ each)) for each in series if each @ each > 0]
    rho = min(max([0.0, *found]), _MOST_PERSISTENCE)
    best = _ANDREWS_FACTOR * (rows * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return int(min(_MORE_LAGS * best, rows - 1))


def _critical_value(freedom: int, share_of_lags: float) -> float:
    from scipy.special import stdtrit

    widening = np.polyval(_FIXED_B_QUANTILE[::-1], share_of_lags) / _FIXED_B_QUANTILE[0]
    return float(stdtrit(freedom, 0.975) * widening)
