"""Finds rows that only tend to 0 as a variable runs off, like `10/x` or `tanh(x) − 1`.

Far enough out such a row is within any tolerance, or is rounded to 0, and yet it has no root.
"""

import numpy as np

from misnash_pyomo.mcp.function import BoundedFunction
from misnash_pyomo.mcp.residual import COUPLED, ROUNDOFF, UNCOUPLED
from misnash_pyomo.support.arrays import Floats, Mask

# The variables are walked back towards 0 by this factor at a time, until they are this small.
_STEP, _NEAR_ZERO = 0.9, 1e-20
# These are shares of a row's size: rounding error, and all but 0.
_NOISE, _FAINT = 1e-11, 1e-4
# A change of sign counts only if it is this many times the point's own error.
_ERROR_MARGIN = 4.0
_BEYOND = 2.0
# To count as faint, a row must also have fallen to this share of its value near 0.
_FALLEN = 1e-2
# A row that stays faint while it grows in this many steps has no point at which it reaches 0.
_FAINT_RISES = 3


def fading_rows(
    problem: BoundedFunction,
    x: Floats,
    values: Floats,
    terms: Floats,
    floating: Floats,
    error: float,
) -> Mask:
    """The rows that fail with the floating variables near 0, and fade out as those grow.

    `terms`, `floating` and the largest `error` are as `measure_pairs` found them at `x`.
    """
    noise = max(_NOISE, _ERROR_MARGIN * error)
    fading = np.zeros(len(x), bool)
    for kind in (UNCOUPLED, COUPLED):
        if (floating == kind).any():
            ray = _Ray(problem, x, (floating == UNCOUPLED) | (floating == kind))
            fading |= ray.fading_rows(values, terms, noise)
    return fading


class _Ray:
    """The points at which the `moving` variables are a multiple of what they are at `x`."""

    def __init__(self, problem: BoundedFunction, x: Floats, moving: Mask) -> None:
        self._problem, self._x, self._moving = problem, x, moving
        self._least = np.where(x < problem.upper, -np.inf, 0.0)
        self._most = np.where(x > problem.lower, np.inf, 0.0)

    def _failures(self, factor: float) -> Floats:
        """The rows' values there, or 0 where a bound allows them."""
        problem, x = self._problem, self._x
        moved = np.where(self._moving, np.clip(factor * x, problem.lower, problem.upper), x)
        return np.clip(problem.evaluate(moved), self._least, self._most)

    def fading_rows(self, values: Floats, terms: Floats, noise: float) -> Mask:
        """A row that changes sign or grows again beyond `x` has a root, and is not fading. Nor
        is one that arrives at 0 and stays there, like `min(x − 1, 0)`.
        """
        beyond = self._failures(_BEYOND)
        if (np.abs(beyond) > np.maximum(_FAINT * terms, ROUNDOFF)).any():
            return np.zeros(len(values), bool)  # Some row holds the variables where they are.
        reach = np.abs(self._x[self._moving]).max(initial=1.0)
        steps = int((np.log(_NEAR_ZERO) - np.log(reach)) / np.log(_STEP))
        inner = self._failures(_STEP**steps)
        signs = np.sign(inner)
        sizes = np.maximum(terms, np.minimum(np.abs(inner), 1.0))
        suspects = np.abs(inner) > _FAINT * sizes
        if not suspects.any():
            return suspects
        last = signs * np.clip(values, self._least, self._most)
        outer = signs * beyond
        suspects &= ~((outer < -noise * sizes) | (outer > np.abs(last) + noise * sizes))

        faint = np.minimum(_FAINT * sizes, _FALLEN * np.abs(inner))
        rises = np.zeros(len(values), int)
        for step in range(1, steps):
            if not (suspects & (rises < _FAINT_RISES)).any():
                break
            present = signs * self._failures(_STEP**step)
            suspects &= ~(present > faint)
            rises += suspects & (present > np.maximum(last, 0.0))
            last = present
        return rises >= _FAINT_RISES
