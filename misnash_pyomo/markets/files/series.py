"""Reads series such as `plants-availability`: a `period`, and a column per row that varies."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column, Data
from misnash_pyomo.markets.files.periods import runs_backwards
from misnash_pyomo.markets.files.schemas import series_name, series_schemas
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.schema import folded, heading_key, near_miss, without_unit
from misnash_pyomo.tables.table import Table, quoted, without_decimals
from misnash_pyomo.tables.timestamps import match_periods

# Numbers that people keep beside their series.
_BESIDE = re.compile(
    r"(grand)?(total|sum|mean|average)|hour|day|weekday|month|year|index|id|no|unnamed\d+"
    r"|(note|remark|comment)s?"
)
_NEAR_THE_MEAN = 0.2


def refuse_false_series(entries: Sequence[str], path: Path) -> None:
    """Refuse a file or sheet that is named as a series is, but cannot be one."""
    schemas, keys = (
        series_schemas(),
        {heading_key(e.lower().removesuffix(".csv")): e for e in entries},
    )
    for name in schemas:
        keys.pop(heading_key(name), None)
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


def add_series(table: Table, column: Column, data: Data, varying: dict[str, int]) -> Floats:
    """The column's values by period and row. `varying` gets the row of each heading."""
    if not data.count(PERIODS):
        table.add_fault("a series needs the table periods, which lists the periods in order.")
        return data[column]
    places = _row_of_each_period(table, data.names(PERIODS))
    names = [column.name] if column.table == SETTINGS else data.names(column.table)
    values = np.tile(data[column], (len(places), 1))
    for heading, row in zip(list(table.series), _rows_named(table.series, names), strict=True):
        near = near_miss(heading, names) if row is None else None
        if row is None and not near and _is_remark(table, heading):
            table.drop_series(heading)
            leave_out(table.source, "column", heading)
        elif row is None:
            hint = f" Did you mean {quoted(near)}?" if near else ""
            cause = f"the column {quoted(heading)} is unknown: it is not in {column.table.name}."
            table.add_fault(cause + hint, max(int(table.rows[0]) - 1, 0))
        elif row in varying.values():
            table.add_fault(f"two columns are for {quoted(names[row])}. Keep one.")
        else:
            varying[heading] = row
            values[places >= 0, row] = table.numbers[heading][places[places >= 0]]
    return values


def name_overridden(table: Table, column: Column, data: Data, own: Floats, rows: Indices) -> None:
    """Name the `own` values that series replace, unless they only stand for those series."""
    series, own = data[column][:, rows], own[rows]
    with np.errstate(all="ignore"):
        mean = series.mean(axis=0)
        is_round = np.array([float(f"{value:.0e}") == value for value in own.tolist()], bool)
        stands = is_round & (np.abs(own - mean) <= _NEAR_THE_MEAN * np.abs(mean))
        for typical in series[0], series.max(axis=0), mean:
            stands |= np.isclose(own, typical, rtol=1e-3, atol=0)
    if len(rows := rows[~(stands | column.is_default(own) | np.isnan(own))]):
        whose = (
            "" if column.table == SETTINGS else listed([data.names(column.table)[k] for k in rows])
        )
        why = f"the series {series_name(column)} overrides it{' for ' * bool(whose)}{whose}"
        leave_out(table.source, "column" if whose else "setting", column.name, why=why)


def _is_remark(table: Table, heading: str) -> bool:
    numbers = table.numbers[heading]
    return 2 * np.isnan(numbers).sum() > len(numbers) or bool(
        _BESIDE.fullmatch(heading_key(heading))
    )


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
    return folded(without_unit(name))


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
        labels = table.names["period"].tolist()
        # An hour that comes twice is matched in the order of time.
        order = -1 if len(set(labels)) < len(labels) and runs_backwards(labels) else 1
        found = match_periods(labels[::order], periods)[::order]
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
