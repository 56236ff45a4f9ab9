"""Names as text: tidied when read, and kept from being formulas when written."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.tables.table import Names

# A name that already has apostrophes before such a sign gets one more, so that reading undoes it.
_LIKE_FORMULA = re.compile(r"[\s']*[=+\-@]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
_HARD_SPACE = re.compile("[\u00a0\u202f]")


def guarded(name: str) -> str:
    """The CSV cell for a name: after an apostrophe, if a spreadsheet would evaluate it."""
    return "'" + name if _LIKE_FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _LIKE_FORMULA.match(cell, 1) else cell


def tidy(cell: str) -> str:
    """A cell's text without stray spaces, and with one spelling for letters that look the same."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _HARD_SPACE.sub(" ", _INVISIBLE.sub("", cell)))
    return cell.strip()


def cell_text(cell: object) -> str:
    """A cell that is not text, as a name: 101 for 101.0, and a time without idle seconds."""
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "auto" if cell.second or cell.microsecond else "minutes")
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def names_from_cells(cells: Sequence[str], codes: Indices, *, is_csv: bool) -> Names:
    """The column whose row i was written `cells[codes[i]]`."""
    whole = "".join(cells)
    labels = list(map(str.strip if whole.isascii() else tidy, cells))
    if is_csv and "'" in whole:
        labels = [unguarded(name) if name[:1] == "'" else name for name in labels]
    if labels == cells and (is_csv or len(set(labels)) == len(labels)):
        return Names(labels, codes)
    distinct, merged = factorize(labels)
    return Names(distinct, merged[codes])


def factorize(texts: Sequence[str]) -> Names:
    position = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return Names(list(position), np.fromiter(map(position.__getitem__, texts), np.intp, len(texts)))
