"""Reads the table `settings`, whose rows are the columns of a table with one row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.data import Column
from misnash_pyomo.markets.files.schemas import LABELS
from misnash_pyomo.tables.schema import heading_key, near_miss
from misnash_pyomo.tables.table import Table


def find_settings(
    table: Table, columns: Sequence[Column]
) -> tuple[dict[Column, int], dict[str, str]]:
    """The row of each setting that is given, and the text of each label."""
    names = [*(column.name for column in columns), *LABELS]
    known = {heading_key(name): name for name in names}
    rows: dict[str, int] = {}
    for index, given in enumerate(table.names["setting"].tolist()):
        if (name := known.get(heading_key(given))) is None:
            hint = f". Is {near} meant?" if (near := near_miss(given, names)) else "."
            cause = f"is not a setting{hint} They are {', '.join(names)}"
            table.reject("setting", _only(table, index), cause)
        elif rows.setdefault(name, index) != index:
            table.reject("setting", _only(table, index), "is set twice")
    labels = {name: _text(table, rows[name]) for name in LABELS if name in rows}
    for name in labels:
        if not np.isnan(table.numbers["value"][rows[name]]):
            _reject(table, rows[name], f"{name} must be text, such as {LABELS[name]}.")
    given_labels = {name: text for name, text in labels.items() if text}
    return {column: rows[column.name] for column in columns if column.name in rows}, given_labels


def setting_values(table: Table, rows: Mapping[Column, int]) -> dict[tuple[str, str], Any]:
    values = {}
    for column, row in rows.items():
        word, number = _text(table, row).lower(), table.numbers["value"][row]
        if word in column.choices:
            values[column.key] = np.array([column.choices.index(word)])
        elif word or (column.choices and not np.isnan(number)):
            wanted = " or ".join(column.choices) or "a number"
            given = f", not {_text(table, row)!r}" if word else ""
            _reject(table, row, f"{column.name} must be {wanted}{given}.")
        elif not np.isnan(number):
            values[column.key] = np.array([number])
    return values


def _text(table: Table, row: int) -> str:
    return table.names["value"].tolist()[row] if "value" in table.names else ""


def _only(table: Table, row: int) -> Any:
    return np.arange(len(table)) == row


def _reject(table: Table, row: int, cause: str) -> None:
    table.reject("value", _only(table, row), lambda _: cause)
