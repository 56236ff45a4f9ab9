"""Reads a series such as loads-p_set.csv: a row for each snapshot, and a column for each part."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from misnash_pyomo.importers.pypsa.folder.sheet import (
    Sheet,
    Spellings,
    as_count,
    has_no_heading,
    letters,
)
from misnash_pyomo.importers.pypsa.folder.static import (
    SNAPSHOT_HEADINGS,
    Opener,
    Snapshots,
)
from misnash_pyomo.importers.pypsa.network import Component
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted, listed
from misnash_pyomo.tables.header import HEADER_SEARCH_ROWS, Row, is_blank, warn_of_rows_above
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.names import cell_text, tidy, unguarded
from misnash_pyomo.tables.schema import Column, Schema, near_miss
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.timestamps import match_periods

_LABELS = Column("snapshot ", "name")  # No part's name ends in a space.
_SCHEMA = Schema("series", (Column("snapshot", "name", aliases=SNAPSHOT_HEADINGS),), wide=True)


def read_series(
    opened: Opener, path: Path, attribute: str, component: Component, snapshots: Snapshots
) -> Table:
    """Add the series to `component`, unless the table has faults."""
    import pandas

    sheet, names = opened(path, _SCHEMA), list(component.static.index)
    spellings = Spellings(names)
    header, body = _header(sheet, spellings)
    headings = header[1]
    places, faults = spellings.places(headings)
    default, unit = component.attributes.loc[attribute, ["default", "unit"]]
    # A gap means "not set" where that is the default. Elsewhere PyPSA cannot solve with one.
    gaps, empty = (True, np.nan) if np.isnan(default) else (False, None)
    positions = {Column(n, "number", empty=empty, gaps=gaps): place for n, place in places.items()}

    others = sorted(set(range(len(headings))) - set(places.values()))
    timed = [place for place in others if letters(headings[place]) in SNAPSHOT_HEADINGS]
    unnamed = [place for place in others if place == 0 or has_no_heading(headings[place])]
    label = next(iter(timed + unnamed), None)
    if label is not None:
        positions[_LABELS] = label
    for place in others:
        if place != label and not has_no_heading(heading := headings[place]):
            meant = near_miss(heading, [name for name in names if name not in places])
            why = "" if meant else f"it is not among the {component.plural}, or is there twice"
            leave_out(sheet.source, "column", heading, meant=meant, why=why)
    if not places:
        return Table(sheet.source, np.zeros(0, np.intp))

    table = sheet.read(header, body, positions)
    for fault in faults:
        table.add_fault(fault, header[0])
    for name, place in places.items():
        sheet.convert(table, name, spellings.with_unit(headings[place]), unit)
    order = _row_of_each_snapshot(table, snapshots)
    if not table.faults:
        values = np.column_stack([table.numbers[name] for name in places])[order]
        component.series[attribute] = pandas.DataFrame(values, columns=list(places))
    return table


def _header(sheet: Sheet, spellings: Spellings) -> tuple[Row, Iterator[Row]]:
    """The first row that names a part and is as wide as those below. Names may be numbers."""
    filled = (row for row in sheet.rows if not is_blank(row[1]))
    top = list(islice(filled, HEADER_SEARCH_ROWS))
    if not top:
        raise InputError(f"{sheet.source} is empty.")
    width = np.median([_width(cells) for _, cells in top])
    wide = [k for k, (_, cells) in enumerate(top) if _width(cells) >= width]

    def texts(place: int) -> list[str]:
        return [unguarded(tidy(cell_text(cell))) for cell in top[place][1]]

    def names_a_part(place: int) -> bool:
        cells = texts(place)
        return any(map(spellings.find, cells[1:] or cells))

    best = next(filter(names_a_part, range(wide[0] + 2)[: len(top)]), wide[0])
    warn_of_rows_above(sheet.source, top, best)
    return (top[best][0], texts(best)), chain(top[best + 1 :], filled)


def _width(cells: Sequence[object]) -> int:
    return next(k for k in range(len(cells), 0, -1) if not is_blank(cells[k - 1 : k]))


def _row_of_each_snapshot(table: Table, snapshots: Snapshots) -> Indices:
    """By the rows' labels. PyPSA itself goes by their order alone, which is the last resort."""
    count = len(snapshots.labels)
    labels = table.names[_LABELS.name].tolist() if _LABELS.name in table.names else []
    matches: list[Indices] = [np.zeros(0, np.intp)]
    for known in (snapshots.counter, snapshots.labels) if any(labels) else ():
        try:
            matches.append(match_periods(list(map(as_count, labels)), known))
        except InputError:  # Dates that could have the day or the month first.
            continue
        if np.array_equal(np.sort(matches[-1]), np.arange(count)):
            return np.argsort(matches[-1])
    found = max(matches, key=lambda match: (len(match), (match >= 0).sum()))
    odd = np.ones(len(found), bool)
    odd[np.unique(found, return_index=True)[1]] = False
    odd |= found < 0
    cause = ""
    if odd.any():
        label = quoted(labels[odd.argmax()])
        cause = f"{label} in row {table.rows[odd.argmax()]} is no snapshot, or is there twice"
    elif len(found):
        absent = np.setdiff1d(np.arange(count), found).tolist()
        cause = f"there is no row for {listed([snapshots.labels[k] for k in absent])}"
    if len(table) != count:
        sizes = f"it has {counted(len(table), 'row')}, for {counted(count, 'snapshot')}"
        table.add_fault(f"{sizes} in snapshots.csv{cause and ': '}{cause}.")
    elif cause:
        warn(f"{table.source}: {cause}. The rows are taken in their order, as PyPSA takes them.")
    return np.arange(count)
