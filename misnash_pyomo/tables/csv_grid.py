"""The CSV parser: finds where each cell of a text begins and ends, with NumPy.

It splits as Python's `csv` does with `skipinitialspace`, but makes no object for a cell that
nobody asks for, which is most of what reading a large market would cost.
"""

import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from misnash_pyomo.support.arrays import Indices, Mask
from misnash_pyomo.tables.header import is_blank
from misnash_pyomo.tables.names import factorize
from misnash_pyomo.tables.numbers import OTHER, NumberCells
from misnash_pyomo.tables.table import Names

SMALLEST_COMPILED = 1_000_000  # Bytes. Less is read before a compiled loop has loaded.
_SMALLEST_ONCE_LOADED = 10_000
_QUOTE, _NEWLINE, _SPACE = b'"\n '
_VISIBLE = (np.arange(256) > _SPACE) & (np.arange(256) < 127)
_BLOCK = 1 << 18  # Bytes that are searched at a time, so that they stay in the cache.


class Grid:
    """Cell k is the text between `bounds[k]` and `bounds[k + 1]`. The last one is empty.

    Row r has `counts[r]` cells from `firsts[r]` on, and begins in the line `lines[r]`.
    """

    def __init__(self, data: bytes, separator: str) -> None:
        """`data` is UTF-8."""
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self._data = data if data.endswith(b"\n") else data + b"\n"
        self._text = text = np.frombuffer(self._data, np.uint8)
        self._is_visible = _VISIBLE & (np.arange(256) != ord(separator))
        bounds = _bounds(text, ord(separator))
        breaks = np.flatnonzero(text[bounds[:-2]] == _NEWLINE)
        self.lines, self.is_closed = np.arange(1, len(breaks)), True
        if b'"' in data:
            quotes = _quoting_marks(text, ord(separator))
            self.is_closed = len(quotes) % 2 == 0
            outside = np.searchsorted(quotes, bounds) % 2 == 0
            outside[-3:] = True
            self.lines = self.lines[outside[breaks[:-1]]]
            # Of a doubled mark within quotes, the second is text.
            idle = quotes[(np.arange(len(quotes)) % 2 == 1) | (np.diff(quotes, prepend=-2) > 1)]
            self._data = np.delete(text, idle).tobytes()
            self._text = text = np.frombuffer(self._data, np.uint8)
            bounds = bounds[outside] - np.searchsorted(idle, bounds[outside])
            bounds[-2] = bounds[-1] - 1
            breaks = np.flatnonzero(text[bounds[:-2]] == _NEWLINE)
        self._bounds, self._firsts, self.counts = bounds, breaks[:-1], np.diff(breaks)

    @property
    def _is_large(self) -> bool:
        is_loaded = f"{__package__}.compiled_cells" in sys.modules
        size = len(self._data)
        return size >= SMALLEST_COMPILED or (is_loaded and size >= _SMALLEST_ONCE_LOADED)

    def row(self, row: int) -> list[str]:
        first = self._firsts[row]
        bounds = pairwise(self._bounds[first : first + self.counts[row] + 1].tolist())
        return [self._data[a + 1 : b].decode().lstrip(" ") for a, b in bounds]

    def rows(self) -> Iterator[list[str]]:
        return map(self.row, range(len(self.counts)))

    def filled(self, rows: Indices, place: int = 0) -> Mask:
        """Whether each of these rows has any text, from the cell at this `place` on."""
        counts = self.counts[rows]
        starts = self._bounds[self._firsts[rows] + np.minimum(place, counts - 1)] + 1
        filled = self._is_visible[self._text[starts]] & (place < counts)
        if len(rest := np.flatnonzero(~filled & (place < counts))):
            ends = self._bounds[self._firsts[rows[rest]] + counts[rest]]
            edges = np.column_stack([starts[rest], ends]).ravel()
            filled[rest] = np.logical_or.reduceat(self._is_visible[self._text], edges)[::2]
            # Only where there is more than separators may it be text in other letters.
            for k in rest[~filled[rest] & (ends - starts[rest] >= counts[rest] - place)].tolist():
                filled[k] = not is_blank(self.row(rows[k])[place:])
        return filled

    def begin_with(self, letters: bytes) -> Mask:
        return np.isin(self._text[self._bounds[self._firsts] + 1], list(letters))

    def names(self, rows: Indices, place: int) -> Names:
        return self._distinct(self._cells(rows, [place]).ravel())

    def numbers(self, rows: Indices, places: Sequence[int]) -> list[NumberCells]:
        cells = self._cells(rows, places)
        values, kinds = np.empty(cells.shape[::-1]), np.full(cells.shape[::-1], OTHER, np.uint8)
        if self._is_large:
            from misnash_pyomo.tables.compiled_cells import read_plain_numbers

            read_plain_numbers(self._text, self._bounds, cells, values, kinds)
        return [
            NumberCells(values[k], kinds[k], self._distinct(cells[kinds[k] == OTHER, k]))
            for k in range(len(places))
        ]

    def _cells(self, rows: Indices, places: Sequence[int]) -> Indices:
        """Rows by places. A row that is too short has the empty cell there."""
        cells = self._firsts[rows, None] + np.array(places, np.intp)
        if (counts := self.counts[rows]).min(initial=len(self._bounds)) <= max(places, default=0):
            cells[counts[:, None] <= places] = len(self._bounds) - 2
        return cells

    def _texts(self, cells: Indices) -> list[str]:
        data, starts, ends = self._data, self._bounds[cells] + 1, self._bounds[cells + 1]
        return [data[a:b].decode() for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]

    def _distinct(self, cells: Indices) -> Names:
        if not len(cells):
            return Names([], cells)
        if not self._is_large:
            return factorize(self._texts(cells))
        from misnash_pyomo.tables.compiled_cells import find_distinct

        codes, firsts = np.empty((2, len(cells)), np.intp)
        buckets = np.zeros(1 << (len(cells) * 3 // 2).bit_length(), np.int32)
        count = find_distinct(self._text, self._bounds, cells, buckets, codes, firsts)
        return Names(self._texts(firsts[:count]), codes)


def _bounds(text: np.ndarray, separator: int) -> Indices:
    """After a bound before the text, and before those of an empty cell at its end."""
    blocks = ((start, text[start : start + _BLOCK]) for start in range(0, len(text), _BLOCK))
    found = (
        np.flatnonzero((block == separator) | (block == _NEWLINE)) + at for at, block in blocks
    )
    return np.concatenate([[-1], *found, [len(text) - 2, len(text) - 1]])


def _quoting_marks(text: np.ndarray, separator: int) -> Indices:
    """Those that open and close quotes, in turn. One in the middle of a plain cell is text."""
    quotes = np.flatnonzero(text == _QUOTE)
    before = quotes - 1
    if (text[before] == _SPACE).any():
        others = np.flatnonzero(text != _SPACE)
        before = others[np.searchsorted(others, quotes) - 1]
    opens = (text[before] == separator) | (text[before] == _NEWLINE)
    if (opens | (np.diff(quotes, prepend=-2) == 1))[::2].all():
        return quotes
    kept: list[int] = []
    for at, may_open in zip(quotes.tolist(), opens.tolist(), strict=True):
        if len(kept) % 2 or may_open or kept[-1:] == [at - 1]:
            kept.append(at)
    return np.array(kept, np.intp)
