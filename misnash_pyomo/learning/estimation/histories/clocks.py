"""Brings the tables of a history to one clock."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.learning.estimation.histories.clock_changes import (
    Change,
    changes_in,
    changes_of_zone,
    elapsed,
    in_time_zone,
)
from misnash_pyomo.learning.estimation.histories.intervals import intervals_of
from misnash_pyomo.learning.estimation.histories.series import Part, Series
from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.time_spellings import DAY

UNKNOWN = 1.0  # The length in seconds of a numbered step, and of a row that stands alone.


def on_one_clock(series: Sequence[Series]) -> list[Moments]:
    """The intervals of each series, such that they can be compared."""
    parts = list({id(each.part): each.part for each in series}.values())
    if len({bool(part.time_heading) for part in parts}) > 1:
        timed, numbered = (next(p for p in parts if bool(p.time_heading) == t) for t in (1, 0))
        raise InputError(
            f"{timed.table.source} has times and {numbered.table.source} has numbered steps, so "
            "their rows cannot be matched."
        )
    changes: dict[float, Change] = {}
    if any(part.guesses_changes for part in parts):
        for part in parts:
            if not part.guesses_changes:
                changes = changes_in(part.moments) | changes
            elif part.time_zone:
                changes |= changes_of_zone(part.time_zone, part.moments.clock)
    found = [intervals_of(each, changes) for each in series]
    # A lone row is taken to last as long as the shortest of the others.
    lengths = np.concatenate([moments.length for moments in found])
    shortest = np.fmin.reduce(lengths, initial=np.nan)
    for k, each in enumerate(series):
        if (unknown := np.isnan(found[k].length)).any():
            length = np.where(unknown, UNKNOWN if np.isnan(shortest) else shortest, found[k].length)
            clock = found[k].clock - unknown * each.part.marks_ends * length
            found[k] = found[k]._replace(clock=clock, length=length)
    # A day or a month is the same on any clock.
    hourly = [k for k, moments in enumerate(found) if (moments.length < DAY - HOUR).any()]
    shared = _share_offsets([series[k].part for k in hourly], [found[k] for k in hourly])
    for k, moments in zip(hourly, shared, strict=True):
        found[k] = moments
    return found


def time_line(moments: Moments) -> Floats:
    """The starts on an axis without jumps, on which a length can be added to them."""
    if not np.isnan(moments.offset).any():
        return moments.clock - moments.offset
    if (moments.length >= DAY - HOUR).any():
        return moments.clock
    return elapsed(moments, {day: c for day, c in changes_in(moments).items() if c.repeats})


def _share_offsets(parts: Sequence[Part], found: list[Moments]) -> list[Moments]:
    """Give all of them offsets from UTC, or none."""
    local = [k for k, moments in enumerate(found) if np.isnan(moments.offset).any()]
    placed = [moments for k, moments in enumerate(found) if k not in local]
    zones = {k: parts[k].time_zone or "" for k in local}
    if not local or (not placed and len(set(zones.values()) - {""}) < 2):
        return found
    if all(zones.values()):
        return [in_time_zone(m, zones[k]) if k in zones else m for k, m in enumerate(found)]
    if not placed or any(not moments.offset.any() for moments in placed):
        unknown = next(parts[k] for k in local if not zones[k])
        raise InputError(
            f"{unknown.table.source} does not say its time zone, and another table is on a clock "
            f"of its own. Add (UTC) or (CET) to the heading {quoted(unknown.time_heading)}, or "
            "give the times offsets."
        )
    return [moments._replace(offset=np.full(len(moments.clock), np.nan)) for moments in found]
