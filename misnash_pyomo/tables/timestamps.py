"""Reads labels as timestamps or spans of time, and matches them with a market's periods."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.table import quoted, without_decimals
from misnash_pyomo.tables.time_spellings import DAY, FIELDS, NO_DATE, read_fields

SECOND_TIME = " (2)"  # Ends the name of a period whose time comes again as the clocks go back.

_SHEET_EPOCH = -25_569 * DAY  # A spreadsheet counts days from 1899-12-30.
_COMPACT_DATE = re.compile(r"(18|19|20)[0-9]{6}([0-9]{2}|[0-9]{4}|[0-9]{6})?")
_UNIX_TIME = re.compile(r"[12][0-9]{9}(000)?")
_SHEET_DATE = re.compile(r"[2-7]\d{4}([.,]\d+)?")


class AmbiguousDateError(InputError):
    """Dates such as 01/02/2031, where nothing shows whether the day or the month comes first."""


class Timestamps(NamedTuple):
    """One entry per label, in whole seconds, and NaN where the label does not say.

    `clock` counts from 1970 on the label's own clock, and is NaN if the label is no timestamp.
    `offset` is that clock's lead over UTC. A span has a `length`, and `clock` is its start.
    """

    clock: Floats
    offset: Floats
    length: Floats

    @property
    def valid(self) -> Mask:
        return ~np.isnan(self.clock)

    @property
    def dated(self) -> Mask:
        """False also for a time of day alone."""
        return self.clock >= NO_DATE + 2 * DAY


def parse_timestamps(labels: Sequence[str], *, day_first: bool | None = None) -> Timestamps:
    """Raises `AmbiguousDateError` unless the labels or `day_first` settle the order."""
    found = timestamp_readings(labels, day_first=day_first)
    if len(found) > 1:
        raise ambiguity(labels, found)
    return found[0]


def timestamp_readings(labels: Sequence[str], *, day_first: bool | None = None) -> list[Timestamps]:
    """The one way to read these labels, or the two: with the day first, and the month first."""
    start, end = (dict(zip(FIELDS, part, strict=True)) for part in read_fields(labels))
    orders = (True, False) if day_first is None else (day_first,)
    found = [_reading(start, end, order) for order in orders]
    counts = [reading.valid.sum() for reading in found]
    found = [found[k] for k, count in enumerate(counts) if count == max(counts)]
    return found[:1] if np.array_equal(found[0].clock, found[-1].clock, True) else found


def ambiguity(labels: Sequence[str], readings: Sequence[Timestamps]) -> AmbiguousDateError:
    by_day, by_month = (reading.clock for reading in readings)
    differs = (by_day != by_month) & ~(np.isnan(by_day) & np.isnan(by_month))
    both = differs & ~np.isnan(by_day + by_month)
    if not both.any():
        one, other = (labels[int((differs & r.valid).argmax())] for r in readings)
        return AmbiguousDateError(
            f"the dates are ambiguous: {quoted(one)} has the day first, and {quoted(other)} the "
            "month. Write dates as year-month-day."
        )
    at = int(both.argmax())
    one, other = (written(clock[at])[:10] for clock in (by_day, by_month))
    return AmbiguousDateError(
        f"the date {quoted(labels[at])} is ambiguous: nothing shows whether the day or the month "
        f"comes first. Write dates as year-month-day: {one} or {other}."
    )


def written(seconds: float) -> str:
    """A clock's time as `2031-02-01 13:00`, with the seconds if there are any."""
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def match_periods(labels: Sequence[str], periods: Sequence[str]) -> Indices:
    """The index of each label among `periods`, or -1. A label may be its period respelled.

    Raises `AmbiguousDateError` if the periods fit as well with day and month exchanged.
    """
    if list(labels) == list(periods) and len(set(periods)) == len(periods):
        return np.arange(len(periods))
    position = {_plain(name): index for index, name in enumerate(periods)}
    position |= {name: index for index, name in enumerate(periods)}
    exact = [position[name] if name in position else position.get(_plain(name)) for name in labels]
    by_text = np.array([-1 if index is None else index for index in exact], np.intp)
    repeats = len(set(labels)) < len(labels) and any(p.endswith(SECOND_TIME) for p in periods)
    if (by_text >= 0).all() and not repeats:
        return by_text
    # Where some are respelled, equal text proves nothing: 01/02 may have become 02/01.
    ours, theirs = timestamp_readings(labels), timestamp_readings(periods)
    if not ours[0].valid.any():
        ours = [dates_as_numbers(labels)]
    elif not theirs[0].valid.any():
        theirs = [dates_as_numbers(periods)]
    matches = {
        (i, j): np.where(our.valid, _match(our, their), by_text)
        for i, our in enumerate(ours)
        for j, their in enumerate(theirs)
    }
    most = max((match >= 0).sum() for match in matches.values())
    best = [pair for pair, match in matches.items() if (match >= 0).sum() == most]
    if len(ours) == len(theirs):  # Tables that are in doubt alike are taken to be written alike.
        best = [(i, j) for i, j in best if i == j] or best
    if any(not np.array_equal(matches[pair], matches[best[0]]) for pair in best):
        raise ambiguity(labels, ours) if len(ours) > 1 else ambiguity(periods, theirs)
    return matches[best[0]]


def dates_as_numbers(labels: Sequence[str]) -> Timestamps:
    """Dates that look like numbers: 20310201, a spreadsheet's count of days, or Unix time."""
    compact = [f"{x[:8]}T{x[8:] or '00'}" if _COMPACT_DATE.fullmatch(x) else "" for x in labels]
    clock, offset, length = parse_timestamps(compact)
    for index in np.flatnonzero(np.isnan(clock)).tolist():
        if _SHEET_DATE.fullmatch(label := labels[index]):
            clock[index] = _SHEET_EPOCH + 60 * round(float(label.replace(",", ".")) * DAY / 60)
        elif _UNIX_TIME.fullmatch(label):
            clock[index], offset[index] = int(label[:10]), 0
    return Timestamps(clock, offset, length)


def occurrences(values: Floats) -> Indices:
    """For each value, how many equal ones come before it."""
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), np.intp)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


def _plain(name: str) -> str:
    """A spreadsheet turns the period 01 into 1, and pandas turns that into 1.0."""
    whole = without_decimals(name)
    return (whole.lstrip("0") or "0") if whole.isdigit() else name


def _match(ours: Timestamps, theirs: Timestamps) -> Indices:
    if len(theirs.clock) == 0:
        return np.full(len(ours.clock), -1)
    wanted, known = ours.clock, theirs.clock
    if not any(np.isnan(side.offset[side.valid]).any() for side in (ours, theirs)):
        wanted, known = wanted - ours.offset, known - theirs.offset
    order = np.argsort(known, kind="stable")
    first, beyond = (np.searchsorted(known[order], wanted, side) for side in ("left", "right"))
    # The hour that daylight saving repeats is matched in the order of its appearances.
    place = np.minimum(first + occurrences(wanted), beyond - 1)
    return np.where(beyond > first, order[place], -1)


def _reading(start: dict[str, Floats], end: dict[str, Floats], day_first: bool) -> Timestamps:
    date, last_date = _dates(start, day_first), _dates(end, day_first)
    clock = date + start["time"]
    same_day = end["year"] == 0
    length = np.where(same_day, date, last_date) + end["time"] - clock
    length += DAY * (same_day & (length <= 0))  # 23:00 - 00:00
    length -= np.nan_to_num(end["offset"] - start["offset"])
    # "00:00 - 01:00 CET" names the zone once.
    offset = np.where(np.isnan(start["offset"]) & same_day, end["offset"], start["offset"])
    clock[~np.isnan(end["year"]) & np.isnan(length)] = np.nan
    return Timestamps(clock, offset, length)


def _dates(fields: dict[str, Floats], day_first: bool) -> Floats:
    year, month, day = (np.nan_to_num(fields[name]) for name in ("year", "month", "day"))
    if not day_first:
        either = fields["either_order"] == 1
        month, day = np.where(either, day, month), np.where(either, month, day)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = ((months + k).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    real = (year >= 1000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.select([fields["year"] == 0, real], [NO_DATE, (first + day - 1) * DAY], np.nan)
