"""Reads series such as `plants-availability`: a column for each row that varies."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column, Data
from misnash_pyomo.markets.declaration.tree import SCENARIOS, tree_of
from misnash_pyomo.markets.files.schemas import series_name, series_schemas
from misnash_pyomo.markets.files.series_rows import rows_on_the_axis
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.schema import folded, heading_key, near_miss, without_unit
from misnash_pyomo.tables.table import Table, quoted, without_decimals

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
    for entry in keys.values() if keys.keys() & {PERIODS.name, SCENARIOS.name} else ():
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


class Series:
    """The table of one column's series. `data` is along the axis of its tree."""

    def __init__(self, table: Table, columns: Sequence[Column], data: Data) -> None:
        """The settings share one table, and so it has several `columns`."""
        self.table, self._data = table, data
        kind = columns[0].table
        self._is_of_settings = kind == SETTINGS
        self._names = [c.name for c in columns] if kind == SETTINGS else data.names(kind)
        self._rows = self._match_headings(kind.name)
        self._places = rows_on_the_axis(table, data, list(self._rows))

    def rows_of(self, column: Column) -> dict[str, int]:
        """The rows of a column that have a series, by heading."""
        if not self._is_of_settings:
            return self._rows
        return {head: 0 for head, row in self._rows.items() if self._names[row] == column.name}

    def values(self, column: Column) -> Floats:
        """By period and row."""
        if not len(self._places) or not self.rows_of(column):
            return self._data[column]
        rows, values = self.rows_of(column), np.tile(self._data[column], (len(self._places), 1))
        given = np.array([self.table.numbers[heading] for heading in rows]).T[self._places]
        values[:, list(rows.values())] = given
        values[self._places < 0] = self._data[column]
        return values

    def reject(self, column: Column, broken: Mask, cause: str) -> Mask:
        """Note the `broken` cells that the series holds, and return the others."""
        if not len(self._places):
            return broken
        others = np.array(np.broadcast_to(broken, (len(self._places), broken.shape[-1])))
        for heading, row in self.rows_of(column).items():
            cells = np.isin(np.arange(len(self.table)), self._places[others[:, row]])
            self.table.reject(heading, cells, cause)
            others[:, row] = False
        return others

    def _match_headings(self, home: str) -> dict[str, int]:
        table, names = self.table, self._names
        rows: dict[str, int] = {}
        for heading, row in zip(list(table.series), _rows_named(table.series, names), strict=True):
            near = near_miss(heading, names) if row is None else None
            if row is None and heading_key(heading) == SCENARIOS.row:
                table.drop_series(heading)
                table.add_fault(
                    f"the column {heading} needs the table scenarios, which lists them."
                )
            elif row is None and not near and _is_remark(table, heading):
                table.drop_series(heading)
                leave_out(table.source, "column", heading)
            elif row is None:
                hint = f" Did you mean {quoted(near)}?" if near else ""
                cause = f"the column {quoted(heading)} is unknown: it is not in {home}."
                table.add_fault(cause + hint, max(int(table.rows[0]) - 1, 0))
            elif row in rows.values():
                table.add_fault(f"two columns are for {quoted(names[row])}. Keep one.")
            else:
                rows[heading] = row
        return rows


def name_overridden(table: Table, column: Column, data: Data, own: Floats, rows: Indices) -> None:
    """Name the `own` values that series replace, unless they only stand for those series."""
    rows = rows[~(column.is_default(own) | np.isnan(own) | (own == data[column][0]))[rows]]
    series, own = data[column][np.ix_(tree_of(data).nodes.ravel(), rows)], own[rows]
    with np.errstate(all="ignore"):
        mean = series.mean(axis=0)
        is_round = np.array([float(f"{value:.0e}") == value for value in own.tolist()], bool)
        stands = is_round & (np.abs(own - mean) <= _NEAR_THE_MEAN * np.abs(mean))
        for typical in series[0], series.max(axis=0), mean:
            stands |= np.isclose(own, typical, rtol=1e-3, atol=0)
    if len(rows := rows[~stands]):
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
