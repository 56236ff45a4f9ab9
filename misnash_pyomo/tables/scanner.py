"""One compiled pass over the rows of a large, regular CSV file.

It gives up on anything unusual, which the careful reader then reads or explains.
"""

from collections.abc import Mapping

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.jit import jit
from misnash_pyomo.tables.names import names_from_cells, tidy
from misnash_pyomo.tables.numbers import GAPS, readings
from misnash_pyomo.tables.schema import Column
from misnash_pyomo.tables.table import Table

Bytes = np.ndarray

_MOST_ODD_NUMBERS = 50_000  # Beyond one a row. They are different texts, such as 1.020,40.
_POWERS = np.array([float(10**k) for k in range(23)])  # All that a float holds exactly.
_QUOTE, _NEWLINE, _RETURN, _SPACE, _PLUS, _MINUS, _ZERO, _E = b'"\n\r +-0e'
_HASH, _STAR = b"#*"
_STOPS = np.isin(np.arange(256), (_QUOTE, _NEWLINE, _RETURN))
_SPLITTER = 2.0**27 + 1


def scan(
    source: str,
    data: bytes,
    header_row: int,
    cells: int,
    positions: Mapping[Column, int],
    separator: str,
    mark: str,
) -> Table | None:
    """`data` is UTF-8, with rows of so many `cells` below its header, and this decimal `mark`."""
    start, end = 0, len(data)
    while end and data[end - 1] in b"\r\n":
        end -= 1
    for _ in range(header_row):
        start = data.find(b"\n", start, end) + 1 or end
    if start >= end or data.count(b"\r", 0, start) != data.count(b"\r\n", 0, start):
        return None
    text = np.frombuffer(data if end < len(data) else data + b"\n", np.uint8)[start : end + 1]
    rows = int(np.count_nonzero(text[:-1] == _NEWLINE)) + 1
    slots = np.full(cells, -1)
    slots[list(positions.values())] = np.arange(len(positions))
    is_number = np.array([column.kind == "number" for column in positions])
    values = np.empty((len(positions), rows))
    is_text = np.zeros(values.shape, bool)
    most = rows * int((~is_number).sum()) + rows + _MOST_ODD_NUMBERS
    texts = np.empty((most, 3), np.int64)
    buckets = np.zeros(1 << (most * 3 // 2).bit_length(), np.int32)
    marks = ord(separator), ord(mark or "\0")
    count = _scan(text, *marks, slots, is_number, values, is_text, texts, buckets)
    if count < 0:
        return None

    table = Table(source, np.arange(rows) + header_row + 1)
    owners = texts[:count, 0].copy()
    has_text = np.bincount(owners, minlength=len(positions)) > 0
    for slot, column in enumerate(positions):
        if column.kind == "number":
            table.numbers[column.name] = values[slot]
        if not has_text[slot]:
            continue
        own = np.flatnonzero(owners == slot)
        first, last = (texts[own, 1:] + start).T.tolist()
        labels = [data[a:b].decode() for a, b in zip(first, last, strict=True)]
        code_of = np.empty(count, np.intp)
        code_of[own] = np.arange(len(own))
        codes = code_of[values[slot][is_text[slot]].astype(np.intp)]
        if column.kind == "name":
            table.names[column.name] = names_from_cells(labels, codes, is_csv=True)
            continue
        odd = [_odd_number(label, column, separator, mark) for label in labels]
        if None in odd:
            return None
        values[slot][is_text[slot]] = np.array(odd)[codes]
        table.mark_literal(column.name, is_text[slot] & (values[slot] == column.empty))
    return table


def _odd_number(cell: str, column: Column, separator: str, mark: str) -> float | None:
    """None unless the careful reader would find this value, whatever the other cells hold."""
    if tidy(cell).lower() in (GAPS if column.gaps else ("",)):
        return column.empty
    point, comma, currency = readings(cell)
    is_in_doubt = separator == "," and "," in cell and comma is not None
    if currency or "%" in cell or (point != comma and (is_in_doubt or not mark)):
        return None
    return comma if mark == "," else point


@jit
def _scan(
    text: Bytes,
    separator: int,
    mark: int,
    slots: Indices,
    is_number: Mask,
    values: Floats,
    is_text: Mask,
    texts: Indices,
    buckets: Indices,
) -> int:
    """Fill in numbers, and for other cells their indices in `texts`. Returns how many, or -1."""
    at = count = len(text) * 0  # A literal 0 would make Numba compile the callees twice.
    for row in range(values.shape[1]):
        if text[at] == _HASH or text[at] == _STAR:
            return -1
        is_filled = False
        for place in range(len(slots)):
            first = at
            if text[at] == _QUOTE:
                first = at = at + 1
                while at < len(text) - 1 and not _STOPS[text[at]]:
                    at += 1
                if text[at] != _QUOTE:
                    return -1
                last, at = at, at + 1
            else:
                while text[at] != separator and not _STOPS[text[at]]:
                    at += 1
                last = at
            if place < len(slots) - 1:
                if text[at] != separator:
                    return -1
            elif at < len(text) - 1:
                at += text[at] == _RETURN
                if text[at] != _NEWLINE:
                    return -1
            at += 1
            is_filled |= first < last and _SPACE < text[first] < 128
            slot = slots[place]
            if slot < 0:
                continue
            value = _number(text, first, last, mark) if is_number[slot] else np.nan
            if np.isnan(value):
                index = _text_index(text, first, last, slot, texts, buckets, count)
                if index < 0:
                    return -1
                value, count, is_text[slot, row] = index, max(count, index + 1), True
            values[slot, row] = value
        if not is_filled:
            return -1
    return count


@jit
def _text_index(
    text: Bytes, first: int, last: int, slot: int, texts: Indices, buckets: Indices, count: int
) -> int:
    """Look a cell up among its column's earlier ones, and add it if it is new."""
    code = np.uint64(slot + 1)
    for at in range(first, last):
        code = (code ^ np.uint64(text[at])) * np.uint64(0x9E3779B97F4A7C15)
    bucket = np.intp(code >> np.uint64(33)) & (len(buckets) - 1)
    while buckets[bucket]:
        index = buckets[bucket] - 1
        is_same = texts[index, 0] == slot and texts[index, 2] - texts[index, 1] == last - first
        for k in range(last - first if is_same else 0):
            is_same &= text[first + k] == text[texts[index, 1] + k]
        if is_same:
            return index
        bucket = (bucket + 1) & (len(buckets) - 1)
    if count == len(texts):
        return -1
    texts[count, 0], texts[count, 1], texts[count, 2] = slot, first, last
    buckets[bucket] = count + 1
    return count


@jit
def _number(text: Bytes, at: int, last: int, mark: int) -> float:
    """The nearest float to a plain number, or NaN to leave the cell to Python."""
    while at < last and text[at] == _SPACE:
        at += 1
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += sign < 0
    first, whole, point = at, 0, -1
    while at < last and text[at] | 32 != _E:
        digit = int(text[at]) - _ZERO
        if 0 <= digit <= 9 and whole < 10**17:
            whole = 10 * whole + digit
        elif text[at] == mark and point < 0:
            point = at
        else:
            return np.nan
        at += 1
    if at - first == (point >= 0):
        return np.nan
    power = point + 1 - at if point >= 0 else 0
    if at < last:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 1 + (direction < 0 or text[at + 1] == _PLUS)
        exponent = 0
        for k in range(at, last):
            if not _ZERO <= text[k] <= _ZERO + 9:
                return np.nan
            exponent = 10 * exponent + int(text[k]) - _ZERO
        if not 0 < last - at < 4:
            return np.nan
        power += direction * exponent
    if abs(power) >= len(_POWERS) or (power > 0 and whole > 2**53):
        return np.nan
    if whole > 2**53:
        return sign * _long_quotient(whole, _POWERS[-power])
    return sign * (whole * _POWERS[power] if power >= 0 else whole / _POWERS[-power])


@jit
def _long_quotient(whole: int, divisor: float) -> float:
    """In twice a float's precision, by Dekker's exact product. NaN if that is too near a tie."""
    high = float(whole)
    quotient = high / divisor
    a, b = _SPLITTER * quotient, _SPLITTER * divisor
    a, b = a - (a - quotient), b - (b - divisor)
    product = quotient * divisor
    lost = (a * b - product) + a * (divisor - b) + (quotient - a) * b
    lost += (quotient - a) * (divisor - b)
    rest = ((high - product) - lost + (whole - int(high))) / divisor
    low, high = quotient + rest * (1 - 1e-9), quotient + rest * (1 + 1e-9)
    return low if low == high else np.nan
