"""Daylight saving: the hour that comes twice in autumn, and the one that is skipped in spring."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments, may_change_clocks
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import occurrences


class Change(NamedTuple):
    """The hour on the clock that comes twice, or else is skipped."""

    clock: float
    repeats: bool


Changes = Mapping[float, Change]  # By the day, counted from 1970.


def with_repeated_hours(moments: Moments, node: Indices) -> Moments:
    """Mark the second pass of an hour, early on a Sunday in spring or autumn, that comes twice."""
    clock = moments.clock
    near = np.flatnonzero(may_change_clocks(clock))
    if len(near) == 0 or moments.repeated.any():
        return moments
    steps = np.diff(clock)
    if (steps < 0).sum() > (steps > 0).sum():  # The newest come first.
        near = near[::-1]
    if not np.isnan(moments.offset).any():
        near = near[np.argsort(-moments.offset[near], kind="stable")]
    key = node[near] * 1e12 + clock[near]
    in_order = np.sort(key)

    def count(keys: Floats) -> Indices:
        return np.searchsorted(in_order, keys, "right") - np.searchsorted(in_order, keys, "left")

    # Where the hours around it are doubled too, rows were merely copied.
    copies = np.maximum(np.maximum(count(key - HOUR), count(key + HOUR)), 1)
    twice = (count(key) == 2 * copies) & np.isin(clock[near] % DAY // HOUR, (1, 2, 3))
    repeated = np.zeros(len(clock), bool)
    repeated[near] = twice & (occurrences(key) % 2 == 1)
    return moments._replace(repeated=repeated)


def changes_in(moments: Moments) -> dict[float, Change]:
    hours = set(np.unique(moments.clock[may_change_clocks(moments.clock)] // HOUR).tolist())
    skipped = (h + 1 for h in hours if h + 1 not in hours and h + 2 in hours)
    found = {hour // 24: Change(hour * HOUR, False) for hour in skipped}
    for clock in np.unique(moments.clock[moments.repeated])[::-1].tolist():
        found[clock // DAY] = Change(clock, True)
    return found


def elapsed(moments: Moments, changes: Changes) -> Floats:
    """The clock as if it had never been changed."""
    time = moments.clock + HOUR * moments.repeated
    in_order = sorted(changes.values())
    shifts = np.cumsum([0, *(HOUR if change.repeats else -HOUR for change in in_order)])
    ends = [change.clock + HOUR for change in in_order]
    return time + shifts[np.searchsorted(ends, moments.clock, "right")]


def on_the_clock(moments: Moments, time: Floats, own: Changes, known: Changes) -> Moments:
    """Undo `elapsed`, with each change at the hour that is `known`, where one is."""
    clock, repeated = time.copy(), np.zeros(len(time), bool)
    for day, change in sorted(own.items()):
        guess = change.clock // HOUR * HOUR
        guess = guess if change.repeats else min(guess, day * DAY + 2 * HOUR)
        other = known.get(day)
        hour = other.clock if other and other.repeats == change.repeats else guess
        if change.repeats:
            repeated |= (clock >= hour + HOUR) & (clock < hour + 2 * HOUR)
            clock -= HOUR * (clock >= hour + HOUR)
        else:
            clock += HOUR * (clock >= hour)
    return moments._replace(clock=clock, repeated=repeated)


def in_time_zone(moments: Moments, zone: str) -> Moments:
    """With their offsets. The hour that does not exist keeps that of the hour before it."""
    from datetime import datetime, timedelta
    from zoneinfo import ZoneInfo

    def offset(key: float) -> float:
        time = datetime(1970, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(hours=key // 2)
        return (time.replace(fold=int(key % 2)).utcoffset() or timedelta()).total_seconds()

    hours, codes = np.unique(moments.clock // HOUR * 2 + moments.repeated, return_inverse=True)
    return moments._replace(offset=np.array(list(map(offset, hours.tolist())))[codes])


def changes_of_zone(zone: str, clock: Floats) -> dict[float, Change]:
    """On the days of these times."""
    days = np.unique(clock[may_change_clocks(clock)] // DAY)
    hours = (days[:, None] * DAY + np.arange(5) * HOUR).ravel()
    first, second = (
        in_time_zone(Moments(hours, hours, hours, np.full(len(hours), fold)), zone).offset
        for fold in (False, True)
    )
    differ = np.flatnonzero(first != second).tolist()
    return {hours[k] // DAY: Change(hours[k], bool(first[k] > second[k])) for k in differ}
