"""The residual, checked at other points where one linearisation can be fooled.

That happens beside a pole, where any value is small against the derivative, and far out, where
large terms swallow a constant or a function fades away. Ordinary points cost nothing extra.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.mcp.asymptotes import fading_rows
from misnash_pyomo.mcp.function import BoundedFunction
from misnash_pyomo.mcp.residual import (
    IDLE,
    LARGE_TERMS,
    NEGLIGIBLE,
    STEEP,
    UNSIZED,
    least_row_sizes,
    measure_pairs,
    natural_errors,
    roundoff_limit,
    runs_off,
)
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.jit import jit

# Above this a point is no solution at any sensible tolerance, and needs no second look.
_HOPELESS = 1e-4
# A derivative counts only as far as it lasts over this relative distance.
_NUDGE = 1e-5
# Constants are read again at this multiple of the point.
_SHRINK = 2.0**-50
# A variable beyond this multiple of its typical size may be on an asymptote.
_FAR = 30.0
_UNKNOWN: Floats = np.zeros(0)


class Scales(NamedTuple):
    """How to measure a run of pairs. Each array repeats as often as `part` needs.

    No scale may grow with a multiplier, or one that runs off would excuse an error.
    """

    part: slice
    rows: Floats  # A row is divided by this.
    least: float  # A distance from a bound is divided by this plus the variable's own size.
    typical: Floats  # A size of the variable at which no term has faded away.


def errors_at_scales(
    problem: BoundedFunction, x: Floats, values: Floats, scales: Sequence[Scales], errors: Floats
) -> float:
    """Like `checked_errors`, with a Jacobian only for a point that is far out.

    `errors` may be `values` itself.
    """
    lower, upper = problem.lower, problem.upper
    scales = [block for block in scales if block.part.start < block.part.stop]
    for part, rows, least, _ in scales:
        natural_errors(x[part], values[part], lower[part], upper[part], least, rows, errors[part])
    worst = float(errors.max(initial=0.0))
    if problem.is_linear or worst > _HOPELESS:
        return worst
    if any(runs_off(x[p], lower[p], upper[p], _FAR * typical) for p, _, _, typical in scales):
        values, entries = problem.linearize(x)
        found = np.empty((3, len(x)))
        _, doubts = measure_pairs(
            x, values, lower, upper, *problem.pattern, entries, _UNKNOWN, found[2], found[:2]
        )
        if doubts & IDLE:
            with np.errstate(all="ignore"):
                errors[fading_rows(problem, x, values, found[0], found[1], worst)] = 1.0
            return float(errors.max())
    return worst


def checked_errors(
    problem: BoundedFunction, x: Floats, values: Floats, entries: Floats, errors: Floats
) -> float:
    """Write each pair's error into `errors`, and return the largest.

    `values` and `entries` are the linearisation at `x`.
    """
    lower, upper, (starts, rows) = problem.lower, problem.upper, problem.pattern
    findings = np.empty((2, len(x)))
    worst, doubts = measure_pairs(
        x, values, lower, upper, starts, rows, entries, _UNKNOWN, errors, findings
    )
    if problem.is_linear:
        doubts &= ~(STEEP | IDLE)
    if worst > _HOPELESS:
        return worst
    if doubts & IDLE and (units := problem.known_units) is not None:
        doubts -= 0 if _may_run_off(x, lower, upper, findings, units.variables) else IDLE
    if doubts == 0:
        return worst
    terms, floating = findings
    with np.errstate(all="ignore"):
        lasting = _lasting_entries(problem, x, entries) if doubts & STEEP else entries
        sizes = _UNKNOWN
        if doubts & LARGE_TERMS:
            constants = problem.evaluate(np.zeros(len(x)))
            sizes = least_row_sizes(x, constants, lower, upper, starts, rows, lasting)
        if doubts & LARGE_TERMS or lasting is not entries:
            second = np.empty((3, len(x)))
            measure_pairs(
                x, values, lower, upper, starts, rows, lasting, sizes, second[0], second[1:]
            )
            np.maximum(errors, second[0], out=errors)
        if doubts & UNSIZED:
            errors[_swallowed_constants(problem, x, values, entries, terms)] = 1.0
        if doubts & IDLE:
            errors[fading_rows(problem, x, values, terms, floating, worst)] = 1.0
    return float(errors.max())


@jit
def _may_run_off(
    x: Floats, lower: Floats, upper: Floats, findings: Floats, typical: Floats
) -> bool:
    """Whether a floating variable is beyond its typical size, with no bound near."""
    for j in range(len(x)):
        room = upper[j] if x[j] > 0.0 else -lower[j]
        if findings[1, j] > 0.0 and abs(x[j]) > typical[j] and room > _FAR * typical[j]:
            return True
    return False


def _lasting_entries(problem: BoundedFunction, x: Floats, entries: Floats) -> Floats:
    """The Jacobian with each spike replaced by its value nearby. Without any, `entries` itself."""
    # Uneven moves, so that differences of variables move too.
    nudge = _NUDGE * x * np.cos(np.arange(len(x)))
    nearby = [
        problem.linearize(np.clip(x + move, problem.lower, problem.upper))[1]
        for move in (nudge, -nudge)
    ]
    lasting = entries
    for other in nearby:
        # A derivative that is 0 nearby has a kink, as in max(0, x), and no pole.
        spikes = (2 * np.abs(other) < np.abs(lasting)) & (other != 0)
        if spikes.any():
            lasting = np.where(spikes, other, lasting)
    return lasting


def _swallowed_constants(
    problem: BoundedFunction, x: Floats, values: Floats, entries: Floats, terms: Floats
) -> Mask:
    """The affine rows that are 0 at `x` only because rounding has lost their constant."""
    if problem.is_linear:
        constants = np.abs(problem.evaluate(np.zeros(len(x))))
    else:
        constants = _affine_constants(problem, x, entries)
    real = constants > roundoff_limit(max(constants.max(), np.abs(x).max()))
    lost = np.maximum(constants, np.abs(values)) < NEGLIGIBLE * terms
    return real & lost & (problem.lower < problem.upper)


def _affine_constants(problem: BoundedFunction, x: Floats, entries: Floats) -> Floats:
    """The size of each affine row's constant, read near 0. Other rows get 0."""
    near = np.clip(_SHRINK * x, problem.lower, problem.upper)
    near_values, near_entries = problem.linearize(near)
    starts, rows = problem.pattern

    def row_sums(per_entry: Floats) -> Floats:
        return np.asarray(np.bincount(rows, per_entry, len(x)), float)

    near_terms = near_entries * np.repeat(near, np.diff(starts))
    constants = np.abs(near_values - row_sums(near_terms))
    affine = row_sums(entries != near_entries) == 0
    return np.where(
        affine & (constants > NEGLIGIBLE * row_sums(np.abs(near_terms))), constants, 0.0
    )
