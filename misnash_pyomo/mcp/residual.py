"""What "solved" means: the natural residual, with every pair measured in its own units.

A row is compared with the size of its own terms, so restating a model in other units changes
nothing, and a large row cannot hide a small one. Two guards use the sizes that the problem's
constants imply for its variables. A row whose terms all vanish is given a small share of those
sizes. And a point that runs off to infinity cannot excuse an error by its own enormous terms.
"""

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

# A constant this far below its row's terms is rounding error.
NEGLIGIBLE = 1e-13
# A number this small may be left over from arithmetic on the data, like 0.3 − 0.1 − 0.2.
ROUNDOFF = 1e-14
# Beside large numbers so may a constant up to this, if it moves variables by less than that share.
LARGEST_ROUNDOFF, _UNMOVED = 1e-10, 1e-8
# A constant this far below its row's terms may be only the error of an approximate solution.
_WEAK = 1e-7
# A variable counts as at least this share of the smallest size that the data implies for it.
_FLOOR = 1e-3
# Terms count in full up to this multiple of the largest size that the data implies for their row.
_TRUSTED_GROWTH = 1e2
# Beyond that only their rounding error is excused, and that only up to the last multiple.
_ROUNDING_SHARE = 2e-7
_LARGEST_GROWTH = 1e3
_ROUNDING = 1e-16
# How many rows away from a constant a variable may be and still take its size from it.
_ROUNDS = 8
# A pair whose variable and row are both further from 0 than this is not plainly satisfied.
_PLAIN = 1e-10
# An error above this, or above this share of its row's constant, is sizeable.
_SIZEABLE = 1e-7
# A variable whose term is below this, or below this share of its row, does next to nothing there.
_IDLE = 1e-5
# On a second look, terms count up to this multiple of the smallest constant behind their row.
_CONSTANT_GROWTH = 1e4
# That constant may be roundoff, so this share of the terms counts anyway, within fixed limits.
_SURE_SHARE, _LEAST_SURE, _MOST_SURE = 1e-4, 1e-1, 1e2

# What the linearisation at one point cannot settle. `verdict.py` looks at other points for these.
STEEP = 1  # An error is excused by a derivative, which may be that of a pole.
UNSIZED = 2  # Some variable is away from 0, and no constant gives it a size.
IDLE = 4  # A floating variable does next to nothing in some row, or in all.
LARGE_TERMS = 8  # A sizeable error is excused by large terms, which may be those of a far point.

# A variable is floating if it is away from 0 and its bounds, and weighs in no row with a constant.
# It is tied if it weighs in a row without one, such as a balance of flows.
UNCOUPLED, COUPLED = 1.0, 2.0


@jit
def _natural(x: float, push: float, lower: float, upper: float, least_size: float) -> float:
    """One pair's natural residual. `push` is the row's value over its scale."""
    per_size = 1.0 / (abs(x) + least_size)
    return abs(max((x - upper) * per_size, min(push, (x - lower) * per_size)))


@jit
def natural_errors(
    x: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    least_size: float,
    row_scales: Floats,
    errors: Floats,
) -> None:
    """Write each pair's error at the given scales. `row_scales` repeats as often as needed."""
    per_scales = 1.0 / row_scales
    if len(row_scales) == 1:
        per_scale = per_scales[0]
        for i in range(len(x)):
            push = values[i] * per_scale
            error = _natural(x[i], push, lower[i], upper[i], least_size)
            errors[i] = error if abs(push) + abs(x[i]) < np.inf else np.inf
        return
    width = np.uint64(len(row_scales))
    for repeat in range(len(x) // len(row_scales)):
        for k in range(width):
            j = np.uint64(repeat) * width + k
            push = values[j] * per_scales[k]
            error = _natural(x[j], push, lower[j], upper[j], least_size)
            errors[j] = error if abs(push) + abs(x[j]) < np.inf else np.inf


@jit
def runs_off(x: Floats, lower: Floats, upper: Floats, limits: Floats) -> bool:
    """Whether a variable is off its bounds and beyond its limit. `limits` repeats."""
    least = np.inf
    for k in range(len(limits)):
        least = min(least, limits[k])
    for i in range(len(x)):
        if abs(x[i]) > least and abs(x[i]) > limits[i % len(limits)] and lower[i] < x[i] < upper[i]:
            return True
    return False


@jit
def measure_pairs(
    x: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    starts: Indices,
    rows: Indices,
    entries: Floats,
    least_sizes: Floats,
    errors: Floats,
    findings: Floats,
) -> tuple[float, int]:
    """Write each pair's relative natural residual into `errors`.

    `least_sizes` is empty, or from `least_row_sizes`. The two rows of `findings` get the size of
    each row's terms, and `COUPLED` or `UNCOUPLED` for each floating variable. Returns the largest
    error, and the sum of the doubts that remain.
    """
    count = len(x)
    # Unsigned indices spare Numba its check for negative ones.
    first, row_of = starts.view(np.uint64), rows.view(np.uint64)
    work = np.zeros((7, count))
    constants, floors, terms, floating = work[0], work[1], findings[0], findings[1]
    small, large, row_small, row_large = work[2], work[3], work[4], work[5]
    excused = work[6]
    terms[:] = 0.0
    reach = 1.0
    for j in range(count):
        reach = max(reach, abs(x[j]))
        for k in range(first[j], first[j + 1]):
            term = entries[k] * x[j]
            if abs(term) < np.inf:
                constants[row_of[k]] += term
                terms[row_of[k]] += abs(term)
    largest = reach
    for i in range(count):
        constant = abs(values[i] - constants[i])
        if not (NEGLIGIBLE * terms[i] < constant < np.inf and lower[i] < upper[i]):
            constant = 0.0
        constants[i] = row_large[i] = constant
        largest = max(largest, constant)
    roundoff, roundoffs = roundoff_limit(largest), 0
    for i in range(count):
        constant = constants[i]
        row_small[i] = constant if constant > max(roundoff, _WEAK * terms[i]) else 0.0
        roundoffs += 0.0 < constant <= roundoff
        terms[i] += constant
        floors[i] = np.inf

    # Doubtful numbers give sizes only to the variables that sound ones do not reach.
    missing = count
    for sound_only in (True, False):
        if missing > 0:
            if not sound_only:
                for i in range(count):
                    row_small[i] = max(row_small[i], constants[i])
            least_entry = ROUNDOFF if sound_only else 0.0
            missing = _spread_sizes(x, lower, upper, first, row_of, entries, least_entry, work[2:6])
            if sound_only and roundoffs > 0:
                _excuse_roundoff(constants, roundoff, small, first, row_of, entries, excused)

    doubts, default = 0, 1.0
    for j in range(count if missing > 0 else 0):
        if small[j] > 0.0:
            default = min(default, small[j])
    for j in range(count):
        unsized = small[j] == 0.0
        if unsized:
            small[j], large[j] = default, max(1.0, lower[j], -upper[j])
            doubts |= UNSIZED * (x[j] != 0.0)
        # A huge constant that stands for "no limit" is no measure of what is small.
        small[j] = _FLOOR * min(small[j], reach)
        # How many rows the variable hardly affects, and affects with and without a constant.
        faint = anchored = balanced = 0
        for k in range(first[j], first[j + 1]):
            i, weight = row_of[k], abs(entries[k])
            if lower[i] < upper[i]:
                if weight * abs(x[j]) <= _IDLE * max(terms[i], 1.0):
                    faint += weight != 0.0
                elif constants[i] > 0.0:
                    anchored += 1
                else:
                    balanced += 1
            if 0.0 < weight < np.inf:
                if unsized:
                    row_large[i] = max(row_large[i], weight * large[j])
                if lower[j] < upper[j] and weight > ROUNDOFF:
                    floors[i] = min(floors[i], weight * small[j])
        floating[j] = 0.0
        if anchored == 0 and x[j] != 0.0 and lower[j] < x[j] < upper[j]:
            floating[j] = COUPLED if balanced > 0 else UNCOUPLED
            doubts |= IDLE * (faint > 0 or balanced == 0)

    worst = 0.0
    for i in range(count):
        if lower[i] == upper[i]:
            error = _natural(x[i], 0.0, lower[i], upper[i], small[i])
        elif not (abs(values[i]) < np.inf and abs(x[i]) < np.inf):
            error = np.inf
        else:
            total = terms[i] + (floors[i] if floors[i] < np.inf else 0.0)
            scale = max(
                min(total, _TRUSTED_GROWTH * row_large[i]),
                min(_ROUNDING_SHARE * total, _LARGEST_GROWTH * row_large[i]),
            )
            if len(least_sizes) > 0 and least_sizes[i] > 0.0:
                sure = min(max(_SURE_SHARE * total, _LEAST_SURE), _MOST_SURE)
                limit = max(_CONSTANT_GROWTH * least_sizes[i], sure)
            else:
                limit = np.inf
            value = values[i] - min(max(values[i], -excused[i]), excused[i])
            push = value / min(scale, limit) if value != 0.0 else 0.0
            # Far enough out, rounding can turn any value into 0.
            blur = _ROUNDING * total / scale if _ROUNDING_SHARE * total > 2 * scale else 0.0
            error = _natural(x[i], push + blur, lower[i], upper[i], small[i])
            if blur > 0.0:
                error = max(error, _natural(x[i], push - blur, lower[i], upper[i], small[i]))
            absolute = abs(max(x[i] - upper[i], min(values[i], x[i] - lower[i])))
            if absolute > _PLAIN:
                doubts |= STEEP
                if absolute > _SIZEABLE or 0.0 < _SIZEABLE * constants[i] < absolute:
                    doubts |= LARGE_TERMS
        errors[i] = error if error == error else np.inf
        worst = max(worst, errors[i])
    return worst, doubts


@jit
def roundoff_limit(largest: float) -> float:
    """The most that rounding may have left in the constants of a problem with such numbers."""
    return min(max(ROUNDOFF, NEGLIGIBLE * largest), LARGEST_ROUNDOFF)


@jit
def _excuse_roundoff(
    constants: Floats,
    roundoff: float,
    sizes: Floats,
    starts: Indices,
    rows: Indices,
    entries: Floats,
    excused: Floats,
) -> None:
    """Let a row be off by its roundoff, which can make `x + y = 0` infeasible for `x, y ≥ 0`.

    Sound constants must reach the pair, and show that this moves none of the row's variables.
    """
    reached = np.zeros(len(constants), np.bool_)
    for i in range(len(constants)):
        reached[i] = sizes[i] > 0.0
        excused[i] = constants[i] if constants[i] <= roundoff else 0.0
    for j in range(len(constants)):
        for k in range(starts[j], starts[j + 1]):
            term = abs(entries[k]) * sizes[j]
            if term > 0.0:
                reached[rows[k]] = True
                if _UNMOVED * term < excused[rows[k]]:
                    excused[rows[k]] = 0.0
    for i in range(len(constants)):
        if not reached[i]:
            excused[i] = 0.0


def least_row_sizes(
    x: Floats,
    constants: Floats,
    lower: Floats,
    upper: Floats,
    starts: Indices,
    rows: Indices,
    entries: Floats,
) -> Floats:
    """Each row's constant, or else the smallest size that other rows' imply for it, or else 0."""
    sizes = np.zeros((4, len(x)))
    constants = np.abs(constants)
    real = (constants > ROUNDOFF) & (constants < np.inf) & (lower < upper)
    if real.any():
        middle = (np.count_nonzero(real) - 1) // 2
        real &= constants > NEGLIGIBLE * np.partition(constants[real], middle)[middle]
    sizes[2:, real] = constants[real]
    _spread_sizes(
        x, lower, upper, starts.view(np.uint64), rows.view(np.uint64), entries, ROUNDOFF, sizes
    )
    return np.where(real, constants, sizes[2])


@jit
def _spread_sizes(
    x: Floats,
    lower: Floats,
    upper: Floats,
    starts: Indices,
    rows: Indices,
    entries: Floats,
    least_entry: float,
    sizes: Floats,
) -> int:
    """Give variables the smallest and largest size at which they would balance a row's size.

    Rows without a size take one from their variables, and pass it on. `sizes` holds 0 where none
    is known yet. Returns the number of variables left without one.
    """
    small, large, row_small, row_large = sizes[0], sizes[1], sizes[2], sizes[3]
    count = missing = len(x)
    reached = np.empty(count, np.int64)
    for _ in range(_ROUNDS):
        missing = found = 0
        for j in range(count):
            if small[j] > 0.0:
                continue
            least, most = np.inf, 0.0
            for k in range(starts[j], starts[j + 1]):
                i, weight = rows[k], abs(entries[k])
                if row_small[i] > 0.0 and least_entry < weight < np.inf:
                    least = min(least, row_small[i] / weight)
                    most = max(most, row_large[i] / weight)
            # A bound that holds the variable away from 0 is data too. Alone it says little about
            # how large things are: it may only keep a price off 0.
            if x[j] != 0.0 and (x[j] == lower[j] or x[j] == upper[j]):
                most = max(most, abs(x[j]), 1.0 if most == 0.0 and lower[j] < upper[j] else 0.0)
                least = min(least, abs(x[j]))
            if 0.0 < least < np.inf:
                small[j], large[j] = least, max(most, lower[j], -upper[j])
                reached[found] = j
                found += 1
            else:
                missing += 1
        for j in reached[:found]:
            for k in range(starts[j], starts[j + 1]):
                i, weight = rows[k], abs(entries[k])
                if 0.0 < weight < np.inf and lower[i] < upper[i]:
                    row_large[i] = max(row_large[i], weight * large[j])
                    if weight > least_entry and not 0.0 < row_small[i] < weight * small[j]:
                        row_small[i] = weight * small[j]
        if missing == 0 or found == 0:
            break
    return missing
