"""The layout of each table that a user may bring, derived from the declared columns."""

import math

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration import data
from misnash_pyomo.markets.declaration.data import SETTINGS
from misnash_pyomo.tables.schema import Column, Schema

REQUIRED = ("nodes", "plants")
_PERIOD = Column("period", "name", aliases=("snapshot", "time", "timestamp", "datetime"))


def declared_tables() -> dict[data.Table, list[data.Column]]:
    """The required tables first, then the others."""
    tables: dict[data.Table, list[data.Column]] = {}
    for column in declared_columns().values():
        tables.setdefault(column.table, []).append(column)
    order = {name: place for place, name in enumerate((*REQUIRED, "lines"))}
    return dict(sorted(tables.items(), key=lambda item: order.get(item[0].name, len(order))))


def table_schemas() -> dict[str, Schema]:
    schemas = {}
    for table, columns in declared_tables().items():
        headings = [Column(table.row, "name", table.must_be_named), *map(_heading, columns)]
        if table == SETTINGS:
            words = tuple(word for column in columns for word in column.choices)
            headings = [
                Column("setting", "name"),
                Column("value", "number", empty=math.nan, words=words),
            ]
        may_be_empty = table not in (data.NODES, data.PERIODS)
        schemas[table.name] = Schema(table.name, tuple(headings), may_be_empty)
    return schemas


def series_name(column: data.Column) -> str:
    """The settings are the rows of their file, so their series are those of its `value`."""
    return f"{column.table.name}-{'value' if column.table == SETTINGS else column.name}"


def series_schemas() -> dict[str, Schema]:
    names = [series_name(column) for column in declared_columns().values() if column.may_vary]
    return {name: Schema(name, (_PERIOD,), wide=True) for name in names}


def _heading(column: data.Column) -> Column:
    required = column.default is None or column.needs_heading
    if not column.is_number:
        return Column(column.name, "name", required)
    empty = column.default if column.may_be_blank else None
    return Column(column.name, "number", required, empty, column.aliases, instead=column.instead)
