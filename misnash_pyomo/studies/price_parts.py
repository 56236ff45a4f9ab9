"""Splits a period's prices into the island's mean and a term for each cause of a difference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.studies.shift_factors import ShiftFactors
from misnash_pyomo.support.arrays import Floats, Indices, Mask

LOSSES, TRANSPORT = "losses", "transport costs"
IDLE_ARCS, FORCED_FLOWS = "unused arcs", "minimum flows"
NO_RESALE, OTHER = "local sales", "other rules"


class PriceParts(NamedTuple):
    """`energy` and all terms add up to the price, at each node of the island."""

    energy: float
    links: dict[int, Floats]  # By the number of a full line or arc, a term for each node.
    others: dict[str, Floats]


def price_parts(measures: Measures, period: int, island: Mask) -> PriceParts:
    links, prices, when = measures.links, measures.prices[period], np.array([period])
    priced = island & ~np.isnan(prices)
    shadow = links.shadow_prices[period]
    full = links.is_full[period] & _is_used(measures, period) & island[links.source]
    lines = np.flatnonzero(full[: links.lines])
    shifts = ShiftFactors(measures, lines)
    terms: dict[int | str, Floats] = {
        line: -shadow[line] * shifts.of(line, when)[0] for line in lines.tolist()
    }
    if len(links) > links.lines and not measures.has_sales_by_firm:
        terms = _across_arcs(measures, period, terms, full)

    def mean(values: Floats) -> float:
        return float(measures.mean_by_sales(values, when, priced)[0])

    terms = {cause: term - mean(term) for cause, term in terms.items()}
    # Without resale, each node has mark-ups and routes of its own.
    rest = NO_RESALE if measures.has_sales_by_firm else OTHER
    terms[rest] = prices - mean(prices) - sum(terms.values())
    return PriceParts(
        mean(prices),
        {link: terms.get(link, np.zeros(len(prices))) for link in np.flatnonzero(full).tolist()},
        {
            cause: term
            for cause, term in terms.items()
            if isinstance(cause, str) and np.abs(term[priced]).max() > measures.least_price
        },
    )


def _across_arcs(
    measures: Measures, period: int, terms: dict[int | str, Floats], full: Mask
) -> dict[int | str, Floats]:
    """Arcs set the price levels of grids that no line joins, and pass the lines' terms on.

    Where several arcs lead the same way, the gap is shared as a current is among equal wires.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = measures.links
    grids = links.parts(np.arange(links.lines))
    arcs = _joining_arcs(measures, period, grids)
    if not len(arcs):
        return terms
    source, target, count = links.source[arcs], links.target[arcs], int(grids.max()) + 1
    ones = sparse.eye_array(count, format="csr")
    incidence = ones[grids[target]] - ones[grids[source]]
    # One grid of each island keeps its level.
    islands = links.parts(np.r_[np.arange(links.lines), arcs])
    anchors = np.isin(np.arange(count), grids[np.unique(islands, return_index=True)[1]])
    factors = splu((incidence.T @ incidence + sparse.diags_array(1.0 * anchors)).tocsc())

    def levels(rises: Floats) -> Floats:
        return factors.solve(incidence.T @ rises)[grids]

    passed_on = {line: t + levels(t[source] - t[target]) for line, t in terms.items()}
    return passed_on | {cause: levels(r) for cause, r in _rises(measures, period, arcs, full)}


def _joining_arcs(measures: Measures, period: int, grids: Indices) -> Indices:
    """The arcs in use between grids, and unused ones where nothing else joins two."""
    links = measures.links
    between = np.flatnonzero(grids[links.source] != grids[links.target])
    is_used = _is_used(measures, period)[between]
    joined = links.parts(np.r_[np.arange(links.lines), between[is_used]])
    apart = joined[links.source[between]] != joined[links.target[between]]
    return between[is_used | apart]


def _is_used(measures: Measures, period: int) -> Mask:
    """The links that carry something, or would if they had room."""
    links = measures.links
    is_wanted = np.abs(links.shadow_prices[period]) > measures.least_price
    return is_wanted | (np.abs(links.flows[period]) > measures.least_quantity)


def _rises(
    measures: Measures, period: int, arcs: Indices, full: Mask
) -> Iterator[tuple[int | str, Floats]]:
    """Each cause of the price's rise along these arcs."""
    links, prices = measures.links, measures.prices[period]
    loss, cost = (
        measures.axis.column("arcs", name)[period, arcs - links.lines] for name in ("loss", "cost")
    )
    is_used = _is_used(measures, period)[arcs]
    rise = prices[links.target[arcs]] - prices[links.source[arcs]]
    lost = loss * prices[links.target[arcs]]
    yield LOSSES, is_used * lost
    yield TRANSPORT, is_used * cost
    yield IDLE_ARCS, ~is_used * rise
    is_forced = is_used & (measures.axis.column("arcs", "minimum")[period, arcs - links.lines] > 0)
    yield FORCED_FLOWS, is_forced * (rise - lost - cost - links.shadow_prices[period, arcs])
    for arc in arcs[full[arcs]].tolist():
        yield arc, (arcs == arc) * links.shadow_prices[period, arc]
