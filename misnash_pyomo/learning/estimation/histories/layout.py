"""Finds which column of a history holds what."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.learning.estimation.histories.headings import first_of, kind_of, zone_of
from misnash_pyomo.tables.free_form import FreeTable
from misnash_pyomo.tables.schema import folded, heading_key, without_unit
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import (
    Timestamps,
    dates_as_numbers,
    timestamp_readings,
)

ROLES = ("step", "node", "price", "sales")
_FEWEST_HOUR_COLUMNS = 23


class Request(NamedTuple):
    """What is wanted of a history's tables."""

    columns: Mapping[str, str]  # The headings that the user gave, by role.
    extra: Collection[str]  # The headings of instruments and controls.
    nodes: Collection[str]  # Those of the market, if there is one.
    periods: Collection[str]
    needs_sales: bool
    of_firms: bool = False  # Firms stand in the place of nodes, and their output in that of prices.
    settled: Collection[str] = ()  # The kinds that other tables hold, and that are not guessed.


class Values(NamedTuple):
    kind: str  # "price" or "sales"
    place: int
    zone: str = ""  # Empty where a column gives the node, or nothing does.


@dataclass
class Layout:
    """The places of a table's columns.

    `time` has `step` for numbered steps, or `date`, or `year`, `month` and `day`. With a date it
    may have `end` and `utc`; `time` and `until`, which are times of day; or `hour`, with a `part`
    of it. `again` marks an hour's second pass. Without any, there is one step.
    """

    time: dict[str, int]
    node: int | None = None
    period: int | None = None
    values: list[Values] = field(default_factory=list)
    extra: dict[str, int] = field(default_factory=dict)
    unit: int | None = None  # A column that names the currency or the unit.
    area: int | None = None  # A heading that names the zone of the whole table.
    hours_across: bool = False  # A row is a day, with a column for each hour.


def find_layouts(
    tables: Sequence[FreeTable], bare_kinds: Sequence[str], request: Request
) -> list[Layout]:
    """`bare_kinds` says for each table what a column holds that is headed by a zone alone."""
    has_extra = [any(table.find(name) is not None for name in request.extra) for table in tables]
    found: dict[int, Layout] = {}
    # A table that is given for an instrument, such as wind, has other columns in MW too.
    for turn in False, True:
        settled = {values.kind for layout in found.values() for values in layout.values}
        for k in [k for k, has in enumerate(has_extra) if has == turn]:
            found[k] = _layout(tables[k], request._replace(settled=settled), bare_kinds[k])
    return [found[k] for k in range(len(tables))]


def _layout(table: FreeTable, request: Request, bare_kind: str) -> Layout:
    given = {role: table.find(heading) for role, heading in request.columns.items()}
    named = {role: place for role, place in given.items() if place is not None}
    extra = {name: place for name in request.extra if (place := table.find(name)) is not None}
    free = {k: h for k, h in enumerate(table.headings) if k not in named.values()}

    period = None
    if request.periods and (found := first_of(("period",), free)):
        has_step = "step" in named or first_of(("step",), free)
        is_own = not table.holds_numbers(found[0]) or {*table.samples[found[0]]} <= {
            *request.periods
        }
        if has_step or (not _dated(table, {found[0]: ""}) and (is_own or _dated(table, free))):
            period = found[0]
            del free[period]
    time = _time_columns(table, free, named.get("step"))
    if not time and period is None:
        raise table.refusal(f"no column holds the step or the time. {how_to_name('step')}")
    layout = Layout(time, period=period, extra=extra)
    used = {*layout.time.values(), *extra.values()}
    free = {place: heading for place, heading in free.items() if heading and place not in used}

    layout.unit = next(iter(first_of(("unit", "units", "currency"), free)), None)
    if layout.unit is not None and table.holds_numbers(layout.unit):
        layout.unit = None
    layout.area = next((k for k, h in free.items() if not kind_of(h) and words.area_of(h)), None)
    headings = words.FIRM_HEADINGS if request.of_firms else words.NODE_HEADINGS
    nodes = [named["node"]] if "node" in named else first_of(headings, free)
    if nodes and ("node" in named or free[nodes[0]] not in request.nodes):
        layout.node = _only(table, "node", nodes)
        free.pop(layout.node, None)
    hours = [place for place, heading in free.items() if words.hour_of(heading)]
    if len(hours) >= _FEWEST_HOUR_COLUMNS and set(layout.time) == {"date"}:
        layout.hours_across = True
        layout.values = [Values(bare_kind, place) for place in hours]
    elif request.of_firms:
        layout.values = _output_columns(table, free, request, layout)
    else:
        layout.values = _value_columns(table, free, named, request, bare_kind, layout)
    return layout


def how_to_name(role: str) -> str:
    return f"Name it with --column {role}=HEADING (in Python, columns={{{role!r}: HEADING}})."


def _only(table: FreeTable, role: str, places: list[int]) -> int:
    """Of several, the one whose heading is just the role's name."""
    proper = [place for place in places if folded(table.headings[place]) == role]
    if len(proper or places) > 1:
        both = " and ".join(quoted(table.headings[place]) for place in places[:2])
        raise table.refusal(f"{both} could each be the {role}. {how_to_name(role)}")
    return (proper or places)[0]


def _sampled_times(table: FreeTable, place: int) -> Timestamps:
    sample = table.samples[place]
    if not table.holds_numbers(place):
        return timestamp_readings(sample)[0]
    return dates_as_numbers(sample if words.TIME.search(table.headings[place]) else [])


def _dated(table: FreeTable, places: Mapping[int, str]) -> list[int]:
    found = {place: _sampled_times(table, place).dated for place in places}
    return [place for place, dated in found.items() if 2 * dated.sum() >= max(len(dated), 1)]


def _time_columns(table: FreeTable, free: dict[int, str], step: int | None) -> dict[str, int]:
    if step is None and (own := first_of(("step",), free)):
        step = _only(table, "step", own)
    if step is not None and not _dated(table, {step: ""}):
        return {"step": step}
    dated = [place for place in _dated(table, free) if place != step]
    if step is None and not dated:
        return _numbered_columns(table, free)

    def says(place: int) -> tuple[bool, ...]:
        marks = (words.ASIDE, words.END, words.UTC)
        return tuple(bool(mark.search(table.headings[place])) for mark in marks)

    if step is None:
        step = min(dated, key=lambda place: (says(place), not words.START.search(free[place])))
    found = {"date": step}
    _, is_end, is_utc = says(step)
    for place in reversed(dated):
        if says(place) == (False, True, is_utc) and not is_end:
            found["end"] = place
        elif says(place) == (False, is_end, True) and not is_utc:
            found["utc"] = place
    times = _sampled_times(table, step)
    if (times.clock[times.valid] % DAY == 0).all():
        found |= _time_of_day(table, {k: h for k, h in free.items() if k not in (step, *dated)})
    return found


def _time_of_day(table: FreeTable, free: dict[int, str]) -> dict[str, int]:
    times, counts, found = [], [], {}
    for place, heading in free.items():
        sample = table.samples[place]
        if not sample or kind_of(heading):
            continue
        if words.AGAIN.search(heading):
            found["again"] = place
        elif not table.holds_numbers(place):
            read = timestamp_readings([f"2000-01-01 {text}" for text in sample])[0]
            times += [place] * bool(2 * read.valid.sum() > len(sample))
        elif all(map(str.isdigit, sample)):
            counts.append(place)
    parts = [place for place in counts if words.PART_OF_HOUR.search(free[place])]
    hours = [place for place in counts if words.HOUR.search(free[place])]
    if times and not (hours and hours[0] < times[0]):
        ends = [place for place in times if words.END.search(free[place])]
        first = next((place for place in times if place not in ends), times[0])
        return found | {"time": first} | ({"until": ends[0]} if ends and first not in ends else {})
    if hours:
        hour = next((place for place in hours if place not in parts), hours[0])
        return found | {"hour": hour} | ({"part": parts[0]} if parts and hour not in parts else {})
    return {}


def _numbered_columns(table: FreeTable, free: dict[int, str]) -> dict[str, int]:
    numbers = {place: heading for place, heading in free.items() if table.holds_numbers(place)}
    places = {heading_key(heading): place for place, heading in numbers.items()}
    if {"year", "month"} <= set(places):
        date = {part: places[part] for part in ("year", "month", "day") if part in places}
        return date | _time_of_day(table, free)
    if found := first_of(words.STEP_HEADINGS, free):
        return {"step": _only(table, "step", found)}
    return {}


def _value_columns(
    table: FreeTable,
    free: dict[int, str],
    named: Mapping[str, int],
    request: Request,
    bare_kind: str,
    layout: Layout,
) -> list[Values]:
    is_long = layout.node is not None
    numbers = {place: heading for place, heading in free.items() if table.holds_numbers(place)}
    kinds = {k: None if h in request.nodes else kind_of(h) for k, h in numbers.items()}
    area = "" if layout.area is None else words.area_of(table.headings[layout.area])

    def zone(place: int, *, is_alone: bool) -> str:
        heading = table.headings[place]
        if is_long or heading in request.nodes:
            return "" if is_long else heading
        if is_alone and (heading_key(heading) in ROLES or not kind_of(heading)):
            return area or ""
        return zone_of(heading) or area or ""

    found: list[Values] = []
    unguessed = {*request.columns, *request.settled}
    for kind, keys in ("price", words.PRICE_HEADINGS), ("sales", ("sales",)):
        places = [named[kind]] if kind in named else first_of(keys, free)
        # Beside prices, a column such as "volume" is taken for sales only if they are needed.
        if not places and kind not in unguessed and (request.needs_sales or not found):
            places = [k for k in kinds if kinds[k] == kind and not words.ASIDE.search(free[k])]
            places = [k for k in places if not words.FORECAST.search(free[k])] or places
            if kind == "sales":
                places = [k for k in places if words.QUANTITY.search(free[k])] or places
            if is_long:
                places = [place for place in places if table.samples[place]] or places
        zones = [zone(place, is_alone=len(places) == 1) for place in places]
        if len(set(zones)) < len(zones):
            places, zones = [_only(table, kind, places)], [zones[0]]
        found += [Values(kind, *column) for column in zip(places, zones, strict=True)]

    has_own = any(values.kind == bare_kind for values in found)
    if not (is_long or has_own or bare_kind in unguessed):
        bare = [place for place, kind in kinds.items() if kind is None]
        if found or layout.extra:
            bare = [place for place in bare if free[place] in request.nodes]
        found += [Values(bare_kind, place, zone_of(free[place])) for place in bare]
        # pandas heads a series that has no name so.
        if len(bare) == 1 and free[bare[0]] == "0" and "0" not in request.nodes:
            found[-1] = Values(bare_kind, bare[0])
    return found


def _output_columns(
    table: FreeTable, free: dict[int, str], request: Request, layout: Layout
) -> list[Values]:
    numbers = {place: heading for place, heading in free.items() if table.holds_numbers(place)}
    if layout.node is not None:
        places = first_of(words.OUTPUT_HEADINGS, numbers) or list(numbers)
        return [Values("price", places[0])] if len(places) == 1 else []
    return [
        Values("price", place, heading if heading in request.nodes else without_unit(heading))
        for place, heading in numbers.items()
    ]
