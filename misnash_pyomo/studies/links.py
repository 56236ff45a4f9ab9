"""Lines and arcs together, and how full they are."""

from functools import cached_property

import numpy as np

from misnash_pyomo.markets.components.investment import built_as
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.support.arrays import Floats, Indices, Mask

FULL = 1 - 1e-6  # Of a limit: an interior-point method stops just short of it.


class Network:
    """A market's lines, then its arcs."""

    def __init__(self, market: Market) -> None:
        lines, arcs = market.count("lines"), market.count("arcs")
        self.lines = lines  # How many of them are lines.
        self.noun = "link" if lines and arcs else "arc" if arcs else "line"
        self.names = [*market.names("lines"), *market.names("arcs")]
        self.source, self.target = (
            np.r_[market.column("lines", end), market.column("arcs", end)].astype(np.intp)
            for end in ("from", "to")
        )

    def __len__(self) -> int:
        return len(self.names)


class Links(Network):
    """The network at an equilibrium. Arrays are periods by links.

    In the zonal design, lines have their flows after redispatch.
    """

    def __init__(self, equilibrium: Outcome) -> None:
        market = equilibrium.market
        super().__init__(market)
        self._equilibrium, self._axis = equilibrium, Axis(market)
        axis, lines, value = self._axis, self.lines, equilibrium.value
        self.durations = axis.weights
        self.flows = np.zeros((len(axis), len(self)))
        self.limits = np.c_[axis.column("lines", "limit"), axis.column("arcs", "capacity")]
        if lines:
            self.flows[:, :lines] = value("flow")
        if arcs := len(self) - lines:
            self.flows[:, lines:] = value("shipment").reshape(len(axis), -1, arcs).sum(axis=1)
        if (new := value("new_lines")) is not None:
            self.limits[:, :lines] += axis.column("lines", "new_limit") * new
        if (new := value("new_arcs")) is not None:
            new = new[built_as(market.data)]
            self.limits[:, lines:] += axis.column("arcs", "new_capacity") * new

    @cached_property
    def shadow_prices(self) -> Floats:
        """By period and line: what one more unit of flow from `from` to `to` is worth."""
        value, lines = self._equilibrium.value, self.lines
        if not self._axis.market.clearing.sees_lines:
            return np.sign(self.flows[:, :lines]) * value("shadow_price")
        worth = value("prices") if value("fee") is None else value("fee")
        rise = worth[..., self.target[:lines]] - worth[..., self.source[:lines]]
        return rise - self._axis.column("lines", "reactance") * value("loop_price")

    def direction(self, line: int, periods: Indices) -> Floats:
        """1 or −1: the way that a line flows, or would if it might carry anything."""
        cells = periods, line
        is_open = self.limits[cells] > 0
        return np.sign(np.where(is_open, self.flows[cells], self.shadow_prices[cells]))

    @cached_property
    def loading(self) -> Floats:
        """Flow as a share of the limit, by period. One that may carry nothing is always full."""
        full = np.ones_like(self.flows)
        return np.divide(np.abs(self.flows), self.limits, out=full, where=self.limits > 0)

    @cached_property
    def is_full(self) -> Mask:
        return self.loading >= FULL

    @cached_property
    def time_full(self) -> Floats:
        """The share of the time in which each carries all that it may."""
        return self._axis.share(self.is_full)

    def fullest(self) -> Indices:
        """Those that are ever full, from the one that is so for longest."""
        return np.argsort(-self.time_full, kind="stable")[: np.count_nonzero(self.time_full)]

    @cached_property
    def rents(self) -> Floats:
        """Over the horizon: a line earns the difference in prices, and an arc its fee."""
        value, lines = self._equilibrium.value, self.lines
        margins = np.zeros(self.flows.shape)
        if lines:
            worth = value("prices") if value("fee") is None else value("fee")
            margins[:, :lines] = worth[..., self.target[:lines]] - worth[..., self.source[:lines]]
        if len(self) > lines:
            margins[:, lines:] = value("arc_fees")
        return self._axis.total(margins * self.flows)

    def by_rent(self) -> Indices:
        """Those that are ever full, from the one that earns most."""
        full = self.fullest()
        return full[np.argsort(-self.rents[full], kind="stable")]
