"""Finds a table's header, and which of its headings is which column."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.names import cell_text, tidy
from misnash_pyomo.tables.schema import Column, Schema, heading_key, resembling
from misnash_pyomo.tables.table import quoted

Row = tuple[int, Sequence[Any]]  # Its number in the file, and its cells.

HEADER_SEARCH_ROWS = 50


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
    if scores[best] <= 0:
        raise InputError(
            f"{source} has no header: no row at its top names the columns {required}. Cells "
            "must be separated by commas, semicolons or tabs."
        )
    number, cells = top[best]
    warn_of_rows_above(source, top, best)
    return (number, [tidy(cell_text(cell)) for cell in cells]), chain(top[best + 1 :], filled)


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
    others = [headings[position] for position in found.get(None, [])]
    positions, faults = {}, []
    present = {column.name for column in found if column}
    for column in schema.columns:
        places = found.get(column, [])
        if not places and present.intersection(column.instead):
            continue
        near = None if places else resembling(column.name, others)
        if places:
            proper = [p for p in places if heading_key(headings[p]) == heading_key(column.name)]
            positions[column] = (proper or places)[0]
            listed = " and ".join(quoted(headings[place]) for place in places[:3])
            if len(proper or places) > 1:
                faults.append(f"the column {column.name} is there twice, as {listed}. Keep one.")
            elif len(places) > 1:
                warn(f"{source}: of {listed}, only {quoted(headings[proper[0]])} is read.")
        elif column.required:
            hint = f" Is {quoted(near)} meant to be {column.name!r}?" if near else ""
            faults.append(f"the column {column.name} is missing.{hint}")
        elif near:
            warn(f"{source}: the column {quoted(near)} is ignored. Did you mean {column.name!r}?")
    return positions, faults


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
