"""Loops through four runs of periods at once, one in each vector lane.

Arrays are indexed by the step within the run, the unknown and the lane. A vector comes as a pair:
its simple unknowns, and its kept ones. `local` has one period's simple unknowns and its front (see
`schedule.py`), whose end takes in or hands back what belongs to other runs or to the border.
"""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.solvers.periodic.lanes import load, prefetch, store
from misnash_pyomo.solvers.periodic.schedule import Schedule
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

_AHEAD = 96  # Vectors. The processor's own prefetching falls behind in these loops.

Pair = tuple[Floats, Floats]


class Matrix(NamedTuple):
    """`values` is a workspace, into which each step's `series` is copied. The lists have a row, a
    column and a value's place for some of the entries.
    """

    values: Floats
    varying: Indices
    series: Floats
    links: int
    linear: Indices
    from_simple: Indices
    to_simple: Indices


class Factors(NamedTuple):
    """`lower` and `upper` are the same array where the front is symmetric."""

    weights: Floats  # Minus the inverse of each simple unknown's diagonal entry.
    lower: Floats
    upper: Floats
    lives: Indices  # For how many steps each dense row counts.


@jit
def _copy(source: Floats, first: int, target: Floats, to: int, count: int) -> None:
    for i in range(count):
        store(target, to + i, load(source, first + i))


@jit
def _clear(target: Floats, first: int, last: int) -> None:
    for i in range(first, last):
        store(target, i, 0.0)


@jit
def _move_to(step: int, values: Floats, varying: Indices, series: Floats) -> None:
    for e in range(len(varying)):
        store(values, varying[e], load(series, step * len(varying) + e))


@jit
def _multiply(entries: Indices, values: Floats, source: Floats, sums: Floats) -> None:
    for e in range(len(entries)):
        i, term = entries[e, 0], load(values, entries[e, 2]) * load(source, entries[e, 1])
        store(sums, i, load(sums, i) + term)


@jit
def _carry(sums: Floats, end: int, links: int) -> None:
    """Add what the period before left for the links that stand before `end`."""
    for i in range(end, end + links):
        store(sums, i - links, load(sums, i - links) + load(sums, i))
        store(sums, i, 0.0)


@jit
def evaluate(
    matrix: Matrix, constant: Pair, diagonal: Pair, x: Pair, local: Floats, sums: Floats, out: Pair
) -> None:
    """Write the linear terms. The links after the last step wait in the place of the spike."""
    values, varying, series, links = matrix[:4]
    steps, width, height = len(x[0]), x[0].shape[1], x[1].shape[1]
    end = width + height
    _clear(sums, end, len(sums))
    for step in range(steps):
        _move_to(step, values, varying, series)
        for part in range(2):
            own, fixed, slopes = x[part], constant[part], diagonal[part]
            first, count = part * width, own.shape[1]
            for j in range(count):
                at = step * count + j
                store(local, first + j, load(own, at))
                store(sums, first + j, load(fixed, at) + load(slopes, at) * load(own, at))
        if step + 1 < steps:
            _copy(x[1], (step + 2) * height - links, local, end, links)
        else:
            _copy(local, end + links, local, end, links)
        _carry(sums, end, links)
        _multiply(matrix.linear, values, local, sums)
        _copy(sums, 0, out[0], step * width, width)
        _copy(sums, width, out[1], step * height, height)


@jit
def forward(
    matrix: Matrix, schedule: Schedule, factors: Factors, right: Pair, local: Floats, out: Floats
) -> None:
    """Carry the elimination into a right-hand side. `out` gets the kept unknowns' part."""
    values, varying, series, links = matrix[:4]
    sparse, tail, _, starts, rows, _, firsts, offsets, _ = schedule
    weights, lower, _, lives = factors
    width, height = weights.shape[1], out.shape[1]
    end, dense = width + height, width + sparse
    _clear(local, end, len(local))
    for step in range(len(out)):
        _move_to(step, values, varying, series)
        for j in range(width):
            store(local, j, load(weights, step * width + j) * load(right[0], step * width + j))
        _copy(right[1], step * height, local, width, height)
        _carry(local, end, links)
        _multiply(matrix.from_simple, values, local, local)
        base = step * lower.shape[1]
        for j in range(sparse):
            value = load(local, width + j) * load(lower, base + starts[j])
            store(local, width + j, value)
            for e in range(np.uint64(starts[j] + 1), np.uint64(starts[j + 1])):
                i, at = width + rows[e], base + np.int64(e)
                prefetch(lower, at + _AHEAD)
                store(local, i, load(local, i) - value * load(lower, at))
        pivots = tail + links if step else tail
        for i in range(len(firsts)):
            if step < lives[i]:
                value, at = load(local, dense + i), base + offsets[i] - firsts[i]
                for p in range(int(firsts[i]), min(i, pivots)):
                    prefetch(lower, at + p + _AHEAD)
                    value -= load(lower, at + p) * load(local, dense + p)
                store(local, dense + i, value * load(lower, at + i) if i < pivots else value)
        _copy(local, width, out, step * height, height)
        if step == 0:
            _copy(local, end - links, local, end + links, links)


@jit
def backward(
    matrix: Matrix, schedule: Schedule, factors: Factors, right: Floats, local: Floats, out: Pair
) -> None:
    """Finish the solution. `right` is the simple unknowns' part of the right-hand side."""
    values, varying, series, links = matrix[:4]
    sparse, tail, _, starts, rows, _, firsts, offsets, _ = schedule
    weights, _, upper, lives = factors
    width, height = weights.shape[1], out[1].shape[1]
    end, dense = width + height, width + sparse
    for step in range(len(right) - 1, -1, -1):
        _copy(out[1], step * height, local, width, height)
        if step == 0:
            _copy(local, end + links, local, end - links, links)
        base, pivots = step * upper.shape[1], tail + links if step else tail
        for i in range(len(firsts) - 1, -1, -1):
            if step < lives[i]:
                value, at = load(local, dense + i), base + offsets[i] - firsts[i]
                if i < pivots:
                    value *= load(upper, at + i)
                    store(local, dense + i, value)
                for p in range(min(i, pivots) - 1, int(firsts[i]) - 1, -1):
                    prefetch(upper, at + p - _AHEAD)
                    store(local, dense + p, load(local, dense + p) - value * load(upper, at + p))
        for j in range(sparse - 1, -1, -1):
            value = load(local, width + j)
            for e in range(int(starts[j + 1]) - 1, int(starts[j]), -1):
                prefetch(upper, base + e - _AHEAD)
                value -= load(upper, base + e) * load(local, width + rows[np.uint64(e)])
            store(local, width + j, value * load(upper, base + starts[j]))
        _copy(local, width, out[1], step * height, height)
        _move_to(step, values, varying, series)
        _clear(local, 0, width)
        _multiply(matrix.to_simple, values, local, local)
        for j in range(width):
            at = step * width + j
            store(out[0], at, load(weights, at) * (load(local, j) - load(right, at)))
        _copy(local, end - links, local, end, links)
