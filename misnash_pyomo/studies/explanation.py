"""Why the price at one node in one period is what it is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from misnash_pyomo.studies.units import Units
from misnash_pyomo.support.wording import listed, rounded_text
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas

_MOST_TOLD = 4
_SAME_PRICE = 1e-6


class Setter(NamedTuple):
    """A plant or store at the margin. The last five numbers add up to the price at its node."""

    name: str
    kind: str  # "plant", "store", or "charging" for a store that buys.
    firm: str
    node: str
    price: float
    cost: float
    carbon: float
    stored_value: float
    other: float  # The value of ramp limits, and what users' components charge.
    markup: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Explanation:
    """The result of `explain`. `print` gives it in words.

    Attributes:
        scenario: The scenario's name, or None in a market without scenarios.
        period: The period's name, or None in a market without periods.
        node: The node's name.
        price: Its price.
        competitive_price: Its price with every firm taking prices.
        energy: The island's mean price, weighted by sales.
        lines: What each full line, arc or border adds to that mean, and losses and other causes.
        full: The names of the lines, arcs and borders on the island that are full.
        setters: The plants and stores at the margin, the nearest in price first.
        carbon_price: The carbon price plus the permit price.
        firms: By name, the firm's `output`, `withheld`, `marginal_cost` and `markup`.
        redispatch_cost: In the zonal design, what moving the plants costs in this period.
    """

    scenario: str | None
    period: str | None
    node: str
    price: float
    competitive_price: float
    energy: float
    lines: dict[str, float]
    full: list[str]
    setters: list[Setter]
    carbon_price: float
    firms: dict[str, dict[str, float]]
    redispatch_cost: float
    link_noun: str | None  # None without a network.
    units: Units

    def summary(self) -> dict[str, Any]:
        """The attributes as plain values, as `--json` prints them."""
        plain = {
            name: value for name, value in vars(self).items() if name not in ("link_noun", "units")
        }
        return plain | {"setters": [setter._asdict() for setter in self.setters]}

    def columns(self) -> Columns:
        """The firms, from the one that withholds most."""
        names = sorted(
            self.firms, key=lambda f: (-self.firms[f]["withheld"], -self.firms[f]["output"])
        )
        headings = "output", "withheld", "marginal_cost", "markup"
        return {"firm": names} | {h: [self.firms[name][h] for name in names] for h in headings}

    def table(self) -> pandas.DataFrame:
        """The firms as a pandas table."""
        return data_frame(self.columns())

    def sentences(self) -> list[str]:
        """The price, its parts, who sets it and who withholds."""
        told = [self._level(), *self._parts(), *self._margin(), self._withholding()]
        if self.redispatch_cost:
            cost = _amount(self.redispatch_cost, self.units.money)
            told.append(f"Consumers also pay {cost} for redispatch, as lines are full.")
        return told

    def __str__(self) -> str:
        return "\n".join(self.sentences())

    def __repr__(self) -> str:
        return f"<Explanation: {self._level()}>"

    def _repr_html_(self) -> str:
        table = self.table().to_html(index=False, max_rows=20, na_rep="")
        # The classes keep Jupyter from reading the text between two $ signs as a formula.
        text = escape(" ".join(self.sentences()))
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'

    def _level(self) -> str:
        when = "" if self.period is None else f" in period {self.period}"
        when += "" if self.scenario is None else f" in scenario {self.scenario}"
        opening = f"The price at {self.node}{when} is {_amount(self.price, self.units.price)}"
        if rounded_text(self.price) == rounded_text(self.competitive_price):
            return f"{opening}, as it would be under perfect competition."
        return (
            f"{opening}, against {rounded_text(self.competitive_price)} under perfect competition."
        )

    def _parts(self) -> list[str]:
        told = []
        if self.link_noun and not self.full:
            told.append(f"No {self.link_noun} is full.")
        elif self.link_noun:
            verb = "is" if len(self.full) == 1 else "are"
            noun = self.link_noun.capitalize() + "s" * (len(self.full) > 1)
            told.append(f"{noun} {listed(self.full, str)} {verb} full.")
        causes = sorted(self.lines, key=lambda cause: -abs(self.lines[cause]))
        least = _SAME_PRICE * max(abs(self.price), abs(self.energy))
        amounts = {cause: self.lines[cause] for cause in causes if abs(self.lines[cause]) > least}
        if len(amounts) > _MOST_TOLD + 1:
            rest = [amounts.pop(cause) for cause in list(amounts)[_MOST_TOLD:]]
            amounts[f"{len(rest)} smaller causes"] = sum(rest)
        if amounts:
            terms = [
                f"{'plus' if amount > 0 else 'less'} {rounded_text(abs(amount))} for {cause}"
                for cause, amount in amounts.items()
            ]
            told.append(
                f"The price is the mean over the nodes, {rounded_text(self.energy)}, "
                f"{', '.join(terms)}."
            )
        elif self.full:
            told.append("That does not move this price from the mean over the nodes.")
        return told

    def _margin(self) -> list[str]:
        if not self.setters:
            return ["No plant or store is at the margin: demand sets the price."]
        return [self._setter(setter) for setter in self.setters]

    def _setter(self, setter: Setter) -> str:
        names = {
            "cost": "its cost",
            "carbon": f"carbon at a price of {rounded_text(self.carbon_price)}",
            "stored_value": "the value of what it holds in store",
            "other": "ramps and other limits or charges",
            "markup": "the mark-up",
        }
        parts = [
            f"{rounded_text(amount)} for {name}"
            for part, name in names.items()
            if (amount := getattr(setter, part))
        ]
        verb = "charges at the margin" if setter.kind == "charging" else "is at the margin"
        same = abs(setter.price - self.price) <= _SAME_PRICE * abs(self.price)
        where = (
            "" if same else f" at {setter.node}, where the price is {rounded_text(setter.price)}"
        )
        return f"{setter.name} ({setter.firm}) {verb}{where}: {_joined(parts) or 'it has no cost'}."

    def _withholding(self) -> str:
        table = self.columns()
        holding = [(f, w) for f, w in zip(table["firm"], table["withheld"], strict=True) if w]
        if not holding:
            is_higher = self.price - self.competitive_price > _SAME_PRICE * abs(self.price)
            cause = " The higher price comes from stores, investment or other periods."
            return "No firm withholds capacity." + cause * is_higher
        told = [
            f"{firm} withholds {_amount(w, self.units.rate)}" for firm, w in holding[:_MOST_TOLD]
        ]
        if more := holding[_MOST_TOLD:]:
            told.append(f"the rest {_amount(sum(w for _, w in more), self.units.rate)}")
        text = f"{_joined(told)}."
        others = table["firm"][len(holding) :]
        if len(others) > _MOST_TOLD:
            return f"{text} The other {len(others):,} firms withhold none."
        return (
            f"{text} {_joined(others)} withhold{'s' * (len(others) == 1)} none." if others else text
        )


def _amount(value: float, unit: str) -> str:
    return "without limit" if value == math.inf else f"{rounded_text(value)} {unit}".rstrip()


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
