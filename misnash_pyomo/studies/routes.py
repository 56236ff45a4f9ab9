"""The one-way routes by which an operator trades in one period: arcs, and zones' borders."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.components.designs.zonal import ZONE, ZONES, borders, within_zones
from misnash_pyomo.studies.links import FULL
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.support.arrays import Floats, Indices, Mask


class Routes(NamedTuple):
    """A border is two routes, between the first nodes of its zones."""

    names: list[str]
    source: Indices
    target: Indices
    is_used: Mask  # It carries something, or would if it had room.
    is_full: Mask
    # The causes of the price's rise along each. `rest` is 0 where it is used and not forced.
    losses: Floats
    costs: Floats
    shadow_prices: Floats
    rest: Floats


def routes(measures: Measures, period: int) -> Routes:
    market, links, prices = measures.market, measures.links, measures.prices[period]
    seen = np.arange(market.count("arcs"))
    if not market.clearing.sees_lines:
        seen = np.flatnonzero(~within_zones(market.data))
    arcs = links.lines + seen
    names = [links.names[arc] for arc in arcs.tolist()]
    loss, cost = (measures.axis.column("arcs", name)[period, seen] for name in ("loss", "cost"))
    ends = np.array([links.source[arcs], links.target[arcs]])
    numbers = np.array([links.flows[period, arcs], links.limits[period, arcs], loss, cost])
    if (trade := measures.value("trade")) is not None:
        found, zone, zones = borders(market.data), market.data[ZONE], market.data.names(ZONES)
        crossings = np.array([np.r_[found.source, found.target], np.r_[found.target, found.source]])
        names += [f"{zones[start]} to {zones[end]}" for start, end in crossings.T.tolist()]
        ends = np.c_[ends, np.array([np.argmax(zone == k) for k in range(len(zones))])[crossings]]
        limits = np.broadcast_to(np.concatenate(found[2:], -1), (len(trade), crossings.shape[1]))
        flows = np.r_[trade[period], -trade[period]].clip(min=0)
        numbers = np.c_[numbers, [flows, limits[period], 0 * flows, 0 * flows]]
    (source, target), (flow, limit, loss, cost) = ends, numbers

    # An arc's own fee would be arbitrary where it is closed.
    margin = (1 - loss) * prices[target] - prices[source] - cost
    if measures.market.clearing.firms_sell and np.isfinite(limit).any():
        margin = measures.value("arc_fees")[period] * (limit > 0)
    is_used = (flow > measures.least_quantity) | (margin > measures.least_price)
    is_full = is_used & (flow >= FULL * limit)
    losses, costs = is_used * loss * prices[target], is_used * cost
    shadow_prices = is_full * np.maximum(margin, 0)
    rest = prices[target] - prices[source] - losses - costs - shadow_prices
    return Routes(names, source, target, is_used, is_full, losses, costs, shadow_prices, rest)
