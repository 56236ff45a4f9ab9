"""A table that has been read, and the faults found in it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.schema import Column, Schema, near_miss
from misnash_pyomo.tables.spelling import look_alikes
from misnash_pyomo.tables.units import Unit

_MOST_LISTED = 20  # Rows listed for one cause in one column; the rest are counted.
_MOST_FAULTS = 200  # Of one table: a wide one may have the same fault in every column.
_LONGEST_QUOTE = 60
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")


class Names(NamedTuple):
    """A column of names: row i holds `labels[codes[i]]`."""

    labels: Sequence[str]
    codes: Indices

    def tolist(self) -> list[str]:
        return np.array(self.labels, object)[self.codes].tolist()


@dataclass
class Table:
    """The columns of one file or sheet, under the schema's names.

    `names` has each column's labels in order of first appearance, and lacks absent columns.
    A number that could not be read is NaN. Add faults with `reject`, then call `raise_faults`.
    """

    source: str
    rows: Indices  # The number of each row, as an editor or a spreadsheet shows it.
    names: dict[str, Names] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    present: set[str] = field(default_factory=set)  # The columns that the file has.
    series: list[str] = field(default_factory=list)  # A wide table's other headings, in order.
    faults: list[tuple[float, str]] = field(default_factory=list)  # With the row, to sort by.
    units: dict[str, Unit] = field(default_factory=dict)  # Of the numbers, where one is stated.
    currencies: dict[str, str] = field(default_factory=dict)  # The sign in a column's cells.
    # The cells to which a heading's unit does not apply: empty ones, and those with their own %.
    literal: dict[str, Mask] = field(default_factory=dict)
    _rejected: dict[str, Mask] = field(default_factory=dict)

    @classmethod
    def unread(cls, schema: Schema, fault: str, source: str = "") -> "Table":
        """What stands for a table that could not be read."""
        table = cls(source or schema.name, np.zeros(0, np.intp), faults=[(0, fault)])
        return table.completed(schema, ())

    def __len__(self) -> int:
        return len(self.rows)

    def completed(self, schema: Schema, found: Iterable[Column]) -> "Table":
        """Fill in the absent columns, and reject empty names."""
        self.series = [column.name for column in found if column not in schema.columns]
        for column in schema.columns:
            if column.kind == "number" and column.name not in self.numbers:
                empty = np.nan if column.empty is None else column.empty
                self.numbers[column.name] = np.broadcast_to(float(empty), len(self))
            elif column.kind == "name" and column.required:
                unnamed = Names([""], np.zeros(len(self), np.intp))
                labels, codes = self.names.setdefault(column.name, unnamed)
                if "" in labels:
                    blank = codes == labels.index("")
                    self.reject(column.name, blank, lambda _: "the name is empty.")
        return self

    def fill_empty(self, column: Column, empty: Mask) -> None:
        if column.empty is None:
            self.reject(column.name, empty, lambda _: "the cell is empty, and must hold a number.")
        else:
            self.numbers[column.name][empty] = column.empty
            self.mark_literal(column.name, empty)

    def mark_literal(self, column: str, cells: Mask) -> None:
        if cells.any():
            self.literal[column] = self.literal.get(column, False) | cells

    def rescale(self, column: str, factor: Fraction, only: int | None = None) -> None:
        """Convert a column, or `only` one of its rows, from the unit that is stated for it."""
        values = self.numbers[column]
        scaled = values * factor.numerator / factor.denominator  # Exact for 88%, as 0.01 is not.
        kept = self.literal.get(column, False) | (only is not None and np.arange(len(self)) != only)
        self.numbers[column] = np.where(kept, values, scaled)

    def reverse(self) -> None:
        self.rows = self.rows[::-1]
        self.names = {name: Names(v.labels, v.codes[::-1]) for name, v in self.names.items()}
        self.numbers = {name: values[::-1].copy() for name, values in self.numbers.items()}
        for masks in self.literal, self._rejected:
            masks.update({name: mask[::-1] for name, mask in masks.items()})

    def drop_series(self, heading: str) -> None:
        """Forget a column of a wide table, with its faults."""
        self.series.remove(heading)
        self.faults = [fault for fault in self.faults if f", column {heading}: " not in fault[1]]

    def add_fault(self, cause: str, row: int = 0) -> None:
        """Record a fault of a whole row, or without one of the whole table."""
        place = f"{self.source}, row {row}" if row else self.source
        self.faults.append((row, f"{place}: {cause}"))

    def reject(self, column: str, broken: Mask, cause: str | Callable[[int], str]) -> None:
        """Record a fault in each `broken` cell that has none yet.

        A text goes after the cell's value, as in "must be positive". A function is given the
        row's index and returns the whole sentence.
        """
        if not broken.any():
            return
        rejected = self._rejected.setdefault(column, np.zeros(len(self), bool))
        found = np.flatnonzero(broken & ~rejected)
        rejected |= broken
        if column not in self.present:
            return
        for index in found[:_MOST_LISTED].tolist():
            text = cause(index) if callable(cause) else f"{self._shown(column, index)} {cause}."
            row = int(self.rows[index])
            self.faults.append((row, f"{self.source}, row {row}, column {column}: {text}"))
        if len(found) > _MOST_LISTED:
            rest = f"{len(found) - _MOST_LISTED:,} more rows have a fault of the same kind."
            row = int(self.rows[found[_MOST_LISTED - 1]])
            self.faults.append((row + 0.5, f"{self.source}, column {column}: {rest}"))

    def reject_duplicates(self, column: str) -> None:
        labels, codes = self.names[column]
        if len(labels) == len(codes):
            return
        first = np.unique(codes, return_index=True)[1][codes]
        repeated = (first != np.arange(len(self))) & np.array(list(map(bool, labels)))[codes]

        def cause(index: int) -> str:
            name = self._shown(column, index)
            return f"{name} is a duplicate of the name in row {self.rows[first[index]]}."

        self.reject(column, repeated, cause)

    def warn_of_look_alikes(self, column: str, known: Sequence[str] = ()) -> None:
        """Warn of names that are more likely a slip than two things. Others may be `known`."""
        labels = self.names[column].labels
        for other, name in look_alikes([*known, *labels]):
            if name not in known:
                both = f"{quoted(other)} and {quoted(name)}"
                warn(f"{self.source}: {both} are taken as two {column}s.")

    def look_up(self, column: str, known: Sequence[str], where: str) -> Indices:
        """Each row's index in `known`, the names that `where` gives; -1 and a fault if none."""
        labels, codes = self.names[column]
        # Spreadsheets and pandas turn the name 101 into 101.0. An exact match comes first.
        position = {name: index for index, name in enumerate(known)}
        found = [position.get(name, -1) for name in labels]
        if -1 in found:
            position = {without_decimals(name): k for k, name in enumerate(known)} | position
            found = [position.get(x, position.get(without_decimals(x), -1)) for x in labels]
        indices = np.array(found, np.intp)[codes]

        def cause(index: int) -> str:
            if not (name := labels[codes[index]]):
                return "the name is empty."
            near = near_miss(name, known)
            hint = f" Did you mean {quoted(near)}?" if near else ""
            return f"{quoted(name)} is unknown: it is not in {where}.{hint}"

        self.reject(column, indices < 0, cause)
        return indices

    def _shown(self, column: str, index: int) -> str:
        if column in self.names:
            labels, codes = self.names[column]
            if labels[codes[index]] or column not in self.numbers:
                return quoted(labels[codes[index]])
        value = self.numbers[column][index]
        return "the cell is empty, and" if np.isnan(value) else f"{value:.15g}"


def raise_faults(*tables: Table) -> None:
    """Raise one `InputError` with all the faults of these tables, if they have any."""
    faults = []
    for table in tables:
        texts = [text for _, text in sorted(table.faults, key=lambda fault: fault[0])]
        faults += texts[:_MOST_FAULTS]
        if len(texts) > _MOST_FAULTS:
            faults.append(f"{table.source} has more faults than these.")
    if len(faults) > 1:
        raise InputError("\n  ".join(["The input has several faults.", *faults]))
    if faults:
        raise InputError(faults[0])


def without_decimals(name: str) -> str:
    whole = _WHOLE_NUMBER.fullmatch(name)
    return whole[1] if whole else name


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
