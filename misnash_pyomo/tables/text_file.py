"""Splits a CSV file into rows, whatever its encoding, separator and line ends."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.limits import LARGEST_TABLE_FILE, read_limited
from misnash_pyomo.tables.encoding import code_page, unicode_encoding
from misnash_pyomo.tables.header import HEADER_SEARCH_ROWS, Row
from misnash_pyomo.tables.numbers import readings
from misnash_pyomo.tables.schema import Column, Schema
from misnash_pyomo.tables.table import Table, quoted

_SEPARATORS = ",;\t|"
SMALLEST_SCANNED_FILE = 1_000_000  # Bytes. Less is read before a compiled loop has loaded.
_MARK_SEARCH_ROWS = 200
_END = "\uffff"  # Follows the last line. If it is not a row of its own, a quote was left open.


class TextFile:
    """`siblings` are files that were saved with this one, and so share its code page."""

    def __init__(self, path: Path, schema: Schema, siblings: Sequence[Path] = ()) -> None:
        self.source = str(path)
        self._data = read_limited(path, LARGEST_TABLE_FILE)
        if self._data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path} is a workbook or an archive. Save it as .xlsx or as CSV.")
        self._encoding = unicode_encoding(self._data) or self._code_page(siblings)
        self._check_text()
        self.separator = self._separator(schema)

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(
            chain(self._lines(), [_END]), delimiter=self.separator, skipinitialspace=True
        )
        number = 1
        try:
            for cells in reader:
                if cells == [_END]:
                    return
                if reader.line_num > number and self._swallows_rows(cells):
                    break
                yield number, cells
                number = reader.line_num + 1
            cause = "a quotation mark is not closed"
        except csv.Error:
            cause = "a cell is too long, or a quotation mark is not closed"
        raise InputError(f"{self.source}, row {number}: {cause}.")

    def read_clean(self, header: Row, positions: Mapping[Column, int]) -> Table | None:
        """Read in one compiled pass, if the file is large and all its rows are regular."""
        if len(self._data) < SMALLEST_SCANNED_FILE or not positions:
            return None
        from misnash_pyomo.tables.scanner import scan

        data, (header_row, headings) = self._data, header
        if not self._encoding.startswith("utf-8"):
            data = data.decode(self._encoding).encode()
        mark = "." if self.separator == "," else self._decimal_mark(header_row, positions)
        return scan(self.source, data, header_row, len(headings), positions, self.separator, mark)

    def _decimal_mark(self, header_row: int, positions: Mapping[Column, int]) -> str:
        """The mark of the first number that can be read in one way only, if any can."""
        places = [place for column, place in positions.items() if column.kind == "number"]
        for _, cells in islice(self.rows(), header_row, header_row + _MARK_SEARCH_ROWS):
            for cell in (cells[place] for place in places if place < len(cells)):
                point, comma, _ = (0, 0, "") if cell.isdigit() else readings(cell)
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
        return ""

    def _lines(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._data), self._encoding)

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

    def _check_text(self) -> None:
        data = self._data
        if (
            self._encoding == "utf-8"
            and data.isascii()
            and b"\0" not in data
            and data[-1:] != b"\x1a"
        ):
            return
        try:
            text = self._data.decode(self._encoding)
        except UnicodeDecodeError as error:
            row = self._data[: error.start].decode(self._encoding, "replace").count("\n") + 1
            raise InputError(
                f"{self.source}, row {row}: the file is damaged or mixes encodings, since a byte "
                f"here is not valid {self._encoding}. Save it as CSV UTF-8."
            ) from None
        if "\0" in text or _END in text:
            raise InputError(f"{self.source} is damaged or is not text: it holds binary data.")
        if text.endswith("\x1a"):  # The end mark of old Windows programs.
            self._data = text[:-1].encode(self._encoding)

    def _separator(self, schema: Schema) -> str:
        """The one that reveals most of the schema's headings, or else that splits most rows."""
        lines = list(islice(filter(str.strip, self._lines()), HEADER_SEARCH_ROWS))
        found, split = dict.fromkeys(_SEPARATORS, 0), dict.fromkeys(_SEPARATORS, 0)
        for mark in filter("".join(lines).__contains__, _SEPARATORS):
            with suppress(csv.Error):
                for cells in csv.reader(lines, delimiter=mark, skipinitialspace=True):
                    found[mark] = max(found[mark], schema.recognised(cells))
                    split[mark] += len(cells) > 1
                    if found[mark] == len(schema.columns) and len(cells) > 1:
                        return mark
        if max(found.values()) > 1:
            return max(found, key=found.__getitem__)
        # Commas come last, since they are also found in numbers and dates.
        most = min(max(split.values()), len(lines) // 2 + 1)
        return max("\t;,|", key=lambda mark: (found[mark], split[mark] >= most))

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether a cell of several lines is really rows that follow a stray quotation mark."""
        enough = max(len(cells) - 1, 2)
        later_lines = (line for cell in cells for line in cell.split("\n")[1:])
        return any(line == _END or line.count(self.separator) >= enough for line in later_lines)
