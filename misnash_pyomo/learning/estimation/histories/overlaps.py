"""Sets intervals of time against each other."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices


class Overlaps(NamedTuple):
    """Each pair of a step and an entry that share some time, and how many seconds."""

    step: Indices
    entry: Indices
    seconds: Floats


def overlaps(step_start: Floats, step_end: Floats, start: Floats, end: Floats) -> Overlaps:
    order = np.argsort(step_start, kind="stable")
    first = np.searchsorted(np.maximum.accumulate(step_end[order]), start, "right")
    counts = (np.searchsorted(step_start[order], end, "left") - first).clip(0)
    entry = np.repeat(np.arange(len(start)), counts)
    step = order[np.arange(len(entry)) + np.repeat(first + counts - counts.cumsum(), counts)]
    seconds = np.minimum(end[entry], step_end[step]) - np.maximum(start[entry], step_start[step])
    return Overlaps(step[seconds > 0], entry[seconds > 0], seconds[seconds > 0])


def longest_apart(start: Floats, end: Floats, size: Floats, rank: Indices) -> Indices:
    """The intervals that overlap none that is chosen before them, in order of time.

    They are chosen from the largest `size` down, and at each size from the lowest `rank` up.
    """
    order = np.lexsort((rank, -size, start))
    order = order[np.diff(start[order], prepend=np.nan) != 0]
    if (end[order][:-1] <= start[order][1:]).all():
        return order
    chosen = np.zeros(0, np.intp)
    for each_size, each_rank in np.unique(np.column_stack([-size, rank])[order], axis=0).tolist():
        next_ones = order[(size[order] == -each_size) & (rank[order] == each_rank)]
        taken = overlaps(start[chosen], end[chosen], start[next_ones], end[next_ones]).entry
        chosen = np.append(chosen, np.delete(next_ones, taken))
    return chosen[np.argsort(start[chosen])]
