"""A market's data as the tables that hold it, without the optional parts that say nothing."""

from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column, Data, per_row
from misnash_pyomo.markets.files.schemas import (
    IMPORT_WARNINGS,
    LABELS,
    REQUIRED,
    declared_tables,
    naming_columns,
    series_name,
)
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns


def data_tables(data: Data) -> dict[str, Columns]:
    layout, homes, tables = declared_tables(), naming_columns(), {}
    labels = {key: data.given_names[key][0] for key in LABELS if key in data.given_names}
    for table, columns in layout.items():
        said = list(filter(data.has, columns))
        is_named = table not in homes and table.name in data.given_names
        if not (said or table.name in REQUIRED or is_named or (table == SETTINGS and labels)):
            continue
        # A firm that owns nothing would be unknown to the reader.
        rows: Any = slice(None)
        if table in homes:
            rows = np.setdiff1d(np.concatenate([data[column] for column in homes[table]]), -1)
        names = {c.name for c in said}
        shown = [
            c for c in columns
            if c in said or c.default is None or (c.needs_heading and names.isdisjoint(c.instead))
        ]  # fmt: skip
        cells = {column.name: _cells(data, column, rows) for column in shown}
        if table == SETTINGS:
            settings = {name: values.tolist()[0] for name, values in cells.items()} | labels
            cells = {"setting": list(settings), "value": np.array([*settings.values()], object)}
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
    if notes := data.given_names.get(IMPORT_WARNINGS.name):
        tables[IMPORT_WARNINGS.name] = {"warning": [" ".join(note.split()) for note in notes]}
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
