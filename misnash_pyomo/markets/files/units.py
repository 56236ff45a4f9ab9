"""Makes the units that a market's headings state agree, or refuses them.

A market has four units of its own: of a rate, a price, time and emissions. All others follow. So
GW beside EUR/MWh is left alone, since that only counts money in thousands.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column
from misnash_pyomo.markets.files.schemas import declared_tables, series_name
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.table import Table
from misnash_pyomo.tables.units import HOUR, Unit, base_unit, parse_unit, same_currency, unit_of

Kind = Mapping[str, int]  # The exponents of the market's own units.

_RATE, _PRICE, _TIME = {"rate": 1}, {"price": 1}, {"time": 1}
_INVESTMENT = {"price": 1, "time": 1}
_SHARE: Kind = {}
# In the order in which they settle the market's units. Those that people often write loosely,
# as in `slope (EUR/MWh)`, come last, and count only where their dimension fits.
_STRICT: list[tuple[Kind, str]] = [
    (_SHARE, "availability efficiency loss conduct share probability risk_aversion risk_tail"),
    (_TIME, "duration"),
    (_RATE, "capacity minimum reference_quantity limit power charge_power inflow quantity"),
    (_PRICE, "cost reference_price intercept price charge_cost"),
    ({"rate": 1, "time": 1}, "energy initial"),
    ({"rate": 1, "time": -1}, "ramp ramp_up ramp_down"),
    ({"emission": 1}, "emission_cap"),
]
_LOOSE: list[tuple[Kind, str]] = [
    (_RATE, "investment_limit"),
    (_INVESTMENT, "investment_cost"),
    ({"price": 1, "rate": -1}, "slope quadratic_cost"),
    ({"price": 1, "rate": 1, "time": 1, "emission": -1}, "carbon_price"),
    ({"emission": 1, "rate": -1, "time": -1}, "emission"),
    ({"time": -1}, "standing_loss"),
]
_KINDS = {name: kind for kind, names in _STRICT + _LOOSE for name in names.split()}
_STRICT_NAMES = {name for _, names in _STRICT for name in names.split()}
_YEARLY = re.compile(r"(?i)(/|per |[-*· ])\s*(a|y|yr|year)\)?$")
_YEAR = base_unit("time", 8760)


class _Heading(NamedTuple):
    """A column of numbers, a series or a setting."""

    column: Column
    table: Table
    name: str
    unit: Unit | None
    rescale: Callable[[Fraction], None]

    @property
    def kind(self) -> Kind:
        # A store's new unit is whatever the user says that it adds.
        is_own = self.column.table.name == "storage" and self.column.name.startswith("investment")
        known = None if is_own else _KINDS.get(self.column.name)
        return {".".join(self.column.key): 1} if known is None else known

    @property
    def stated(self) -> str:
        return f"{self.name} is in {self.unit.text if self.unit else 'no stated unit'}"

    def refuse(self, cause: str) -> None:
        self.table.add_fault(f"{self.stated}, {cause}")


def reconcile_units(
    tables: Mapping[str, Table],
    names: Mapping[str, Sequence[str]],
    setting_rows: Mapping[Column, int],
    labels: Mapping[str, str],
) -> dict[str, str]:
    """Convert the tables in place. Returns the `labels`, with those that headings supply."""
    headings = list(_headings(tables, names, setting_rows))
    currency = _one_currency(headings, labels.get("currency"))
    stated = [heading for heading in headings if heading.unit and _states_a_measure(heading)]
    units = _MarketUnits(stated, parse_unit(labels.get("unit", "")), tables.get(PERIODS.name))
    for heading in units.in_order:
        units.fit(heading, [other for other in headings if not other.unit])
    found = {"currency": units.money_label(currency), "unit": units.rate_label()}
    return {key: text for key, text in (found | dict(labels)).items() if text}


def _headings(
    tables: Mapping[str, Table],
    names: Mapping[str, Sequence[str]],
    setting_rows: Mapping[Column, int],
) -> Iterator[_Heading]:
    for kind, columns in declared_tables().items():
        table = tables.get(kind.name)
        for column in (c for c in columns if c.is_number):
            unit = None
            if table and column in setting_rows:
                row = setting_rows[column]
                unit = unit_of(table.names["setting"].tolist()[row])
                rescale = partial(table.rescale, "value", only=row)
                if unit and unit.share < 1:
                    rescale(unit.share)
                yield _Heading(column, table, column.name, unit, rescale)
            elif table and kind != SETTINGS and column.name in table.present:
                unit, values = table.units.get(column.name), table.numbers[column.name]
                if unit or (np.isfinite(values) & (values != 0)).any():
                    rescale = partial(table.rescale, column.name)
                    yield _Heading(column, table, column.name, unit, rescale)
            if column.may_vary and (series := tables.get(series_name(column))):
                yield from _series_headings(column, series, unit, set(names.get(kind.name, ())))


def _series_headings(
    column: Column, table: Table, own: Unit | None, names: set[str]
) -> Iterator[_Heading]:
    """A series without a unit has its column's. Only a share can be told from a percentage."""
    stated = {name: table.units.get(name) for name in table.series if name not in names}
    if own and own.share < 1:
        if not all(map(stated.get, table.series)):
            warn(
                f"{table.source}: a series with no unit is read as shares, though the column "
                f"{column.name} is in {own.text}. For percentages, end its heading with (%)."
            )
        own = None
    for name in table.series:
        yield _Heading(column, table, name, stated.get(name) or own, partial(table.rescale, name))


def _one_currency(headings: Sequence[_Heading], label: str | None) -> str:
    """No rate of exchange is certain."""
    first, currency = None, ""
    for heading in headings:
        sign = parse_unit(heading.table.currencies.get(heading.name, ""))
        for unit in (u for u in (heading.unit, sign) if u and u.currency):
            if first and not same_currency(currency, unit.currency):
                heading._replace(unit=unit).refuse(f"but {_place(first)}. Use one currency.")
                return currency
            if currency in ("", "$"):
                first, currency = heading._replace(unit=unit), unit.currency
    if first and (own := parse_unit(label or "")) and not same_currency(own.currency, currency):
        warn(f"The setting currency is {label}, but {_place(first)}. Nothing is converted.")
    return currency


def _states_a_measure(heading: _Heading) -> bool:
    """Whether the unit says enough to compare. One that cannot be right is refused."""
    unit, column, kind = heading.unit, heading.column, heading.kind
    assert unit
    others = [name for name, _ in unit.powers if name != "time"]
    if kind == _SHARE:
        if unit.power("energy") or unit.power("money"):
            heading.refuse(f"but {column.name} is a share, from 0 to 1, or in %.")
        values = heading.table.numbers.get(heading.name, np.zeros(0))
        if column.default == 1 and unit.share < 1 and 0 < values.max(initial=0) <= unit.share:
            warn(f"{_place(heading)}, so that {values.max() / unit.share:g} is {values.max():g}.")
        return False
    is_measure = column.name in _KINDS and column.name != "standing_loss"
    if is_measure and kind != _TIME and not others and (unit.share < 1 or unit.power("time") > 0):
        heading.refuse("which cannot be converted. Give it in the units of the other tables.")
        return False
    if kind == _PRICE and not (unit.power("money") == 1 and len(others) > 1):
        return False
    return unit.is_known and (unit.share == 1 or bool(unit.powers))


def _place(heading: _Heading) -> str:
    return f"in {heading.table.source}, {heading.stated}"


class _MarketUnits:
    """Each of the market's own units is settled by the first heading that shows it."""

    def __init__(
        self, stated: Sequence[_Heading], setting: Unit | None, periods: Table | None
    ) -> None:
        def rank(heading: _Heading) -> tuple[int, bool, float]:
            assert heading.unit
            kinds = [kind for kind, _ in _STRICT + _LOOSE]
            place = kinds.index(heading.kind) if heading.kind in kinds else len(kinds)
            # Of two that differ, the one nearer to MW and EUR/MWh is kept.
            return place, not heading.unit.hours, abs(math.log(heading.unit.scale))

        self.in_order = sorted(stated, key=rank)
        self._periods = periods
        self._setting = setting if setting and setting.is_known else None
        rates = [self._setting, *(h.unit for h in self.in_order if h.kind == _RATE)]
        timed = [(unit, unit.hours) for unit in rates if unit]
        timed += [(h.unit, h.unit.hours) for h in self.in_order if h.unit and h.kind]
        hours = next((hours for _, hours in timed if hours), None)
        self._own = {"time": base_unit("time", hours) if hours else HOUR}
        self._is_timed = hours is not None
        self._shown_by: dict[str, _Heading] = {}
        if self._setting:
            self._own["rate"] = self._with_time(self._setting, _RATE)

    def fit(self, heading: _Heading, unstated: Sequence[_Heading]) -> None:
        unit, kind = self._in_full(heading), heading.kind
        open_bases = [base for base in kind if base not in self._own]
        for base in open_bases[:-1]:
            self._own[base] = base_unit(f"?{base}")
        wanted = Unit()
        for base in kind.keys() - set(open_bases[-1:]):
            wanted *= self._own[base] ** kind[base]
        if open_bases:
            self._own[open_bases[-1]] = (unit / wanted) ** kind[open_bases[-1]]
            self._shown_by[open_bases[-1]] = heading
            return
        if unit.powers != wanted.powers:
            if heading.column.name in _STRICT_NAMES or heading.column.name not in _KINDS:
                heading.refuse(f"but {self._rival(kind)}. Convert one of them.")
        elif unit.scale != wanted.scale:
            if doubt := self._doubt(heading, unstated):
                heading.refuse(f"but {self._rival(kind)}. {doubt}")
            else:
                heading.rescale(unit.scale / wanted.scale)

    def rate_label(self) -> str:
        heading = self._shown_by.get("rate")
        if not heading or not heading.unit or heading.kind != _RATE:
            return ""
        text = heading.unit.text
        watts = re.search(r"(?i)\b([kmgt]?)w(h?)", text)
        if watts and "/" not in text:
            return f"{watts[1].upper().replace('K', 'k')}W{watts[2].lower()}"
        return text

    def money_label(self, currency: str) -> str:
        """The unit of profits, which is a price times a rate times time."""
        if currency and "price" in self._own and "rate" in self._own:
            money = self._own["price"] * self._own["rate"] * self._own["time"]
            if money.is_known:
                prefixes = {Fraction(1): "", Fraction(10**3): "k", Fraction(10**6): "M"}
                fits = len(money.powers) == 1 and money.scale in prefixes
                return prefixes[money.scale] + currency if fits else ""
        return currency

    def _in_full(self, heading: _Heading) -> Unit:
        unit, kind, periods = heading.unit, heading.kind, self._periods
        assert unit
        unit /= Unit(unit.share)
        durations = periods.numbers["duration"] if periods else np.ones(1)
        if kind == _INVESTMENT and _YEARLY.search(heading.unit.text if heading.unit else ""):
            years = durations.sum() * float(self._own["time"].scale / _YEAR.scale)
            if self._is_timed and abs(years - 1) > 0.02:
                warn(f"{_place(heading)}, but is charged once for a horizon of {years:.3g} years.")
            unit *= _YEAR
        if kind == _RATE and unit.power("energy") and not unit.hours and (durations != 1).any():
            cause = "a rate belongs there, and not all periods have the duration 1"
            if self._is_timed and ("rate" in self._shown_by or self._setting):
                heading.refuse(f"but {self._rival(kind)}: {cause}. Divide by the duration.")
            else:
                warn(f"{_place(heading)}, and is read as so much per unit of time: {cause}.")
        return self._with_time(unit, kind) if heading.column.name in _KINDS else unit

    def _with_time(self, unit: Unit, kind: Kind) -> Unit:
        """People leave time out: MWh for MW, EUR/MW for EUR/MWh, and MW for a ramp."""
        lacking = kind.get("time", 0) - kind.get("rate", 0) - unit.power("time")
        return unit * self._own["time"] ** lacking

    def _rival(self, kind: Kind) -> str:
        """What settled the units that a heading is at odds with."""
        bases = [*kind, "rate", "price"] if set(kind) == {"time"} else list(kind)
        rivals = [_place(self._shown_by[base]) for base in bases if base in self._shown_by]
        if self._setting and "rate" in bases:
            rivals.append(f"the setting unit is {self._setting.text}")
        return " and ".join(dict.fromkeys(rivals)) or _place(self.in_order[0])

    def _doubt(self, heading: _Heading, unstated: Sequence[_Heading]) -> str:
        """Why a conversion is not certain: a column without a unit could be in either."""
        kind = heading.kind
        if heading.column.name == "standing_loss":
            return "Give it per unit of the durations."
        if kind == _RATE and self._setting:
            return ""
        for other in unstated:
            follows = kind.keys() <= other.kind.keys() and "emission" not in other.kind
            if other.kind == kind or (kind in (_RATE, _PRICE) and follows):
                cure = ", or add the setting unit" if kind == _RATE else ""
                return (
                    f"Nothing shows which of them {other.name} in {other.table.source} has. Use "
                    f"one unit, or state one in each heading{cure}."
                )
        return ""
