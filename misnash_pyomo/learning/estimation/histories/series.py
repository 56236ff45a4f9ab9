"""Reads one table of a history into series of prices, sales, instruments and controls."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.learning.estimation.histories.layout import Layout
from misnash_pyomo.learning.estimation.histories.times import (
    HOUR,
    Moments,
    numbered_steps,
    read_times,
    with_repeated_hours,
)
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.free_form import FreeTable
from misnash_pyomo.tables.numbers import GAPS
from misnash_pyomo.tables.schema import Column, heading_key
from misnash_pyomo.tables.table import Names, Table

_NUMBERED_PARTS = ("step", "hour", "year", "month", "day")


@dataclass(eq=False)
class Part:
    """One table of a history. Its entries are its rows, or each hour of each row."""

    table: Table
    rows: Indices  # Of each entry, as indices into the table.
    moments: Moments
    time_heading: str  # Empty for numbered steps.
    marks_ends: bool  # Whether a time is that at which its interval ends.
    nodes: Names | None = None
    node_heading: str = ""
    period_heading: str = ""
    time_zone: str | None = None


class Series(NamedTuple):
    """A value for each of a part's entries. `labels` are those of a column of text, by value."""

    name: str  # "price", "sales", or an instrument or control.
    part: Part
    column: str
    zone: str
    values: Floats
    is_extra: bool = False
    labels: tuple[str, ...] = ()


def read_series(free: FreeTable, layout: Layout, day_first: bool | None) -> list[Series]:
    positions: dict[Column, int] = {}
    uses = Counter(free.headings)

    def column(place: int, *, is_text: bool, has_gaps: bool = True) -> str:
        """Ask for a column, under its heading where that tells it apart."""
        name = free.headings[place]
        name = name if name and uses[name] == 1 else f"{name} {place + 1}".strip()
        numbers = Column(name, "number", empty=np.nan if has_gaps else None, gaps=has_gaps)
        positions[Column(name, "name") if is_text else numbers] = place
        return name

    time = {
        part: column(place, is_text=part not in _NUMBERED_PARTS, has_gaps=part == "hour")
        for part, place in layout.time.items()
    }
    node = None if layout.node is None else column(layout.node, is_text=True)
    period = "" if layout.period is None else column(layout.period, is_text=True)
    values = [column(each.place, is_text=False) for each in layout.values]
    is_text = {name: not free.holds_numbers(place) for name, place in layout.extra.items()}
    extra = {name: column(place, is_text=is_text[name]) for name, place in layout.extra.items()}
    marks = {
        column(place, is_text=True): words.SUPERSEDED[key]
        for place, key in enumerate(map(heading_key, free.headings))
        if key in words.SUPERSEDED and "date" in time
    }
    table = free.read(positions)

    if "step" in time:
        moments, heading = numbered_steps(table, time["step"]), ""
    else:
        moments, heading = read_times(table, time, day_first), time.get("date", "date")
    kept = ~np.isnan(moments.clock)
    for name, mark in marks.items():
        labels, codes = table.names[name]
        aside = np.array([bool(mark.fullmatch(label)) for label in labels], bool)[codes]
        if aside.any() and not aside.all():
            warn(f"{table.source}: rows whose {name} is {labels[codes[aside][0]]!r} are left out.")
            kept &= ~aside
    rows = np.flatnonzero(kept)
    first_time = table.names[time["date"]].labels[0] if "date" in time else ""
    marks_ends = bool(words.END.search(time.get("time", heading))) and "hour" not in time
    part = Part(table, rows, moments.take(rows), heading, marks_ends, period_heading=period)
    part.time_zone = words.time_zone_of(f"{heading} {first_time}")
    if node is not None:
        labels, codes = table.names[node]
        if 0 < len(rows) < len(table):  # A footnote names no node.
            used, codes = np.unique(np.where(kept, codes, codes[rows[0]]), return_inverse=True)
            labels, codes = table.names[node] = Names([labels[k] for k in used.tolist()], codes)
        if "" in labels:
            table.reject(node, kept & (codes == labels.index("")), lambda _: "the name is empty.")
        part.nodes, part.node_heading = Names(labels, codes[rows]), node

    for each, name in zip(layout.values, values, strict=True):
        numbers = table.numbers[name]
        if each.kind == "price":
            table.reject(name, np.isinf(numbers), "must be finite")
        else:
            table.reject(name, np.isinf(numbers) | (numbers < 0), "must be finite and not negative")
    found = [
        Series(each.kind, part, name, each.zone, table.numbers[name][rows])
        for each, name in zip(layout.values, values, strict=True)
    ]
    if layout.hours_across:
        found = [_hours_in_turn(found, [free.headings[each.place] for each in layout.values])]
    elif heading:
        nodes = np.zeros(len(rows), np.intp) if part.nodes is None else part.nodes.codes
        part.moments = with_repeated_hours(part.moments, nodes)
    return found + [_extra(name, part, extra[name], is_text[name]) for name in extra]


def _extra(name: str, part: Part, column: str, is_text: bool) -> Series:
    if not is_text:
        numbers = part.table.numbers[column]
        part.table.reject(column, np.isinf(numbers), "must be finite")
        return Series(name, part, column, "", numbers[part.rows], True)
    labels, codes = part.table.names[column]
    values = np.array([np.nan if x.lower() in GAPS else k for k, x in enumerate(labels)], float)
    return Series(name, part, column, "", values[codes[part.rows]], True, tuple(labels))


def _hours_in_turn(columns: list[Series], headings: list[str]) -> Series:
    """One series from a column for each hour of the day."""
    days = columns[0].part
    start, repeated, length = np.array([words.hour_of(heading) for heading in headings], float).T
    start += HOUR * (start.min() < 0)  # Counted from 0.
    values = np.column_stack([column.values for column in columns])
    day, hour = np.nonzero(~np.isnan(values) | (repeated == 0))
    clock = days.moments.clock[day] + start[hour]
    moments = Moments(clock, days.moments.offset[day], length[hour], repeated[hour] == 1)
    nodes = days.nodes and Names(days.nodes.labels, days.nodes.codes[day])
    part = replace(days, rows=days.rows[day], moments=moments, nodes=nodes)
    return Series(columns[0].name, part, columns[0].column, "", values[day, hour])
