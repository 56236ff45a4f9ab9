"""Running means and sums of squares of pairs (x, y), in memory that does not grow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.jit import jit

BATCHES = 128
# Once forgetting has left the older half of the batches this weight, they are dropped, not merged.
_FADED = 0.3


class Sums(NamedTuple):
    """Per curve. A pair's weight w is 1, times the forgetting factor for each later step."""

    observations: Floats
    weight: Floats  # Σw
    mean_y: Floats
    spread_y: Floats  # Σw(y − ȳ)²
    mean_x: Floats
    spread_x: Floats
    spread_xy: Floats
    weight2: Floats  # Σw², and the mean and spread of x under those weights.
    mean_x2: Floats
    spread_x2: Floats


(
    _COUNT, _WEIGHT, _MEAN_Y, _SPREAD_Y, _MEAN_X, _SPREAD_X, _SPREAD_XY, _WEIGHT2, _MEAN_X2,
    _SPREAD_X2,
) = range(len(Sums._fields))  # fmt: skip


class Moments:
    """`sums` give the estimates. `batches` show whether their noise persists or is shared.

    A batch covers `length` steps with prices, and holds their plain count and Σy per curve; with
    `regression` also Σx, Σx² and Σxy. When all are full, neighbours merge. Without `batched`, one
    batch takes everything, and the sums alone are of use.
    """

    def __init__(
        self, curves: int, forgetting: float, *, regression: bool, batched: bool = True
    ) -> None:
        self.forgetting, self._batched = forgetting, batched
        self.table = np.zeros((len(Sums._fields), curves))
        self.sums = Sums(*self.table)
        self.batches = np.zeros((BATCHES if batched else 1, 5 if regression else 2, curves))
        self.length, self.filled = 1, 0  # In steps with prices.
        self.clock = 0  # All steps, also those without.
        self.ends = [0] * BATCHES  # The clock at each batch's last step.

    def add(self, x: Floats, y: Floats) -> None:
        """Take in one step. A y of NaN is missing."""
        self.clock += 1
        batch = self.filled // self.length
        if _add(self.table, self.batches[batch], x, y, self.forgetting) and self._batched:
            self.ends[batch] = self.clock
            self.filled += 1
            if self.filled == BATCHES * self.length:
                self._make_room()

    def skip(self, steps: int) -> None:
        """Let steps pass without prices."""
        self.clock += steps
        nothing = np.full(self.table.shape[1], np.nan)
        _add(self.table, self.batches[0], nothing, nothing, self.forgetting**steps)

    @property
    def used(self) -> int:
        """How many batches hold anything."""
        return -(-self.filled // self.length)

    def batch_weights(self) -> Floats:
        """A column: the weight of the step in the middle of each batch that is used."""
        ages = self.clock - np.array(self.ends[: self.used], float) + (self.length - 1) / 2
        return (self.forgetting**ages)[:, None]

    def _make_room(self) -> None:
        half = BATCHES // 2
        if self.forgetting ** (half * self.length) < _FADED:
            self.batches[:half], self.ends[:half] = self.batches[half:], self.ends[half:]
        else:
            self.batches[:half] = self.batches[::2] + self.batches[1::2]
            self.ends[:half] = self.ends[1::2]
            self.length *= 2
        self.batches[half:] = 0
        self.filled = half * self.length


@jit
def _add(table: Floats, batch: Floats, xs: Floats, ys: Floats, forgetting: float) -> int:
    """Welford's updates. Returns how many pairs were taken in."""
    taken = 0
    for n in range(len(ys)):
        sums, x, y = table[:, n], xs[n], ys[n]
        for row in (_WEIGHT, _SPREAD_Y, _SPREAD_X, _SPREAD_XY):
            sums[row] *= forgetting
        for row in (_WEIGHT2, _SPREAD_X2):
            sums[row] *= forgetting * forgetting
        if np.isnan(y):
            continue
        taken += 1
        for row in (_COUNT, _WEIGHT, _WEIGHT2):
            sums[row] += 1
        if sums[_WEIGHT] == 1:  # What was believed before has no weight, not even in rounding.
            sums[_MEAN_Y] = y
        move_x, move_y, move_x2 = x - sums[_MEAN_X], y - sums[_MEAN_Y], x - sums[_MEAN_X2]
        sums[_MEAN_X] += move_x / sums[_WEIGHT]
        sums[_MEAN_Y] += move_y / sums[_WEIGHT]
        sums[_MEAN_X2] += move_x2 / sums[_WEIGHT2]
        sums[_SPREAD_X] += move_x * (x - sums[_MEAN_X])
        sums[_SPREAD_Y] += move_y * (y - sums[_MEAN_Y])
        sums[_SPREAD_XY] += move_x * (y - sums[_MEAN_Y])
        sums[_SPREAD_X2] += move_x2 * (x - sums[_MEAN_X2])

        batch[0, n] += 1
        batch[1, n] += y
        if len(batch) > 2:
            batch[2, n] += x
            batch[3, n] += x * x
            batch[4, n] += x * y
    return taken
