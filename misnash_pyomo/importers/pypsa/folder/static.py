"""Reads a table of parts, such as generators.csv, and the snapshots."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.importers.pypsa.folder.sheet import (
    Sheet,
    Spellings,
    as_count,
    has_no_heading,
    letters,
)
from misnash_pyomo.importers.pypsa.network import NO_INVESTMENT_PERIODS, Component
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.header import find_header
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.numbers import GAPS
from misnash_pyomo.tables.schema import Column, Schema, near_miss
from misnash_pyomo.tables.table import Table, raise_faults, without_decimals
from misnash_pyomo.tables.timestamps import dates_as_numbers, timestamp_readings, written

Opener = Callable[[Path, Schema], Sheet]

SNAPSHOT_HEADINGS = ("snapshot", "snapshots", "timestep", "timestamp", "time", "datetime", "date",
                     "period", "name")  # fmt: skip
# Elsewhere, an empty cell is the usual way to ask for the default.
_SELDOM_EMPTY = ("p_nom", "s_nom", "e_nom", "v_nom", "marginal_cost", "max_hours")
_WEIGHTINGS = ("objective", "stores", "generators")
# As pandas, people, and spreadsheets in several languages write them.
_TRUE = ("true", "t", "1", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro")
_FALSE = ("false", "f", "0", "no", "n", "falsch", "faux", "falso", "onwaar")


class Snapshots(NamedTuple):
    labels: list[str]
    counter: list[str]  # The first column, by which PyPSA's series name their rows.
    weightings: dict[str, Floats]


def read_static(opened: Opener, path: Path, kind: str, component: Component) -> Table:
    """Fill in `component`. Its columns of the user's own are kept as text."""
    import pandas

    attributes = component.attributes
    defaults = attributes["default"][attributes["static"]].drop("name").to_dict()
    numbers = [name for name in defaults if attributes.at[name, "typ"] in (float, int)]
    names = kind, f"{kind} id", f"{kind} name", component.plural, "id"
    columns = (
        Column("name", "name", aliases=names),
        *(Column(name, "name", False) for name in defaults),
    )
    sheet = opened(path, schema := Schema(component.plural, columns))
    header, body = find_header(sheet.source, sheet.rows, schema)
    headings, spellings = header[1], Spellings(["name", *attributes.index.drop("name")])
    places, faults = spellings.places(headings)
    # PyPSA takes the names from the first column, whatever its heading.
    if 0 not in places.values() and ("name" not in places or letters(headings[0]) == letters(kind)):
        places["name"] = 0
    if "name" not in places:
        raise InputError(f"{sheet.source}: the column name is missing.")
    positions = {
        Column(name, "number", empty=np.nan, gaps=True)
        if name in numbers
        else Column(name, "name"): place
        for name, place in places.items()
        if name == "name" or name in defaults
    }
    taken = {*places, *defaults}
    for place, heading in enumerate(headings):
        if place not in positions.values() and not has_no_heading(heading):
            own = f"{heading} (column {place + 1})" if heading in taken else heading
            positions[Column(own, "name")] = place
            taken.add(own)
    table = sheet.read(header, body, positions).completed(Schema("", columns[:1]), ())
    table.reject_duplicates("name")
    for fault in faults:
        table.add_fault(fault, header[0])

    cells = {name: [default] * len(table) for name, default in defaults.items()}
    for column, place in positions.items():
        name, default = column.name, defaults.get(column.name, "")
        if column.kind == "number":
            unit = attributes.at[name, "unit"]
            sheet.convert(table, name, spellings.with_unit(headings[place]), unit)
            cells[name] = _numbers(table, name, default)
        elif name in defaults and attributes.at[name, "typ"] is bool:
            cells[name] = _flags(table, name, default)
        else:
            cells[name] = [text or default for text in table.names[name].tolist()]
    index = pandas.Index(cells.pop("name"), object, name="name")
    component.static = pandas.DataFrame(cells, index).astype(dict.fromkeys(numbers, float))
    component.place, component.rows = sheet.source, dict(zip(index, table.rows, strict=True))
    return table


def _numbers(table: Table, column: str, default: float) -> Any:
    is_empty = np.isnan(table.numbers[column])
    if column in _SELDOM_EMPTY and is_empty.any() and not table.faults:
        rows = listed(table.rows[is_empty].tolist())
        warn(f"{table.source}, row {rows}: {column} has no number, and is {default:g} as in PyPSA.")
    return np.where(is_empty, default, table.numbers[column])


def _flags(table: Table, column: str, default: bool) -> Any:
    words = [without_decimals(text).lower() for text in table.names[column].tolist()]
    unknown = ~np.isin(words, (*_TRUE, *_FALSE, *GAPS))
    table.reject(column, unknown, "is neither True nor False")
    return np.isin(words, _TRUE) | (~np.isin(words, _FALSE) & default)


def read_snapshots(opened: Opener, path: Path) -> Snapshots:
    numbers = (*_WEIGHTINGS, "weightings")
    known = (*SNAPSHOT_HEADINGS, *numbers)
    names = Column("snapshot", "name", aliases=SNAPSHOT_HEADINGS)
    schema = Schema("snapshots", (names, *(Column(name, "number", False) for name in numbers)))
    sheet = opened(path, schema)
    header, body = find_header(sheet.source, sheet.rows, schema)
    headings = header[1]
    places, faults = Spellings(known).places(headings)
    if "period" in places and "timestep" in places:
        raise InputError(NO_INVESTMENT_PERIODS)
    positions = {Column(name, "number"): places[name] for name in numbers if name in places}
    label = next((places[name] for name in SNAPSHOT_HEADINGS if name in places), 0)
    if label in positions.values():
        raise InputError(f"{sheet.source}: the column snapshot is missing.")
    positions[names] = label
    unnamed = [k for k, heading in enumerate(headings) if has_no_heading(heading)]
    if (first := next(iter(unnamed), 0)) not in positions.values():
        positions[Column("counter", "name")] = first
    table = sheet.read(header, body, positions).completed(Schema("", (names,)), ())
    for place, heading in enumerate(headings):
        if heading and place not in positions.values():
            leave_out(sheet.source, "column", heading, meant=near_miss(heading, known))
    for name in table.present.intersection(numbers):
        sheet.convert(table, name, headings[places[name]], "hours")
        table.reject(name, ~(table.numbers[name] >= 0), "must not be negative")
    for fault in faults or ["there are no rows below the header."] * (len(table) == 0):
        table.add_fault(fault, header[0])
    raise_faults(table)

    # A spreadsheet may have sorted the rows. The counter then still tells their order.
    order, counter = np.arange(len(table)), list(map(str, range(len(table))))
    if "counter" in table.names:
        stated = list(map(as_count, table.names["counter"].tolist()))
        if set(stated) == set(counter):
            order = np.argsort(list(map(int, stated)))
        elif len(set(stated)) == len(stated):
            counter = stated
    labels = _plain_times(np.array(table.names["snapshot"].tolist())[order].tolist())
    return Snapshots(labels, counter, {k: v[order] for k, v in _weightings(table).items()})


def _weightings(table: Table) -> dict[str, Floats]:
    """One that is absent follows the objective's, and that is 1 by default."""
    given = table.numbers
    if "objective" in given and "weightings" in given:
        leave_out(table.source, "column", "weightings", why="objective is there too")
    elif given and not {"objective", "weightings"} & given.keys():
        warn(f"{table.source} has no column objective, so each snapshot lasts 1 hour.")
    usual = given.get("objective", given.get("weightings", np.ones(len(table))))
    return {name: given.get(name, usual) for name in _WEIGHTINGS}


def _plain_times(labels: list[str]) -> list[str]:
    """Times in one spelling. Labels that are not all times, or are in doubt, stay as they are."""
    times, *others = timestamp_readings(labels)
    if not times.valid.any() and any("." in text or "," in text for text in labels):
        times, others = dates_as_numbers(labels), []  # As a spreadsheet counts days.
    if others or not times.dated.all():
        return labels

    def offset(seconds: float) -> str:
        hours, minutes = divmod(round(abs(seconds) / 60), 60)
        return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"

    pairs = zip(times.clock, times.offset, strict=True)
    return [written(clock) + ("" if np.isnan(lead) else offset(lead)) for clock, lead in pairs]
