"""Reads the rows of an `.xlsx` workbook's sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from misnash_pyomo.support import limits
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.header import Row
from misnash_pyomo.tables.names import cell_text
from misnash_pyomo.tables.numbers import Percentage

MOST_SHEET_ROWS = 1_048_576  # The format's own limit.
_SHOWN = re.compile(r'"[^"]*"|\\.')


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = limits.read_limited(path, limits.LARGEST_UNPACKED_WORKBOOK)
        with self._reading():
            # No member unpacks to more than its declared size: zipfile stops there.
            members = zipfile.ZipFile(io.BytesIO(self._data)).infolist()
            limits.check_workbook_size(path, len(self._data), sum(m.file_size for m in members))
            self._formulas = self._load(data_only=False)
            self.sheets: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def rows(self, sheet: str) -> Iterator[Row]:
        """The filled rows. A cell is a float or text, and a formula gives its stored value."""
        rows: dict[int, list[Any]] = {}
        formulas: dict[int, list[int]] = {}
        with self._reading():
            for number, cells in self._cells(self._formulas, sheet):
                row = rows[number] = [""] * len(cells)
                for place in [k for k, cell in enumerate(cells) if cell.value is not None]:
                    row[place] = _value(cells[place])
                    if cells[place].data_type == "f":
                        formulas.setdefault(number, []).append(place)
            uncomputed = []
            for number, cells in self._cells(self._values, sheet) if formulas else ():
                for place in formulas.get(number, ()):
                    if cells[place].value is None and cells[place].data_type == "n":
                        uncomputed.append(cells[place].coordinate)
                    else:
                        rows[number][place] = _value(cells[place])
        if uncomputed:
            warn(
                f"{self.path}, sheet {sheet}: formulas with no stored value, the first in "
                f"{uncomputed[0]}, are read as text. Save the workbook from a spreadsheet."
            )
        return iter(rows.items())

    def is_empty(self, sheet: str) -> bool:
        with self._reading():
            rows = self._cells(self._formulas, sheet)
            return all(cell.value is None for _, cells in rows for cell in cells)

    @cached_property
    def _values(self) -> Any:
        return self._load(data_only=True)

    def _load(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        file = io.BytesIO(self._data)
        return load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    def _cells(self, book: Any, name: str) -> Iterator[tuple[int, Any]]:
        sheet = book[name]
        sheet.reset_dimensions()  # Programs often declare a wrong size.
        rows, count = sheet.iter_rows(), 0
        for number, cells in enumerate(islice(rows, MOST_SHEET_ROWS), 1):
            count += len(cells)
            if count > limits.MOST_SHEET_CELLS:
                raise InputError(
                    f"{self.path}, sheet {name} is too large: it spans more than the limit of "
                    f"{limits.MOST_SHEET_CELLS:,} cells. Delete its unused columns."
                )
            if cells:
                yield number, cells
        if next(rows, None) is not None:
            raise ValueError(f"the sheet {name} has more than {MOST_SHEET_ROWS:,} rows")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with warnings.catch_warnings():
            # These are about styles and extensions, which do not bear on the cells.
            warnings.filterwarnings("ignore", module="openpyxl")
            try:
                yield
            except InputError:
                raise
            except MemoryError:
                raise InputError(f"{self.path} is too large for the memory. Use CSV.") from None
            except Exception as error:  # On a damaged file, openpyxl can raise any kind.
                raise InputError(
                    f"{self.path} is damaged, has a password, or is not an .xlsx workbook "
                    f"({error}). Save it again as .xlsx."
                ) from None


def _value(cell: Any) -> str | float:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        from openpyxl.utils.escape import unescape

        return unescape(value)
    # A long whole number may be a name, whose last digits a float would lose.
    if isinstance(value, float) or (type(value) is int and abs(value) <= 2**53):
        # A sign in quotes or after a backslash is only shown, and does not scale the number.
        is_scaled = "%" in (shown := cell.number_format or "") and "%" in _SHOWN.sub("", shown)
        return Percentage(value) if is_scaled else float(value)
    if isinstance(value, datetime):
        # A time is kept as a fraction of a day, so that 01:00 may come back as 00:59:59.999.
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        if value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
    return cell_text(value)
