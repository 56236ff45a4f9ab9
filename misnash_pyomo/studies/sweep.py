"""One input of a market, and the values that it is given in turn."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.ownership import position
from misnash_pyomo.support.checks import number
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.schema import near_miss

CONTRACT_COVER = "contract_cover"
MOST_VALUES = 10_000
_SHORT_NAMES = {
    "elasticity": "nodes.elasticity",
    "carbon_price": "settings.carbon_price",
    "emission_cap": "settings.emission_cap",
    "conduct": "firms.conduct",
}


@dataclass(frozen=True)
class Sweep:
    name: str
    values: dict[str, float]  # By their text.
    relative: bool  # The values are percentages of the market's own.

    @classmethod
    def of(cls, name: Any, values: Any) -> Sweep:
        """A value is a number, or a text such as `"80%"`."""
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"The sweep of {name} needs a list of values, not {values!r}.")
        values = list(values)
        if not 0 < len(values) <= MOST_VALUES:
            raise InputError(
                f"A sweep takes from 1 to {MOST_VALUES:,} values, not {len(values):,}."
            )
        percent = {isinstance(value, str) and value.strip().endswith("%") for value in values}
        if len(percent) > 1:
            raise InputError(f"The values of {name} must all be percentages, or none of them.")
        relative, numbers = percent.pop(), [_number(name, value) for value in values]
        name = str(name).replace("-", "_") if "." not in str(name) else str(name)
        if name == CONTRACT_COVER:
            shares = [number(name, value / 100 if relative else value, 0, 1) for value in numbers]
            return cls(name, {f"{share:.12g}": share for share in shares}, False)
        return cls(name, {f"{value:.12g}{'%' * relative}": value for value in numbers}, relative)

    @property
    def column(self) -> str:
        """The input under its full name."""
        return _SHORT_NAMES.get(self.name, self.name)

    def applied(self, market: Market, value: float) -> Market:
        if self.name == CONTRACT_COVER:
            return market
        table, column, chosen = self.cells(market)
        now = market.column(table, column)
        if self.relative and not (np.isfinite(now) & (now != 0) & chosen).any():
            raise InputError(f"The market has no {self.name} to take a percentage of.")
        # An infinite limit is no limit, and stays so at 0%.
        new = (
            np.where(np.isinf(now), now, np.where(np.isinf(now), 0, now) * value / 100)
            if self.relative
            else value
        )
        changed = {(table, column): np.where(chosen, new, now)}
        if self.name == "conduct" and market.count("conduct"):
            own = market.column("conduct", "conduct")
            changed["conduct", "conduct"] = (
                own * value / 100 if self.relative else (own > 0) * value
            )
        return market.with_columns(changed)

    def cells(self, market: Market) -> tuple[str, str, Any]:
        """The table, the column, and which of its cells change."""
        table, _, rest = self.column.partition(".")
        column, _, row = rest.partition(".")
        inputs = [".".join(key) for key, found in declared_columns().items() if found.is_number]
        if f"{table}.{column}" not in inputs:
            known = [*_SHORT_NAMES, CONTRACT_COVER]
            guess = near_miss(self.name, [*known, *inputs])
            raise InputError(
                f"{self.name!r} is no input to sweep. "
                + (
                    f"Did you mean {guess!r}?"
                    if guess
                    else f"Give {listed(known)}, or TABLE.COLUMN."
                )
            )
        if not market.count(table):
            raise InputError(f"The market has no {table}.")
        now = market.column(table, column)
        chosen = np.ones(now.shape, bool)
        if self.name == "conduct":
            chosen = now > 0  # Price takers stay so.
        elif table == "nodes":
            chosen = ~np.isnan(now)  # A node without demand is given none.
        if row:
            chosen &= np.arange(now.shape[-1]) == position(
                row, market.names(table), f"row in {table}"
            )
        if not chosen.any():
            cure = ": give demand by reference_price, reference_quantity and elasticity"
            raise InputError(
                f"The market has no {self.name} to change{cure * (column == 'elasticity')}."
            )
        return table, column, chosen


def sweeps_of(given: Any) -> list[Sweep]:
    """From `{name: values}`, for one input or two."""
    if given is None:
        return []
    if not isinstance(given, Mapping) or len(given) not in (1, 2):
        raise InputError(
            'sweep takes one input or two, with their values, as in {"elasticity": [0.2, 0.4]}.'
        )
    sweeps = [Sweep.of(name, values) for name, values in given.items()]
    if len(sweeps) == 2:
        first, second = (sweep.column for sweep in sweeps)
        if first == second:
            raise InputError(f"{first} is swept twice. Sweep one input, or two different ones.")
        if first.startswith(f"{second}.") and not sweeps[1].relative:
            raise InputError(f"The sweep of {second} would undo that of {first}. Give it first.")
    if (count := math.prod(len(sweep.values) for sweep in sweeps)) > MOST_VALUES:
        raise InputError(f"A sweep takes at most {MOST_VALUES:,} pairs of values, not {count:,}.")
    return sweeps


def _number(name: str, given: Any) -> float:
    try:
        value = float(given.strip().removesuffix("%") if isinstance(given, str) else given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if math.isnan(value):
        raise InputError(f"The sweep of {name} takes numbers, not {given!r}.")
    return value
