"""Reads numbers as people write them, and refuses those that could be read in two ways."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.tables.names import factorize, tidy
from misnash_pyomo.tables.schema import Column
from misnash_pyomo.tables.table import Table, quoted

Cell = str | float


class Percentage(float):
    """A workbook's number that is shown as so many per cent, and is stored as a share."""


_LONGEST_NUMBER = 400
_CURRENCY = "[$€£¥₹]"
_DECORATED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<power>[eE][+-]?[0-9]+)?"
    rf" ?(?P<after>{_CURRENCY}|%|)"
)
_LOOK_ALIKES = str.maketrans("−–－＋’\u2009．，０１２３４５６７８９", "---+' .,0123456789")
# Most cells: with no mark, or with one that cannot be a thousands separator.
_PLAIN = re.compile(r"-?[0-9]+(?:[.,](?:[0-9]{1,2}|[0-9]{4,}))?(?:[eE][+-]?[0-9]+)?")
GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", ":", "?", "na", "n/a", "n.a.",
     "n/e", "n/d", "n.d.", "k.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing"}
)  # fmt: skip
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)


def _digits_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    # Thousands come in threes, or as in India in twos before the last three.
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{groups}])(?:(?:\d{{3}}(?P=group))*|(?:\d\d(?P=group))+)"
    return re.compile(rf"(?=.*\d)(?P<whole>\d*|{grouped}\d{{3}})(?:[{decimal}](?P<part>\d*))?")


_WITH_POINT, _WITH_COMMA = _digits_pattern(".", ",' "), _digits_pattern(",", ".' ")


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None if it has none."""

    point: float | None
    comma: float | None
    currency: str = ""


def readings(cell: str) -> Readings:
    text = tidy(cell).translate(_LOOK_ALIKES).removeprefix("'")
    if _INFINITY.fullmatch(text):
        value = -math.inf if text[0] == "-" else math.inf
        return Readings(value, value)
    if text[:1] == "(" and text[-1:] == ")":  # An accountant's minus.
        text = "-" + text[1:-1]
    found = _DECORATED.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if not found or (found["sign"] and found["inner_sign"]):
        return Readings(None, None)

    def read(pattern: re.Pattern[str]) -> float | None:
        digits = pattern.fullmatch(found["digits"])
        if not digits or (digits["group"] and found["power"]):
            return None
        whole = digits["whole"].replace(digits["group"] or " ", "")
        sign, part = found["sign"] + found["inner_sign"], digits["part"] or ""
        value = float(f"{sign}{whole}.{part}{found['power'] or ''}")
        return value / 100 if found["after"] == "%" else value

    currency = found["before"] + found["after"].strip("%")
    return Readings(read(_WITH_POINT), read(_WITH_COMMA), currency)


def add_numbers(table: Table, cells: Mapping[Column, Sequence[Cell]], *, by_commas: bool) -> None:
    """Read a table's columns of numbers together, since one cell's decimal mark shows another's.

    `by_commas` says that commas part the cells, which makes a point the usual decimal mark.
    """
    marks: set[str] = set()  # The decimal marks of the cells that have one reading only.
    others = {column: _add_plain(table, column, cells[column], marks) for column in cells}
    read = {text: readings(text) for texts in others.values() for text in set(texts.values())}
    has_both_marks = False
    for text, (point, comma, _) in read.items():
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
            has_both_marks |= "." in text and "," in text

    def value(text: str) -> float:
        point, comma, _ = read[text]
        if point is None or comma is None or point == comma:
            return next((only for only in (point, comma) if only is not None), math.nan)
        has_usual_point = by_commas and "." in text
        if marks == {"."} or (not marks and has_usual_point):
            return point
        # Among commas, one number typed as "2,5" must not turn 21.007 into 21007.
        return comma if marks == {","} and (has_both_marks or not has_usual_point) else math.nan

    values = {text: value(text) for text in read}
    for column, texts in others.items():
        table.numbers[column.name][list(texts)] = [values[text] for text in texts.values()]
        _check_column(table, column, texts)
        own_sign = np.array([type(cell) is Percentage for cell in cells[column]], bool)
        own_sign[[index for index, text in texts.items() if "%" in text]] = True
        table.mark_literal(column.name, own_sign)
        if len(currencies := {read[text].currency for text in texts.values()} - {""}) > 1:
            signs = " and ".join(sorted(currencies))
            table.add_fault(f"the column {column.name} mixes {signs}. Use one currency.")
        elif currencies:
            table.currencies[column.name] = currencies.pop()


def _add_plain(
    table: Table, column: Column, cells: Sequence[Cell], marks: set[str]
) -> dict[int, str]:
    """Read the plain cells of a column and note their marks. Returns the others by index."""
    numbers, others, plain = [], {}, []
    for index, cell in enumerate(cells):
        if not isinstance(cell, str):
            numbers.append(cell)
        elif _PLAIN.fullmatch(cell):
            numbers.append(float(cell.replace(",", ".")))
            plain.append(cell)
        else:
            numbers.append(math.nan)
            others[index] = tidy(cell)
    marks.update(mark for mark in ".," if mark in "".join(plain))
    table.numbers[column.name] = np.array(numbers, float)
    return others


def _check_column(table: Table, column: Column, texts: Mapping[int, str]) -> None:
    numbers = table.numbers[column.name]
    empty = np.zeros(len(numbers), bool)
    blanks = GAPS if column.gaps else ("",)
    empty[[index for index, text in texts.items() if text.lower() in blanks]] = True
    unread = np.isnan(numbers) & ~empty
    if column.may_be_text:
        words = {k: text for k, text in texts.items() if readings(text)[:2] == (None, None)}
        table.names[column.name] = factorize([words.get(k, "") for k in range(len(numbers))])
        unread[list(words)] = False
    table.reject(column.name, unread, lambda index: _why_unread(texts.get(index, "NaN"), column))
    table.fill_empty(column, empty)


def _why_unread(text: str, column: Column) -> str:
    point, comma, _ = readings(text)
    if point is not None and comma is not None:
        small, large = sorted((point, comma), key=abs)
        return (
            f"{quoted(text)} is ambiguous: its mark may be a decimal mark or a thousands "
            f"separator. Write {small:.4f} or {large:.0f}."
        )
    if text.startswith("="):
        return f"{quoted(text)} is a formula with no stored value. Save it from a spreadsheet."
    cure = "" if column.empty is None else " Leave the cell empty if it has no value."
    return f"{quoted(text)} is not a number.{cure}"
