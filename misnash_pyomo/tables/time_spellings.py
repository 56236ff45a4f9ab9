"""The spellings of dates and times, and where each keeps its year, month, day and hour.

A column has few shapes, such as `00.00.0000 00:00`, however long it is. Each shape is matched once,
and the digits of all its labels are then read together.
"""

import re
from collections.abc import Sequence

import numpy as np

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.names import factorize

DAY = 86_400
NO_DATE = -500_000 * DAY  # The day of a time that has none: before any that can be written.
# `year` is 0 for a time alone. `either_order` marks a day and month that could change places.
FIELDS = ("year", "month", "day", "either_order", "time", "offset")

_LONGEST_LABEL = 120
_MOST_SHAPES = 20_000  # More are names of other things, which would only take time.
_LAST_SHORT_YEAR = 68  # As in C: 69 is 1969.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:letters]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, None)
    if name[:letters] != "jui"
}
_ZONE_NAMES = {
    -8: "pst", -7: "pdt mst", -6: "mdt cst", -5: "cdt est", -4: "edt", 0: "z utc gmt wet",
    1: "cet mez bst west", 2: "cest mesz eet", 3: "eest", 8: "awst", 9: "jst", 9.5: "acst",
    10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}

_NAME = rf"(?P<name>{'|'.join(sorted(_MONTHS, key=len, reverse=True))})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |[^\W\d]{2,10}\.?, |[a-z]{2}\.? )?"
_YEAR = "(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[.日]?",
    rf"(?P<day>00?)\. ?(?P<month>00?)\. ?{_YEAR}",
    rf"(?P<day>00?)(?P<either_order>[-/])(?P<month>00?)[-/]{_YEAR}",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t ])",
)
_MONTHS_ALONE = (
    r"(?P<year>0000)[-/m](?P<month>00?)",
    r"(?P<month>00?)[-/.](?P<year>0000)",
    rf"{_NAME}[-/ ]{_YEAR}",
)
_TIME = (
    r"(?P<hour>00?)(?:(?:[:.h]|(?<=00))(?P<minute>00)"
    r"(?:[:.]?(?P<second>00)(?:[.,](?P<tenths>0)0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[+-])(?P<zone_hours>00?)(?::?(?P<zone_minutes>00))?)?\)?"
)
_MOMENTS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:t|,? |[_:]){_TIME}{_ZONE})?") for date in _DATES),
    *map(re.compile, _MONTHS_ALONE),
    re.compile(rf"(?=.*(?::|[ap]\.?m)){_TIME}{_ZONE}"),
]
_END_TIME = re.compile(_TIME + _ZONE)
_REMARK = re.compile(r"( \([a-z]{3,4}/[a-z]{3,4}\))?( \(0\))?$")  # As in (CET/CEST), or a count.
_UNTIL = re.compile(r" (?:-|to|bis) |[-/]")
_TO_SHAPE = str.maketrans("123456789\t–—−\u00a0\u202f", "000000000 ---  ")


def read_fields(labels: Sequence[str]) -> Floats:
    """The `FIELDS` of each label's start and end, of shape (2, fields, labels); NaN for none."""
    fields = np.full((2, len(FIELDS), len(labels)), np.nan)
    texts = [" ".join(x.split()) if len(x) <= _LONGEST_LABEL else "" for x in labels]
    shapes, codes = factorize("\n".join(texts).translate(_TO_SHAPE).split("\n"))
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1][:_MOST_SHAPES])
    for shape, rows in zip(shapes[:_MOST_SHAPES], groups, strict=False):
        if not (moments := _moments(shape)):
            continue
        letters = "".join([texts[row] for row in rows.tolist()]).encode("utf-32-le")
        digits = np.frombuffer(letters, np.uint32).reshape(len(rows), -1)
        for part, (first, found) in enumerate(moments):
            for field, values in enumerate(_fields(found, digits[:, first:])):
                fields[part, field, rows] = values
    return fields


def _moments(shape: str) -> list[tuple[int, re.Match[str]]]:
    """The moment that a shape is, or the two ends of its span, each with where it begins."""
    if "0" not in shape or len(shape.lower()) != len(shape):
        return []
    shape = _REMARK.sub("", shape.lower())
    whole = _moment(shape)
    # After minutes alone "-01:00" ends a span, unless the label is in ISO form.
    if whole and not (whole.groupdict().get("sign") == "-" and _is_span(shape, whole)):
        return [(0, whole)]
    for mark in _UNTIL.finditer(shape):
        rest = shape[mark.end() :]
        start, end = _moment(shape[: mark.start()]), _moment(rest) or _END_TIME.fullmatch(rest)
        if start and end and (end.groupdict().get("day") or start.groupdict().get("hour")):
            return [(0, start), (mark.end(), end)]
    return [(0, whole)] if whole else []


def _is_span(shape: str, found: re.Match[str]) -> bool:
    return not (found["second"] or found["zone"] or shape.startswith("0000-"))


def _moment(shape: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _MOMENTS)), None)


def _fields(found: re.Match[str], digits: np.ndarray) -> tuple[Floats | float, ...]:
    text = {name: value for name, value in found.groupdict().items() if value}

    def number(name: str, default: float = 0) -> Floats:
        if name not in text:
            return np.full(len(digits), float(default))
        return (digits[:, slice(*found.span(name))] - 48.0) @ 10.0 ** np.arange(len(text[name]))[
            ::-1
        ]

    year = number("year")
    if text.get("year") == "00":
        year += np.where(year > _LAST_SHORT_YEAR, 1900, 2000)
    elif "year" in text:
        year[year == 0] = 1  # No date at all is marked by 0.
    hour, minute, second = number("hour"), number("minute"), number("second")
    real = (minute < 60) & (second < 61)
    if "half" in text:
        real &= hour <= 12
        hour = hour % 12 + 12 * (text["half"] == "p")
    # A spreadsheet keeps times as fractions of a day, so that 01:00 may be 00:59:59.999.
    time = 3600 * hour + 60 * minute + second + (number("tenths") >= 5)
    offset: Floats | float = np.nan
    if "zone" in text or "sign" in text:
        lead = 3600 * number("zone_hours") + 60 * number("zone_minutes")
        offset = 3600 * _ZONES[text.get("zone", "z")] + (-lead if text.get("sign") == "-" else lead)
    month = number("month", _MONTHS.get(text.get("name", ""), 0))
    time[~real | (time > DAY)] = np.nan
    return year, month, number("day", 1), "either_order" in text, time, offset
