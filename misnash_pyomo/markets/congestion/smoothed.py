"""A market in which each limit's room times its worth is a small gap instead of 0.

There the operator's answer is smooth, and the belief that is true of a limit is
`worth/(worth + room)`. As the gap closes, each limit tends to one of the three settled cases.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.congestion.barrier import Bounded
from misnash_pyomo.markets.congestion.beliefs import Operator, believed
from misnash_pyomo.markets.congestion.firms import Firms
from misnash_pyomo.markets.congestion.network import Loading
from misnash_pyomo.markets.congestion.supply import Supply
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.support.arrays import Floats, Indices

_FAR = 1e4  # Stands for infinite room.
_FEW_LIMITS = 24  # Up to so many are all watched.
_NEAR = 0.1  # Of its range. A limit with more room than this need not be watched.
_LEEWAY = 10  # Times the gap, added to each room so that even a closed arc has an interior.


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def picked(values: Floats, columns: Indices) -> Floats:
    return np.take_along_axis(values, columns, 1)


class Residuals(NamedTuple):
    """Of some periods, with what a Newton step needs of the firms' believed system."""

    supply: Floats  # The rows of the feeding variables, without their bounds.
    operator: Floats
    beliefs: Floats
    inverse: Floats
    core: Floats
    pressure: Floats  # By limit and strategic firm: how its belief moves the believed system.


class Smoothed:
    """Each period watches its `limits` that are nearest. The others are worth nothing.

    `variables` are those of each period's `Operator`, and end with the limits' `worth`.
    """

    def __init__(self, loading: Loading, outcome: Outcome, supply: Supply, gap: float) -> None:
        self.network = network = loading.network
        self.supply, self.every = supply, np.arange(network.periods)
        firms = Firms(outcome, loading)
        strategic = np.flatnonzero(firms.conduct.any(axis=0))
        self.conduct = firms.conduct[:, supply.firm] * (supply.firm >= 0)
        self.belongs = 1.0 * (supply.firm[:, None] == strategic)
        self.counts = (firms.weights[strategic][:, supply.firm] * (supply.firm >= 0)).T
        self._exposures = (
            np.stack([firms.exposure(f) for f in strategic.tolist()], 2) / network.quantity
        )

        # Prices and rows as they would be if no limit were worth anything.
        room, worth = np.minimum(loading.room, _FAR), loading.worth
        self.free = free = network.parts + network.arcs
        nothing = np.zeros((network.periods, network.places)), np.zeros((network.periods, free))
        prices, self._rows = network.answer(nothing[0], np.hstack([nothing[1], -worth]))
        self._rows[:, free:] += room
        self._prices = (loading.prices / network.price + prices)[:, supply.place]

        self._ranges = np.where(room < _FAR, loading.ranges, 1.0)
        count = int((room < _FAR).sum(axis=1).max())
        if count > _FEW_LIMITS:
            priced = int((worth > np.sqrt(gap) * room + 1e-7).sum(axis=1).max())
            count = min(count, 2 * network.arcs + 2 * priced + 2)
        self.limits = np.argsort(room / self._ranges - worth, axis=1)[:, : max(count, 1)]
        spare = picked(room - worth, self.limits)
        total = np.sqrt(spare**2 + 4 * gap)
        larger = (total + np.abs(spare)) / 2
        self.room = np.where(spare > 0, larger, gap / larger)
        self.variables = np.hstack([nothing[1], gap / self.room])
        self.worth = self.variables[:, free:]
        self.beliefs = self.worth / total
        self.matrix, self.lifts, self._pushed, self._offsets = self._operator(self.every)

        rows = supply.rows.copy()
        actual = loading.prices[:, supply.place] / network.price
        rows[supply.feeding] -= supply.paid * picked(actual, supply.site)
        self.bounded = Bounded(supply.start, supply.lower, supply.upper, rows, gap)
        self.couple()

    def couple(self) -> None:
        """Bring each variable's `held` row up to date with the other variables."""
        self.held = self.supply.rows + self.supply.coupling @ (self.bounded.x - self.supply.start)

    def own_rows(self, which: Indices) -> Floats:
        moved = self.bounded.x[which] - self.supply.start[which]
        return self.held[which] + self.supply.diagonal[which] * moved

    def residuals(self, periods: Indices, gap: float) -> Residuals:
        supply, free, fed = self.supply, self.free, self._fed(periods)
        matrix, lifts, beliefs = self.matrix[periods], self.lifts[periods], self.beliefs[periods]
        inverse, core = believed(matrix, beliefs)
        pushed = self._pushed[periods] + lifts @ (fed[..., None] * self.counts)
        expected = -core @ pushed
        markups = -self.conduct[periods] * ((lifts.mT @ expected) * self.belongs).sum(axis=2)
        variables, room = self.variables[periods], self.room[periods]
        earned = self._prices[periods] + times(lifts.mT, variables) - markups
        rows = self._offsets[periods] + times(matrix, variables) + times(lifts, fed)
        rows[:, free:] += _LEEWAY * gap - room
        paid = supply.paid[periods] * picked(earned, supply.site[periods])
        return Residuals(
            self.own_rows(supply.feeding[periods]) - paid,
            rows,
            (1 - beliefs) * variables[:, free:] - beliefs * room,
            inverse,
            core,
            (matrix @ expected + pushed - expected)[:, free:],
        )

    def watch(self, gap: float) -> None:
        """In each period, put the nearest limit that is not watched in place of the farthest."""
        network, every = self.network, self.every
        variables = np.zeros(self._rows.shape)
        variables[:, : self.free] = self.variables[:, : self.free]
        np.put_along_axis(variables, self.free + self.limits, self.worth, 1)
        fed = network.by_place(self._fed(every), self.supply.place)
        room = (self._rows + network.answer(fed, variables)[1])[:, self.free :]
        others, watched = room / self._ranges, self.room / picked(self._ranges, self.limits)
        np.put_along_axis(others, self.limits, np.inf, 1)
        periods = np.flatnonzero(others.min(axis=1) < np.minimum(watched.max(axis=1) / 2, _NEAR))
        if len(periods):
            cells, new = (periods, watched[periods].argmax(axis=1)), others[periods].argmin(axis=1)
            spare = np.maximum(room[periods, new], np.sqrt(gap))
            self.limits[cells], self.room[cells], self.worth[cells] = new, spare, gap / spare
            self.beliefs[cells] = gap / (gap + spare**2)
            wholes = self.matrix, self.lifts, self._pushed, self._offsets
            for whole, part in zip(wholes, self._operator(periods), strict=True):
                whole[periods] = part

    def _fed(self, periods: Indices) -> Floats:
        """What each site has put in since the start."""
        which = self.supply.feeding[periods]
        moved = self.bounded.x[which] - self.supply.start[which]
        return self.supply.at_sites(self.supply.fed[periods] * moved, periods)

    def _operator(self, periods: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        """Its matrix, how it lifts the sites' prices, the exposures' push on it, and its rows."""
        operator, rows = Operator(self.network, periods, self.limits[periods]), self._rows[periods]
        offsets = np.hstack([rows[:, : self.free], picked(rows, self.free + self.limits[periods])])
        lifts = operator.prices[:, :, self.supply.place]
        return operator.matrix, lifts, operator.prices @ self._exposures[periods], offsets
