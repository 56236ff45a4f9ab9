"""Writes tables as CSV files and workbooks: numbers exactly, and names as text."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.names import guarded
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.workbook import MOST_SHEET_ROWS

if TYPE_CHECKING:
    import pandas

# By heading: `Names`, an array or a list. A pandas table will do too.
Columns = Mapping[str, Any]

_BLOCK_ROWS = 50_000
_COLUMN_WIDTH = 18
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # Some spreadsheets also split at ; and tab.
_NEEDS_CARE = re.compile(r'[",;\t\r\n=+\-@]')
# What XML cannot hold, and text that looks like the format's escape for it.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_csv(path: Path, columns: Columns) -> None:
    """Write UTF-8 with commas. NaN is an empty cell. `path` should come from `replacing`."""
    prepared = [_prepared(values) for _, values in columns.items()]
    cells = [_csv_blocks(column) for column in prepared]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_csv_text, columns)) + "\n")
        for block in zip(*cells, strict=True):
            file.write("\n".join(map(",".join, zip(*block, strict=True))) + "\n")


def write_workbook(path: Path, sheets: Mapping[str, Columns]) -> None:
    """Write one sheet per table. `path` should come from `replacing`."""
    from openpyxl import Workbook

    tables = {name: [_prepared(v) for _, v in columns.items()] for name, columns in sheets.items()}
    for name, (first, *_) in tables.items():
        check_sheet_rows(name, len(first.codes if isinstance(first, Names) else first))
    book = Workbook(write_only=True)
    for name, table in tables.items():
        rows = zip(*(column.tolist() for column in table), strict=True)
        _fill_sheet(book.create_sheet(name), chain([list(sheets[name])], rows))
    packed = io.BytesIO()  # On a full disk, openpyxl would leave its archive open.
    book.save(packed)
    path.write_bytes(packed.getbuffer())


def _fill_sheet(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if value is None or value != value or value == "":
            return None
        is_number = type(value) in (int, float) and math.isfinite(value)
        # Setting the type keeps "=A1" text, and gives a number all 17 digits, not openpyxl's 16.
        made = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(_escape, str(value)))
        made.data_type = "n" if is_number else "s"
        if not is_number and guarded(str(value)) != str(value):
            made.quotePrefix = True  # It then stays text when the user edits it.
        return made

    sheet.freeze_panes = "A2"
    sheet.sheet_format.defaultColWidth = _COLUMN_WIDTH
    try:
        for row in rows:
            sheet.append(list(map(cell, row)))
    except BaseException:
        # Left open, the sheet's temporary file would fail again when Python collects it.
        with suppress(Exception):
            sheet.close()
        raise
    sheet.close()


def check_sheet_rows(name: str, rows: int) -> None:
    if rows >= MOST_SHEET_ROWS:
        raise InputError(
            f"The table {name} has {rows:,} rows, and a sheet holds {MOST_SHEET_ROWS - 1:,}. "
            "Write CSV files instead of a workbook."
        )


def data_frame(columns: Columns) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(
        {heading: v.tolist() if isinstance(v, Names) else v for heading, v in columns.items()}
    )


def _prepared(values: Any) -> Any:
    """`Names`, an array of numbers, or an array of objects."""
    if isinstance(values, Names):
        return values
    if getattr(getattr(values, "dtype", None), "name", "") in ("category", "str", "string"):
        codes, labels = values.factorize()
        return Names([*map(str, labels), ""], codes)  # A gap has the code -1.
    if isinstance(values, Sequence) and not all(isinstance(v, int | float) for v in values):
        return np.array(values, object)
    return np.asarray(values)


def _csv_blocks(column: Any) -> Iterator[list[str]]:
    """A column's cells, a block at a time, so that a large table never stands whole as text."""
    if isinstance(column, Names):
        labels = np.array(_csv_texts(column.labels), object)
        for start in range(0, len(column.codes), _BLOCK_ROWS):
            yield labels[column.codes[start : start + _BLOCK_ROWS]].tolist()
        return
    for start in range(0, len(column), _BLOCK_ROWS):
        block = column[start : start + _BLOCK_ROWS]
        if block.dtype.kind in "iuf":
            # Printing a number is the main cost, and results repeat: most plants are off or full.
            distinct, codes = np.unique(block + 0, return_inverse=True)  # Adding 0 mends -0.0.
            texts = np.array(list(map(repr, distinct.tolist())), object)
            texts[np.isnan(distinct)] = ""
            yield texts[codes].tolist()
        else:
            yield list(map(_csv_cell, block.tolist()))


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return _csv_text(value)
    return "" if value is None or value != value else str(value)


def _csv_texts(names: Sequence[str]) -> Sequence[str]:
    return list(map(_csv_text, names)) if _NEEDS_CARE.search("".join(names)) else names


def _csv_text(name: str) -> str:
    text = guarded(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _escape(found: re.Match[str]) -> str:
    return f"_x{ord(found[0]):04X}_"
