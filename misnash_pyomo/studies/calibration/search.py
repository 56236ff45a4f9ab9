"""Gauss-Newton steps in a trust region, from one equilibrium to the next.

A solve costs far more than any algebra on its derivatives. So each step goes to the very minimum of
the robust loss for the linearised market, and a fit takes only a handful.

While a firm's plants are all full or idle, its exact derivatives are 0, and a search would stop at
that local minimum. So the first steps take smoothed derivatives, which see across such plateaus.
"""

from collections.abc import Callable

import numpy as np

from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.studies.calibration.loss import Sample
from misnash_pyomo.studies.calibration.model import Model, Point
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, NotSolvedError
from misnash_pyomo.support.wording import counted

_SMOOTHED_STEPS, _SMOOTHING = 5, 1.0
_SMOOTHED_GAIN = 0.02  # The share of the loss that a smoothed step must gain to be followed by one.
# The last step promises less for each value, which is a fraction of a standard error if errors are
# independent; and less than this share of the loss.
_NEGLIGIBLE_GAIN, _NEGLIGIBLE_SHARE = 0.1, 0.005
# In units of each value's size.
_FIRST_RADIUS, _LEAST_STEP = 0.5, 1e-6
# Of the largest derivative. It keeps a step out of the directions that the data do not see.
_RIDGE = 1e-5


class Search:
    """After `run`, `point` is the best, and `jacobian` that of the errors at or next to it."""

    def __init__(self, model: Model, sample: Sample, start: Equilibrium) -> None:
        self._model, self._sample = model, sample
        self.point, self.steps = model.at(model.inputs.start, start), 0
        self.jacobian: Floats = np.zeros((0, 0))
        self._derived: tuple[Point, float] | None = None  # Where, and with what smoothing.
        self._radius = _FIRST_RADIUS

    def run(self, most_steps: int, progress: Callable[[int, float], None]) -> None:
        smoothing = _SMOOTHING
        while self.steps < most_steps:
            errors = self._sample.errors(self.point.predicted)
            progress(self.steps, float(np.abs(errors[self._sample.is_price]).mean()))
            self.steps += 1
            self._derive(smoothing)
            is_done = self._step(errors, is_exact=not smoothing)
            if is_done and not smoothing:
                return
            if is_done or self.steps == _SMOOTHED_STEPS:
                smoothing = 0.0
        raise NotSolvedError(
            f"The fit did not converge in {counted(most_steps, 'step')}. It had come to "
            f"{self._described()}. Fit fewer inputs, start them elsewhere with INPUT=VALUE, or "
            "allow more steps with --max-steps (max_steps=)."
        )

    def _derive(self, smoothing: float) -> None:
        known = self._derived
        # Smoothed derivatives hold over a wide range, so one set serves all their steps.
        if known is None or known[1] != smoothing or not (smoothing or known[0] is self.point):
            derivatives = self._model.derivatives(self.point, smoothing)
            self.jacobian = self._sample.jacobian(derivatives, self._model.inputs.sizes)
            self._derived = self.point, smoothing

    def _step(self, errors: Floats, *, is_exact: bool) -> bool:
        """Try one step, and say whether this kind of derivative has no more to give."""
        inputs, sample, point, radius = self._model.inputs, self._sample, self.point, self._radius
        units = sample.units(errors)
        scaled, slopes = errors / units, self.jacobian / units[:, None]
        room = [(end - point.values) / inputs.sizes for end in (inputs.low, inputs.high)]
        step = _best_step(sample, scaled, slopes, *np.clip(room, -radius, radius))
        length, loss, left = float(np.abs(step).max()), sample.loss(scaled), scaled + slopes @ step
        promised = loss - sample.loss(left)
        if length <= _LEAST_STEP or promised <= 0:
            return True

        values = point.values + step * inputs.sizes
        for end in inputs.low, inputs.high:
            values = np.where(np.abs(values - end) <= _LEAST_STEP * inputs.sizes, end, values)
        try:
            trial = self._model.at(values, point.equilibrium)
        except (NotSolvedError, InputError) as error:
            self._radius = length / 4
            if self._radius > _LEAST_STEP:
                return not is_exact
            raise NotSolvedError(
                "The fit did not converge: it leads to values at which the market is not solved, "
                f"next to {self._described()}. {error}"
            ) from None
        gained = loss - sample.loss(sample.errors(trial.predicted) / units)
        if gained > 0:
            self.point = trial
        if length > 0.99 * radius and gained > 0.75 * promised:
            self._radius *= 4
            return False
        if not is_exact:
            return gained < _SMOOTHED_GAIN * loss
        if gained < 0.25 * promised:
            self._radius = length / 4
        negligible = _NEGLIGIBLE_GAIN * len(step) * sample.persistence(left)
        return promised <= min(negligible, max(_NEGLIGIBLE_SHARE * loss, _NEGLIGIBLE_GAIN))

    def _described(self) -> str:
        pairs = zip(self._model.inputs.values, self.point.values, strict=True)
        return ", ".join(f"{value} {number:.4g}" for value, number in pairs)


def _best_step(sample: Sample, errors: Floats, slopes: Floats, low: Floats, high: Floats) -> Floats:
    from scipy.optimize import least_squares

    step, seen = np.zeros(len(low)), slopes.any(axis=0) & (low < high)
    if not (count := int(seen.sum())):
        return step
    ridge = _RIDGE * np.linalg.norm(slopes, axis=0).max() * np.eye(count)
    matrix, offset = np.vstack([slopes[:, seen], ridge]), np.append(errors, np.zeros(count))
    weights = np.append(sample.weights, np.ones(count))

    def loss(squares: Floats) -> Floats:
        root = np.sqrt(1 + squares)
        return weights * np.array([2 * (root - 1), 1 / root, -0.5 / root**3])

    # SciPy sizes its first step by its start, so that is 1 and not 0.
    found = least_squares(
        lambda x: offset + matrix @ (x - 1), np.ones(count), lambda _: matrix.copy(),
        (1 + low[seen], 1 + high[seen]), loss=loss, ftol=1e-10,
    )  # fmt: skip
    step[seen] = found.x - 1
    return step
