"""What a publisher's heading says: the kind of its column, its zone, and its time zone."""

import re

from misnash_pyomo.tables.schema import folded, heading_key


def _any_word(words: str) -> re.Pattern[str]:
    """An underscore parts words too, and so does a capital after a small letter."""
    edge = r"(?-i:(?<=[a-z])(?=[A-Z]))"
    choices = "|".join(words.split())
    return re.compile(rf"(?:(?<![^\W_])|{edge})(?:{choices})(?:(?![^\W_])|{edge})", re.IGNORECASE)


_CURRENCIES = "eur usd gbp aud cad nzd chf nok sek dkk pln czk huf jpy inr brl"
_PRICE_WORDS = f"prices? preise? prix precio preço prezzo pris prijs lmp lbmp {_CURRENCIES}"
_SALES_WORDS = (
    "sales quantity qty volumes? load demand consumption netzlast (gesamt)?verbrauch menge"
)
_IDLE_WORDS = (
    r"day.?ahead spot actual total grid gesamt originalaufl\w+ berechnete aufl\w+sungen? original "
    "calculated resolutions? marginal en.el sistema per [kmg]wh?"
)
_PRICE, _SALES = _any_word(_PRICE_WORDS), _any_word(f"{_SALES_WORDS} [kmg]wh?")
_NOT_A_ZONE = _any_word(f"{_PRICE_WORDS} {_SALES_WORDS} {_IDLE_WORDS}")
_CURRENCY_SIGN = re.compile("[€$£¥₹]")
_UNIT = re.compile(r"\[[^\]]*\]|\([^)]*[/€$£¥₹][^)]*\)|[€$£¥₹]")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_AREA_CODE = re.compile(r"(?i)(?:BZN|CTA|CTY|MBA)\|(.+)")  # ENTSO-E's kinds of area.
_HOUR_COLUMN = re.compile(r"(?:hour|stunde|he|h) ?(\d\d?)([ab]?)(?: ?q([1-4]))?")

QUANTITY = _any_word(_SALES_WORDS)
FORECAST = _any_word(r"forecast\w* prognos\w+")
ENERGY = _any_word("[kmg]wh")
UTC = _any_word("utc gmt")
START = _any_word(r"start\w* begin\w* from von anfang")
# AEMO labels each interval by its end.
END = _any_word("end ending to bis ende he settlementdate interval_datetime")
ASIDE = _any_word(r"updated? created published modified version")
TIME = _any_word(r"date time datetime timestamp datum zeit fecha mtu")
HOUR = _any_word("hours? hr he period periodo hora stunde interval")
MINUTE = _any_word("minutes? min")
PART_OF_HOUR = _any_word("interval quarter viertelstunde minutes? min")
# ERCOT marks the second pass of the hour that comes twice.
AGAIN = re.compile(r"(?i)dst.?flag|repeated.?hour")

# By preference, as `heading_key` gives them.
STEP_HEADINGS = ("step", "period", "t", "time", "date", "hour", "day", "week", "month", "year")
NODE_HEADINGS = (
    "node", "pnodename", "loadarea", "biddingzone", "pricearea", "deliveryarea", "zone", "zonename",
    "area",
    "region", "regionid", "settlementpointname", "settlementpoint", "location", "hub", "bus",
)  # fmt: skip
FIRM_HEADINGS = ("firm", "owner", "company", "participant")
OUTPUT_HEADINGS = ("output", "generation", "production", "quantity", "sales")
PRICE_HEADINGS = ("price", "totallmpda", "totallmprt")
# Rows that stand beside the main ones: a second auction, or a price that was corrected later.
SUPERSEDED = {"sequence": re.compile(r".*[2-9]"), "rowiscurrent": re.compile("(?i)false")}

_TIME_ZONES = {
    "Europe/Berlin": "cet cest mez mesz", "Europe/Helsinki": "eet eest", "Europe/Lisbon": "wet",
    "America/New_York": "ept", "America/Chicago": "cpt", "America/Los_Angeles": "ppt",
}  # fmt: skip


def kind_of(heading: str) -> str | None:
    """`price` or `sales`, if the heading's words or unit say."""
    if _CURRENCY_SIGN.search(heading) or _PRICE.search(heading):
        return "price"
    return "sales" if _SALES.search(heading) else None


def zone_of(heading: str) -> str:
    """What is left of a heading without its unit and its kind: `SE1` of `SE1 Price (EUR)`."""
    if kind_of(heading) is None:
        return area_of(heading) or heading
    heading = heading.translate(_WIDE_BRACKETS)
    rest = re.sub(r"\(\W*\)", "", _NOT_A_ZONE.sub("", _UNIT.sub("", heading))).strip(" _-:,/")
    return area_of(heading) or " ".join(re.sub(r"^\((.*)\)$", r"\1", rest).split())


def area_of(text: str) -> str | None:
    found = _AREA_CODE.search(text)
    return found[1].strip() if found else None


def hour_of(heading: str) -> tuple[int, bool, int] | None:
    """For `Hour 3B Q2`: its start in seconds, whether it is the repeated hour, and its length."""
    found = _HOUR_COLUMN.fullmatch(folded(heading))
    if not found:
        return None
    start = 3600 * (int(found[1]) - 1) + 900 * (int(found[3] or 1) - 1)
    return start, found[2] == "b", 900 if found[3] else 3600


def time_zone_of(heading: str) -> str | None:
    zones = (zone for zone, words in _TIME_ZONES.items() if _any_word(words).search(heading))
    return next(zones, None)


def first_of(keys: tuple[str, ...], headings: dict[int, str]) -> list[int]:
    """The places of the headings that have the first of these keys that any has."""
    found = {place: heading_key(heading) for place, heading in headings.items()}
    key = next((key for key in keys if key in found.values()), None)
    return [place for place in found if found[place] == key]
