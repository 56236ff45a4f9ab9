"""Finds the encoding of a text file."""

import codecs
import re
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)]
_MOST_DAMAGE = 0.25
_SAMPLE_BYTES = 1_000_000
# In Western text accented letters do not come three in a row, and signs do not touch letters.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\W\d_][¡-¬¯¶¸¹¼-¿ƒ†‡‰‚„ˆ˜]|[¡-¬¯³¶¸¹¼-¾ƒ†‡‰ˆ˜][^\W\d_]|Ÿ")


def unicode_encoding(data: bytes) -> str | None:
    """The form of Unicode that `data` is marked with or valid in, if any."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows by the zero byte in each digit, separator and Latin letter.
    head = data[:_SAMPLE_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"
    # Text in a code page is seldom valid UTF-8 by chance, so this much of it is damaged UTF-8.
    letters = re.sub(r"[\x00-\x7f]+", "", head.decode("utf-8", "replace"))
    return "utf-8" if letters.count("\ufffd") < _MOST_DAMAGE * len(letters) else None


def code_page(files: Iterable[bytes]) -> str:
    """The likeliest Windows code page for all these files, so that their names match."""
    cells = (cell for data in files for cell in re.split(rb"[,;\t\r\n]", data[:_SAMPLE_BYTES]))
    sample = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    # On a few short names, statistics would often take Western text for something else.
    if _decodes(sample, _WESTERN) and not _NOT_WESTERN.search(sample.decode(_WESTERN)):
        return _WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    return best.encoding if best else _WESTERN


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
