"""The time of each row of a history, with the hour that daylight saving repeats told apart."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.left_out import leave_out_rows
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import (
    Timestamps,
    ambiguity,
    dates_as_numbers,
    parse_timestamps,
    timestamp_readings,
)

HOUR = 3600
_LAST_STEP = 2**53
_PERIODS_IN_A_DAY = (24, 48, 96, 288)
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_SUNDAY = 6
_MOST_FOOTNOTES = 10
_PARTS_OF_AN_HOUR = np.array([1, 2, 4, 6, 12])
_YES = ("y", "yes", "true", "1")


class Moments(NamedTuple):
    """`Timestamps`, and whether each is in the second pass of an hour that comes twice."""

    clock: Floats
    offset: Floats
    length: Floats
    repeated: Mask

    def take(self, rows: Indices | Mask) -> "Moments":
        return Moments(self.clock[rows], self.offset[rows], self.length[rows], self.repeated[rows])

    def order(self) -> Floats:
        """Numbers that rise with time: UTC if all have an offset, or else room for two passes."""
        if not np.isnan(self.offset).any():
            return self.clock - self.offset
        return self.clock + self.clock // HOUR * HOUR + HOUR * self.repeated


def weekdays(clock: Floats) -> Floats:
    """From 0 on Monday."""
    return (clock // DAY + 3) % 7


def months(clock: Floats) -> Indices:
    """Since January 1970."""
    return clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.intp)


def may_change_clocks(clock: Floats) -> Mask:
    """Whether a time is early on a Sunday in spring or autumn."""
    near = (weekdays(clock) == _SUNDAY) & (clock % DAY < 5 * HOUR)
    near[near] = np.isin(months(clock[near]) % 12 + 1, _MONTHS_OF_CHANGE)
    return near


def numbered_steps(table: Table, column: str | None) -> Moments:
    """Steps pass for seconds in UTC, so that they are ordered and joined as times are."""
    step = table.numbers[column] if column else np.zeros(len(table))
    whole = (step >= 0) & (step < _LAST_STEP) & (step == np.floor(step))
    table.reject(column or "", ~whole, "must be a whole number, from 0")
    count = len(step)
    return Moments(step, np.zeros(count), np.full(count, np.nan), np.zeros(count, bool))


def read_times(table: Table, columns: Mapping[str, str], day_first: bool | None) -> Moments:
    """`columns` names the table's columns by their part in `Layout.time`. A footnote is NaN."""
    if "date" in columns:
        clock, offset, length = _dates(table, columns["date"], day_first)
    else:
        clock, offset, length = _dates_in_parts(table, columns)
    repeated = np.zeros(len(table), bool)
    if "time" in columns:
        labels, codes = table.names[columns["time"]]
        times = parse_timestamps([f"1970-01-01 {label}" for label in labels])
        table.reject(
            columns["time"], ~times.valid[codes] & ~np.isnan(clock), "is not a time of day"
        )
        clock, offset, length = clock + times.clock[codes], times.offset[codes], times.length[codes]
    elif "hour" in columns:
        clock, length, repeated = _hours_and_parts(table, columns, clock)
    elif "end" in columns:
        length = _other_times(table, columns["end"], clock) - clock
    if "until" in columns:
        labels, codes = table.names[columns["until"]]
        until = parse_timestamps([f"1970-01-01 {label}" for label in labels]).clock[codes]
        length = (until - clock - 1) % DAY + 1
    if "again" in columns:
        labels, codes = table.names[columns["again"]]
        is_marked = np.array([label.lower() in _YES for label in labels], bool)[codes]
        # Some publishers mark all of summer time so, which is the first pass.
        if not (is_marked & ~may_change_clocks(clock)).any():
            repeated = repeated | is_marked
    if "utc" in columns:
        offset = clock - _other_times(table, columns["utc"], clock)
    elif words.UTC.search(columns.get("date", "")):
        offset = np.nan_to_num(offset)
    if np.isnan(offset[~np.isnan(clock)]).any():  # Some publishers mark only the hours in doubt.
        offset = np.full(len(table), np.nan)
    return Moments(clock, offset, _true_lengths(clock, length), repeated)


def _dates(table: Table, column: str, day_first: bool | None) -> Timestamps:
    labels, codes = table.names[column]
    found = timestamp_readings(labels, day_first=day_first)
    if len(found) > 1:
        found = [_settled(table, column, found)]
    times = found[0] if found[0].valid.any() else dates_as_numbers(labels)
    dated = times.dated[codes]
    unread = ~dated
    last = len(dated) - int(dated[::-1].argmax())
    tail = [labels[code] for code in codes[last:].tolist()]
    if 0 < len(tail) <= _MOST_FOOTNOTES and not any(label[:1].isdigit() for label in tail):
        where = f"{table.source}, row {table.rows[last]}"
        leave_out_rows(f"{where}: from here on, rows have no time. Ignored.")
        unread[last:] = False
    table.reject(
        column, unread, "is not a date or time in a known spelling, such as 2031-02-01 13:00"
    )
    return Timestamps(np.where(dated, times.clock[codes], np.nan), *(x[codes] for x in times[1:]))


def _settled(table: Table, column: str, found: list[Timestamps]) -> Timestamps:
    """The reading in which the hours of several days follow each other without a break."""
    labels = table.names[column].labels
    for reading, first in zip(found, ("day", "month"), strict=True):
        days = np.unique(reading.clock[reading.valid] // DAY)
        has_hours = len(np.unique(reading.clock[reading.valid] % DAY)) > 1
        if has_hours and len(days) > 1 and np.diff(days).max() == 1:
            warn(
                f"{table.source}: dates such as {quoted(labels[-1])} are ambiguous. They were read "
                f"with the {first} first, since the days then follow each other."
            )
            return reading
    raise InputError(
        f"{table.source}, column {column}: {ambiguity(labels, found)} Or give --day-first or "
        "--month-first (in Python, day_first=True or False)."
    )


def _other_times(table: Table, column: str, clock: Floats) -> Floats:
    """A second column of times, with day and month in the order that is nearer to the first."""
    labels, codes = table.names[column]
    found = [reading.clock[codes] for reading in timestamp_readings(labels)]
    return min(found, key=lambda other: np.nansum(np.abs(other - clock)))


def _dates_in_parts(table: Table, columns: Mapping[str, str]) -> Timestamps:
    year, month = (table.numbers[columns[part]] for part in ("year", "month"))
    day = table.numbers[columns["day"]] if "day" in columns else np.ones(len(table))
    dates, codes = np.unique(np.column_stack([year, month, day]), axis=0, return_inverse=True)
    labels = ["{:g}-{:g}-{:g}".format(*date) for date in dates.tolist()]
    times = Timestamps(*(part[codes.ravel()] for part in parse_timestamps(labels)))
    table.reject(columns["year"], ~times.dated, lambda i: f"{labels[codes.flat[i]]} is no date.")
    return times


def _hours_and_parts(
    table: Table, columns: Mapping[str, str], date: Floats
) -> tuple[Floats, Floats, Mask]:
    """A numbered hour, with the minute or the number of an interval within it if there is one."""
    if "part" not in columns:
        return _numbered_hours(table, columns["hour"], date)
    column = columns["part"]
    number = table.numbers[column]
    if words.MINUTE.search(column):
        start, length = 60 * number, np.full(len(date), np.nan)
    elif (most := np.nanmax(number := number - (0 if (number == 0).any() else 1))) < 12:
        length = np.full(len(date), HOUR / _PARTS_OF_AN_HOUR[(most < _PARTS_OF_AN_HOUR).argmax()])
        start = number * length
    else:  # They are counted through the day, and so tell the hour too.
        return _numbered_hours(table, column, date)
    wrong = ~((start >= 0) & (start < HOUR) & (number == np.floor(number))) & ~np.isnan(date)
    table.reject(column, wrong, "is not a part of an hour")
    clock, _, repeated = _numbered_hours(table, columns["hour"], date)
    return clock + start, length, repeated


def _numbered_hours(table: Table, column: str, date: Floats) -> tuple[Floats, Floats, Mask]:
    """Hours or shorter periods that are counted through each day, from 1 or from 0."""
    number = np.where(np.isnan(date), np.nan, table.numbers[column])
    number = number - (0 if (number == 0).any() else 1)
    days, day = np.unique(date, return_inverse=True)
    counts = np.zeros(len(days))
    np.fmax.at(counts, day, number + 1)
    # Each day goes by its own count, since markets have moved from hours to quarters.
    sizes = np.array(_PERIODS_IN_A_DAY)
    usual = sizes[np.minimum(np.searchsorted(sizes * 25 / 24, counts), len(sizes) - 1)]
    usual[-1:] = usual[-2:].max()  # The last day may be cut short.
    length = DAY / usual[day]
    time = number * length
    wrong = (number != np.floor(number)) | (time < 0) | (time >= DAY + HOUR)
    table.reject(column, wrong & ~np.isnan(date), "is not the number of a period of the day")
    # The count runs on through a change of the clocks, at 02:00 unless others show more.
    hours = (counts * 24 / usual)[day]
    is_short = (hours == 23) & may_change_clocks(date) & (np.bincount(day)[day] % 23 == 0)
    repeated = (hours > 24) & (time // HOUR == 3)
    time += HOUR * (1.0 * (is_short & (time >= 2 * HOUR)) - ((hours > 24) & (time >= 3 * HOUR)))
    return date + time, length, repeated


def _true_lengths(clock: Floats, length: Floats) -> Floats:
    """A span across a change of the clocks is written an hour too long or too short."""
    if np.isnan(length).all():
        return length
    for short in 1, 60:  # As in 00:00 - 00:59.
        length = length + short * ((length + short) % 300 == 0) * (length > 60)
    if (length <= HOUR).sum() > (length > HOUR).sum():
        length = np.where(may_change_clocks(clock), (length - 1) % HOUR + 1, length)
    return np.where(length > 0, length, np.nan)
