"""The interior-point method's passes over the variables, each fused into one loop.

A variable has a gap to each of its bounds, `below` and `above`, and a multiplier for each, `down`
and `up`. An infinite bound has an infinite gap and a multiplier of 0, as both bounds of a fixed
variable have, so one formula serves all and the loops run on vector instructions. The variables
past the end of these arrays are dual, and free or fixed. `weights` is each pair's unit of
gap × multiplier. Like `row_sizes`, it is None where all are 1.

Uncompiled, the same loops work on whole arrays.
"""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.jit import jit, jit_sums

_TINY, _HUGE = 1e-300, 1e300
# Rounding can put the start on a bound. Its gap then counts as this share of its size.
_LEAST_GAP = 1e-17
# Newton's step closes all of a gap, none of it, or half where the multiplier vanishes too.
_CLOSING = 0.4
# A variable of which the step leaves this share is on its way to 0.
_VANISHING = 1e-3
# At the start, a gap × multiplier is between these multiples of the margin's square.
_LEAST_PRODUCT, STEEPEST = 0.3, 10.0


def _both(on_arrays: Any, on_numbers: Any) -> Any:
    """A function for NumPy, with its twin for compiled loops."""
    overload(on_arrays, strict=False, jit_options={"error_model": "numpy"})(lambda *_: on_numbers)
    return on_arrays


_span = _both(lambda a, b: [slice(a, b)], lambda a, b: range(np.uint64(a), np.uint64(b)))
_pick = _both(lambda test, a, b: np.where(test, a, b), lambda test, a, b: a if test else b)
_max = _both(lambda a, b: np.maximum(a, b), lambda a, b: b if b > a else a)
_min = _both(lambda a, b: np.minimum(a, b), lambda a, b: b if b < a else a)
_sum = _both(lambda a: np.sum(a), lambda a: a)
# Positive floats order as their bits do, and a maximum of integers can be vectorised.
_bits = _both(
    lambda a: np.max(a, initial=0.0).view(np.int64), lambda a: np.float64(a).view(np.int64)
)
_helper = register_jitable(error_model="numpy")


@_helper
def _at(values: Floats | None, i: Any) -> Any:
    if values is None:
        return 1.0
    return values[i]


@_helper
def _from_bits(bits: np.int64) -> float:
    return np.int64(bits).view(np.float64)


@jit
def enter(
    x: Floats, values: Floats, lower: Floats, upper: Floats, margin: float, down: Floats, up: Floats
) -> None:
    """Move `x` inside its bounds by about `margin`, and give them multipliers that balance `F`."""
    product, most = _LEAST_PRODUCT * margin * margin, STEEPEST * margin * margin
    for i in _span(0, len(down)):
        # A variable that is pressed hard against a bound starts near it.
        near = _min(margin, 0.3 * (upper[i] - lower[i]))
        near = near / _max(1.0, np.abs(values[i]) / (STEEPEST * margin))
        x[i] = _min(_max(x[i], lower[i] + near), upper[i] - near)
        below = _pick(lower[i] < upper[i], _max(x[i] - lower[i], near), np.inf)
        above = _pick(lower[i] < upper[i], _max(upper[i] - x[i], near), np.inf)
        # A far bound, such as 1e9 written for none, must not take a multiplier of ordinary size.
        down[i] = (product + _min(_max(values[i], _TINY) * below, most)) / below
        up[i] = (product + _min(_max(-values[i], _TINY) * above, most)) / above


@jit
def find_gaps(below: Floats, above: Floats, x: Floats, lower: Floats, upper: Floats) -> None:
    for i in _span(0, len(below)):
        least = _pick(lower[i] < upper[i], _LEAST_GAP * np.abs(x[i]) + _TINY, np.inf)
        below[i], above[i] = _max(x[i] - lower[i], least), _max(upper[i] - x[i], least)


@jit_sums
def natural_residual(
    x: Floats, values: Floats, lower: Floats, upper: Floats
) -> tuple[float, float]:
    """Its largest entry, and its sum of squares."""
    worst, squares = _bits(0.0), 0.0
    for i in _span(0, len(x)):
        error = np.abs(_max(_min(values[i], x[i] - lower[i]), x[i] - upper[i]))
        worst = max(worst, _bits(error))
        squares += _sum(error * error)
    return _from_bits(worst), squares


@jit_sums
def prepare(
    below: Floats, above: Floats, down: Floats, up: Floats, weights: Floats | None,
    values: Floats, row_sizes: Floats | None, shift: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Write the diagonal shift, which stays infinite for a fixed variable.

    Returns Σ gap × multiplier and the squared imbalance.
    """
    products = imbalance = 0.0
    for i in _span(0, len(below)):
        moving = shift[i] < np.inf
        shift[i] = _pick(moving, _min(down[i] / below[i] + up[i] / above[i], _HUGE), np.inf)
        product = down[i] * _min(below[i], _HUGE) + up[i] * _min(above[i], _HUGE)
        products += _sum(product / _at(weights, i))
        error = _pick(moving, (values[i] - down[i] + up[i]) / _at(row_sizes, i), 0.0)
        imbalance += _sum(error * error)
    for i in _span(len(below), len(values)):
        imbalance += _sum(_pick(shift[i] < np.inf, values[i] * values[i], 0.0))
    return products, imbalance


@jit_sums
def predict(
    below: Floats, above: Floats, down: Floats, up: Floats, weights: Floats | None,
    dual: Mask, predictor: Floats,
) -> tuple[float, float, float, float]:  # fmt: skip
    """For the step `−predictor`: the inverses of its longest primal and dual share, what its
    primal part takes off Σ gap × multiplier, and that sum's term in the product of both shares.

    The multipliers of a dual variable's bounds are the slacks of a constraint, and so are primal.
    """
    worst_primal = worst_dual = _bits(1.0)
    linear = square = 0.0
    for i in _span(0, len(below)):
        # The shares by which the gaps close. The multipliers fall by 1 minus these.
        low, high = predictor[i] / below[i], -predictor[i] / above[i]
        own = _max(low, high)
        other = _max(_pick(down[i] > 0.0, 1.0 - low, 0.0), _pick(up[i] > 0.0, 1.0 - high, 0.0))
        worst_primal = max(worst_primal, _bits(_pick(dual[i], other, own)))
        worst_dual = max(worst_dual, _bits(_pick(dual[i], own, other)))
        closed = predictor[i] * (down[i] - up[i])
        product = down[i] * _min(below[i], _HUGE) + up[i] * _min(above[i], _HUGE)
        linear += _sum(_pick(dual[i], product - closed, closed) / _at(weights, i))
        change = down[i] * (1.0 - low) - up[i] * (1.0 - high)
        square += _sum(predictor[i] * change / _at(weights, i))
    return _from_bits(worst_primal), _from_bits(worst_dual), linear, square


@_helper
def _aimed(
    inverse: Any, multiplier: Any, closed: Any, weight: Any, aim: tuple[float, float, float]
) -> Any:
    """The multiplier that the corrected step would give if the variable stood still.

    `aim` holds the product wanted, the weight of the predictor's second-order term, and how far
    beyond 0 and 1 the share of a gap that it closes is believed.
    """
    share = _min(_max(closed * inverse, -aim[2]), 1.0 + aim[2])
    return aim[0] * weight * inverse - aim[1] * multiplier * share * (1.0 - share)


@_helper
def _changes(
    below: Any, above: Any, down: Any, up: Any, weight: Any, predictor: Any, step: Any,
    aim: tuple[float, float, float],
) -> tuple[Any, Any, Any]:  # fmt: skip
    """The largest share of a gap that `−step` closes, and the multipliers' steps."""
    low, high = 1.0 / below, 1.0 / above
    return (
        _max(step * low, -step * high),
        _aimed(low, down, predictor, weight, aim) - down * (1.0 - step * low),
        _aimed(high, up, -predictor, weight, aim) - up * (1.0 + step * high),
    )


@jit
def correct(
    below: Floats, above: Floats, down: Floats, up: Floats, weights: Floats | None,
    predictor: Floats, aim: tuple[float, float, float], values: Floats, right: Floats,
) -> None:  # fmt: skip
    """Write the right side of Mehrotra's corrector."""
    for i in _span(0, len(below)):
        low = _aimed(1.0 / below[i], down[i], predictor[i], _at(weights, i), aim)
        high = _aimed(1.0 / above[i], up[i], -predictor[i], _at(weights, i), aim)
        right[i] = values[i] - low + high
    for i in _span(len(below), len(values)):
        right[i] = values[i]


@jit
def measure(
    below: Floats, above: Floats, down: Floats, up: Floats, weights: Floats | None,
    predictor: Floats, aim: tuple[float, float, float], dual: Mask, step: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The inverses of the shares at which the step's primal and dual part reach a boundary."""
    worst_primal = worst_dual = _bits(_TINY)
    for i in _span(0, len(below)):
        own, low, high = _changes(
            below[i], above[i], down[i], up[i], _at(weights, i), predictor[i], step[i], aim
        )
        other = _max(-low / (down[i] + _TINY), -high / (up[i] + _TINY))
        worst_primal = max(worst_primal, _bits(_pick(dual[i], other, own)))
        worst_dual = max(worst_dual, _bits(_pick(dual[i], own, other)))
    return _from_bits(worst_primal), _from_bits(worst_dual)


@jit
def advance(
    below: Floats, above: Floats, down: Floats, up: Floats, weights: Floats | None,
    predictor: Floats, aim: tuple[float, float, float], dual: Mask, step: Floats, x: Floats,
    primal_share: float, dual_share: float, kept: float,
) -> None:  # fmt: skip
    """Take those shares of the step. No gap or multiplier falls below `kept` times itself."""
    for i in _span(0, len(below)):
        _, low, high = _changes(
            below[i], above[i], down[i], up[i], _at(weights, i), predictor[i], step[i], aim
        )
        share = _pick(dual[i], primal_share, dual_share)
        move = step[i] * _pick(dual[i], dual_share, primal_share)
        move = _max(_min(move, (1.0 - kept) * below[i]), (kept - 1.0) * above[i])
        down[i] = _max(down[i] + share * low, kept * down[i])
        up[i] = _max(up[i] + share * high, kept * up[i])
        x[i] -= move
        below[i] -= move
        above[i] += move
    for i in _span(len(below), len(x)):
        x[i] -= dual_share * step[i]


@jit
def settle(
    below: Floats, above: Floats, x: Floats, lower: Floats, upper: Floats, predictor: Floats,
    share: float, near: float, settled: Floats,
) -> None:  # fmt: skip
    """The point `x − share·predictor`, put on each bound that is `near` or whose gap that closes.

    This is Tapia's indicator. It needs no units.
    """
    for i in _span(0, len(x)):
        value = x[i] - share * predictor[i]
        value = _pick(np.abs(value) < _VANISHING * np.abs(x[i]), 0.0, value)
        settled[i] = _min(_max(value, lower[i]), upper[i])
    for i in _span(0, len(below)):
        value = _pick(near - share * predictor[i] > _CLOSING * above[i], upper[i], settled[i])
        settled[i] = _pick(near + share * predictor[i] > _CLOSING * below[i], lower[i], value)
