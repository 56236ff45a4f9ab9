"""Finds a table's header, and which of its headings is which column."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.names import cell_text, tidy
from misnash_pyomo.tables.schema import Column, Schema, heading_key, likely_meaning
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.units import Unit, parse_unit, unit_of

Row = tuple[int, Sequence[Any]]  # Its number in the file, and its cells.

HEADER_SEARCH_ROWS = 50
_UNNAMED = re.compile(r"(Unnamed: 0)?")  # As pandas heads an index, and then reads that back.
_IN_BRACKETS = re.compile(r"[(\[]([^\d()\[\]]*|[^()\[\]]*/.*)[)\]]$")


def is_blank(cells: Sequence[Any]) -> bool:
    return not any(not isinstance(cell, str) or tidy(cell) for cell in cells)


def find_header(source: str, rows: Iterator[Row], schema: Schema) -> tuple[Row, Iterator[Row]]:
    """The first of the top rows that names the most columns, and the filled rows below it."""
    filled = (row for row in rows if not is_blank(row[1]))
    top, scores = [], []
    for number, cells in islice(filled, HEADER_SEARCH_ROWS):
        top.append((number, cells))
        # A header holds no numbers, which tells it from a row whose names are a, b or c.
        numbers = sum(isinstance(cell, float) for cell in cells) / len(cells)
        scores.append(schema.recognised(cells) - numbers)
        if scores[-1] == len(schema.columns) and (len(cells) > 1 or not schema.wide):
            break
    required = ", ".join(column.name for column in schema.columns if column.required)
    if not top:
        raise InputError(f"{source} is empty. It needs the columns {required}.")
    best = scores.index(max(scores))
    if schema.wide:
        best = _wide_header(top, best if scores[best] > 0 else None)
    elif scores[best] <= 0:
        raise InputError(
            f"{source} has no header: no row at its top names the columns {required}. Its first "
            f"row is {quoted(' | '.join(map(cell_text, top[0][1])))}. Cells must be separated by "
            "commas, semicolons or tabs."
        )
    number, cells = top[best]
    warn_of_rows_above(source, top, best)
    headings, below = [tidy(cell_text(cell)) for cell in cells], top[best + 1 :]
    below += islice(filled, 1)
    _head_index(headings, below[0][1] if below else (), schema)
    return (number, headings), chain(below, filled)


def _wide_header(top: Sequence[Row], named: int | None) -> int:
    """The row that names the labels, or else the first that is as wide as most are."""
    widths = [sum(not is_blank([cell]) for cell in cells) for _, cells in top]
    if named is not None and (widths[named] > 1 or max(widths) == 1):
        return named
    usual = sorted(widths)[len(widths) // 2]
    # The corner of the header may be empty, where a title has nothing but its corner.
    return next(k for k, w in enumerate(widths) if w + is_blank(top[k][1][:1]) >= usual)


def _head_index(headings: list[str], first_row: Sequence[Any], schema: Schema) -> None:
    """Where the column that names the rows is not found, it may be the first, under no heading.

    In a wide table it may also be under any heading.
    """
    own, texts = schema.columns[0], [tidy(cell_text(cell)) for cell in first_row]
    if own.kind != "name" or any(schema.column_for(heading) is own for heading in headings):
        return
    filled = [k for k, text in enumerate(texts[: len(headings)]) if text or headings[k]]
    others = [k for k in filled if not (schema.wide and schema.column_for(headings[k]))]
    if not others:
        return
    place = others[0]
    is_needed = own.required or not texts[place].isdigit()
    if (schema.wide and others == filled) or (_UNNAMED.fullmatch(headings[place]) and is_needed):
        headings[place] = own.name


def warn_of_rows_above(source: str, top: Sequence[Row], header: int) -> None:
    number, cells = top[header]
    if missed := [row for row, above in top[:header] if _looks_like_data(above, cells)]:
        warn(f"{source}, row {missed[0]}: ignored, since it is above the header in row {number}.")


def match_columns(source: str, header: Row, schema: Schema) -> tuple[dict[Column, int], list[str]]:
    """The position of each column that is there, and the header's faults."""
    headings = header[1]
    if schema.wide:
        return _match_wide(headings, schema)
    found: dict[Column | None, list[int]] = {}
    for position, heading in enumerate(headings):
        if heading:
            found.setdefault(schema.column_for(heading), []).append(position)
    positions, faults = {}, []
    present = {column.name for column in found if column}
    absent = [column for column in schema.columns if column not in found]
    meanings = {headings[p]: likely_meaning(headings[p], absent) for p in found.get(None, [])}
    for column in schema.columns:
        if places := found.get(column):
            proper = [p for p in places if heading_key(headings[p]) == heading_key(column.name)]
            chosen = positions[column] = (proper or places)[0]
            if len(proper or places) > 1:
                listed = " and ".join(quoted(headings[place]) for place in places[:3])
                faults.append(f"the column {column.name} is there twice, as {listed}. Keep one.")
            for other in [p for p in places if p not in (proper or places)]:
                why = f"only {quoted(headings[chosen])} is read"
                leave_out(source, "column", headings[other], why=why)
        elif column.required and present.isdisjoint(column.instead):
            near = next((h for h, meant in meanings.items() if meant == column.name), None)
            hint = f" Is {quoted(near)} meant to be {column.name!r}?" if near else ""
            faults.append(f"the column {column.name} is missing.{hint}")
            meanings.pop(near or "", None)
    for heading, meant in meanings.items():
        leave_out(source, "column", heading, meant=meant)
    return positions, faults


def note_units(
    table: Table, headings: Sequence[str], positions: Mapping[Column, int], wide: Unit | bool
) -> None:
    """Note the units that headings state, and turn percentages into shares.

    A `wide` table's headings are names, as `Gas 400 MW` may be. Its own name may give a unit.
    """
    for column, place in positions.items():
        if column.kind != "number":
            continue
        unit = unit_of(headings[place])
        if wide:
            found = _IN_BRACKETS.search(headings[place])
            unit = parse_unit(found[1]) if found else None
        unit = unit or table.units.get(column.name) or (wide if isinstance(wide, Unit) else None)
        if unit:
            table.units[column.name] = unit
            if unit.share < 1:
                table.rescale(column.name, unit.share)


def _match_wide(headings: Sequence[str], schema: Schema) -> tuple[dict[Column, int], list[str]]:
    positions, faults = {}, []
    for column in schema.columns:
        # Only the first, since a name such as "Period (2)" would be recognised too.
        place = next((k for k, h in enumerate(headings) if schema.column_for(h) is column), None)
        if place is not None:
            positions[column] = place
        elif column.required:
            faults.append(f"the column {column.name} is missing.")
    own, taken = set(positions.values()), {column.name for column in schema.columns}
    for place, heading in enumerate(headings):
        if place in own or not heading:
            continue
        if heading in taken:
            faults.append(f"the column {quoted(heading)} is there twice. Keep one.")
        else:
            positions[Column(heading, "number")] = place
            taken.add(heading)
    return positions, faults


def _looks_like_data(cells: Sequence[Any], headings: Sequence[Any]) -> bool:
    def filled(row: Sequence[Any]) -> int:
        return sum(not is_blank([cell]) for cell in row)

    has_number = any(str(cell).strip(" -")[:1].isdigit() for cell in cells)
    return has_number and filled(cells) >= filled(headings)
