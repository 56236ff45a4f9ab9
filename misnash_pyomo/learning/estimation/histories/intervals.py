"""Gives each value of a history its interval of time, whose length may change within a file."""

import numpy as np

from misnash_pyomo.learning.estimation.histories.clock_changes import (
    Changes,
    changes_in,
    elapsed,
    on_the_clock,
)
from misnash_pyomo.learning.estimation.histories.series import Series
from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments, months
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.time_spellings import DAY

MONTH = 30 * DAY  # Stands for a calendar month of any length.
_MARKET_STEPS = (HOUR // 12, HOUR // 6, HOUR // 4, HOUR // 2, HOUR, DAY)
_FEWEST_SPARSE_VALUES = 4
# So many equal gaps in a row are a step of another length, and fewer are rows that are missing.
_SHORTEST_RUN, _SHORTEST_ODD_RUN = 6, 12


def intervals_of(series: Series, changes: Changes) -> Moments:
    """Each entry's start and length, which is NaN if there is no telling.

    `changes` are those of the clocks that other tables show for certain.
    """
    part, written = series.part, series.part.moments
    if not part.time_heading:
        return written._replace(length=np.ones(len(written.clock)))
    is_local = bool(np.isnan(written.offset).any())
    own = changes_in(written) if is_local else {}
    time = elapsed(written, own) if is_local else written.clock - written.offset
    length = _lengths(series, -time if part.marks_ends else time)
    before = np.nan_to_num(length) * part.marks_ends
    found = written._replace(clock=written.clock - before, length=length)
    if own and part.guesses_changes:
        found = on_the_clock(found, time - before, own, changes)
    if (is_month := nominal(length) == MONTH).any() and np.isnan(written.length).all():
        month = months(written.clock - part.marks_ends).astype("datetime64[M]")
        first, last = ((month + k).astype("datetime64[s]").astype(float) for k in (0, 1))
        found = found._replace(
            clock=np.where(is_month, first, found.clock),
            length=np.where(is_month, last - first, length),
        )
    return found


def nominal(length: Floats) -> Floats:
    """One length for all days, and likewise for all months, quarters and years."""
    days = np.round(length / DAY)
    for least, most, usual in (28, 31, 30), (89, 92, 91), (365, 366, 365):
        days = np.where((days >= least) & (days <= most), usual, days)
    return np.where(length >= DAY - HOUR, days * DAY, length)


def lengths_text(lengths: Floats) -> str:
    units = (MONTH, "month"), (DAY, "day"), (HOUR, "hour"), (60, "minute"), (1, "second")
    texts = []
    for seconds in np.unique(nominal(lengths))[::-1][:3].round().tolist():
        size, unit = next((size, unit) for size, unit in units if seconds % size == 0)
        texts.append(counted(int(seconds // size), unit))
    return " and ".join(texts)


def _lengths(series: Series, time: Floats) -> Floats:
    """`time` rises away from the stamp, into the interval."""
    part = series.part
    distinct, codes = np.unique(time, return_inverse=True)
    stated = part.moments.length
    length = np.where(np.isnan(stated), _spacings(distinct)[codes], stated)
    # Hourly prices may stand among quarter-hourly rows: those of sales, or of another zone.
    filled = np.flatnonzero(~np.isnan(series.values))
    node = np.zeros(len(filled), np.intp) if part.nodes is None else part.nodes.codes[filled]
    counts = np.bincount(node)
    if (is_sparse := (counts >= _FEWEST_SPARSE_VALUES) & (counts < len(distinct) - 1)).any():
        groups = np.split(filled[np.argsort(node, kind="stable")], counts.cumsum()[:-1])
        for entries in (groups[k] for k in np.flatnonzero(is_sparse).tolist()):
            own, codes = np.unique(time[entries], return_inverse=True)
            longer = _spacings(own)[codes]
            is_step = np.isin(nominal(longer), _MARKET_STEPS) & (longer > length[entries])
            length[entries[is_step]] = longer[is_step]
    return length


def _spacings(times: Floats) -> Floats:
    """How long each of these rising times lasts: until the next, unless rows are missing."""
    if len(times) < 2:
        return np.full(len(times), np.nan)
    gaps = np.diff(times)
    kinds = nominal(gaps)
    firsts = np.flatnonzero(np.diff(kinds, prepend=np.nan) != 0)
    runs, kind = np.diff(firsts, append=len(gaps)), kinds[firsts]
    usual = np.quantile(kinds, 0.25, method="lower")
    needed = np.where(np.isin(kind, _MARKET_STEPS), _SHORTEST_RUN, _SHORTEST_ODD_RUN)
    # A file may begin or end soon after its steps change.
    needed[[0, -1]] = np.where(needed[[0, -1]] == _SHORTEST_RUN, 2, _SHORTEST_ODD_RUN)
    is_step = np.repeat((kind == usual) | (runs >= np.where(kind < usual, 2, needed)), runs)
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(gaps)), is_step.argmax()))
    lengths = np.where(is_step, gaps, np.minimum(gaps, kinds[latest]))
    return np.append(lengths, min(nominal(lengths[-1:])[0], kinds[latest[-1]]))
