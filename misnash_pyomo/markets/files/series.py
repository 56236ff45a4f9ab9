"""Reads series such as `plants-availability`: a `period`, and a column per row that varies."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column, Data
from misnash_pyomo.markets.files.schemas import series_schemas
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.schema import Schema, folded, heading_key, near_miss
from misnash_pyomo.tables.table import Table, quoted, without_decimals
from misnash_pyomo.tables.timestamps import match_periods


def series_among(entries: Sequence[str], path: Path) -> list[Schema]:
    """The series that these files or sheets hold. One that only seems to be a series is named."""
    schemas, keys = (
        series_schemas(),
        {heading_key(e.lower().removesuffix(".csv")): e for e in entries},
    )
    found = [schema for name, schema in schemas.items() if keys.pop(heading_key(name), None)]
    columns = declared_columns()
    for entry in keys.values() if PERIODS.name in keys else ():
        table, dash, name = entry.lower().partition("-")
        if not dash or not any(table == known for known, _ in columns):
            continue
        if (table, name) in columns:
            hint = " Name the series settings-value." if columns[table, name].may_vary else ""
            raise InputError(f"{path}: {quoted(entry)} cannot be a series of {name}.{hint}")
        others = [other.partition("-")[2] for other in schemas if other.startswith(f"{table}-")]
        if near := near_miss(name, others):
            raise InputError(
                f"{path}: {quoted(entry)} is no series. Did you mean '{table}-{near}'?"
            )
        warn(f"{path}: {quoted(entry)} is ignored: {table} has no column {quoted(name)}.")
    return found


def add_series(table: Table, column: Column, data: Data, varying: dict[str, int]) -> Floats:
    """The column's values by period and row. `varying` gets the row of each heading."""
    if not data.count(PERIODS):
        table.add_fault("a series needs the table periods, which lists the periods in order.")
        return data[column]
    places = _row_of_each_period(table, data.names(PERIODS))
    names = [column.name] if column.table == SETTINGS else data.names(column.table)
    values = np.tile(data[column], (len(places), 1))
    for heading, row in zip(table.series, _rows_named(table.series, names), strict=True):
        if row is None:
            hint = f" Did you mean {quoted(near)}?" if (near := near_miss(heading, names)) else ""
            cause = f"the column {quoted(heading)} is unknown: it is not in {column.table.name}."
            table.add_fault(cause + hint, max(int(table.rows[0]) - 1, 0))
        elif row in varying.values():
            table.add_fault(f"two columns are for {quoted(names[row])}. Keep one.")
        else:
            varying[heading] = row
            values[places >= 0, row] = table.numbers[heading][places[places >= 0]]
    return values


def _rows_named(headings: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """An exact match comes first. Then 101.0 may be 101, and `WIND (pu)` the only `Wind`."""
    rows: list[int | None] = [None] * len(headings)
    for plain in str, without_decimals, _without_case_and_unit:
        if None in rows:
            known: dict[str, int | None] = {}
            for row, key in enumerate(map(plain, names)):
                known[key] = None if key in known else row
            pairs = zip(headings, rows, strict=True)
            rows = [known.get(plain(heading)) if row is None else row for heading, row in pairs]
    return rows


def _without_case_and_unit(name: str) -> str:
    return folded(re.sub(r"\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name))


def reject_in_series(
    table: Table, data: Data, varying: Mapping[str, int], broken: Mask, cause: str
) -> Mask:
    """Note the `broken` cells that the series holds, and return the others."""
    places = _row_of_each_period(table, data.names(PERIODS), quietly=True)
    others = np.array(np.broadcast_to(broken, (len(places), broken.shape[-1])))
    for heading, row in varying.items():
        cells = np.isin(np.arange(len(table)), places[others[:, row]])
        table.reject(heading, cells, cause)
        others[:, row] = False
    return others


def _row_of_each_period(table: Table, periods: Sequence[str], *, quietly: bool = False) -> Indices:
    """−1 for a period that the table lacks."""
    places = np.full(len(periods), -1)
    try:
        found = match_periods(table.names["period"].tolist(), periods)
    except InputError as error:
        if not quietly:
            table.add_fault(str(error))
        return places
    rows = np.flatnonzero(found >= 0)[::-1]
    places[found[rows]] = rows
    if not quietly and "period" in table.present:
        table.reject("period", found < 0, "is unknown: it is not in periods")
        table.reject("period", places[found] != np.arange(len(found)), "is there twice")
        if len(missing := np.flatnonzero(places < 0)):
            names = listed([periods[k] for k in missing.tolist()])
            table.add_fault(f"there is no row for the period{'s' * (len(missing) > 1)} {names}.")
    return places
