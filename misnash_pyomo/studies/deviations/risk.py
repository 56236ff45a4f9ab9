"""Estimates for all periods at once what a firm could gain, to choose those worth a search."""

from __future__ import annotations

import numpy as np

from misnash_pyomo.markets.congestion.firms import Firms
from misnash_pyomo.markets.congestion.network import Loading, adding
from misnash_pyomo.support.arrays import Floats

_SHARES = (0.03, 0.1, 0.2, 0.35, 0.6)  # Of the output that the firm can withhold.
_TINY = 1e-9


def estimated_gains(loading: Loading, firms: Firms, firm: int) -> Floats:
    """By period. The firm withholds its least profitable output, and each limit answers alone."""
    network, own = loading.network, np.flatnonzero(firms.owner == firm)
    ptdf, in_part = network.ptdf, adding(network.ptdf.parts, network.parts)
    response = network.at_places(loading.response, network.points.nodes)
    part_response = response @ in_part
    least = _TINY * (part_response.sum(axis=1, keepdims=True) + _TINY)
    part_response = np.maximum(part_response, least)
    shares = response / part_response[:, ptdf.parts]

    def flows(injections: Floats) -> Floats:
        return ptdf.flows(injections - shares * (injections @ in_part)[:, ptdf.parts])

    margins, room = firms.margins[:, own], -firms.down[:, own]
    order = np.argsort(margins, axis=1)
    cheaper = np.empty(room.shape)
    np.put_along_axis(cheaper, order, np.take_along_axis(room, order, 1).cumsum(axis=1), 1)
    cheaper -= room

    exposure, best = firms.exposure(firm), np.zeros(network.periods)
    exposed_flows, imports = flows(exposure), _spare_imports(loading)
    for share in _SHARES:
        withheld = np.clip(share * room.sum(axis=1, keepdims=True) - cheaper, 0, room)
        lost = withheld @ adding(firms.site[own], network.places)
        short, left = lost @ in_part, (exposure - lost) @ in_part
        gain = left.sum(axis=1) * short.sum(axis=1) / part_response.sum(axis=1)
        if network.parts > 1:
            gain += (left * np.maximum(short - imports, 0) / part_response).sum(axis=1)

        moved = flows(lost)
        pressed = np.abs(loading.flows - moved) >= loading.limits * (1 - _TINY)
        lines = np.flatnonzero((pressed | (np.abs(loading.shadow_prices) > 1e-6)).any(axis=0))
        rows, limits = ptdf.rows(lines), loading.limits[:, lines]
        # How far a unit of its shadow price lowers a line's flow.
        means = shares @ rows.T
        part = ptdf.parts[network.line_ends[0][lines]]
        relief = np.maximum(response @ (rows**2).T - part_response[:, part] * means**2, least)
        shadow = loading.shadow_prices[:, lines]
        wanted = loading.flows[:, lines] - moved[:, lines] + relief * shadow
        rise = (wanted - np.clip(wanted, -limits, limits)) / relief - shadow
        rise = np.clip(rise, -network.points.height.max(), network.points.height.max())
        by_line = rise * (moved - exposed_flows)[:, lines]
        gain += by_line.max(axis=1, initial=0.0)
        best = np.maximum(best, firms.conduct[:, firm] * gain - (margins * withheld).sum(axis=1))
    return best


def _spare_imports(loading: Loading) -> Floats:
    """By period and part of the grid: how much more the arcs would bring at the present prices."""
    network = loading.network
    source, target = (network.ptdf.parts[end] for end in network.arc_ends)
    is_open = (np.abs(loading.margins) < 1e-6 * network.points.height.mean()) & (source != target)
    more = np.where(is_open, np.minimum(loading.can_rise, 1 / _TINY), 0.0)
    less = np.where(is_open, loading.can_fall, 0.0)
    return more @ adding(target, network.parts) + less @ adding(source, network.parts)
