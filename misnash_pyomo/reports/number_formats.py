"""One format and one unit for each kind of number."""

import math
from collections.abc import Sequence
from typing import Literal

from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.units import Units
from misnash_pyomo.support.wording import percent_text, rounded_text

Kind = Literal["price", "money", "rate", "total", "share", "index", "ratio", "plain"]

_SAME = 1e-6  # Values that differ by less than this share are the same.
_MOST_NAMED = 3


def cell(value: float, kind: Kind, *, signed: bool = False, words: bool = False) -> str:
    """`words` such as "million" suit a sentence, not a column."""
    if not math.isfinite(value):
        return rounded_text(value)
    size = abs(value)
    if kind == "share":
        text = percent_text(size)
    elif kind in ("index", "ratio"):
        text = f"{size:,.{0 if kind == 'index' else 2}f}"
    elif kind == "price" and (size >= 1 or not size):
        text = f"{size:,.2f}"
    else:
        text = rounded_text(size, words=words)
    is_zero = not text.strip("0.%")
    return ("" if is_zero else "-" if value < 0 else "+" * signed) + text


class Numbers:
    """Writes a market's numbers with its units."""

    def __init__(self, market: Market) -> None:
        self.units = Units.of(market)

    def unit(self, kind: Kind) -> str:
        return getattr(self.units, kind, "") if kind != "index" else ""

    def __call__(self, value: float, kind: Kind, *, signed: bool = False) -> str:
        text = cell(value, kind, signed=signed, words=True)
        return f"{text} {self.unit(kind)}".rstrip() if math.isfinite(value) else text

    def titled(self, title: str, kind: Kind) -> str:
        """A heading or an axis's title."""
        return f"{title} ({unit})" if (unit := self.unit(kind)) else title

    def moves(self, before: float, after: float, kind: Kind) -> str:
        """Such as "rises by 10%, from 40.00 to 44.00 EUR/MWh"."""
        if math.isnan(before) or math.isnan(after):
            return "cannot be compared"
        if same(before, after):
            return f"stays at {self(after, kind)}"
        has_share = kind != "index" and before > 0
        size = f" by {percent_text(abs(after / before - 1))}," if has_share else ""
        verb = "rises" if after > before else "falls"
        return f"{verb}{size} from {cell(before, kind, words=True)} to {self(after, kind)}"

    def gain(self, change: float) -> str:
        """Such as "lose 12 million EUR"."""
        if math.isnan(change):
            return "cannot be compared"
        amount = self(abs(change), "money") if change else "nothing"
        return f"{'gain' if change >= 0 else 'lose'} {amount}"


def same(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_SAME)


def some(names: Sequence[str]) -> str:
    """Such as "A, B and C", or "A, B, C and 4 more"."""
    shown = list(names)
    if len(names) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the names in the text as they are."""
    return text[:1].upper() + text[1:]
