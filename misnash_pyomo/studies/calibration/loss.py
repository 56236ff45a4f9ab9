"""How far predictions are from observations, by a measure that price spikes do not dominate.

An error `z`, in units of the median error, costs `√(1 + z²) − 1`: its square while it is small, and
its size when it is large. Prices and outputs each have their own median, and count alike in all.
"""

import numpy as np

from misnash_pyomo.studies.calibration.observations import Observations
from misnash_pyomo.support.arrays import Floats

# Of the typical observation: the least unit of error, and an input's effect that is only rounding.
_LEAST_UNIT, _NO_EFFECT = 1e-4, 1e-6


class Sample:
    """The observations within the sample, as one vector."""

    def __init__(self, observed: Observations) -> None:
        known = ~np.isnan(observed.values) & observed.within[:, None]
        row, column = np.nonzero(known)
        self._cells, self._values = (observed.period[row], column), observed.values[known]
        self.is_price = observed.is_price[column]
        self.time = np.unique(row, return_inverse=True)[1]
        self._kinds = [kind for kind in (self.is_price, ~self.is_price) if kind.any()]
        self.weights, self._typical = np.empty((2, len(row)))
        for kind in self._kinds:  # Each time has the weight 1 for its prices, and 1 for outputs.
            self.weights[kind] = len(np.unique(row[kind])) / kind.sum()
            sizes = np.abs(self._values[kind])
            self._typical[kind] = np.median(sizes[sizes > 0]) if sizes.any() else 1.0

    def errors(self, predicted: Floats) -> Floats:
        return predicted[self._cells] - self._values

    def units(self, errors: Floats) -> Floats:
        units = _LEAST_UNIT * self._typical
        for kind in self._kinds:
            units[kind] = np.maximum(units[kind], np.median(np.abs(errors[kind])))
        return units

    def jacobian(self, derivatives: list[Floats], sizes: Floats) -> Floats:
        """Of the errors, by each value in units of its size."""
        matrix = np.column_stack([each[self._cells] for each in derivatives]) * sizes
        return matrix * (np.abs(matrix) > _NO_EFFECT * self._typical[:, None]).any(axis=0)

    def loss(self, scaled: Floats) -> float:
        return float(self.weights @ (np.hypot(1, scaled) - 1))

    def persistence(self, scaled: Floats) -> float:
        """Roughly how many times in a row tell as much as one with an error of its own would."""
        pulls = np.bincount(self.time, self.weights * scaled / np.hypot(1, scaled))
        changes = np.diff(pulls) @ np.diff(pulls)
        ratio = 4 * (pulls @ pulls) / changes - 1 if changes > 0 else 1.0
        return float(max(1.0, min(ratio, len(pulls) / 8)))
