"""Reads one table of a history into series of prices, sales, instruments and controls."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.learning.estimation.histories.clock_changes import with_repeated_hours
from misnash_pyomo.learning.estimation.histories.layout import Layout
from misnash_pyomo.learning.estimation.histories.times import (
    HOUR,
    Moments,
    numbered_steps,
    read_times,
)
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.free_form import FreeTable
from misnash_pyomo.tables.left_out import leave_out, leave_out_rows
from misnash_pyomo.tables.numbers import GAPS
from misnash_pyomo.tables.schema import Column, heading_key
from misnash_pyomo.tables.table import Names, Table, quoted
from misnash_pyomo.tables.units import Unit, parse_unit, same_currency, unit_of

_NUMBERED_PARTS = ("step", "hour", "part", "year", "month", "day")
_OUR_RESULTS = {"period", "node", "price", "sales", "fee", "zone"}


@dataclass(eq=False)
class Part:
    """One table of a history. Its entries are its rows, or each hour of each row."""

    table: Table
    rows: Indices  # Of each entry, as indices into the table.
    moments: Moments
    time_heading: str  # Empty for numbered steps.
    marks_ends: bool  # Whether a time is that at which its interval ends.
    guesses_changes: bool  # Whether it leaves open at which hour the clocks change.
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
    unit: Unit | None = None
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
        part: column(place, is_text=part not in _NUMBERED_PARTS, has_gaps=part in ("hour", "part"))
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
    units = None if layout.unit is None else column(layout.unit, is_text=True)
    table = free.read(positions)
    _name_the_rest(free, {*positions.values(), layout.area}, layout)

    if "step" in time or not time:
        moments, heading = numbered_steps(table, time.get("step")), ""
    else:
        moments, heading = read_times(table, time, day_first), time.get("date", "date")
    kept = ~np.isnan(moments.clock)
    for name, mark in marks.items():
        labels, codes = table.names[name]
        aside = np.array([bool(mark.fullmatch(label)) for label in labels], bool)[codes]
        if aside.any() and not aside.all():
            label = labels[codes[aside][0]]
            leave_out_rows(f"{table.source}: rows whose {name} is {label!r} are left out.")
            kept &= ~aside
    rows = np.flatnonzero(kept)
    first_time = table.names[time["date"]].labels[0] if "date" in time else ""
    marks_ends = bool(words.END.search(time.get("time", heading))) and "hour" not in time
    part = Part(table, rows, moments.take(rows), heading, marks_ends, marks_ends or "hour" in time)
    part.period_heading = period
    hours = time.get("hour") or time.get("time")
    part.time_zone = words.time_zone_of(f"{heading} {first_time} {hours}")
    if node is not None:
        labels, codes = table.names[node]
        if 0 < len(rows) < len(table):  # A footnote names no node.
            used, codes = np.unique(np.where(kept, codes, codes[rows[0]]), return_inverse=True)
            labels, codes = table.names[node] = Names([labels[k] for k in used.tolist()], codes)
        if "" in labels:
            table.reject(node, kept & (codes == labels.index("")), lambda _: "the name is empty.")
        part.nodes, part.node_heading = Names(labels, codes[rows]), node

    found = []
    for each, name in zip(layout.values, values, strict=True):
        if each.kind == "sales":
            _drop_negative(table, name)
        table.reject(name, np.isinf(table.numbers[name]), "must be finite")
        whole = Series(
            each.kind, part, name, each.zone, table.numbers[name][rows], _unit(table, name)
        )
        found += _by_unit(whole, units) if units and not layout.hours_across else [whole]
    if layout.hours_across:
        found = [_hours_in_turn(found, [free.headings[each.place] for each in layout.values])]
    elif heading:
        nodes = np.zeros(len(rows), np.intp) if part.nodes is None else part.nodes.codes
        part.moments = with_repeated_hours(part.moments, nodes)
    return found + [_extra(name, part, extra[name], is_text[name]) for name in extra]


def _name_the_rest(free: FreeTable, used: Collection[int | None], layout: Layout) -> None:
    if set(free.headings) <= _OUR_RESULTS:
        return
    has_sales = any(each.kind == "sales" for each in layout.values)
    for place, heading in enumerate(free.headings):
        if heading and place not in used and free.samples[place]:
            may_be_sales = not has_sales and not layout.extra and words.QUANTITY.search(heading)
            why = "if it holds the sales, give --column sales=HEADING" if may_be_sales else ""
            leave_out(free.source, "column", heading, why=why)


def _drop_negative(table: Table, column: str) -> None:
    """Rooftop panels take a region's load below 0. A column headed `sales` has no such excuse."""
    numbers = table.numbers[column]
    negative = numbers < 0
    if heading_key(column) == "sales" or negative.sum() >= (numbers >= 0).sum():
        table.reject(column, negative | np.isinf(numbers), "must be finite and not negative")
    elif negative.any():
        rows = counted(int(negative.sum()), "row")
        leave_out_rows(
            f"{table.source}: {quoted(column)} is negative in {rows}, "
            f"first in row {table.rows[negative.argmax()]}. Those are taken as gaps."
        )
        numbers[negative] = np.nan


def _unit(table: Table, column: str) -> Unit | None:
    word = words.ENERGY.search(column)
    stated = unit_of(column) or table.units.get(column)
    if words.kind_of(column) == "price" and not (stated and stated.power("money")):
        stated = word = None
    return stated or parse_unit(word[0] if word else table.currencies.get(column, ""))


def _by_unit(series: Series, column: str) -> list[Series]:
    """One series for each unit or currency that a column names for its rows."""
    part = series.part
    labels, codes = part.table.names[column]
    units = [parse_unit(label) for label in labels]
    units = [u if u and bool(u.power("money")) == (series.name == "price") else None for u in units]
    if not any(units):
        return [series]
    found = []
    for code in np.unique(codes[part.rows]).tolist():
        own, unit = codes[part.rows] == code, units[code] or series.unit
        # "EUR" adds nothing to a heading's "EUR/MWh".
        if unit and series.unit and len(unit.powers) == 1 and unit.currency:
            unit = series.unit if same_currency(unit.currency, series.unit.currency) else unit
        found.append((own, unit))
    if len({unit for _, unit in found}) == 1:
        return [series._replace(unit=found[0][1])]
    return [
        series._replace(values=np.where(own, series.values, np.nan), unit=u) for own, u in found
    ]


def _extra(name: str, part: Part, column: str, is_text: bool) -> Series:
    if not is_text:
        numbers = part.table.numbers[column]
        part.table.reject(column, np.isinf(numbers), "must be finite")
        return Series(name, part, column, "", numbers[part.rows], _unit(part.table, column), True)
    labels, codes = part.table.names[column]
    values = np.array([np.nan if x.lower() in GAPS else k for k, x in enumerate(labels)], float)
    return Series(name, part, column, "", values[codes[part.rows]], None, True, tuple(labels))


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
    return Series(columns[0].name, part, columns[0].column, "", values[day, hour], columns[0].unit)
