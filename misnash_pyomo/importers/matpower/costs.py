"""Turns a MATPOWER generator's cost curve into plants with linear or quadratic costs."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Table

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2

_FIT_POINTS = 101
_SLOPE_ROUNDING = 1e-6  # Breakpoints are printed with few digits, so equal slopes may differ.

_FIXED_COST = "with a cost at zero output, which profits leave out"


class Block(NamedTuple):
    """One plant: a generator, or one segment of its cost curve."""

    cost: float
    quadratic_cost: float
    minimum: float
    capacity: float


def checked_blocks(
    table: Table, curves: Floats, row: int, low: float, high: float
) -> tuple[list[Block], list[str]]:
    """`cost_blocks` for a row of mpc.gencost or mpc.dclinecost. A fault goes into the `table`."""
    model, terms = table.numbers["MODEL"][row], table.numbers["NCOST"][row]
    length = int(terms) * (2 if model == PIECEWISE_LINEAR else 1)
    curve = curves[row, :length]
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        fault = "MODEL must be 1 (piecewise linear) or 2 (polynomial)."
    elif terms % 1 or len(curve) != length or not np.isfinite(curve).all():
        fault = f"the numbers that follow do not match an NCOST of {terms:g}."
    elif model == PIECEWISE_LINEAR and (terms < 2 or (np.diff(curve[::2]) <= 0).any()):
        fault = "a piecewise linear cost needs two or more points, by rising output."
    else:
        blocks, changes = cost_blocks(int(model), curve, low, high)
        if np.isfinite([block[:2] for block in blocks]).all():
            return blocks, changes
        fault = "the cost is not finite between PMIN and PMAX."
    table.add_fault(fault, int(table.rows[row]))
    return [], []


def cost_blocks(
    model: int, curve: Floats, low: float, high: float
) -> tuple[list[Block], list[str]]:
    """The plants of a generator that runs from `low` to `high`, and what had to be changed."""
    if model == POLYNOMIAL:
        return _polynomial(curve[::-1], low, high)
    return _piecewise(curve[0::2].tolist(), curve[1::2].tolist(), low, high)


def _polynomial(coefficients: Floats, low: float, high: float) -> tuple[list[Block], list[str]]:
    fixed, linear, quadratic = [*coefficients.tolist(), 0.0, 0.0, 0.0][:3]
    changes = [_FIXED_COST] if fixed else []
    if quadratic < 0 or coefficients[3:].any():
        changes.append(
            "with a cost that is concave or above the second degree, replaced by "
            "the convex quadratic with the nearest marginal costs"
        )
        with np.errstate(all="ignore"):  # The caller rejects costs that are not finite.
            outputs = np.linspace(low, high, _FIT_POINTS)
            marginal = Polynomial(coefficients).deriv()(outputs)
            spread = outputs - outputs.mean()
            rise = max(spread @ marginal / (spread @ spread), 0.0) if high > low else 0.0
            linear, quadratic = marginal.mean() - rise * outputs.mean(), rise / 2
    return [Block(linear, quadratic, low, high)], changes


def _piecewise(
    outputs: list[float], costs: list[float], low: float, high: float
) -> tuple[list[Block], list[str]]:
    def slope(left: tuple[float, float], right: tuple[float, float]) -> float:
        return (right[1] - left[1]) / (right[0] - left[0])

    hull: list[tuple[float, float]] = []
    is_convex = True
    for point in zip(outputs, costs, strict=True):
        while len(hull) > 1 and (before := slope(*hull[-2:])) >= (after := slope(hull[-1], point)):
            is_convex &= math.isclose(before, after, rel_tol=_SLOPE_ROUNDING)
            hull.pop()
        hull.append(point)
    slopes = [slope(*ends) for ends in pairwise(hull)]
    # As in MATPOWER, the first and last segments go on beyond their points.
    edges = [0.0, *(min(max(output, 0.0), high) for output, _ in hull[1:-1]), high]
    blocks = [
        Block(cost, 0.0, min(max(low - start, 0.0), end - start), end - start)
        for cost, (start, end) in zip(slopes, pairwise(edges), strict=True)
        if end > start
    ]
    at_zero = max(cost - rise * output for (output, cost), rise in zip(hull, slopes, strict=False))
    changes = [_FIXED_COST] if abs(at_zero) > _SLOPE_ROUNDING * max(map(abs, costs)) else []
    if not is_convex:
        changes.append("with a cost that is not convex, replaced by its convex hull")
    return blocks or [Block(slopes[0], 0.0, 0.0, 0.0)], changes
