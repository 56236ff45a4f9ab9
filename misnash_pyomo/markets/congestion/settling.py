"""Finds beliefs about the lines and arcs that the equilibrium bears out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from misnash_pyomo.markets.congestion.beliefs import directions
from misnash_pyomo.markets.congestion.network import Loading, Network
from misnash_pyomo.markets.congestion.newton import Ties
from misnash_pyomo.markets.congestion.path import Path
from misnash_pyomo.markets.congestion.smoothed import Smoothed
from misnash_pyomo.markets.congestion.supply import Supply
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import NotSolvedError, warn
from misnash_pyomo.support.wording import listed

Solve = Callable[[Equations, Outcome | None], Equilibrium]

# Of a room or a worth, in the network's units: what is aimed at, and what counts as settled.
_EXACT, _SETTLED = 1e-6, 1e-4
_SHORT_HORIZON, _PLAIN_ROUNDS = 48, 4  # A longer one has one round, and if tied one attempt.
# The first gap and the damping of each attempt.
_ATTEMPTS = ((1e-3, 1.0), (1e-3, 0.03), (1e-4, 0.03), (1e-2, 0.1), (1e-4, 1.0), (3e-3, 0.003))
_MOST_NUMBERS = 2e8  # In one array of the smoothed market.


class _Trial:
    """An equilibrium for given beliefs, and by period how far it is from bearing them out."""

    def __init__(self, network: Network, found: Equilibrium, beliefs: Floats | None) -> None:
        self.found, self.loading = found, Loading(network, found)
        room, worth = self.loading.room, self.loading.worth
        self.beliefs = np.zeros(room.shape) if beliefs is None else beliefs
        self.too_low = (worth > _EXACT) & (self.beliefs < 1)
        self.too_high = (room > _EXACT) & (self.beliefs > 0)
        errors = np.maximum(worth * self.too_low, np.minimum(room, 1.0) * self.too_high).max(axis=1)
        self.error = float(np.log(np.maximum(errors / _EXACT, 1.0)).sum())
        self.inexact, self.unsettled = np.flatnonzero(errors), np.flatnonzero(errors > _SETTLED)


def settle(
    market: Market,
    solve: Solve,
    start: Outcome | None,
    deadline: float = math.inf,
) -> Equilibrium:
    """The equilibrium with congestion anticipated, from that with congestion given."""
    network = Network(market.data)
    given = _Trial(network, solve(Equations(market, beliefs=_given(network, market)), start), None)
    if not len(given.inexact) and (network.arriving == 1).all():
        return given.found

    def tried(beliefs: Floats, before: _Trial) -> _Trial:
        equations = Equations(market, beliefs=directions(network, beliefs))
        return _Trial(network, solve(equations, before.found), beliefs)

    # Most markets settle once the firms believe what they have just seen.
    latest, best = given, None
    for _ in range(_PLAIN_ROUNDS if network.periods <= _SHORT_HORIZON else 1):
        latest = tried(np.where(latest.too_low, 1.0, latest.beliefs * ~latest.too_high), latest)
        if not len(latest.inexact):
            return latest.found
        best = _better(latest, best)

    assert best is not None
    for attempt, (gap, damping) in enumerate(_ATTEMPTS):
        origin = latest if attempt else given
        supply = Supply(network, origin.found)
        if network.periods * len(supply.firm) ** 2 > _MOST_NUMBERS or not len(supply.firm):
            break
        ties = Ties(supply)
        is_tied = len(ties.sites) > 0
        periods = np.arange(network.periods) if is_tied else latest.inexact
        with threadpool_limits(1):  # The matrices are too small to share.
            smoothed = Smoothed(origin.loading, origin.found, supply, gap)
            path = Path(smoothed, ties if is_tied else None, periods, gap, damping)
            watched = path.follow(deadline)
        beliefs = latest.beliefs.copy()
        beliefs[periods] = 0.0
        beliefs[periods[:, None], smoothed.limits[periods]] = watched
        try:
            best = _better(latest := tried(beliefs, latest), best)
        except NotSolvedError:
            if time.monotonic() > deadline:
                raise
        if not len(best.unsettled):
            return best.found
        if is_tied and network.periods > _SHORT_HORIZON:
            break

    names = tuple((market.flat.periods or ["1"])[period] for period in best.unsettled.tolist())
    if names:
        warn(_caution(market.flat, names, best))
    return replace(best.found, unsettled_periods=names)


def _better(new: _Trial, old: _Trial | None) -> _Trial:
    return new if old is None or new.error <= old.error else old


def _given(network: Network, market: Market) -> Floats:
    """The beliefs of firms that take congestion as given: each island has one β."""
    islands = market.islands == np.unique(market.islands[network.points.nodes])[:, None]
    response = network.response() @ islands[:, network.points.nodes].T
    falls = np.divide(1.0, response, out=np.zeros(response.shape), where=response > 0)
    return np.sqrt(falls)[..., None] * islands


def _caution(market: Market, names: tuple[str, ...], trial: _Trial) -> str:
    network, where = trial.loading.network, ""
    if market.periods:
        where = f" in {len(names):,} of {len(market.periods):,} periods ({listed(names, str)})"
    worth = network.price * trial.loading.worth.max(initial=0.0, where=trial.too_low)
    room = network.quantity * trial.loading.room.max(initial=0.0, where=trial.too_high)
    faults = [f"a shadow price of up to {worth:.3g} that the firms do not fully foresee"] * bool(
        worth
    )
    faults += [f"room of up to {room:.3g} where they expect none"] * bool(room)
    return (
        f"Anticipated congestion did not settle{where}: a line or arc has {', or '.join(faults)}. "
        "The results are an equilibrium for those beliefs."
    )
