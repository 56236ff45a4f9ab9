"""The layout of each table that a user may bring, derived from the declared columns."""

import math
from dataclasses import replace

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration import data
from misnash_pyomo.markets.declaration.data import SETTINGS
from misnash_pyomo.tables.schema import Column, Schema

REQUIRED = ("nodes", "plants")
_PERIOD = Column("period", "name", aliases=("snapshot", "time", "timestamp", "datetime"))
_SCENARIO = Column("scenario", "name", required=False)
_FLAGS = ("fringe",)
# Settings that are text and change no number, each with an example. They are kept as names.
LABELS = {"currency": "EUR", "unit": "MW", "components": "my_rules.Tariff"}
# What an import could not carry over. It stays with the market, as the names of its rows.
IMPORT_WARNINGS = Schema("import_warnings", (Column("warning", "name"),), may_be_empty=True)
# What people and other programs call our tables and columns. These only lead to a suggestion.
_HINTS = {
    "nodes": "buses regions zones", "plants": "generators units", "lines": "branches grid",
    "arcs": "links pipelines interconnectors", "storage": "stores batteries storage_units",
    "periods": "snapshots time hours", "firms": "companies owners", "settings": "options config",
    "nodes-reference_quantity": "demand load loads loads-p_set",
    "plants-availability": "availability profiles generators-p_max_pu",
    "duration": "days hours weight weights weighting length objective",
    "cost": "marginal_cost variable_cost mc srmc price", "capacity": "pmax p_nom max size",
    "minimum": "min pmin must_run", "availability": "p_max_pu capacity_factor",
    "emission": "co2 co2_rate", "investment_cost": "capex capital_cost", "price": "strike",
    "limit": "capacity rating s_nom", "reactance": "x", "efficiency": "eta round_trip",
    "reference_quantity": "load quantity", "reference_price": "price", "firm": "owner company",
    "node": "bus", "energy": "volume size", "initial": "soc level start", "conduct": "theta",
    "probability": "weight prob",
    "latitude": "lat y", "longitude": "lon lng x", "plant": "name generator unit id",
}  # fmt: skip


def declared_tables() -> dict[data.TableKey, list[data.Column]]:
    """The required tables first, then the others."""
    tables: dict[data.TableKey, list[data.Column]] = {}
    for column in declared_columns().values():
        tables.setdefault(column.table, []).append(column)
    order = {name: place for place, name in enumerate((*REQUIRED, "lines"))}
    return dict(sorted(tables.items(), key=lambda item: order.get(item[0].name, len(order))))


def naming_columns() -> dict[data.TableKey, list[data.Column]]:
    """The tables whose rows are those that other tables name, as the plants do the firms."""
    homes: dict[data.TableKey, list[data.Column]] = {}
    for column in (c for columns in declared_tables().values() for c in columns):
        if column.names_rows and column.refers:
            homes.setdefault(column.refers, []).append(column)
    return homes


def table_schemas() -> dict[str, Schema]:
    schemas = {}
    for table, columns in declared_tables().items():
        headings = [
            Column(table.row, "name", table.must_be_named, hints=_hints(table.row)),
            *map(_heading, columns),
        ]
        if table == data.PERIODS:
            headings[0] = _PERIOD
        elif table == SETTINGS:
            headings = [
                Column("setting", "name"),
                Column("value", "number", empty=math.nan, may_be_text=True),
            ]
        may_be_empty = table not in (data.NODES, data.PERIODS)
        schemas[table.name] = Schema(
            table.name, tuple(headings), may_be_empty, hints=_hints(table.name)
        )
    return schemas | {IMPORT_WARNINGS.name: IMPORT_WARNINGS}


def series_name(column: data.Column) -> str:
    """The settings are the rows of their file, so their series are those of its `value`."""
    return f"{column.table.name}-{'value' if column.table == SETTINGS else column.name}"


def series_schemas(*, by_scenario: bool = False) -> dict[str, Schema]:
    """Without scenarios, `scenario` is a name like any other."""
    labels = (replace(_PERIOD, required=False), _SCENARIO) if by_scenario else (_PERIOD,)
    names = [series_name(column) for column in declared_columns().values() if column.may_vary]
    return {name: Schema(name, labels, wide=True, hints=_hints(name)) for name in names}


def _heading(column: data.Column) -> Column:
    required = column.default is None or column.needs_heading
    if not column.is_number:
        return Column(column.name, "name", required, hints=_hints(column.name))
    empty = column.default
    return Column(
        column.name,
        "number",
        required,
        empty,
        column.aliases,
        instead=column.instead,
        is_flag=column.name in _FLAGS,
        hints=_hints(column.name),
    )


def _hints(name: str) -> tuple[str, ...]:
    return tuple(_HINTS.get(name, "").split())
