"""What a table should hold, and how its headings are recognised."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Literal

_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_LETTER = re.compile(r"[^\W\d_]")
_UNIT_WORD = re.compile(r"[kmgt]wh?2?|h|p|u|pu|ohms?|usd|eur|gbp|per|in|pct|percent|t(co2)?")
_LONGEST_HEADING = 200
_NEAR_MISS = 0.75  # difflib's similarity, from 0 to 1.
_MOST_CANDIDATES = 20_000  # Comparing with more names would hold up the message.


@dataclass(frozen=True)
class Column:
    """`empty` is the number that an empty cell or an absent column stands for.

    Without one an empty cell is a fault, except among the names of a column that is not required.
    In a column with `gaps`, the marks that programs write for a missing value count as empty.
    A required column may be absent where one that it names under `instead` is there.
    Where numbers `may_be_text`, such a cell is NaN, and its text is in `Table.names`.
    `hints` are other words for the column. Unlike `aliases`, they only lead to a suggestion.
    """

    name: str
    kind: Literal["name", "number"]
    required: bool = True
    empty: float | None = None
    aliases: tuple[str, ...] = ()
    gaps: bool = False
    instead: tuple[str, ...] = ()
    may_be_text: bool = False
    hints: tuple[str, ...] = ()
    is_flag: bool = False  # Yes and no may stand for 1 and 0.


@dataclass(frozen=True)
class Schema:
    """A table's columns. `name` is that of its file in a folder, or its sheet in a workbook.

    In a `wide` table, every other heading is the name of a column of numbers without gaps.
    """

    name: str
    columns: tuple[Column, ...]
    may_be_empty: bool = False
    wide: bool = False
    hints: tuple[str, ...] = ()

    @cached_property
    def _by_key(self) -> dict[str, Column]:
        return {heading_key(name): c for c in self.columns for name in (c.name, *c.aliases)}

    def column_for(self, heading: str) -> Column | None:
        return self._by_key.get(heading_key(heading))

    def recognised(self, headings: Iterable[object]) -> int:
        """How many of the columns a row names, if it is taken as the header."""
        texts = {text for text in headings if isinstance(text, str) and _LETTER.search(text)}
        return len(set(map(self.column_for, texts)) - {None})


def folded(text: str) -> str:
    """Text without its case, and with one form for letters such as Ａ and A."""
    return unicodedata.normalize("NFKC", text).casefold()


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """A heading or file name without its case, spacing, punctuation and unit."""
    text = folded(heading[:_LONGEST_HEADING])
    words = re.findall(r"[^\W_]+", _BRACKETED.sub(" ", text)) or re.findall(r"[^\W_]+", text)
    while len(words) > 1 and _UNIT_WORD.fullmatch(words[-1]):
        words.pop()
    return "".join(words)


def without_unit(name: str) -> str:
    """A name without the brackets at its end."""
    return re.sub(r"\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name)


def near_miss(name: str, known: Collection[str]) -> str | None:
    """The one of `known` that `name` may be a misspelling of."""
    originals = {folded(other): other for other in known}
    name = folded(name)
    if name in originals:
        return originals[name]
    if len(originals) > _MOST_CANDIDATES or len(name) > _LONGEST_HEADING:
        return None
    found = get_close_matches(name, originals, 1, _NEAR_MISS)
    return originals[found[0]] if found else None


def likely_meaning(name: str, candidates: Sequence[Column | Schema]) -> str | None:
    """The name of the column or table that an unknown heading or file name may stand for."""
    key = heading_key(name)
    words = {heading_key(word): c.name for c in candidates for word in (*c.hints, c.name)}
    if key in words:
        return words[key]
    names = {heading_key(c.name): c.name for c in candidates}
    if near := near_miss(key, names):
        return names[near]
    return next((c.name for c in candidates if resembling(c.name, [name])), None)


def resembling(name: str, headings: Sequence[str]) -> str | None:
    """The heading or file name that may be meant for `name`: misspelt, cut short or extended."""
    wanted = heading_key(name)
    by_key = {heading_key(heading): heading for heading in headings}
    if key := near_miss(wanted, by_key):
        return by_key[key]
    for key, heading in by_key.items():
        is_part = len(key) > 2 and wanted.startswith(key)
        if is_part or (len(wanted) > 3 and (key.startswith(wanted) or key.endswith(wanted))):
            return heading
    return None
