"""A market's data as the tables that hold it, without the optional parts that say nothing."""

from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import FIRMS, PERIODS, SETTINGS, Column, Data, per_row
from misnash_pyomo.markets.files.schemas import REQUIRED, declared_tables, series_name
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns


def data_tables(data: Data) -> dict[str, Columns]:
    layout, tables = declared_tables(), {}
    owners = [
        data[column] for columns in layout.values() for column in columns if column.names_firms
    ]
    for table, columns in layout.items():
        said = list(filter(data.has, columns))
        if not (
            said or table.name in REQUIRED or (table != FIRMS and table.name in data.given_names)
        ):
            continue
        # A firm that owns nothing would be unknown to the reader.
        rows = np.unique(np.concatenate(owners)) if table == FIRMS else slice(None)
        names = {c.name for c in said}
        shown = [
            c for c in columns
            if c in said or c.default is None or (c.needs_heading and names.isdisjoint(c.instead))
        ]  # fmt: skip
        cells = {column.name: _cells(data, column, rows) for column in shown}
        if table == SETTINGS:
            values = np.array([v.tolist()[0] for v in cells.values()], object)
            cells = {"setting": list(cells), "value": values}
        elif table.name in data.given_names:
            cells = {
                table.row: Names(data.names(table), np.arange(data.count(table))[rows]),
                **cells,
            }
        tables[table.name] = cells
        for column in said:
            if data[column].ndim == 2 and (series := _series(data, column)):
                name = series_name(column)
                tables[name] = tables.get(name, {"period": data.names(PERIODS)}) | series
    return dict(tables)


def _cells(data: Data, column: Column, rows: Any) -> Any:
    values = np.atleast_2d(data[column])[0, rows]
    if column.refers:
        return Names([*data.names(column.refers), ""], values % (data.count(column.refers) + 1))
    if column.choices:
        return Names(column.choices, values)
    return np.where(np.isinf(values), np.nan, values) if column.default == np.inf else values


def _series(data: Data, column: Column) -> dict[str, Any]:
    values = data[column]
    varying = np.flatnonzero(per_row((values != values[0]) & ~np.isnan(values).all(axis=0)))
    names = [column.name] if column.table == SETTINGS else data.names(column.table)
    series = {names[row]: values[:, row] for row in varying.tolist()}
    if "period" in series:
        raise InputError(f"A {column.table.row} named 'period' cannot have a series. Rename it.")
    return series
