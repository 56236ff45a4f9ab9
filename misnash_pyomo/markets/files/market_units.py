"""The units in which a market is counted, and what each heading must then state.

A market has four units of its own: of a rate, a price, time and emissions. All others follow. So
GW beside EUR/MWh is left alone, since that only counts money in thousands.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.declaration.data import Column
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.table import Table
from misnash_pyomo.tables.units import HOUR, Unit, base_unit

Kind = Mapping[str, int]  # The exponents of the market's own units.

RATE, PRICE, TIME = {"rate": 1}, {"price": 1}, {"time": 1}
_INVESTMENT = {"price": 1, "time": 1}
SHARE: Kind = {}
# In the order in which they settle the market's units. Those that people often write loosely,
# as in `slope (EUR/MWh)`, come last, and count only where their dimension fits.
_STRICT: list[tuple[Kind, str]] = [
    (SHARE, "availability efficiency loss conduct share probability risk_aversion risk_tail"),
    (TIME, "duration"),
    (RATE, "capacity minimum reference_quantity limit power charge_power inflow quantity"),
    (PRICE, "cost reference_price intercept price charge_cost"),
    ({"rate": 1, "time": 1}, "energy initial minimum_level maximum_level"),
    ({"rate": 1, "time": -1}, "ramp ramp_up ramp_down"),
    ({"emission": 1}, "emission_cap"),
]
_LOOSE: list[tuple[Kind, str]] = [
    (RATE, "investment_limit"),
    (_INVESTMENT, "investment_cost"),
    ({"price": 1, "rate": -1}, "slope quadratic_cost"),
    ({"price": 1, "rate": 1, "time": 1, "emission": -1}, "carbon_price"),
    ({"emission": 1, "rate": -1, "time": -1}, "emission"),
    ({"time": -1}, "standing_loss"),
]
KINDS = {name: kind for kind, names in _STRICT + _LOOSE for name in names.split()}
_STRICT_NAMES = {name for _, names in _STRICT for name in names.split()}
_YEARLY = re.compile(r"(?i)(/|per |[-*· ])\s*(a|y|yr|year)\)?$")
_YEAR = base_unit("time", 8760)


class Heading(NamedTuple):
    """A column of numbers, a series or a setting."""

    column: Column
    table: Table
    name: str
    unit: Unit | None
    rescale: Callable[[Fraction], None]

    @property
    def kind(self) -> Kind:
        # With a column such as new_energy, a new unit is whatever the user says that it adds.
        is_own = self.column.name.startswith("investment") and any(
            name.startswith("new_") for name in self.table.present
        )
        known = None if is_own else KINDS.get(self.column.name)
        return {".".join(self.column.key): 1} if known is None else known

    @property
    def stated(self) -> str:
        return f"{self.name} is in {self.unit.text if self.unit else 'no stated unit'}"

    @property
    def placed(self) -> str:
        return f"in {self.table.source}, {self.stated}"

    def refuse(self, cause: str) -> None:
        self.table.add_fault(f"{self.stated}, {cause}")


class MarketUnits:
    """Each of the market's own units is settled by the first heading that shows it."""

    def __init__(
        self, stated: Sequence[Heading], setting: Unit | None, periods: Table | None
    ) -> None:
        def rank(heading: Heading) -> tuple[int, bool, float]:
            assert heading.unit
            kinds = [kind for kind, _ in _STRICT + _LOOSE]
            place = kinds.index(heading.kind) if heading.kind in kinds else len(kinds)
            # Of two that differ, the one nearer to MW and EUR/MWh is kept.
            return place, not heading.unit.hours, abs(math.log(heading.unit.scale))

        self.in_order = sorted(stated, key=rank)
        self._periods = periods
        self._setting = setting if setting and setting.is_known else None
        rates = [self._setting, *(h.unit for h in self.in_order if h.kind == RATE)]
        others = (h.unit for h in self.in_order if h.unit and (h.unit.hours or 0) >= 1)
        # Nobody counts energy in MW times minutes, so a duration in minutes alone means hours.
        hours = next((unit.hours for unit in (*rates, *others) if unit and unit.hours), None)
        self._own = {"time": base_unit("time", hours) if hours else HOUR}
        self._is_timed = hours is not None
        self._shown_by: dict[str, Heading] = {}
        if self._setting:
            self._own["rate"] = self._with_time(self._setting, RATE)

    def fit(self, heading: Heading, unstated: Sequence[Heading]) -> None:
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
            if heading.column.name in _STRICT_NAMES or kind is not KINDS.get(heading.column.name):
                heading.refuse(f"but {self._rival(kind)}. Convert one of them.")
        elif unit.scale != wanted.scale:
            if doubt := self._doubt(heading, unstated):
                heading.refuse(f"but {self._rival(kind)}. {doubt}")
            else:
                heading.rescale(unit.scale / wanted.scale)

    def warn_of_unusual(self, unstated: Sequence[Heading]) -> None:
        """One heading in GW or kg beside columns with no unit, which are more often in MW or t."""
        for base, heading in self._shown_by.items():
            unit = heading.unit
            is_metric = (
                unit and (unit.hours or 1) == 1 and (unit.power("energy") or unit.power("mass"))
            )
            if unit and is_metric and unit.scale != 1 and (other := _following(base, unstated)):
                warn(
                    f"{heading.table.source}: {heading.stated}, so {other.name} in "
                    f"{other.table.source}, which states no unit, is taken to go with that."
                )

    def rate_label(self) -> str:
        heading = self._shown_by.get("rate")
        if not heading or not heading.unit or heading.kind != RATE:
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

    def _in_full(self, heading: Heading) -> Unit:
        unit, kind, periods = heading.unit, heading.kind, self._periods
        assert unit
        unit, where = unit / Unit(unit.share), f"{heading.table.source}: {heading.stated}"
        durations = periods.numbers["duration"] if periods else np.ones(1)
        if kind == _INVESTMENT and _YEARLY.search(heading.unit.text if heading.unit else ""):
            years = durations.sum() * float(self._own["time"].scale / _YEAR.scale)
            if self._is_timed and abs(years - 1) > 0.02:
                warn(f"{where}, but is charged once for a horizon of {years:.3g} years.")
            unit *= _YEAR
        if kind == RATE and unit.power("energy") and not unit.hours and (durations != 1).any():
            cause = "a rate belongs there, and not all periods have the duration 1"
            if self._is_timed and ("rate" in self._shown_by or self._setting):
                heading.refuse(f"but {self._rival(kind)}: {cause}. Divide by the duration.")
            else:
                warn(f"{where}, and is read as so much per unit of time: {cause}.")
        return self._with_time(unit, kind) if kind is KINDS.get(heading.column.name) else unit

    def _with_time(self, unit: Unit, kind: Kind) -> Unit:
        """People leave time out: MWh for MW, EUR/MW for EUR/MWh, and MW for a ramp."""
        lacking = kind.get("time", 0) - kind.get("rate", 0) - unit.power("time")
        return unit * self._own["time"] ** lacking

    def _rival(self, kind: Kind) -> str:
        """What settled the units that a heading is at odds with."""
        bases = [*kind, "rate", "price"] if set(kind) == {"time"} else list(kind)
        rivals = [self._shown_by[base].placed for base in bases if base in self._shown_by]
        if self._setting and "rate" in bases:
            rivals.append(f"the setting unit is {self._setting.text}")
        return " and ".join(dict.fromkeys(rivals)) or self.in_order[0].placed

    def _doubt(self, heading: Heading, unstated: Sequence[Heading]) -> str:
        """Why a conversion is not certain: a column without a unit could be in either."""
        kind = heading.kind
        if heading.column.name == "standing_loss":
            return "Give it per unit of the durations."
        if kind == RATE and self._setting:
            return ""
        other = next((other for other in unstated if other.kind == kind), None)
        if kind in (RATE, PRICE):
            other = other or _following(next(iter(kind)), unstated)
        if not other:
            return ""
        return (
            f"Nothing shows which of them {other.name} in {other.table.source} has. Use one unit, "
            f"or state one in each heading{', or add the setting unit' * (kind == RATE)}."
        )


def _following(base: str, headings: Sequence[Heading]) -> Heading | None:
    """The first whose unit changes with this one of the market's own."""
    alike = (h for h in headings if ("emission" in h.kind) == (base == "emission"))
    return next((heading for heading in alike if base in heading.kind), None)
