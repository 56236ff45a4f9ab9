"""Factors the fronts of four runs of periods at once, one in each vector lane.

A front is factored as `L·U`, with the root of each pivot on both diagonals, where its inverse is
kept. The workspace has a side for `L` and one for the transpose of `U`, or one for both. `mine` and
`other` are where the two sides, or their dense rows, begin.
"""

from typing import Any

import numpy as np

from misnash_pyomo.solvers.periodic.lanes import (
    LANES,
    if_less,
    larger,
    load,
    magnitude,
    root,
    spread,
    store,
    stream,
)
from misnash_pyomo.solvers.periodic.schedule import Schedule
from misnash_pyomo.solvers.periodic.sweeps import Factors, Matrix, Pair
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

GROWTH = 1 + 1e-15  # Of the diagonal: it outweighs its rounding error.
LEAST_PIVOT = 1e-10
# The tie to the start of a run fades. A row of the spike is dropped once it is rounding error in
# all lanes. Until then its tiny entries are cut off, which avoids slow, subnormal numbers.
_ROUNDING, _FADED = 1e-32, 1e-100


@jit
def _inverse_root(pivot: Any) -> Any:
    return 1.0 / root(larger(LEAST_PIVOT, magnitude(pivot)))


@jit
def _sparse_columns(starts: Indices, targets: Indices, work: Floats, second: int) -> None:
    done = np.uint64(0)
    for j in range(len(starts) - 1):
        top, end, first = int(starts[j]), int(starts[j + 1]), done
        inverse = _inverse_root(load(work, top))
        for mine in range(0, second + 1, max(second, 1)):
            store(work, mine + top, inverse)
            for a in range(mine + top + 1, mine + end):
                store(work, a, load(work, a) * inverse)
        for mine in range(0, second + 1, max(second, 1)):
            done = first
            for b in range(top + 1, end):
                factor = load(work, second - mine + b)
                for a in range(mine + b, mine + end):
                    to = mine + targets[done]
                    store(work, to, load(work, to) - factor * load(work, a))
                    done += np.uint64(1)


@jit
def _four(work: Floats, at: int, places: Any) -> Any:
    a, b, c, d = places
    return load(work, at + a), load(work, at + b), load(work, at + c), load(work, at + d)


@jit
def _put(work: Floats, at: int, places: Any, values: Any) -> None:
    store(work, at + places[0], values[0])
    store(work, at + places[1], values[1])
    store(work, at + places[2], values[2])
    store(work, at + places[3], values[3])


@jit
def _less(sums: Any, factor: Any, values: Any) -> Any:
    a, b, c, d = values
    return sums[0] - factor * a, sums[1] - factor * b, sums[2] - factor * c, sums[3] - factor * d


@jit
def _update(
    work: Floats, mine: int, other: int, firsts: Indices, rows: Indices, first: int, last: int,
    count: int, end: int,
) -> None:  # fmt: skip
    """Subtract the first `end` columns' share from the columns `rows[first..last]`, in tiles of
    three rows by four columns. Where too few are left, the last is repeated.
    """
    size = len(firsts)
    js = rows[first], rows[min(first + 1, last)], rows[min(first + 2, last)], rows[last]
    theirs = js[0] * size, js[1] * size, js[2] * size, js[3] * size
    begin = min(firsts[js[0]], firsts[js[1]], firsts[js[2]], firsts[js[3]])
    for r in range(first, count, 3):
        i, j, k = rows[r], rows[min(r + 1, count - 1)], rows[min(r + 2, count - 1)]
        start = int(max(begin, min(firsts[i], firsts[j], firsts[k])))
        if start < end:
            i, j, k = mine + i * size, mine + j * size, mine + k * size
            a, b, c = _four(work, i, js), _four(work, j, js), _four(work, k, js)
            for p in range(start, end):
                column = _four(work, other + p, theirs)
                a = _less(a, load(work, i + p), column)
                b = _less(b, load(work, j + p), column)
                c = _less(c, load(work, k + p), column)
            _put(work, i, js, a)
            _put(work, j, js, b)
            _put(work, k, js, c)


@jit
def _divide(
    work: Floats, base: int, second: int, firsts: Indices, rows: Indices, first: int, last: int,
    count: int,
) -> None:  # fmt: skip
    """Finish the updated columns `first..last` of the factors."""
    size, sides = len(firsts), range(base, base + second + 1, max(second, 1))
    slowly = first + 4 if last == first + 3 else count
    for j in range(first, last + 1):
        for mine in sides:
            row = 2 * base + second - mine + j * size
            for r in range(j, slowly):
                at = mine + rows[r] * size
                value = load(work, at + j)
                for p in range(first, j):
                    value -= load(work, at + p) * load(work, row + p)
                pivot = load(work, mine + j * size + j)
                store(work, at + j, _inverse_root(value) if r == j else value * pivot)
    for mine in sides if slowly < count else range(0, 0, 1):
        at, js = 2 * base + second - mine + first * size + first, (0, 1, 2, 3)
        u, v = _four(work, at, js), _four(work, at + size, js)
        w, z = _four(work, at + 2 * size, js), _four(work, at + 3 * size, js)
        for r in range(slowly, count):
            if firsts[rows[r]] <= last:
                at = mine + rows[r] * size + first
                a, b, c, d = _four(work, at, js)
                a *= u[0]
                b = (b - a * v[0]) * v[1]
                c = (c - a * w[0] - b * w[1]) * w[2]
                _put(work, at, js, (a, b, c, (d - a * z[0] - b * z[1] - c * z[2]) * z[3]))


@jit
def _begin(work: Floats, base: int, size: int, tail: int, k: int, is_first: bool) -> None:
    """Clear a side's dense rows, but for what the period before left. Its next links are ours."""
    for i in range(size):
        at, carries = base + i * size, not is_first and (tail <= i < tail + k or i >= tail + 2 * k)
        for j in range(tail if carries else i + 1):
            store(work, at + j, 0.0)
        if carries:
            source = at + k + (k * size if i < tail + k else 0)
            for j in range(tail, min(i + 1, tail + k)):
                value = load(work, source + j)
                store(work, at + j, if_less(magnitude(value), _FADED, 0.0, value))
                store(work, source + j, 0.0)


@jit
def _to_spike(work: Floats, mine: int, other: int, size: int, tail: int, k: int) -> None:
    """The links of a run's first period are not eliminated."""
    for a in range(tail, tail + k):
        at = mine + (a + 2 * k) * size
        for j in range(tail, tail + k):
            store(work, at + j + k, load(work, other + (j + k) * size + a))
        for j in range(tail, a + 1):
            store(work, at + j + 2 * k, load(work, mine + a * size + j))
        for i in range(tail + 3 * k, size):
            store(work, mine + i * size + a + 2 * k, load(work, mine + i * size + a))


@jit
def factorize(
    matrix: Matrix, schedule: Schedule, diagonal: Pair, shift: Pair, least: Floats, local: Floats,
    work: Floats, factors: Factors,
) -> None:  # fmt: skip
    """The last dense rows of `work` are left with the run's element. `least` adds to `shift`."""
    sparse, tail, k, starts, _, targets, firsts, offsets, products = schedule
    values, varying, series = matrix[:3]
    weights, lower, upper, lives = factors
    steps, width, height = len(weights), weights.shape[1], shift[1].shape[1]
    base, size = int(starts[sparse]), len(firsts)
    second = len(work) - base - size * size
    sides, rows = range(0, second + 1, max(second, 1)), np.empty(size, np.int64)
    for i in range(size):
        lives[i] = steps
    store(local, width, 1.0)
    for step in range(steps):
        for e in range(len(varying)):
            store(values, varying[e], load(series, step * len(varying) + e))
        for j in range(width):
            at = step * width + j
            weight = -1.0 / (magnitude(load(diagonal[0], at) + load(shift[0], at)) + least[j])
            store(local, j, weight)
            store(weights, at, weight)
        for mine in sides:
            for e in range(base):
                store(work, mine + e, 0.0)
            _begin(work, mine + base, size, tail, k, step == 0)
        for p in range(len(products)):
            at, term = products[p, 0], load(values, products[p, 2]) * load(values, products[p, 3])
            store(work, at, load(work, at) + term * load(local, products[p, 1]))
        for j in range(height + k):
            at = starts[j] if j < sparse else base + (j - sparse) * (size + 1)
            value = load(work, at) * GROWTH
            if j < height:
                value += load(diagonal[1], step * height + j) + least[width + j]
                value += load(shift[1], step * height + j)
            store(work, at, value)
            store(work, second + at, value)
        _sparse_columns(starts, targets, work, second)

        count, first, pivots = 0, 0, tail + k if step else tail
        for i in range(size):
            rows[count] = i
            count += step < lives[i]
        while first < count:
            last = min(first + 4, pivots if first < pivots else count) - 1
            for mine in sides:
                other, end = base + second - mine, min(first, pivots)
                _update(work, base + mine, other, firsts, rows, first, last, count, end)
            if first < pivots:
                _divide(work, base, second, firsts, rows, first, last, count)
            first = last + 1

        for mine in sides:
            stored, to = upper if mine else lower, step * lower.shape[1]
            for e in range(base):
                stream(stored, to + e, load(work, mine + e))
            for r in range(count):
                i = rows[r]
                at = mine + base + i * size + firsts[i] - offsets[i]
                for e in range(int(offsets[i]), int(offsets[i + 1])):
                    stream(stored, to + e, load(work, at + e))
            if step == 0:
                _to_spike(work, base + mine, base + second - mine, size, tail, k)
        for i in range(tail + 2 * k, tail + 3 * k if step % 4 == 3 else 0):
            if step < lives[i]:
                at, total = base + i * size, spread(0.0)
                for p in range(at + tail, at + tail + k):
                    one, two = load(work, p), load(work, second + p)
                    total += one * one + two * two
                store(local, 0, total - _ROUNDING * load(work, at + i))
                is_alive = False
                for lane in range(LANES):
                    is_alive |= not local[0, lane] <= 0.0
                lives[i] = steps if is_alive else step + 1
