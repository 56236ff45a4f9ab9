"""Suppliers that cannot be done without: in the whole market, and behind a full line."""

from typing import Any

import numpy as np

from misnash_pyomo.studies.measures import Measures, sums_by
from misnash_pyomo.studies.shift_factors import ShiftFactors
from misnash_pyomo.studies.totals import ratio
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names

PIVOTAL = 1 - 1e-6  # An index nearer to 1 than this is 1, but for the solver's rounding.
_SUPPLIERS_TESTED = 3
_LEAST_SHIFT = 1e-9


def residual_supply(actual: Measures, demand: Floats) -> Floats:
    """By period and firm: the capacity that the firm cannot withhold, over the demand."""
    market, capacity = actual.market, actual.capacity
    unlimited = np.isinf(capacity)
    limited = np.where(unlimited, 0, capacity)
    rivals = limited.sum(axis=1, keepdims=True) - limited
    rivals[unlimited.sum(axis=1, keepdims=True) > unlimited] = np.inf
    sold = actual.axis.column("contracts", "quantity")
    contracted = sums_by(sold, market.column("contracts", "firm"), len(market.firms))
    rsi = ratio(rivals + np.clip(contracted, 0, capacity), demand[:, None])
    return np.where(actual.fringe, np.nan, rsi)


def three_pivotal_suppliers(actual: Measures, ideal: Measures) -> dict[str, Any]:
    """The test of each line in each period in which it is full, as a table."""
    market, links = actual.market, actual.links
    period, line = np.nonzero(links.is_full[:, : market.count("lines")])
    shifts, plants = ShiftFactors(actual, np.unique(line)), slice(market.count("plants"))
    relief, need, rest = np.zeros((3, len(line)))
    dispatch = ideal.dispatch
    for one in shifts.lines.tolist():
        rows = np.flatnonzero(line == one)
        when = period[rows]
        against = shifts.of(one, when)[:, market.plant_node] * -links.direction(one, when)[:, None]
        against[against < _LEAST_SHIFT] = 0
        offered = against * np.where(against > 0, actual.asset_capacity[when, plants], 0)
        by_firm = sums_by(offered, market.plant_firm, len(market.firms))
        smaller = np.sort(by_firm[:, ~actual.fringe], axis=1)[:, :-_SUPPLIERS_TESTED]
        relief[rows] = by_firm.sum(axis=1)
        rest[rows] = smaller.sum(axis=1) + by_firm[:, actual.fringe].sum(axis=1)
        need[rows] = (against * dispatch[when]).sum(axis=1)
    need[need < actual.least_quantity] = 0
    rsi3 = np.divide(rest, need, out=np.full(len(need), np.inf), where=need > 0)
    tests = {
        "line": Names(links.names, line),
        "relief": relief,
        "need": need,
        "rsi3": rsi3,
        "competitive": 1 * (rsi3 >= PIVOTAL),
    }
    return actual.axis.labelled(period, tests)
