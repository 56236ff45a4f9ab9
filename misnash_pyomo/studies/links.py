"""Lines and arcs together, and how full they are."""

from functools import cached_property
from typing import Any

import numpy as np

from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices

_FULL = 1 - 1e-6  # Of a limit: an interior-point method stops just short of it.


class Network:
    """A market's lines, then its arcs."""

    def __init__(self, market: Market) -> None:
        lines, arcs = market.count("lines"), market.count("arcs")
        self.noun = "link" if lines and arcs else "arc" if arcs else "line"
        self.names = [*market.names("lines"), *market.names("arcs")]
        self.source, self.target = (
            np.r_[market.column("lines", end), market.column("arcs", end)].astype(np.intp)
            for end in ("from", "to")
        )

    def __len__(self) -> int:
        return len(self.names)


class Links(Network):
    """The network at an equilibrium. `flows` and `limits` are periods by links."""

    def __init__(self, equilibrium: Outcome) -> None:
        market = equilibrium.market
        super().__init__(market)
        self.durations = market.durations
        periods, lines, arcs = len(self.durations), market.count("lines"), market.count("arcs")
        self.flows, self.limits = np.zeros((2, periods, len(self)))
        if lines:
            self.flows[:, :lines] = equilibrium.flows
            self.limits[:, :lines] = market.column("lines", "limit")
        if equilibrium.shipments is not None:
            self.flows[:, lines:] = equilibrium.shipments.reshape(periods, -1, arcs).sum(axis=1)
            self.limits[:, lines:] = market.column("arcs", "capacity")
        if equilibrium.new_arc_capacity is not None:
            self.limits[:, lines:] += equilibrium.new_arc_capacity

    @cached_property
    def loading(self) -> Floats:
        """Flow as a share of the limit, by period. One that may carry nothing is always full."""
        full = np.ones_like(self.flows)
        return np.divide(np.abs(self.flows), self.limits, out=full, where=self.limits > 0)

    @cached_property
    def time_full(self) -> Floats:
        """The share of the time in which each carries all that it may."""
        return share_of_time(self.loading >= _FULL, self.durations)

    def fullest(self) -> Indices:
        """Those that are ever full, from the one that is so for longest."""
        return np.argsort(-self.time_full, kind="stable")[: np.count_nonzero(self.time_full)]


def share_of_time(holds: Any, durations: Floats) -> Floats:
    """For a condition with a first axis of periods. Exactly 1 if it always holds."""
    return np.where(holds.all(axis=0), 1.0, durations @ holds / durations.sum())
