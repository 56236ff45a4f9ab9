"""Finds beliefs about the lines and arcs that the equilibrium bears out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from misnash_pyomo.markets.congestion.beliefs import directions
from misnash_pyomo.markets.congestion.network import Loading, Network
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import warn
from misnash_pyomo.support.wording import listed

Solve = Callable[[Equations, Outcome | None], Equilibrium]

TOLERANCE = 1e-6  # Of a room or a worth, in the network's units.
_MOST_ROUNDS = 60


def settle(market: Market, solve: Solve, start: Outcome | None) -> Equilibrium:
    """The equilibrium with congestion anticipated, from that with congestion given."""
    network = Network(market.data)
    found = solve(Equations(market, beliefs=_given(network, market)), start)
    loading = Loading(network, found)
    beliefs = np.zeros(loading.room.shape)
    steps = beliefs.copy()
    for done in range(_MOST_ROUNDS):
        too_low = (loading.worth > TOLERANCE) & (beliefs < 1)
        too_high = (loading.room > TOLERANCE) & (beliefs > 0)
        unsettled = (too_low | too_high).any(axis=1)
        is_current = done or (network.arriving == 1).all()
        if (is_current and not unsettled.any()) or done == _MOST_ROUNDS - 1:
            break
        way = 1.0 * too_low - too_high
        sizes = np.where(steps == 0, 1.0, np.abs(steps) / np.where(way * steps < 0, 2, 1))
        steps = np.where(way != 0, way * sizes, steps)
        beliefs = np.clip(beliefs + way * sizes, 0, 1)
        found = solve(Equations(market, beliefs=directions(network, beliefs)), found)
        loading = Loading(network, found)
    names = tuple((market.flat.periods or ["1"])[period] for period in np.flatnonzero(unsettled))
    if names:
        warn(_caution(market.flat, names))
    return replace(found, unsettled_periods=names)


def _given(network: Network, market: Market) -> Floats:
    """The beliefs of firms that take congestion as given: each island has one β."""
    islands = market.islands == np.unique(market.islands[network.points.nodes])[:, None]
    response = network.response() @ islands[:, network.points.nodes].T
    falls = np.divide(1.0, response, out=np.zeros(response.shape), where=response > 0)
    return np.sqrt(falls)[..., None] * islands


def _caution(market: Market, names: tuple[str, ...]) -> str:
    where = ""
    if market.periods:
        where = f" in {len(names):,} of {len(market.periods):,} periods ({listed(names, str)})"
    return (
        f"Anticipated congestion did not settle{where}: the lines and arcs that are full are not "
        "quite those that the firms expect. The results hold for the firms' last beliefs."
    )
