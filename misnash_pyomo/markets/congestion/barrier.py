"""Variables that an interior-point method keeps strictly within their bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices

TO_BOUNDARY = 0.95  # The share of the way to a bound that one step may go.
LEAST_PRODUCT = 0.3  # Of the target. A pair that falls below it is lifted.
_SIDES = np.array([1.0, -1.0])


class Move(NamedTuple):
    """A step of some variables and their bounds' multipliers, and how far each overshoots."""

    x: Floats
    duals: Floats
    overshoot: Floats
    dual_overshoot: Floats


class Bounded:
    """Slacks and multipliers have a first axis for the lower and the upper bound."""

    def __init__(
        self, near: Floats, lower: Floats, upper: Floats, rows: Floats, gap: float
    ) -> None:
        """Start where each product is `gap`, closer to a bound the harder its row presses."""
        self._bounds = np.stack([lower, upper])
        self._exists = np.isfinite(self._bounds)
        inset = np.minimum(gap / (np.abs(rows) + np.sqrt(gap)), (upper - lower) / 4)
        self.x = np.clip(near, lower + inset, upper - inset)
        self.duals = gap / self.slacks(np.arange(len(near)))

    def slacks(self, which: Indices) -> Floats:
        """Infinite without a bound."""
        return np.maximum(np.abs(self.x[which] - self._bounds[:, which]), 1e-14)

    def force(self, which: Indices) -> Floats:
        return self.duals[0, which] - self.duals[1, which]

    def model(self, which: Indices, target: float) -> tuple[Floats, Floats]:
        """The barrier's curvature, and its push."""
        slacks = self.slacks(which)
        return (self.duals[:, which] / slacks).sum(axis=0), target / slacks[0] - target / slacks[1]

    def move(self, which: Indices, step: Floats, target: float) -> Move:
        slacks, duals = self.slacks(which), self.duals[:, which]
        growth = np.multiply.outer(_SIDES, step) / slacks
        change = target / slacks - duals * (1 + growth)
        fall = -change / (duals + ~self._exists[:, which])
        return Move(step, change, -growth.min(axis=0), fall.max(axis=0))

    def advance(self, which: Indices, move: Move, share: Floats | float, target: float) -> None:
        """Take this share of the move, but stop any variable short of its bound."""
        reach = TO_BOUNDARY / np.maximum(move.overshoot, TO_BOUNDARY)
        self.x[which] += np.minimum(share, reach) * move.x
        old = self.duals[:, which]
        least = np.maximum((1 - TO_BOUNDARY) * old, LEAST_PRODUCT * target / self.slacks(which))
        self.duals[:, which] = np.maximum(old + share * move.duals, least)
