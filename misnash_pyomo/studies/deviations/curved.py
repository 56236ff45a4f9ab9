"""Carries a best reply over from demand's tangents to its true curves, as a lower bound."""

from __future__ import annotations

import numpy as np

from misnash_pyomo.markets.components.curves import price_law
from misnash_pyomo.markets.congestion.network import Loading
from misnash_pyomo.studies.deviations.clearing import Clearing, Tangent
from misnash_pyomo.studies.deviations.search import Choice, Reply, best_reply
from misnash_pyomo.support.arrays import Floats

_REPLIES, _CLEARINGS = 8, 20  # The most rounds of each.
_WORK = 60
_LEAST_SALES = 1e-4  # Of a node's size. At 0 a curve may be flat or upright.
_MOST_FALL = 0.3  # The share of its sales that an isoelastic node keeps in one round, at least.
_SAME_SALES = 1e-5  # The error in a price is about its square.


def tangent_at(loading: Loading, period: int, sales: Floats | None = None) -> Tangent | None:
    """The tangents at these sales, or at the outcome's. None where all demand is linear."""
    points, by_period = loading.network.points, loading.network.by_period
    if not points.is_curved:
        return None
    parts = points.intercept, points.slope, points.exponent, points.size, points.served
    intercept, slope, exponent, size, served = (by_period(part)[period] for part in parts)
    old = loading.sales[period]
    at = np.maximum(old if sales is None else sales, _LEAST_SALES * size)
    response = served / (slope * exponent * at ** (exponent - 1))
    rise = price_law(intercept, slope, exponent, at) - price_law(intercept, slope, exponent, old)
    return Tangent(response, served * (at - old) + response * rise)


def on_curves(
    loading: Loading, period: int, choice: Choice, first: Reply, precision: float
) -> Reply:
    """Reply again at the tangents that the last reply led to. Then clear with the outputs held."""
    nothing = Reply(0.0, 0 * first.changes, None, False)
    points, by_period = loading.network.points, loading.network.by_period
    parts = points.size, points.served, points.isoelastic
    size, served, isoelastic = (by_period(part)[period] for part in parts)
    reply, sales = first, loading.sales[period]
    for round_number in range(_REPLIES + _CLEARINGS):
        if reply.sales is None:
            break
        reached = np.where(served, reply.sales, 0.0)
        if (np.abs(reached - sales) <= _SAME_SALES * size).all():
            return reply._replace(is_best=False) if reply.gain > 0 else nothing
        if round_number == _REPLIES:
            choice = choice._replace(lower=reply.changes, upper=reply.changes)
        sales = np.maximum(reached, _MOST_FALL * isoelastic * sales)
        clearing = Clearing(loading, period, tangent_at(loading, period, sales))
        reply = best_reply(clearing, choice, precision, _WORK, -np.inf)
    return nothing
