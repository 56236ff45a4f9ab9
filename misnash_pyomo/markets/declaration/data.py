"""A market's tables and columns as components declare them, and the numbers that fill them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from misnash_pyomo.support.arrays import Mask

Result = TypeVar("Result")


@dataclass(frozen=True)
class TableKey:
    """`row` is the heading of the column that names the rows. Without one they are numbered."""

    name: str
    row: str = field(compare=False)
    must_be_named: bool = field(default=False, compare=False)

    @classmethod
    def named(cls, name: str) -> TableKey:
        return cls(name, name.removesuffix("s"), name in ("periods", "nodes", "firms"))


@dataclass(frozen=True, eq=False)
class Column:
    """A column that a `Component` adds to a market's tables.

    Args:
        table: The table's name, which may be a new one. A setting is a column of `"settings"`.
        name: The heading.
        default: What an empty cell stands for. Without one, that is a fault.
        refers: A table whose rows the cells name. They are read as indices, and −1 is none.
        choices: The words that a cell may hold. They are read as indices.
        constant: Whether it must be the same in all periods. Otherwise it may have a series.

    Example:
        ```python
        TARIFF = mn.Column("arcs", "tariff", default=0.0)
        ```
    """

    table: Any  # A `TableKey`, once made.
    name: str
    default: float | None = None
    refers: Any = None
    choices: tuple[str, ...] = ()
    constant: bool = False
    aliases: tuple[str, ...] = ()
    # A column with a default may be left out, unless it `needs_heading` and none is `instead`.
    needs_heading: bool = False
    instead: tuple[str, ...] = ()
    is_note: bool = False  # It has no bearing on the equilibrium.
    names_rows: bool = False  # The table that it refers to has the rows that such columns name.

    def __post_init__(self) -> None:
        for attribute in "table", "refers":
            if isinstance(name := getattr(self, attribute), str):
                object.__setattr__(self, attribute, TableKey.named(name))

    @property
    def key(self) -> tuple[str, str]:
        return self.table.name, self.name

    @property
    def is_number(self) -> bool:
        return self.refers is None and not self.choices

    @property
    def may_vary(self) -> bool:
        return self.is_number and not self.constant

    def is_default(self, values: Any) -> Mask:
        if self.default is not None and np.isnan(self.default):
            return np.isnan(values)
        return values == self.default


class Rule(NamedTuple):
    """The cells of a column that break one rule: rows, or periods by rows."""

    column: Column
    broken: Mask
    cause: str


# The tables that every component may refer to. The settings are the columns of a single row.
SETTINGS = TableKey("settings", "setting")
PERIODS = TableKey("periods", "period", must_be_named=True)
NODES = TableKey("nodes", "node", must_be_named=True)
FIRMS = TableKey("firms", "firm", must_be_named=True)
DURATION = Column(PERIODS, "duration", 1.0, constant=True)


@dataclass(frozen=True, eq=False)
class Data:
    """`data[column]` has a value per row, or per period and row where the column has a series."""

    given_names: Mapping[str, Sequence[str]]
    columns: Mapping[tuple[str, str], Any]  # Those that are absent hold their default.
    _derived: dict[Any, Any] = field(default_factory=dict, repr=False)

    def derived(self, function: Callable[[Data], Result]) -> Result:
        """`function(self)`, worked out once."""
        if function not in self._derived:
            self._derived[function] = function(self)
        return self._derived[function]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_derived": {}}

    def __getitem__(self, column: Column) -> Any:
        if column.key in self.columns:
            return self.columns[column.key]
        default = np.array(column.default or 0, float if column.is_number else np.intp)
        return np.broadcast_to(default, self.count(column.table))

    def has(self, column: Column) -> bool:
        """Whether any cell of the column says more than its default."""
        if column.key not in self.columns:
            return False
        values = self[column]
        return values.size > 0 and (column.default is None or not column.is_default(values).all())

    def either(self, column: Column, fallback: Column) -> Any:
        """The column, with the other's values in its empty cells."""
        if column.key not in self.columns:
            return self[fallback]
        return np.where(np.isnan(self[column]), self[fallback], self[column])

    def count(self, table: TableKey) -> int:
        if table == SETTINGS:
            return 1
        if table.name in self.given_names:
            return len(self.given_names[table.name])
        filled = (values for (name, _), values in self.columns.items() if name == table.name)
        return next((values.shape[-1] for values in filled), 0)

    def names(self, table: TableKey) -> Sequence[str]:
        if table.name in self.given_names:
            return self.given_names[table.name]
        return [f"{table.row}{number}" for number in range(1, self.count(table) + 1)]

    def changed(self, columns: Mapping[tuple[str, str], Any]) -> Data:
        return Data(self.given_names, {**self.columns, **columns})


def features_of(**columns: str) -> frozenset[str]:
    """Entries of `Market.features`, from each table's column names with spaces between them."""
    return frozenset(
        f"{table}.{name}" for table, names in columns.items() for name in names.split()
    )


def finite(data: Data, *columns: Column) -> list[Rule]:
    """NaN is allowed where it is the default."""
    return [
        Rule(c, ~np.isfinite(data[c]) & ~c.is_default(data[c]), "must be a finite number")
        for c in _given(data, columns)
    ]


def positive(data: Data, column: Column) -> Rule:
    return Rule(column, ~(np.isfinite(data[column]) & (data[column] > 0)), "must be positive")


def not_negative(data: Data, *columns: Column) -> list[Rule]:
    """Infinity is allowed, and so is NaN where it is the default."""
    return [
        rule
        for c in _given(data, columns)
        for rule in (
            Rule(c, data[c] < 0, "must not be negative"),
            Rule(c, np.isnan(data[c]) & ~np.isnan(c.default or 0), "must be a number"),
        )
    ]


def repeated(first: Any, second: Any) -> Mask:
    """The rows whose two indices are those of an earlier row."""
    later = np.ones(len(first), bool)
    later[np.unique(np.stack([first, second]), axis=1, return_index=True)[1]] = False
    return later


def per_row(marked: Mask) -> Mask:
    """The rows that are marked in any period."""
    return np.asarray(marked.any(axis=0)) if marked.ndim == 2 else marked


def _given(data: Data, columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column.key in data.columns]
