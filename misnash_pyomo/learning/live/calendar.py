"""Gives each row of a price history its step, and its period in a market that has periods."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.cycle import Cycle
from misnash_pyomo.learning.estimation.price_history import PriceHistory
from misnash_pyomo.learning.storage.database import Database, Entry, Time
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import (
    Timestamps,
    occurrences,
    written,
)

_HOUR, _MICROSECONDS = 3600, 10**6
# The usual time between steps is the median of this many, so it follows a change of resolution.
_SPACINGS = 9
LATE = -1  # The step of a time that has passed, and was not fed.


class Feed(NamedTuple):
    """Entries in order of time. The last step `is_whole` unless more of its periods are to come."""

    entries: list[Entry]
    is_whole: bool = True


def place(history: PriceHistory, market: Market, state: Database, next_step: int) -> Feed:
    count = len(market.periods or [None])
    slots, row = np.unique(
        np.stack([history.step, 0 * history.step if history.period is None else history.period]),
        axis=1,
        return_inverse=True,
    )
    numbers = np.full((slots.shape[1], 2, len(market.nodes)), np.nan)
    numbers[row.ravel(), :, history.node] = np.column_stack([history.price, history.sales])
    steps, periods = slots.tolist()
    if history.times is None:
        if count > 1 and history.period is None:
            raise InputError(
                f"The market has {count} periods, so its prices need timestamps, or a column "
                "`period` beside `step`."
            )
        entries = list(map(Entry, steps, periods, [None] * len(steps), numbers))
        return Feed(entries, periods[-1] == count - 1)

    earlier = state.latest_timed(_SPACINGS + 1)
    times = _times(history.times, earlier)
    if history.period is not None:  # One date stands for all its periods.
        times = [
            times[s]._replace(key=times[s].key + p) for s, p in zip(steps, periods, strict=True)
        ]
    elif market.periods is not None:
        cycle = Cycle.of(market)
        clocks = cycle.within(history.times.clock, history.marks_ends).tolist()
        times = [time._replace(clock=clock) for time, clock in zip(times, clocks, strict=True)]
        return _fill_periods(times, numbers, cycle, earlier, next_step)
    if market.periods is None:
        steps = _count_steps(times, state, earlier, next_step)
    else:
        steps = _cycle_steps(Cycle(0, DAY, np.zeros(1)), times, earlier, next_step)
    return Feed(list(map(Entry, steps, periods, times, numbers)), periods[-1] == count - 1)


def _times(stamps: Timestamps, earlier: Sequence[Entry]) -> list[Time]:
    """With keys that are the same in whichever file a timestamp comes."""
    if not stamps.dated.all():
        raise InputError(
            "A live learner needs timestamps with their dates, not times of day alone."
        )
    zoned = ~np.isnan(stamps.offset)
    if earlier and earlier[-1].time and (zoned == math.isnan(earlier[-1].time.offset)).any():
        before, now = ("without", "with") if zoned.any() else ("with", "without")
        raise InputError(
            f"The timestamps fed so far came {before} an offset from UTC, and these come {now} "
            "one, so they cannot be compared. Nothing was changed."
        )
    seconds = (stamps.clock - np.nan_to_num(stamps.offset)).astype(np.int64)
    # The hour that daylight saving repeats is fitted into the last second of its first pass.
    into_hour = seconds % _HOUR
    squeezed = (seconds - into_hour + _HOUR - 1) * _MICROSECONDS + into_hour + 1
    keys = np.where(occurrences(seconds.astype(float)) > 0, squeezed, seconds * _MICROSECONDS)
    return list(map(Time, keys.tolist(), *(part.tolist() for part in stamps)))


def _count_steps(
    times: list[Time], state: Database, earlier: list[Entry], next_step: int
) -> list[int]:
    """Each new time is a step, after as many empty ones as would fit since the time before."""
    known = [entry.time for entry in earlier if entry.time]
    old = [time for time in times if known and time.key <= known[-1].key]
    steps = [entry.step if (entry := state.at_time(time.key)) else LATE for time in old]
    series = known + times[len(old) :]
    spacings = list(map(_spacing, series, series[1:]))
    if not known:
        steps.append(next_step)
    step = earlier[-1].step if known else next_step
    for n in range(max(len(known) - 1, 0), len(spacings)):
        usual = max(series[n].length, series[n + 1].length)
        if not usual > 0:
            around = spacings[max(n + 1 - _SPACINGS, 0) : max(n + 1, _SPACINGS)]
            usual = median_low([spacing for spacing in around if spacing > 0] or [1])
        if not _is_clock_change(series[n + 1], spacings[n] - usual):
            step += max(round(spacings[n] / usual) - 1, 0)
        step += 1
        steps.append(step)
    return steps


def _spacing(one: Time, following: Time) -> float:
    shift = following.offset - one.offset
    return following.clock - one.clock - (0 if math.isnan(shift) else shift)


def _is_clock_change(time: Time, lost: float) -> bool:
    """Clocks skip an hour early on a Sunday in spring, which is in either half of the year."""
    if lost != _HOUR or not math.isnan(time.offset):
        return False
    when = np.datetime64(int(time.clock), "s").item()
    return when.weekday() == 6 and when.month in (3, 4, 9, 10) and 1 <= when.hour <= 4


def _cycle_steps(
    cycle: Cycle, times: list[Time], earlier: list[Entry], next_step: int
) -> list[int]:
    known, step = (earlier[-1].time, earlier[-1].step) if earlier else (times[0], next_step)
    assert known is not None
    first = step - (known.clock - cycle.start) // cycle.length
    return [max(int(first + (time.clock - cycle.start) // cycle.length), LATE) for time in times]


def _fill_periods(
    times: list[Time], numbers: Floats, cycle: Cycle, earlier: list[Entry], next_step: int
) -> Feed:
    periods, into = cycle.locate(np.array([time.clock for time in times]))
    steps = _cycle_steps(cycle, times, earlier, next_step)
    entries = list(map(Entry, steps, periods.tolist(), times, numbers))
    if outside := [times[n] for n in np.flatnonzero(periods < 0)]:
        warn(
            f"{counted(len(outside), 'timestamp')} fell in none of the market's periods, and were "
            f"left out. The first is {written(outside[0].clock)}."
        )
    series = sorted(
        {time.key: time for time in [*(e.time for e in earlier), *times] if time}.values()
    )
    spacings = [gap for gap in map(_spacing, series, series[1:]) if gap > 0][-_SPACINGS:]
    longest = np.diff(cycle.edges).max()
    covered = times[-1].length if times[-1].length > 0 else median_low(spacings or [longest])
    if covered > longest and len(spacings) > 2:
        warn(
            f"The prices are {covered / _HOUR:g} hours apart, which is more than the market's "
            "periods last. Each fills only the period in which it starts."
        )
    is_whole = bool(into[-1] + min(covered, longest) >= cycle.edges[-1])
    return Feed([entry for entry in entries if entry.period >= 0], is_whole)
