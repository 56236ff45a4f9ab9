"""A market's data as the tables that hold it, without the optional parts that say nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import (
    PERIODS,
    SETTINGS,
    Column,
    Data,
    TableKey,
    per_row,
)
from misnash_pyomo.markets.declaration.tree import SCENARIOS, off_tree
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
    data = off_tree(data)
    layout, homes = declared_tables(), naming_columns()
    tables: dict[str, Columns] = {}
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
        varying: dict[str, dict[str, Any]] = {}
        for column in (column for column in said if data[column].ndim > 1):
            varying.setdefault(series_name(column), {}).update(_varying_rows(data, column))
        tables |= {name: _series(data, table, rows) for name, rows in varying.items() if rows}
    if notes := data.given_names.get(IMPORT_WARNINGS.name):
        tables[IMPORT_WARNINGS.name] = {"warning": [" ".join(note.split()) for note in notes]}
    return tables


def _cells(data: Data, column: Column, rows: Any) -> Any:
    values = data[column][(0,) * (data[column].ndim - 1)][rows]
    if column.refers:
        return Names([*data.names(column.refers), ""], values % (data.count(column.refers) + 1))
    if column.choices:
        return Names(column.choices, values)
    return np.where(np.isinf(values), np.nan, values) if column.default == np.inf else values


def _varying_rows(data: Data, column: Column) -> dict[str, Any]:
    values = data[column]
    flat = values.reshape(-1, values.shape[-1])
    varying = np.flatnonzero(per_row((flat != flat[0]) & ~np.isnan(flat).all(axis=0)))
    names = [column.name] if column.table == SETTINGS else data.names(column.table)
    return {names[row]: values[..., row] for row in varying.tolist()}


def _series(data: Data, table: TableKey, rows: Mapping[str, Any]) -> Columns:
    """With a column `scenario` and a column `period`, as far as the values need them."""
    for label in (PERIODS.row, SCENARIOS.row)[: 1 + bool(data.count(SCENARIOS))]:
        if label in rows:
            raise InputError(f"A {table.row} named {label!r} cannot have a series. Rename it.")
    values = np.array(np.broadcast_arrays(*map(np.atleast_2d, rows.values())))
    by_scenario = values.shape[1] > 1
    by_period = not by_scenario or bool((values != values[..., :1]).any())
    values = values if by_period else values[..., :1]
    scenario, time = np.indices(values.shape[1:]).reshape(2, -1)
    labels = {SCENARIOS.row: Names(data.names(SCENARIOS), scenario)} if by_scenario else {}
    labels |= {PERIODS.row: Names(data.names(PERIODS), time)} if by_period else {}
    return labels | dict(zip(rows, values.reshape(len(rows), -1), strict=True))
