"""Brings the series of one quantity to one unit: the market's, if it says."""

import math
from collections.abc import Sequence

import numpy as np

from misnash_pyomo.learning.estimation.histories.series import Series
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.units import HOUR, Unit, parse_unit, same_currency

_GOODS = ("energy", "volume", "mass")


def is_amount(unit: Unit | None) -> bool:
    """Whether it grows with the length of its interval, as MWh do and MW do not."""
    return unit is not None and any(unit.powers == {(good, 1)} for good in _GOODS)


def market_units(market: Market | None) -> dict[str, Unit]:
    """By kind, as far as the market's labels show them."""
    if market is None:
        return {}
    money, rate = parse_unit(market.currency or ""), parse_unit(market.unit or "")
    units = {"sales": rate} if rate and rate.is_known and rate.hours else {}
    if money and money.currency:
        units["price"] = money
        if rate and rate.hours and units.get("sales"):
            price = money / rate / HOUR / Unit(rate.hours)
            text = f"{money.text} for a unit of {rate.text}"
            units["price"] = Unit(price.scale, price.powers, price.currency, text)
    return units


def in_one_unit(
    series: Sequence[Series], places: Sequence[Indices], wanted: Unit | None
) -> list[Series]:
    """An amount stays one, in the unit that makes so much an hour the common rate."""
    nodes = [set(np.unique(own).tolist()) - {-1} for own in places]
    stated = [k for k, each in enumerate(series) if each.unit and nodes[k]]
    units = {k: _comparable(series[k].unit) for k in stated}
    measured = [k for k in stated if _is_measure(units[k])]
    # Of two that differ, the one nearer to MW and EUR/MWh is kept.
    kept = min(measured, key=lambda k: abs(math.log(units[k].scale)), default=None)
    for k in stated:
        rivals = [(_said(series[j]), units[j]) for j in stated if j < k and nodes[j] & nodes[k]]
        rivals += [(f"the market's are in {wanted.text}", wanted)] if wanted else []
        for said, other in rivals:
            fits = units[k].powers == other.powers or not (k in measured and _is_measure(other))
            if not (fits and same_currency(units[k].currency, other.currency)):
                raise InputError(f"{_said(series[k])}, but {said}. Convert one of them.")
    if kept is None:
        return list(series)
    is_markets = wanted is not None and _is_measure(wanted)
    target = wanted if wanted and is_markets else units[kept]
    factors = {k: factor for k in measured if (factor := units[k].factor_to(target) or 1) != 1}
    found = list(series)
    for k, factor in factors.items():
        unstated = (j for j in range(len(series)) if j not in measured and nodes[j] & nodes[k])
        if (doubt := next(unstated, None)) is not None:
            rival = f"the market's are in {target.text}" if is_markets else _said(series[kept])
            raise InputError(
                f"{_said(series[k])}, but {rival}, and nothing shows the unit of "
                f"{quoted(series[doubt].column)} in {series[doubt].part.table.source}."
            )
        found[k] = series[k]._replace(
            values=series[k].values * factor.numerator / factor.denominator
        )
    if factors:
        to = "the market's unit" if is_markets else _text(series[kept])
        warn(f"{_said(series[next(iter(factors))])}, and was converted to {to}.")
    return found


def _comparable(unit: Unit | None) -> Unit:
    """An amount counts as so much an hour, and EUR/MW as EUR/MWh."""
    assert unit
    if unit.power("money") and unit.power("time") == 1:
        return unit / HOUR
    return unit / HOUR if is_amount(unit) else unit


def _is_measure(unit: Unit) -> bool:
    return unit.is_known and any(unit.power(good) for good in _GOODS)


def _text(series: Series) -> str:
    return series.unit.text if series.unit else ""


def _said(series: Series) -> str:
    return f"{series.part.table.source}: {quoted(series.column)} is in {_text(series)}"
