"""Reads numbers as people write them, and refuses those that could be read in two ways."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.names import factorize, tidy
from misnash_pyomo.tables.schema import Column
from misnash_pyomo.tables.table import Names, Table, quoted

Cell = str | float


class Percentage(float):
    """A workbook's number that is shown as so many per cent, and is stored as a share."""


# What a cell was found to be. A POINT or COMMA is IN_DOUBT if it might separate thousands.
WHOLE, POINT, COMMA, SHARE, OTHER, IN_DOUBT = 0, 1, 2, 5, 6, 2
_MARKS = {POINT: ".", COMMA: ","}


class NumberCells(NamedTuple):
    """A column's `values`, but for the cells of the kind `OTHER`, which are the `texts` in turn."""

    values: Floats
    kinds: np.ndarray
    texts: Names

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> "NumberCells":
        kinds = [OTHER if isinstance(c, str) else SHARE * (type(c) is Percentage) for c in cells]
        values = [math.nan if isinstance(cell, str) else cell for cell in cells]
        texts = factorize([cell for cell in cells if isinstance(cell, str)])
        return cls(np.array(values, float), np.array(kinds, np.uint8), texts)

    def with_texts(self, kind: int, mark: str) -> "NumberCells":
        """With the cells of a kind that is in doubt as the texts that they were."""
        texts = np.empty(len(self.values), object)
        texts[self.kinds == OTHER] = self.texts.tolist()
        doubtful = self.values[self.kinds == kind].tolist()
        texts[self.kinds == kind] = [f"{value:.3f}".replace(".", mark) for value in doubtful]
        kinds = np.where(self.kinds == kind, OTHER, self.kinds)
        return NumberCells(self.values, kinds, factorize(texts[kinds == OTHER].tolist()))


_LONGEST_NUMBER = 400
_CURRENCY = "[$€£¥₹]"
_DECORATED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<power>[eE][+-]?[0-9]+)?"
    rf" ?(?P<after>{_CURRENCY}|%|)"
)
_LOOK_ALIKES = str.maketrans("−–－＋’\u2009．，０１２３４５６７８９", "---+' .,0123456789")
_PLAIN = re.compile(r"-?([0-9]+)(?:([.,])([0-9]+))?([eE][+-]?[0-9]+)?")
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


_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "x"), Readings(1.0, 1.0)),
    **dict.fromkeys(("no", "n", "false"), Readings(0.0, 0.0)),
}


def readings(cell: str) -> Readings:
    if plain := _PLAIN.fullmatch(cell):  # Most are.
        whole, mark, part, power = plain.groups("")
        own, may_group = float(cell.replace(",", ".")), len(whole) < 4 and whole[0] != "0"
        other = (
            float(cell.replace(mark, "")) if len(part) == 3 and may_group and not power else None
        )
        return Readings(other, own) if mark == "," else Readings(own, other if mark else own)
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


def add_numbers(table: Table, cells: Mapping[Column, NumberCells], *, by_commas: bool) -> None:
    """Read a table's columns of numbers together, since one cell's decimal mark shows another's.

    `by_commas` says that commas part the cells, which makes a point the usual decimal mark.
    """
    texts = {column: list(map(tidy, each.texts.labels)) for column, each in cells.items()}
    read = {text: readings(text) for own in texts.values() for text in own}
    # The decimal marks of the cells that have one reading only.
    marks = {mark for k, mark in _MARKS.items() if any(k in c.kinds for c in cells.values())}
    has_both_marks = False
    for text, (point, comma, _) in read.items():
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
            has_both_marks |= "." in text and "," in text

    def value(text: str, found: Readings) -> float:
        point, comma, _ = found
        if point is None or comma is None or point == comma:
            return next((only for only in (point, comma) if only is not None), math.nan)
        has_usual_point = by_commas and "." in text
        if marks == {"."} or (not marks and has_usual_point):
            return point
        # Among commas, one number typed as "2,5" must not turn 21.007 into 21007.
        return comma if marks == {","} and (has_both_marks or not has_usual_point) else math.nan

    for column, each in cells.items():
        for kind, mark in _MARKS.items():
            if kind + IN_DOUBT in each.kinds and value(one := f"1{mark}000", readings(one)) != 1:
                each = each.with_texts(kind + IN_DOUBT, mark)
        own = list(map(tidy, each.texts.labels)) if each is not cells[column] else texts[column]
        flags = _FLAGS if column.is_flag else {}
        found = [flags.get(text.lower()) or read.get(text) or readings(text) for text in own]
        table.numbers[column.name] = each.values
        if not own and each.kinds.max(initial=0) < SHARE and not np.isnan(each.values).any():
            continue
        each.values[each.kinds == OTHER] = np.array(list(map(value, own, found)))[each.texts.codes]
        if not marks:
            _take_as_thousands(table, column, each, found)
        _check_column(table, column, each._replace(texts=Names(own, each.texts.codes)), found)


def _take_as_thousands(
    table: Table, column: Column, cells: NumberCells, found: Sequence[Readings]
) -> None:
    """In a column of whole numbers such as 870 and 945, a 1,026 is not a little over 1."""
    pairs = np.abs(np.array([each[:2] for each in found], float).reshape(-1, 2))
    rows, codes = np.flatnonzero(cells.kinds == OTHER), cells.texts.codes
    in_doubt = np.isnan(cells.values[rows]) & ~np.isnan(pairs.sum(axis=1))[codes]
    others = np.abs(cells.values[np.isfinite(cells.values) & (cells.values != 0)])
    if (
        in_doubt.any()
        and len(others) > 2
        and others.min() > 30 * pairs[codes[in_doubt]].min(1).max()
    ):
        larger = [max(each.point or 0, each.comma or 0, key=abs) for each in found]
        cells.values[rows[in_doubt]] = np.array(larger)[codes[in_doubt]]
        text, value = cells.texts.labels[first := codes[in_doubt][0]], larger[first]
        warn(
            f"{table.source}, column {column.name}: numbers such as {quoted(text)} are read as "
            f"{value:.0f}, which is of the size of the others."
        )


def _check_column(
    table: Table, column: Column, cells: NumberCells, found: Sequence[Readings]
) -> None:
    labels, codes = cells.texts
    is_text, code_of = cells.kinds == OTHER, np.full(len(table), len(labels))
    code_of[is_text] = codes

    def where(chosen: Sequence[bool]) -> Mask:
        return np.array([*chosen, False])[code_of] if any(chosen) else np.zeros(len(table), bool)

    empty = where([text.lower() in (GAPS if column.gaps else ("",)) for text in labels])
    unread = np.isnan(cells.values) & ~empty
    if column.may_be_text:
        is_word = where([each[:2] == (None, None) for each in found])
        words = [labels[code] if word else "" for code, word in zip(code_of, is_word, strict=True)]
        table.names[column.name], unread = factorize(words), unread & ~is_word
    table.reject(
        column.name,
        unread,
        lambda k: _why_unread(labels[code_of[k]] if is_text[k] else "NaN", column),
    )
    table.fill_empty(column, empty)
    table.mark_literal(
        column.name, where(["%" in text for text in labels]) | (cells.kinds == SHARE)
    )
    if len(currencies := {each.currency for each in found} - {""}) > 1:
        signs = " and ".join(sorted(currencies))
        table.add_fault(f"the column {column.name} mixes {signs}. Use one currency.")
    elif currencies:
        table.currencies[column.name] = currencies.pop()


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
