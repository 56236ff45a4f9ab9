"""Where the interior-point method begins."""

import numpy as np

from misnash_pyomo.mcp.problem import NewtonSystem, Problem
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.solvers.builtin.interior import Start
from misnash_pyomo.solvers.builtin.interior_steps import find_gaps
from misnash_pyomo.solvers.builtin.linear import SparseSystem
from misnash_pyomo.support.arrays import Floats

# A wider box stands for none, and its middle means nothing.
_WIDEST_BOX = 1e8
# The first step pulls each variable back by 1 for each of its bounds, and by this.
_FREE_SHIFT = 1e-6
# The first gaps are at least this share of the largest variable.
_LEAST_GAP = 1e-5
# At a typical start, no gap × multiplier is more than this multiple of the smallest.
_OFF_CENTRE = 100.0


@np.errstate(all="ignore")
def typical_start(
    problem: Problem, system: NewtonSystem, units: Units, start: Floats, one_weight: bool
) -> Start:
    """`start`, moved inside its bounds by each variable's typical size."""
    lower, upper, weights = problem.lower, problem.upper, units.variables * units.rows
    if one_weight:
        weights[:] = np.median(weights)
    x = _inside(problem, start, units.variables)
    values = system.move_to(x)
    # Each gap × multiplier is at its unit, plus what it takes to balance F. But a far bound, such
    # as 1e9 written for none, must not take a multiplier of ordinary size.
    gaps = np.empty((2, len(x)))
    find_gaps(gaps[0], gaps[1], x, lower, upper)
    centred = weights / gaps
    balancing = np.maximum(np.stack([values, -values]), 0.0)
    multipliers = np.fmin(centred + balancing, _OFF_CENTRE * centred)
    return Start(x, values, multipliers, weights, units.rows)


@np.errstate(all="ignore")
def mehrotra_start(
    problem: Problem, system: SparseSystem, start: Floats, width: float, regularization: float
) -> Start | None:
    """A centred point whose size comes from one regularised Newton step, not from the constants.

    The step ignores the bounds. The more it breaks them, the further inside them the point is put.
    `width` multiplies those distances.
    """
    lower, upper, x = problem.lower, problem.upper, start.copy()
    if not problem.is_linear:
        x = _inside(problem, start, 1.0)
    x = np.where(upper - lower < _WIDEST_BOX, (lower + upper) / 2, x)
    (sizes, rows), dual = system.equilibrate(x, regularization)
    moving = lower < upper
    sides = moving * (np.isfinite(lower).astype(float) + np.isfinite(upper))
    values, step = system.move_to(x), np.empty(len(x))
    shift = np.where(moving, (sides + _FREE_SHIFT) * rows / sizes, np.inf)
    if not system.refactor(shift):
        return None
    system.solve(values, step)
    x, values = x - step, np.where(moving, shift * step, 0.0)  # `F`, as far as it is linear.
    errors = np.abs(np.clip(values / rows, (x - upper) / sizes, (x - lower) / sizes))
    product = errors[sides > 0].mean() * errors.max() if sides.any() else 0.0
    gap = max(np.sqrt(product), _LEAST_GAP * np.abs(x / sizes).max()) or 1.0
    if not gap < np.inf:
        return None

    sizes, rows = width * gap * sizes, width * gap * rows
    below, above = _positive(x - lower, sizes), _positive(upper - x, sizes)
    squeeze = np.where(sides == 2, (upper - lower) / (below + above), 1.0)
    x = np.where(
        sides == 0, x, np.where(below < above, lower + squeeze * below, upper - squeeze * above)
    )
    multipliers = np.where(moving, sizes * rows / (squeeze * np.stack([below, above])), 0.0)
    return Start(
        x, system.move_to(x), multipliers, sizes * rows, rows, dual if problem.is_linear else None,
        system.adapt,
    )  # fmt: skip


def _positive(gaps: Floats, sizes: Floats) -> Floats:
    """A smooth `max(gaps, 0)`, which is `sizes` at 0."""
    larger = (np.abs(gaps) + np.sqrt(gaps * gaps + 4 * sizes * sizes)) / 2
    return np.where(gaps > 0, larger, sizes * sizes / larger)


def _inside(problem: Problem, x: Floats, sizes: Floats | float) -> Floats:
    margin = np.minimum(sizes, (problem.upper - problem.lower) / 2)
    return np.minimum(np.maximum(x, problem.lower + margin), problem.upper - margin)
