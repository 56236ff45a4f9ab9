"""Estimates how large a problem's variables and rows typically are."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.mcp.residual import NEGLIGIBLE, ROUNDOFF
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

_SWEEPS = 12
# A number that scaling leaves this many powers of 2 away from 1 is an outlier.
_OUTLIER = 6.0
_FITS = 3
# Keeps the product of two sizes finite.
_LARGEST_LOG = 400.0


class Units(NamedTuple):
    """The typical size of each variable and of each row."""

    variables: Floats
    rows: Floats


@jit
def typical_sizes(
    x: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    starts: Indices,
    rows: Indices,
    entries: Floats,
) -> tuple[Floats, Floats]:
    """Sizes, in powers of 2, at which the Jacobian's entries and the rows' constants are near 1.

    This is Curtis and Reid's scaling, by alternating geometric means. It spreads outwards from
    the constants and never from a guess, so restating the problem restates the sizes alike. Two
    kinds of outlier are left out: rounding errors in the data, and limits that stand for "none".
    """
    count = len(x)
    # These hold logarithms to base 2, and NaN for what is absent or not yet known.
    logs, anchors = np.full(len(entries), np.nan), np.full(count, np.nan)
    row_logs, column_logs = np.empty(count), np.empty(count)
    constants, terms = values.copy(), np.zeros(count)
    for j in range(count):
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            if 0.0 < abs(entries[k]) < np.inf and lower[i] < upper[i] and lower[j] < upper[j]:
                logs[k] = np.log2(abs(entries[k]))
                constants[i] -= entries[k] * x[j]
                terms[i] += abs(entries[k] * x[j])
    for i in range(count):
        if NEGLIGIBLE * terms[i] < abs(constants[i]) < np.inf:
            anchors[i] = np.log2(abs(constants[i]))

    for _ in range(_FITS):
        _fit(x, lower, upper, starts, rows, logs, anchors, row_logs, column_logs)
        outliers = 0
        for j in range(count):
            for k in range(starts[j], starts[j + 1]):
                scaled = logs[k] + column_logs[j] - row_logs[rows[k]]
                if scaled < -_OUTLIER and abs(entries[k]) < ROUNDOFF:
                    logs[k] = np.nan
                    outliers += 1
            scaled = anchors[j] - row_logs[j]
            may_be_slack = abs(lower[j] if constants[j] > 0.0 else upper[j]) < np.inf
            roundoff = scaled < -_OUTLIER and abs(constants[j]) < ROUNDOFF
            if roundoff or (scaled > _OUTLIER and may_be_slack):
                anchors[j] = np.nan
                outliers += 1
        if outliers == 0:
            break
    for sizes in (column_logs, row_logs):
        for i in range(count):
            known = sizes[i] if sizes[i] == sizes[i] else 0.0
            sizes[i] = np.exp2(np.rint(min(max(known, -_LARGEST_LOG), _LARGEST_LOG)))
    return column_logs, row_logs


@jit
def _fit(
    x: Floats,
    lower: Floats,
    upper: Floats,
    starts: Indices,
    rows: Indices,
    logs: Floats,
    anchors: Floats,
    row_logs: Floats,
    column_logs: Floats,
) -> None:
    """Fill `row_logs` and `column_logs`, each the mean of what the other implies for it."""
    count = len(x)
    sums, weights = np.empty(count), np.empty(count)
    for i in range(count):
        row_logs[i], column_logs[i] = anchors[i], np.nan
    for sweep in range(_SWEEPS):
        for i in range(count):
            sums[i], weights[i] = (anchors[i], 1.0) if anchors[i] == anchors[i] else (0.0, 0.0)
        for j in range(count):
            total = weight = 0.0
            for k in range(starts[j], starts[j + 1]):
                implied = row_logs[rows[k]] - logs[k]
                if implied == implied:
                    total += implied
                    weight += 1.0
            if weight > 0.0:
                column_logs[j] = total / weight
            elif sweep >= _SWEEPS // 2:
                # No constant reaches this variable: take its own size, or its range if small.
                guess = abs(x[j]) if x[j] != 0.0 else min(upper[j] - lower[j], 1.0)
                column_logs[j] = np.log2(guess) if guess > 0.0 else 0.0
            for k in range(starts[j], starts[j + 1]):
                implied = column_logs[j] + logs[k]
                if implied == implied:
                    sums[rows[k]] += implied
                    weights[rows[k]] += 1.0
        for i in range(count):
            row_logs[i] = sums[i] / weights[i]
