"""Compiled loops over the cells of a large file. Python gives the same results, only slower.

An unsigned index spares Numba its test for a negative one.
"""

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit
from misnash_pyomo.tables.numbers import COMMA, IN_DOUBT, POINT, WHOLE

Bytes = np.ndarray

_POWERS = np.array([float(10**k) for k in range(23)])  # All that a float holds exactly.
_SPACE, _PLUS, _MINUS, _ZERO, _E, _POINT, _COMMA = b" +-0e.,"
_SPLITTER = 2.0**27 + 1


@jit
def find_distinct(
    text: Bytes, bounds: Indices, cells: Indices, buckets: Indices, codes: Indices, firsts: Indices
) -> int:
    """Number the different texts as they first appear, by a hash table. Returns how many."""
    count = 0
    for k in range(len(cells)):
        first, last = bounds[cells[k]] + 1, bounds[cells[k] + 1]
        code = np.uint64(1)
        for at in range(first, last):
            code = (code ^ np.uint64(text[np.uint64(at)])) * np.uint64(0x9E3779B97F4A7C15)
        bucket = np.intp(code >> np.uint64(33)) & (len(buckets) - 1)
        while buckets[bucket]:
            other = firsts[buckets[bucket] - 1]
            start = bounds[other] + 1
            is_same = bounds[other + 1] - start == last - first
            for at in range(last - first if is_same else 0):
                is_same &= text[np.uint64(first + at)] == text[np.uint64(start + at)]
            if is_same:
                break
            bucket = (bucket + 1) & (len(buckets) - 1)
        if not buckets[bucket]:
            firsts[count] = cells[k]
            count += 1
            buckets[bucket] = count
        codes[k] = buckets[bucket] - 1
    return count


@jit
def read_plain_numbers(
    text: Bytes, bounds: Indices, cells: Indices, values: Floats, kinds: Bytes
) -> None:
    """`cells` is rows by columns, and the results columns by rows. Other cells keep their kind."""
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            cell = cells[row, column]
            value, kind = _number(text, bounds[cell] + 1, bounds[cell + 1])
            if not np.isnan(value):
                values[column, row], kinds[column, row] = value, kind


@jit
def _number(text: Bytes, at: int, last: int) -> tuple[float, int]:
    """The nearest float to a plain number and its kind, or NaN to leave the cell to Python."""
    while at < last and text[at] == _SPACE:
        at += 1
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += sign < 0
    first, whole, point = at, 0, -1
    while at < last:
        digit = int(text[np.uint64(at)]) - _ZERO
        if 0 <= digit <= 9 and whole < 10**17:
            whole = 10 * whole + digit
        elif text[at] | 32 == _E:
            break
        elif text[at] in (_POINT, _COMMA) and point < 0:
            point = at
        else:
            return np.nan, WHOLE
        at += 1
    kind = WHOLE if point < 0 else POINT if text[point] == _POINT else COMMA
    if at == last == point + 4 and 0 < point - first < 4 and text[first] != _ZERO:
        kind += IN_DOUBT
    if at - first == (point >= 0):
        return np.nan, kind
    power = point + 1 - at if point >= 0 else 0
    if at < last:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 1 + (direction < 0 or text[at + 1] == _PLUS)
        exponent = 0
        for k in range(at, last):
            if not _ZERO <= text[k] <= _ZERO + 9:
                return np.nan, kind
            exponent = 10 * exponent + int(text[k]) - _ZERO
        if not 0 < last - at < 4:
            return np.nan, kind
        power += direction * exponent
    if abs(power) >= len(_POWERS) or (power > 0 and whole > 2**53):
        return np.nan, kind
    if whole > 2**53:
        return sign * _long_quotient(whole, _POWERS[-power]), kind
    return sign * (whole * _POWERS[power] if power >= 0 else whole / _POWERS[-power]), kind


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
