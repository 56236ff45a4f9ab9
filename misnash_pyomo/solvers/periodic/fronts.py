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
from misnash_pyomo.solvers.periodic.packed import DUAL_PROXIMAL, GROWTH
from misnash_pyomo.solvers.periodic.schedule import Schedule
from misnash_pyomo.solvers.periodic.sweeps import Factors, Matrix, Pair
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

# The tie to the start of a run fades. A row of the spike is dropped once it is rounding error in
# all lanes. Until then its tiny entries are cut off, which avoids slow, subnormal numbers.
_ROUNDING, _FADED = 1e-32, 1e-100
_BLOCK = 24  # Dense columns that are updated together, while they stay in the cache.


@jit
def _inverse_root(pivot: Any) -> Any:
    return 1.0 / root(larger(DUAL_PROXIMAL, magnitude(pivot)))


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
def _three(work: Floats, at: int, rows: Any) -> Any:
    return load(work, at + rows[0]), load(work, at + rows[1]), load(work, at + rows[2])


@jit
def _put(work: Floats, at: int, rows: Any, values: Any) -> None:
    store(work, at + rows[0], values[0])
    store(work, at + rows[1], values[1])
    store(work, at + rows[2], values[2])


@jit
def _less(sums: Any, factor: Any, values: Any) -> Any:
    return sums[0] - factor * values[0], sums[1] - factor * values[1], sums[2] - factor * values[2]


@jit
def _update(
    work: Floats, mine: int, other: int, firsts: Indices, rows: Indices, first: int, last: int,
    count: int, begin: int, end: int,
) -> None:  # fmt: skip
    """Subtract the share of the columns `begin:end` from the columns `rows[first..last]`, in tiles
    of three rows by four columns. Where too few are left, the last is repeated.
    """
    size = len(firsts)
    for r in range(first, count if begin < end else 0, 3):
        i, j, k = rows[r], rows[min(r + 1, count - 1)], rows[min(r + 2, count - 1)]
        earliest = max(begin, min(firsts[i], firsts[j], firsts[k]))
        tile = mine + i * size, mine + j * size, mine + k * size
        for q in range(first, min(last, r + 2) + 1 if earliest < end else 0, 4):
            s, t = rows[q], rows[min(q + 1, last)]
            u, v = rows[min(q + 2, last)], rows[min(q + 3, last)]
            a, b = _three(work, s, tile), _three(work, t, tile)
            c, d = _three(work, u, tile), _three(work, v, tile)
            for p in range(max(earliest, min(firsts[s], firsts[t], firsts[u], firsts[v])), end):
                own = _three(work, p, tile)
                a = _less(a, load(work, other + s * size + p), own)
                b = _less(b, load(work, other + t * size + p), own)
                c = _less(c, load(work, other + u * size + p), own)
                d = _less(d, load(work, other + v * size + p), own)
            _put(work, s, tile, a)
            _put(work, t, tile, b)
            _put(work, u, tile, c)
            _put(work, v, tile, d)


@jit
def _four(work: Floats, at: int) -> Any:
    return load(work, at), load(work, at + 1), load(work, at + 2), load(work, at + 3)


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
        at = 2 * base + second - mine + first * size + first
        u, v = _four(work, at), _four(work, at + size)
        w, z = _four(work, at + 2 * size), _four(work, at + 3 * size)
        for r in range(slowly, count):
            if firsts[rows[r]] <= last:
                at = mine + rows[r] * size + first
                a, b, c, d = _four(work, at)
                a *= u[0]
                b = (b - a * v[0]) * v[1]
                c = (c - a * w[0] - b * w[1]) * w[2]
                _put(work, at, (0, 1, 2), (a, b, c))
                store(work, at + 3, (d - a * z[0] - b * z[1] - c * z[2]) * z[3])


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
        # The border's diagonal holds the sum so far, and only this period's part is to grow.
        for at in range(base + (tail + 3 * k) * (size + 1), base + size * size, size + 1):
            store(work, at, load(work, at) * (2.0 - GROWTH))
        for p in range(len(products)):
            at, term = products[p, 0], load(values, products[p, 2]) * load(values, products[p, 3])
            store(work, at, load(work, at) + term * load(local, products[p, 1]))
        for j in range(sparse + size):
            at = starts[j] if j < sparse else base + (j - sparse) * (size + 1)
            value = load(work, at) * (1.0 if 0 <= j - height - k < k else GROWTH)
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
            last = min(first + _BLOCK, pivots if first < pivots else count) - 1
            for mine in sides:
                other, end = base + second - mine, min(first, pivots)
                _update(work, base + mine, other, firsts, rows, first, last, count, 0, end)
            for j in range(first, last + 1 if first < pivots else 0, 4):
                end = min(j + 3, last)
                for mine in sides:
                    other = base + second - mine
                    _update(work, base + mine, other, firsts, rows, j, end, count, first, j)
                _divide(work, base, second, firsts, rows, j, end, count)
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
