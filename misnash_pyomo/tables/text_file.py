"""Splits a CSV file into rows, whatever its encoding, separator and line ends."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.limits import LARGEST_TABLE_FILE, read_limited
from misnash_pyomo.tables.csv_grid import Grid
from misnash_pyomo.tables.encoding import code_page, unicode_encoding
from misnash_pyomo.tables.header import HEADER_SEARCH_ROWS, Row
from misnash_pyomo.tables.schema import Schema
from misnash_pyomo.tables.table import quoted

_SEPARATORS = ",;\t|"


class TextFile:
    """`siblings` are files that were saved with this one, and so share its code page."""

    def __init__(self, path: Path, schema: Schema, siblings: Sequence[Path] = ()) -> None:
        self.source = str(path)
        self._data = read_limited(path, LARGEST_TABLE_FILE)
        if self._data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path} is a workbook or an archive. Save it as .xlsx or as CSV.")
        self._data = self._as_utf_8(unicode_encoding(self._data) or self._code_page(siblings))
        self.separator = self._separator(schema)
        self.grid = Grid(self._data, self.separator)
        del self._data
        self._check_quotes()
        rows = np.arange(len(self.grid.lines))
        self.filled = rows[self.grid.filled(rows)]  # As indices into the grid.
        if len(self.filled) and self.grid.row(self.filled[-1]) == ["```"]:  # Copied from Markdown.
            self.filled = self.filled[:-1]

    def drop_remarks(self) -> None:
        """Pass over the rows that have nothing but a first cell that begins with # or *."""
        marked = self.filled[self.grid.begin_with(b"#*")[self.filled]]
        self.filled = np.setdiff1d(self.filled, marked[~self.grid.filled(marked, 1)], True)

    def rows(self) -> Iterator[Row]:
        """Those that are filled."""
        return ((int(self.grid.lines[row]), self.grid.row(row)) for row in self.filled)

    def _code_page(self, siblings: Sequence[Path]) -> str:
        others = (read_limited(path, LARGEST_TABLE_FILE) for path in siblings)
        page = code_page([data for data in others if not unicode_encoding(data)] or [self._data])
        text = self._data.decode(page, "replace")
        example = re.search(r"[\w ]{0,20}[^\x00-\x7f][\w ]{0,20}", text[:1_000_000])
        if example and "\0" not in text:
            warn(
                f"{self.source} is not UTF-8, and was read in the code page {page}. If "
                f"{quoted(example[0])} looks wrong, save the file as CSV UTF-8."
            )
        return page

    def _as_utf_8(self, encoding: str) -> bytes:
        data = self._data
        if encoding != "utf-8" or not data.isascii():
            try:
                data = data.decode(encoding).encode()
            except UnicodeDecodeError as error:
                row = data[: error.start].decode(encoding, "replace").count("\n") + 1
                raise InputError(
                    f"{self.source}, row {row}: the file is damaged or mixes encodings, since a "
                    f"byte here is not valid {encoding}. Save it as CSV UTF-8."
                ) from None
        if b"\0" in data:
            raise InputError(f"{self.source} is damaged or is not text: it holds binary data.")
        return data.removesuffix(b"\x1a")  # The end mark of old Windows programs.

    def _separator(self, schema: Schema) -> str:
        """The one that reveals most of the schema's headings, or else that splits most rows."""
        every_line = io.TextIOWrapper(io.BytesIO(self._data), "utf-8")
        lines = list(islice(filter(str.strip, every_line), HEADER_SEARCH_ROWS))
        top, found, split = "".join(lines), *(dict.fromkeys(_SEPARATORS, 0) for _ in range(2))
        marks = [mark for mark in _SEPARATORS if mark in top]
        if len(marks) == 1 and all(marks[0] in line for line in lines):
            return marks[0]
        for mark in marks:
            for cells in Grid(top.encode(), mark).rows():
                found[mark] = max(found[mark], schema.recognised(cells))
                split[mark] += len(cells) > 1
                if found[mark] == len(schema.columns) and len(cells) > 1:
                    return mark
        if max(found.values()) > 1:
            return max(found, key=found.__getitem__)
        # Commas come last, since they are also found in numbers and dates.
        most = min(max(split.values()), len(lines) // 2 + 1)
        return max("\t;,|", key=lambda mark: (found[mark], split[mark] >= most))

    def _check_quotes(self) -> None:
        """A cell of several lines may really be rows that follow a stray quotation mark."""
        grid = self.grid
        for row in np.flatnonzero(np.diff(grid.lines, append=grid.lines[-1] + 2) > 1).tolist():
            cells = grid.row(row)
            later_lines = (line for cell in cells for line in cell.split("\n")[1:])
            swallows = any(x.count(self.separator) >= max(len(cells) - 1, 2) for x in later_lines)
            if swallows or (row == len(grid.lines) - 1 and not grid.is_closed):
                raise InputError(
                    f"{self.source}, row {grid.lines[row]}: a quotation mark is not closed."
                )
