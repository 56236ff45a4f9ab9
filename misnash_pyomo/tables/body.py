"""Reads the columns of a table from the rows below its header, in a CSV file or a sheet."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

import numpy as np

from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.csv_grid import Grid
from misnash_pyomo.tables.header import Row, is_blank
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.names import cell_text, factorize, names_from_cells
from misnash_pyomo.tables.numbers import Cell, NumberCells, add_numbers, readings
from misnash_pyomo.tables.schema import Column
from misnash_pyomo.tables.table import Names, Table
from misnash_pyomo.tables.text_file import TextFile
from misnash_pyomo.tables.units import parse_unit

_CURE = "Put quotation marks around a name or number that holds the separator"


class _Sheet:
    """Rows of cells, which answer as a `Grid` does."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = [cells for _, cells in rows]
        self.lines = np.array([number for number, _ in rows], np.intp)

    def names(self, rows: Indices, place: int) -> Names:
        return factorize([x if isinstance(x, str) else cell_text(x) for x in self._column(place)])

    def numbers(self, rows: Indices, places: Sequence[int]) -> list[NumberCells]:
        return [NumberCells.of(self._column(place)) for place in places]

    def _column(self, place: int) -> list[Cell]:
        return [cells[place] if place < len(cells) else "" for cells in self._rows]


def read_body(
    source: str,
    header: Row,
    body: Iterator[Row],
    positions: Mapping[Column, int],
    file: TextFile | None,
) -> Table:
    """The columns at `positions`. Of a `file`, the rows are all from the first of `body` on."""
    headings, places = header[1], set(positions.values())
    units, first = _row_of_units(body, positions)
    grid: Grid | _Sheet
    if file:
        grid, width = file.grid, len(headings)
        rows = file.filled[grid.lines[file.filled] >= (first[0][0] if first else np.inf)]
    else:
        # In a sheet, cells cannot slip sideways, and text beside the table is only a note.
        kept = [row for row in chain(first, body) if not is_blank(_at(row[1], places))]
        grid, rows = _Sheet(kept), np.arange(len(kept))
        width = max((len(cells) for _, cells in kept), default=0)
    table = Table(source, grid.lines[rows], present={column.name for column in positions})
    table.units = {name: unit for name, text in units.items() if (unit := parse_unit(text))}
    if file:
        _check_shapes(table, file.grid, rows, headings, max(places, default=0) + 1)

    for place in range(width):
        if place not in places and not any(headings[place : place + 1]):
            text = next((x for x in grid.names(rows, place).labels if not is_blank([x])), "")
            if text and (place or text not in ("0", "1")):  # pandas and R number the rows.
                leave_out(source, "column that begins with", text, why="it has no heading")
    for column, place in positions.items():
        if column.kind == "name":
            table.names[column.name] = names_from_cells(*grid.names(rows, place), is_csv=bool(file))
    columns = [column for column in positions if column.kind == "number"]
    cells = dict(zip(columns, grid.numbers(rows, [positions[c] for c in columns]), strict=True))
    add_numbers(table, cells, by_commas=file is not None and file.separator == ",")
    return table


def _at(cells: Sequence[Cell], places: set[int]) -> list[Cell]:
    return [cells[place] for place in places if place < len(cells)]


def _row_of_units(
    body: Iterator[Row], positions: Mapping[Column, int]
) -> tuple[dict[str, str], list[Row]]:
    """A first row that names nothing and has only units where numbers belong, and the next."""
    first = list(islice(body, 1))
    cells = first[0][1] if first else ()
    texts = {c: str(cells[place]) for c, place in positions.items() if place < len(cells)}
    names = [text for column, text in texts.items() if column.kind == "name"]
    units = {column.name: text for column, text in texts.items() if column.kind == "number"}
    has_number = any(readings(unit)[:2] != (None, None) for unit in units.values())
    has_number |= any(column.may_be_text for column in texts)
    if has_number or is_blank(list(units.values())) or any(name.strip(" -") for name in names):
        return {}, first
    return units, list(islice(body, 1))


def _check_shapes(
    table: Table, grid: Grid, rows: Indices, headings: Sequence[str], needed: int
) -> None:
    """Notice the rows whose cells may have slipped into other columns."""
    named = max(needed, *(place + 1 for place, heading in enumerate(headings) if heading), 0)
    counts = grid.counts[rows]
    is_overfull = counts > named
    is_overfull[is_overfull] = grid.filled(rows[is_overfull], named)
    if len(lines := table.rows[is_overfull]):
        cause = f"there are more cells than headings{_also(lines)}"
        table.add_fault(f"{cause}. {_CURE}, and give each column a heading.", int(lines[0]))
    # Some programs end every row with a separator. In a few rows it may be a split 1,200.
    if 0 < len(lines := table.rows[(counts > len(headings)) & ~is_overfull]) < len(table):
        cause = f"there is an empty cell beyond the headings{_also(lines)}"
        warn(f"{table.source}, row {lines[0]}: {cause}. {_CURE}, if there is one.")
    if len(lines := table.rows[counts < needed]):
        cause = f"there are fewer cells than headings{_also(lines)}"
        warn(f"{table.source}, row {lines[0]}: {cause}. The last ones are taken as empty.")


def _also(lines: Indices) -> str:
    return f" (as in {len(lines) - 1:,} more, up to row {lines[-1]})" if len(lines) > 1 else ""
