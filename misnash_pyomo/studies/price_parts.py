"""Splits a period's prices into the island's mean and a term for each cause of a difference."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.components.designs.zonal import ZONE
from misnash_pyomo.markets.components.grid import connected
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.routes import Routes, routes
from misnash_pyomo.studies.shift_factors import ShiftFactors
from misnash_pyomo.support.arrays import Floats, Indices, Mask

Terms = list[tuple[str, Floats]]  # Each has a name, and an amount at each node.


class PriceParts(NamedTuple):
    """`energy` and all terms add up to the price, at each node of the island."""

    energy: float
    links: Terms  # Of the full lines, arcs and borders.
    others: Terms


def price_parts(measures: Measures, period: int, island: Mask) -> PriceParts:
    prices, trade = measures.prices[period], routes(measures, period)
    priced, full = island & ~np.isnan(prices), np.flatnonzero(trade.is_full & island[trade.source])
    links = _line_terms(measures, period, island)
    if measures.market.clearing.firms_sell:
        # Without resale, each node has mark-ups and routes of its own.
        links += [(trade.names[route], np.zeros(len(prices))) for route in full]
        others, rest = [], "local sales"
    else:
        # Routes set the price levels of the grids that they join, and pass the lines' terms on.
        levels = _levels(_grids(measures), trade)
        links = [(name, t + levels(t[trade.source] - t[trade.target])) for name, t in links]
        alone = np.arange(len(trade.names)) == full[:, None]
        links += [
            (trade.names[r], levels(alone[k] * trade.shadow_prices)) for k, r in enumerate(full)
        ]
        rises = {
            "losses": trade.losses,
            "transport costs": trade.costs,
            "minimum flows": trade.is_used * trade.rest,
            "no trade": ~trade.is_used * trade.rest,
        }
        others, rest = [(name, levels(rise)) for name, rise in rises.items()], "other rules"

    def mean(values: Floats) -> float:
        return float(measures.mean_by_sales(values, np.array([period]), priced)[0])

    links, others = ([(name, t - mean(t)) for name, t in terms] for terms in (links, others))
    others.append((rest, prices - mean(prices) - sum(term for _, term in links + others)))
    real = [(name, t) for name, t in others if np.abs(t[priced]).max() > measures.least_price]
    return PriceParts(mean(prices), links, real)


def _line_terms(measures: Measures, period: int, island: Mask) -> Terms:
    links = measures.links
    if not (links.lines and measures.market.clearing.sees_lines):
        return []
    shadow, lines = links.shadow_prices[period], slice(links.lines)
    is_closed = (links.limits[period, lines] == 0) & (np.abs(shadow) <= measures.least_price)
    full = np.flatnonzero(links.is_full[period, lines] & island[links.source[lines]] & ~is_closed)
    shifts = ShiftFactors(measures, full)
    return [
        (links.names[line], -shadow[line] * shifts.of(line, np.array([period]))[0])
        for line in full.tolist()
    ]


def _grids(measures: Measures) -> Indices:
    """For each node, the number of its zone, or of the part that lines hold together."""
    market, links = measures.market, measures.links
    if not market.clearing.sees_lines:
        return market.data[ZONE]
    return connected(len(market.nodes), links.source[: links.lines], links.target[: links.lines])


def _levels(grids: Indices, trade: Routes) -> Callable[[Floats], Floats]:
    """From rises along the routes, the price level of each node's grid.

    Routes in use count, and unused ones where nothing else joins two grids. Where several lead the
    same way, a rise is shared as a current is among equal wires.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    source, target, count = grids[trade.source], grids[trade.target], int(grids.max()) + 1
    joined = connected(count, source[trade.is_used], target[trade.is_used])
    counts = np.flatnonzero(trade.is_used | (joined[source] != joined[target]))
    ones = sparse.csr_array(sparse.identity(count))
    incidence = ones[target[counts]] - ones[source[counts]]
    anchors = ones[np.unique(connected(count, source, target), return_index=True)[1]]
    factors = splu(sparse.csc_array(incidence.T @ incidence + anchors.T @ anchors))
    return lambda rises: factors.solve(incidence.T @ rises[counts])[grids]
