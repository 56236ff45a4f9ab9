"""A table with its publisher's own headings: looked at first, and then read by position."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables import omie
from misnash_pyomo.tables.body import read_body
from misnash_pyomo.tables.frames import frame_headings, read_frame
from misnash_pyomo.tables.header import (
    HEADER_SEARCH_ROWS,
    Row,
    is_blank,
    warn_of_rows_above,
)
from misnash_pyomo.tables.names import cell_text, tidy, unguarded
from misnash_pyomo.tables.numbers import GAPS, readings
from misnash_pyomo.tables.reader import is_workbook, only_sheet
from misnash_pyomo.tables.schema import Column, Schema, folded, heading_key
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.text_file import TextFile
from misnash_pyomo.tables.timestamps import timestamp_readings
from misnash_pyomo.tables.workbook import Workbook

_SAMPLE_ROWS = 100
_MOST_HEADINGS_LISTED = 40


class FreeTable:
    """A file or a DataFrame. `schema` names the headings by which a header is best known.

    `samples` holds each column's first cells as text, without the gaps.
    """

    def __init__(self, given: Any, schema: Schema, frame_name: str) -> None:
        self._frame: Any = None
        self._file: TextFile | None = None
        if isinstance(given, str | os.PathLike):
            top = self._open_file(Path(given), schema)
        else:
            top = self._open_frame(given, frame_name)
        if not top:
            raise InputError(f"{self.source} has no rows{'' if self.is_frame else ' of data'}.")
        texts = [[tidy(cell_text(cell)) for cell in cells] for cells in top]
        self.samples = [
            [row[place] for row in texts if place < len(row) and row[place].lower() not in GAPS]
            for place in range(len(self.headings))
        ]

    @property
    def is_frame(self) -> bool:
        return self._frame is not None

    def read(self, positions: Mapping[Column, int]) -> Table:
        if self.is_frame:
            return read_frame(self.source, self._frame, positions)
        return read_body(self.source, self._header, self._body, positions, self._file)

    def find(self, heading: str) -> int | None:
        """The column that a user means: by its heading, its gist, or how only it begins."""
        wanted = tidy(heading)
        for is_meant in (
            lambda other: other == wanted,
            lambda other: folded(other) == folded(wanted),
            lambda other: heading_key(other) == heading_key(wanted),
            lambda other: folded(other).startswith((f"{folded(wanted)} [", f"{folded(wanted)} (")),
        ):
            found = [k for k, other in enumerate(self.headings) if other and is_meant(other)]
            if len(found) > 1:
                raise self.refusal(f"{len(found)} columns could be {quoted(heading)}.")
            if found:
                return found[0]
        return None

    def holds_numbers(self, place: int) -> bool:
        sample = self.samples[place][:20]
        return 2 * sum(map(_is_number, sample)) >= len(sample)

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause} The headings are {self.listed_headings()}.")

    def listed_headings(self) -> str:
        named = [quoted(heading) for heading in self.headings if heading]
        more = len(named) - _MOST_HEADINGS_LISTED
        return ", ".join(named[:_MOST_HEADINGS_LISTED]) + (f" and {more} more" if more > 0 else "")

    def _open_frame(self, frame: Any, name: str) -> list[Sequence[Any]]:
        import pandas

        if not isinstance(frame, pandas.DataFrame):
            raise InputError(f"{name} is a file or a pandas DataFrame, not {type(frame).__name__}.")
        index = frame.index
        if index.dtype.kind != "i" or index.name is not None:
            frame = frame.reset_index(
                drop=set(index.names) <= set(frame.columns), allow_duplicates=True
            )
        self.source, self._frame, self.headings = name, frame, frame_headings(frame)
        top = frame.head(_SAMPLE_ROWS).astype(object)
        return top.where(top.notna(), "").to_numpy().tolist()

    def _open_file(self, path: Path, schema: Schema) -> list[Sequence[Any]]:
        if is_workbook(path):
            book = Workbook(path)
            sheet = only_sheet(book, schema, _sheets_of_data(book))
            self.source, rows = f"{path}, sheet {sheet}", book.rows(sheet)
        else:
            self._file = TextFile(path, schema)
            self._file.drop_remarks()
            self.source, rows = self._file.source, self._file.rows()
        filled = (row for row in rows if not is_blank(row[1]) and not _is_remark(row[1]))
        top = list(islice(filled, _SAMPLE_ROWS))
        if not top:
            raise InputError(f"{self.source} is empty.")
        implied = omie.with_header(top)
        best = 0 if implied else self._header_among(top[:HEADER_SEARCH_ROWS], schema)
        if implied:  # Its rows are no longer those of the file.
            top, self._file = implied, None
        number, cells = top[best]
        self.headings = [unguarded(tidy(cell_text(cell))) for cell in cells]
        self._header: Row = number, self.headings
        self._body: Iterator[Row] = chain(top[best + 1 :], filled)
        return [cells for _, cells in top[best + 1 :]]

    def _header_among(self, top: Sequence[Row], schema: Schema) -> int:
        """The first of the rows that has the most words, and so the fewest numbers and dates."""
        rows = [[tidy(cell_text(cell)) for cell in cells] for _, cells in top]
        texts = [x for x in {x for row in rows for x in row} if x.lower() not in GAPS]
        others = [text for text in texts if not _is_number(text)]
        is_time = timestamp_readings(others)[0].valid.tolist()
        worth = {text: -1 if time else 1 for text, time in zip(others, is_time, strict=True)}
        scores = [
            sum(worth.get(text, 0) for text in row) + 2 * schema.recognised(row)
            if sum(map(bool, row)) > 1 or (len(row) > 1 and not row[0])
            else 0
            for row in rows
        ]
        if max(scores) <= 0 and len(rows) > 1 and not rows[0][0] and rows[1][0]:
            scores[0] = 1  # pandas leaves the corner empty, and may head a column by a number.
        best = scores.index(max(scores))
        if scores[best] <= 0:
            cure = "Add a row of headings, such as time and price."
            if len(rows[0]) == 1:
                cure = "Cells must be separated by commas, semicolons or tabs."
            raise InputError(
                f"{self.source} has no header: no row at its top names two columns. Its first "
                f"row is {quoted(' | '.join(rows[0]))}. {cure}"
            )
        warn_of_rows_above(self.source, top, best)
        return best


def _sheets_of_data(book: Workbook) -> list[str]:
    """Without those of notes, which have no rows of numbers."""

    def has_data(sheet: str) -> bool:
        rows = ([cell_text(c) for c in cells if c != ""] for _, cells in book.rows(sheet))
        return sum(len(row) > 1 and any(map(_is_number, row)) for row in islice(rows, 20)) > 1

    return list(filter(has_data, book.sheets)) if len(book.sheets) > 1 else book.sheets


def _is_number(text: str) -> bool:
    return text.replace(".", "", 1).isdigit() or readings(text)[:2] != (None, None)


def _is_remark(cells: Sequence[Any]) -> bool:
    return str(cells[0])[:1] in ("#", "*") and is_blank(cells[1:])
