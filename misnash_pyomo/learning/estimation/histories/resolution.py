"""Brings the tables of a history to one clock, and their series to one length of step."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.learning.estimation.histories.series import Part, Series
from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments, in_time_zone, months
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.time_spellings import DAY

MONTH = 30 * DAY  # Stands for a calendar month of any length.
_SPARSE_STEPS = (HOUR // 4, HOUR // 2, HOUR, DAY)
_FEWEST_SPARSE_VALUES = 4


def step_length(series: Series) -> float:
    """In seconds, or 0 if there is no telling."""
    clock, _, length, _ = series.part.moments
    if not series.part.time_heading or len(clock) == 0:
        return 0.0
    gaps = length if not np.isnan(length).any() else np.diff(np.unique(clock))
    if len(gaps) == 0:
        return 0.0
    usual = float(gaps.max() if gaps is length else np.quantile(gaps, 0.25, method="lower"))
    # Hourly prices may stand beside quarter-hourly sales, with the cells between left empty.
    filled = np.unique(clock[~np.isnan(series.values)]).astype(np.int64)
    if len(filled) >= _FEWEST_SPARSE_VALUES and np.gcd.reduce(np.diff(filled)) in _SPARSE_STEPS:
        usual = max(usual, float(np.gcd.reduce(np.diff(filled))))
    if usual >= DAY - HOUR:
        usual = round(usual / DAY) * DAY
    return MONTH if 28 * DAY <= usual <= 31 * DAY else usual


def length_text(seconds: float) -> str:
    units = (MONTH, "month"), (DAY, "day"), (HOUR, "hour"), (60, "minute"), (1, "second")
    size, unit = next((size, unit) for size, unit in units if seconds % size == 0)
    return counted(int(seconds // size), unit)


def floored(moments: Moments, length: float, origin: float) -> Moments:
    """The start of the longer step that each moment is in. One such step starts at `origin`."""
    if length == MONTH:
        clock = months(moments.clock).astype("datetime64[M]").astype("datetime64[s]").astype(float)
    else:
        clock = moments.clock - (moments.clock - origin) % length
    lengths = np.full(len(clock), np.nan if length == MONTH else length)
    if length <= HOUR:
        return moments._replace(clock=clock, length=lengths)
    return Moments(clock, np.full(len(clock), np.nan), lengths, np.zeros(len(clock), bool))


def to_one_clock(series: Sequence[Series], lengths: Sequence[float]) -> None:
    """Change the parts' moments so that they can be compared."""
    parts = list({id(each.part): each.part for each in series}.values())
    if len({bool(part.time_heading) for part in parts}) > 1:
        timed, numbered = (next(p for p in parts if bool(p.time_heading) == t) for t in (1, 0))
        raise InputError(
            f"{timed.table.source} has times and {numbered.table.source} has numbered steps, so "
            "their rows cannot be matched."
        )
    if len({part.marks_ends for part in parts}) > 1 or len(set(lengths) - {0}) > 1:
        for part in filter(lambda part: part.marks_ends, parts):
            own = min(n for each, n in zip(series, lengths, strict=True) if each.part is part)
            part.moments = part.moments._replace(clock=part.moments.clock - own)
    # A day or a month is the same on any clock.
    hourly = [each.part for each, n in zip(series, lengths, strict=True) if n < DAY]
    _share_offsets([part for part in parts if any(part is other for other in hourly)])


def _share_offsets(parts: list[Part]) -> None:
    """Give all of the parts offsets from UTC, or none."""
    local = [part for part in parts if np.isnan(part.moments.offset).any()]
    placed = [part for part in parts if all(part is not other for other in local)]
    zones = [part.time_zone for part in local]
    if not local or (not placed and len(set(zones) - {None}) < 2):
        return
    if all(zones):
        for part, zone in zip(local, zones, strict=True):
            part.moments = in_time_zone(part.moments, zone or "")
        return
    unknown = local[zones.index(None)]
    if not placed or any(not part.moments.offset.any() for part in placed):
        raise InputError(
            f"{unknown.table.source} does not say its time zone, and another table is on a clock "
            f"of its own. Add (UTC) or (CET) to the heading {quoted(unknown.time_heading)}, or "
            "give the times offsets."
        )
    for part in placed:
        part.moments = part.moments._replace(offset=np.full(len(part.rows), np.nan))
