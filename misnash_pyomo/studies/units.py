"""The labels of a market's numbers, from its `currency` and `unit`."""

import re
from typing import NamedTuple

from misnash_pyomo.markets.market import Market


class Units(NamedTuple):
    """Each is empty where it is not known."""

    money: str  # EUR
    rate: str  # MW
    total: str  # MWh
    price: str  # EUR/MWh

    @classmethod
    def of(cls, market: Market) -> "Units":
        """Durations are taken to be hours where the unit is a power, and days for `mcm/d`."""
        money, rate = market.currency or "", market.unit or ""
        total = f"{rate}h" if re.fullmatch(r"[kMGT]?W", rate) else rate.partition("/")[0].strip()
        return cls(money, rate, total, f"{money}/{total}" if money and total else money)

    def sentence(self) -> str:
        """Such as "Prices are in EUR/MWh, ...". Empty if no unit is known."""
        named = {"prices": self.price, "money": self.money * (self.money != self.price)}
        named |= {"quantities": self.rate, "their totals": self.total * (self.total != self.rate)}
        if not (told := [f"{what} in {unit}" for what, unit in named.items() if unit]):
            return ""
        text = ", ".join(told).replace(" in ", " are in ", 1)
        return f"{text[0].upper()}{text[1:]}."
