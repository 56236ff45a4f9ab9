"""A firm's belief about each demand curve, updated from one step's prices at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from misnash_pyomo.learning.curves import Curves
from misnash_pyomo.learning.estimation.moments import Moments, Sums
from misnash_pyomo.learning.estimation.sampling_errors import (
    NEGLIGIBLE,
    Errors,
    error_of_mean,
    errors_of_line,
    fitted_slope,
)
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.jit import jit

# A fitted slope is believed outright once it is this many standard errors above 0, on this many
# prices. Until then it is kept within a factor of the initial slope, so that plans stay sane.
_TRUSTED_RATIO, _TRUSTED_COUNT, _UNTRUSTED_FACTOR = 3.0, 8, 2.0
_SIGNIFICANT = 2.0  # Standard errors.


class Belief(ABC):
    """All that a firm remembers, per curve."""

    def __init__(
        self,
        curves: Curves,
        unknown: str,
        bounds: tuple[Floats, Floats],
        forgetting: float,
        *,
        batched: bool = True,
    ) -> None:
        self.curves, self.unknown, self.bounds = curves, unknown, np.array(bounds, float)
        self.moments = Moments(
            len(curves), forgetting, regression=unknown == "both", batched=batched
        )
        self.intercept, self.slope = curves.intercept.copy(), curves.slope.copy()
        self.planned_slope = self.slope  # The slope, or δ while that is not positive.
        self.last_price = np.zeros(len(curves))
        self.outside = np.zeros(len(curves))  # How many ϑ fell outside the bounds.
        self.newly_outside = 0  # At the last step.

    @abstractmethod
    def update(self, price: Floats, total_sales: Floats) -> None:
        """Take in one step. A price of NaN is missing."""

    @abstractmethod
    def errors(self) -> Errors: ...

    @abstractmethod
    def unidentified(self) -> Mask:
        """The curves whose unknown parameters the prices have not yet told."""

    def adopt(self, other: Belief) -> None:
        """Become a belief that has seen the same prices, and forgets at another rate."""
        self.moments.forgetting, self.moments.table[:] = (
            other.moments.forgetting,
            other.moments.table,
        )
        for name in "intercept", "slope", "planned_slope":
            getattr(self, name)[:] = getattr(other, name)

    def wrong_sign(self) -> Mask:
        """The curves where a fitted line shows prices that clearly rise with sales."""
        return np.zeros(len(self.curves), bool)

    def estimates(self) -> tuple[Floats, Floats]:
        """The intercepts and slopes that the prices show."""
        return self.intercept.copy(), self.slope.copy()


class MeanBelief(Belief):
    """One parameter is unknown, and `mean` is the mean ϑ̄ of the values ϑ that prices imply."""

    def __init__(
        self,
        curves: Curves,
        unknown: str,
        bounds: tuple[Floats, Floats],
        forgetting: float,
        *,
        batched: bool = True,
    ) -> None:
        super().__init__(curves, unknown, bounds, forgetting, batched=batched)
        self._is_slope = unknown == "slope"
        self.mean = self.planned = self.moments.sums.mean_y
        self.mean[:] = getattr(curves, unknown)
        if unknown == "intercept":
            self.intercept = self.mean
        else:
            self.slope, self.planned = self.mean, self.planned_slope

    def implied(self, price: Floats, total_sales: Floats) -> Floats:
        """The parameter ϑ at which these sales fetch this price; NaN where they cannot tell.

        Those outside the bounds are counted.
        """
        x, implied = self.curves.regressor(total_sales), np.empty(len(price))
        self.newly_outside = _imply(
            implied, self._is_slope, price, x, self.intercept, self.planned_slope, self.bounds,
            self.outside,
        )  # fmt: skip
        return implied

    def average(self, implied: Floats) -> None:
        """ϑ̄ ← (k·ϑ̄ + ϑ)/(k + 1), where k is the weight of a curve's earlier observations."""
        self.moments.add(implied, implied)
        if self._is_slope:
            _keep_positive(self.mean, self.bounds, self.planned)

    def update(self, price: Floats, total_sales: Floats) -> None:
        self.average(self.implied(price, total_sales))

    def errors(self) -> Errors:
        return Errors({self.unknown: error_of_mean(self.moments)})

    def unidentified(self) -> Mask:
        return self.moments.sums.observations == 0


class LineBelief(Belief):
    """Both are unknown, and come from the least-squares line of the price on S^σ."""

    def __init__(
        self,
        curves: Curves,
        bounds: tuple[Floats, Floats] | None,
        forgetting: float,
        *,
        batched: bool = True,
    ) -> None:
        around = curves.slope / _UNTRUSTED_FACTOR, curves.slope * _UNTRUSTED_FACTOR
        super().__init__(curves, "both", bounds or around, forgetting, batched=batched)

    def update(self, price: Floats, total_sales: Floats) -> None:
        self.moments.add(self.curves.regressor(total_sales), price)
        _fit_line(self.moments.sums, price, self.bounds, self.intercept, self.slope)

    def errors(self) -> Errors:
        return errors_of_line(self.moments, self.estimates()[1] - fitted_slope(self.moments))

    def unidentified(self) -> Mask:
        variance, _ = self.errors().of["slope"].long_run()
        return ~(self.estimates()[1] > _SIGNIFICANT * np.sqrt(variance))

    def wrong_sign(self) -> Mask:
        fitted = fitted_slope(self.moments)
        if not (fitted < 0).any():
            return fitted < 0
        # This describes the data, so noise that persists is no reason to keep quiet.
        error = errors_of_line(self.moments).of["slope"]
        return fitted < -_SIGNIFICANT * np.sqrt(np.minimum(error.variance, error.long_run()[0]))

    def estimates(self) -> tuple[Floats, Floats]:
        """With the wrong sign firms plan with a slope on its bound, which is no estimate."""
        sums, wrong = self.moments.sums, self.wrong_sign()
        slope = np.where(wrong, fitted_slope(self.moments), self.slope)
        return np.where(wrong, sums.mean_y + slope * sums.mean_x, self.intercept), slope


@jit
def _imply(
    implied: Floats,
    is_slope: bool,
    price: Floats,
    x: Floats,
    a: Floats,
    b: Floats,
    bounds: Floats,
    outside: Floats,
) -> int:
    count = 0
    for n in range(len(x)):
        if not is_slope:
            implied[n] = price[n] + b[n] * x[n]
        elif b[n] * x[n] > NEGLIGIBLE * abs(a[n]):
            implied[n] = (a[n] - price[n]) / x[n]
        else:
            implied[n] = np.nan
        if implied[n] <= bounds[0, n] or implied[n] >= bounds[1, n]:
            outside[n] += 1
            count += 1
    return count


@jit
def _keep_positive(mean: Floats, bounds: Floats, planned: Floats) -> None:
    for n in range(len(mean)):
        planned[n] = mean[n] if mean[n] > 0 else bounds[0, n]


@jit
def _fit_line(sums: Sums, price: Floats, bounds: Floats, intercept: Floats, slope: Floats) -> None:
    for n in range(len(price)):
        if np.isnan(price[n]):
            continue
        count, weight, spread = sums.observations[n], sums.weight[n], sums.spread_x[n]
        rounding = NEGLIGIBLE * sums.mean_x[n]
        if count > 2 and spread > weight * rounding * rounding:
            fitted = -sums.spread_xy[n] / spread
            noise = max(sums.spread_y[n] + fitted * sums.spread_xy[n], 0.0) / max(weight - 2, 1.0)
            trusted = count >= _TRUSTED_COUNT and fitted > _TRUSTED_RATIO * np.sqrt(noise / spread)
            slope[n] = fitted if trusted else min(max(fitted, bounds[0, n]), bounds[1, n])
        intercept[n] = sums.mean_y[n] + slope[n] * sums.mean_x[n]
