"""Reads the units that headings state, as in `Cost (EUR/MWh)` and `capacity_gw`."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

_LONGEST_HEADING = 200
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\{([^{}]*)\}|\(((?:[^()]|\([^()]*\))*)\)")
_WORD = re.compile(r"[^\W_]*[$€£¥₹]|[^\W_]+|[%‰/()]")
_QUALIFIER = re.compile(r"(?<=[wht])(el?|th|p|_?co2(e|eq)?)$|(?<=g)co2(e|eq)?$")
_DOLLARS = ("USD", "AUD", "CAD", "NZD", "SGD")
_CODES = (*_DOLLARS, "EUR", "GBP", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RON", "BGN",
          "JPY", "CNY", "INR", "KRW", "BRL", "MXN", "ZAR")  # fmt: skip
_CURRENCIES = {code.lower(): code for code in _CODES} | {
    "€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "₹": "INR", "¥": "¥", "$": "$",
    "dollar": "$", "dollars": "$", "us$": "USD", "a$": "AUD", "au$": "AUD", "r$": "BRL",
}  # fmt: skip


@dataclass(frozen=True)
class Unit:
    """So many (`scale`) of the base units MWh, hour, tonne, cubic metre and one of a currency.

    `powers` has the exponents of `energy`, `time`, `mass`, `volume` and `money`. A word that is
    not known, as in `EUR/crate`, is a dimension of its own, and begins with `?`.
    """

    scale: Fraction = Fraction(1)
    powers: frozenset[tuple[str, int]] = frozenset()
    currency: str = ""  # A code such as EUR, or `$` where the text does not say which dollar.
    text: str = field(default="", compare=False)  # As the user wrote it.
    hours: Fraction | None = field(default=None, compare=False)  # 1 for MW, and 24 for GWh/d.

    def __mul__(self, other: Unit) -> Unit:
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Unit(
            self.scale * other.scale,
            frozenset(pair for pair in powers.items() if pair[1]),
            self.currency or other.currency,
            hours=self.hours or other.hours,
        )

    def __pow__(self, exponent: int) -> Unit:
        powers = frozenset((name, power * exponent) for name, power in self.powers if exponent)
        return Unit(self.scale**exponent, powers, self.currency, hours=self.hours)

    def __truediv__(self, other: Unit) -> Unit:
        return self * other**-1

    def power(self, dimension: str) -> int:
        return dict(self.powers).get(dimension, 0)

    @property
    def share(self) -> Fraction:
        """1/100 for `%` and `%/h`, and 1 for a unit that is no part of a whole."""
        if any(name != "time" for name, _ in self.powers):
            return Fraction(1)
        return min(self.scale / (self.hours or Fraction(1)) ** self.power("time"), Fraction(1))

    @property
    def is_known(self) -> bool:
        return not any(name.startswith("?") for name, _ in self.powers)

    def factor_to(self, other: Unit) -> Fraction | None:
        """What turns a number in this unit into one in the `other`, if that is certain."""
        if self.powers != other.powers or not same_currency(self.currency, other.currency):
            return None
        return self.scale / other.scale


def base_unit(dimension: str, scale: Fraction | int | str = 1) -> Unit:
    return Unit(Fraction(scale), frozenset({(dimension, 1)}))


def same_currency(one: str, other: str) -> bool:
    """Whether the two may be the same. An empty one may be any."""
    pair = {one, other} - {""}
    return len(pair) < 2 or any(pair == {"$", dollar} for dollar in _DOLLARS)


def _known_words() -> dict[str, Unit]:
    sizes: dict[str, dict[str, Fraction | int | str]] = {
        "energy": {"mj": "1/3600", "gj": "5/18", "tj": "2500/9", "pj": "2500000/9",
                   "mmbtu dth": "0.29307107", "therm therms": "0.029307107"},
        "mass": {"g": "1e-6", "kg": "1e-3", "t tonne tonnes ton tons": 1, "kt": 1000,
                 "mt": 10**6, "lb lbs": "0.00045359237"},
        "volume": {"m3": 1, "mcm": 10**6, "bcm": 10**9},
        "money": {"c ct cent cents pence": "1/100"},
    }  # fmt: skip
    words = {
        word: base_unit(dimension, scale)
        for dimension, scales in sizes.items()
        for names, scale in scales.items()
        for word in names.split()
    }
    times = {"s sec seconds": "1/3600", "min mins minute minutes": "1/60", "d day days": "24",
             "h hr hrs hour hours": "1", "week weeks": "168",
             "a y yr year years": "8760"}  # fmt: skip
    for names, hours in times.items():
        unit = Unit(Fraction(hours), frozenset({("time", 1)}), hours=Fraction(hours))
        words |= dict.fromkeys(names.split(), unit)
    for place, prefix in enumerate(("", "k", "m", "g", "t")):
        energy = words[f"{prefix}wh"] = base_unit("energy", Fraction(1000) ** (place - 2))
        words[f"{prefix}w"] = words[f"{prefix}va"] = energy / words["h"]
    for word, code in _CURRENCIES.items():
        for prefix, scale in ("", 1), ("k", 1000), ("m", 10**6):
            words[prefix + word] = Unit(Fraction(scale), frozenset({("money", 1)}), code)
    numbers = {"% pct percent": "1/100", "‰": "1/1000", "pu": "1", "1000 thousand thousands": "1e3",
               "million millions mio mn": "1e6", "billion bn": "1e9"}  # fmt: skip
    for names, size in numbers.items():
        words |= dict.fromkeys(names.split(), Unit(Fraction(size)))
    return words


_WORDS = _known_words()
HOUR = _WORDS["h"]
# Outside brackets these are more often a part of the name, as in `price min` and `Plant A`.
_ONLY_IN_BRACKETS = re.compile(r"[acdgswy]|min|va|mt|1000|(day|hour|week|year|minute)s?")


def parse_unit(text: str) -> Unit | None:
    """The unit that a text such as `2020 €/MWh el` is, or None if it has no word of a unit."""
    plain = unicodedata.normalize("NFKC", text[:_LONGEST_HEADING]).casefold()
    plain = re.sub(r"\bp\. ?u\b\.?|^per[ _]unit$", "pu", plain)
    plain = re.sub(r"^p(?=/)", "pence", plain.replace("per cent", "%").replace("^2", "2"))
    plain = re.sub(r"([kmgt]?)w2h", r"\1w \1wh", plain)
    words = ["/" if word in ("per", "pro") else word for word in _WORD.findall(plain)]
    if not any(map(_word_unit, words)):
        return None
    unit = _quotient(words[::-1])
    return Unit(unit.scale, unit.powers, unit.currency, text.strip(), unit.hours)


@lru_cache(maxsize=4096)
def unit_of(heading: str) -> Unit | None:
    """The unit that a heading states: in brackets, or as its last words."""
    heading = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING])
    for found in reversed(list(_BRACKETS.finditer(heading))):
        if unit := parse_unit(found[found.lastindex or 0]):
            return unit
    words = list(_WORD.finditer(heading := _BRACKETS.sub("", heading).strip()))
    first = len(words)
    while first and _may_end_heading(words, first - 1):
        first -= 1
    first += first < len(words) and words[first][0] == "/"  # As in `Load / MW`.
    if first == len(words):
        return None
    text = heading[words[first].start() :]
    # In `cost_eur_mwh` the stroke is understood.
    return parse_unit(re.sub(r"(?i)_per_|_", "/", text))


def _may_end_heading(words: list[re.Match[str]], place: int) -> bool:
    word = words[place][0].casefold()
    is_divisor = place > 0 and words[place - 1][0].lower() in ("/", "per")
    if word in ("/", "per"):
        return True
    return bool(_word_unit(word)) and (is_divisor or not _ONLY_IN_BRACKETS.fullmatch(word))


def _word_unit(word: str) -> Unit | None:
    if word in _WORDS:
        return _WORDS[word]
    if word[-1] == "2" and word[:-1] in _WORDS:
        return _WORDS[word[:-1]] ** 2
    return _WORDS.get(_QUALIFIER.sub("", word))


def _quotient(words: list[str]) -> Unit:
    """Takes words off the end of the list, up to a closing bracket."""
    unit = _product(words)
    while words and words.pop() == "/":
        unit /= _product(words)
    return unit


def _product(words: list[str]) -> Unit:
    """Beside a known word, others only qualify it, as in `net MW`."""
    known, others = [], []
    while words and words[-1] not in ("/", ")"):
        word = words.pop()
        if found := _quotient(words) if word == "(" else _word_unit(word):
            known.append(found)
        elif word != "1":
            others.append(word)
    unit = base_unit("?" + " ".join(others)) if others and not known else Unit()
    for factor in known:
        # `EUR cent` is one sum of money.
        is_repeated = factor.power("money") and unit.power("money")
        unit *= Unit(factor.scale, currency=factor.currency) if is_repeated else factor
    return unit
