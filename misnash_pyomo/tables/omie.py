"""The two daily files of the Iberian exchange OMIE, which have no header of the usual kind."""

import re
from collections.abc import Sequence

from misnash_pyomo.tables.header import Row
from misnash_pyomo.tables.numbers import Cell, readings

_PRICE_FILES = ("MARGINALPDBC", "MARGINALPIBC")
_REPORT_TITLE = re.compile(r"OM(IE|EL)\b.*Mercado de electricidad")
_DATE = re.compile(r"(\d\d)/(\d\d)/(\d{4})")


def with_header(rows: Sequence[Row]) -> list[Row] | None:
    """The filled rows at a file's top as a header and its rows, if the file is one of OMIE's."""
    number, title = rows[0]
    if title[0] in _PRICE_FILES:
        return [(number, ("year", "month", "day", "hour", "PT", "ES")), *rows[1:]]
    dates = [found for cell in title if (found := _DATE.fullmatch(str(cell).strip()))]
    if not (_REPORT_TITLE.match(str(title[0])) and dates and len(rows) > 2) or rows[1][1][0]:
        return None
    # A report has a row for each quantity, and a column for each period of its day.
    (number, periods), series = rows[1], [cells for _, cells in rows[2:]]
    day = "-".join(dates[0].groups()[::-1])
    turned = [
        (number, [day, str(k), *(_number(cells[k]) if k < len(cells) else "" for cells in series)])
        for k in range(1, len(periods))
        if periods[k]
    ]
    return [(number, ["date", "hour", *(cells[0] for cells in series)]), *turned]


def _number(cell: Cell) -> Cell:
    """Older reports give three decimals after a comma, which would otherwise be ambiguous."""
    value = readings(cell).comma if isinstance(cell, str) else None
    return cell if value is None else value
