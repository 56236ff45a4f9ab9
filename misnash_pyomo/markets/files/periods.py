"""Puts a market's periods in the order of time, which storage and ramps follow."""

import re
from collections.abc import Sequence

import numpy as np

from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.names import factorize
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import SECOND_TIME, Timestamps, timestamp_readings

_HOUR = 3600


def order_periods(table: Table) -> None:
    """Turn a list that has the newest first, and tell the two hours apart when clocks go back."""
    names = table.names["period"].tolist()
    is_iso = re.match(r"\d{4}-\d\d-\d\d \d\d:", names[0])
    if is_iso and len(table.names["period"].labels) == len(names) and names == sorted(names):
        return  # The usual spelling sorts as the time does, which spares reading it.
    if runs_backwards(names):
        warn(f"{table.source} lists the newest period first. It is read from the bottom up.")
        table.reverse()
        names.reverse()
    readings = timestamp_readings(names)
    clock, seen = readings[0].clock, set()
    for change in np.flatnonzero(_clock_changes(clock)).tolist():
        for row in np.flatnonzero(np.abs(clock - clock[change]) < _HOUR).tolist():
            names[row] += SECOND_TIME * (row > change and names[row] in seen)
            seen.add(names[row])
    table.names["period"] = factorize(names)
    # Sorting dates as text scrambles them.
    back = [_steps_back(times) & times.dated[1:] for times in readings]
    if len(names) > 2 and all(name.isdecimal() for name in names):
        steps = np.diff(list(map(float, names)))
        back = [(steps < 0) & ((steps < 0).all() or names == sorted(names))]
    if all(steps.any() for steps in back):
        later = int(back[0].argmax()) + 1
        warn(
            f"{table.source}, row {table.rows[later]}: {quoted(names[later])} comes after "
            f"{quoted(names[later - 1])}. Periods are taken in the order of their rows."
        )


def runs_backwards(names: Sequence[str]) -> bool:
    """Whether these are times from the newest to the oldest, however their dates are read."""
    return len(names) > 2 and all(
        times.valid.all() and times.clock[0] < times.clock[-1] and not _steps_back(times).any()
        for times in timestamp_readings(names[::-1])
    )


def _steps_back(times: Timestamps) -> Mask:
    if not np.isnan(times.offset).any():
        return np.diff(times.clock - times.offset) < 0
    return (np.diff(times.clock) < 0) & ~_clock_changes(times.clock)


def _clock_changes(clock: Floats) -> Mask:
    """The steps at which summer time may end: at night, on a weekend in spring or autumn."""
    steps, after = np.diff(clock), np.nan_to_num(clock[1:]).astype(np.int64)
    month = after.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    is_weekend = np.isin(after // DAY % 7, (2, 3))  # 1970 began on a Thursday.
    is_night = (after + _HOUR) % DAY <= 5 * _HOUR
    return (
        (steps <= 0) & (steps > -_HOUR) & np.isin(month, (3, 4, 9, 10, 11)) & is_weekend & is_night
    )
