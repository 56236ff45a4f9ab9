"""Lines and arcs together, and how full they are."""

from functools import cached_property

import numpy as np

from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.support.arrays import Floats, Indices, Mask

_FULL = 1 - 1e-6  # Of a limit: an interior-point method stops just short of it.


class Network:
    """A market's lines, then its arcs."""

    def __init__(self, market: Market) -> None:
        lines, arcs = market.count("lines"), market.count("arcs")
        self.lines, self._nodes = lines, len(market.nodes)
        self.noun = "link" if lines and arcs else "arc" if arcs else "line"
        self.names = [*market.names("lines"), *market.names("arcs")]
        self.source, self.target = (
            np.r_[market.column("lines", end), market.column("arcs", end)].astype(np.intp)
            for end in ("from", "to")
        )

    def __len__(self) -> int:
        return len(self.names)

    def parts(self, chosen: Indices) -> Indices:
        """For each node, the number of the part that these links hold together."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        ends = self.source[chosen], self.target[chosen]
        joined = sparse.coo_array((np.ones(len(chosen)), ends), (self._nodes,) * 2)
        return connected_components(joined, directed=False)[1]


class Links(Network):
    """The network at an equilibrium. Arrays are periods by links."""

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
            twin = market.column("arcs", "twin")
            new = np.where(twin < 0, new, new[twin])
            self.limits[:, lines:] += axis.column("arcs", "new_capacity") * new

    @cached_property
    def shadow_prices(self) -> Floats:
        """What one more unit of flow from `from` to `to` is worth, beyond all that it costs."""
        value, lines, prices = self._equilibrium.value, self.lines, np.zeros(self.flows.shape)
        if lines:
            worth = value("prices") if value("fee") is None else value("fee")
            rise = worth[..., self.target[:lines]] - worth[..., self.source[:lines]]
            prices[:, :lines] = rise - self._axis.column("lines", "reactance") * value("loop_price")
        if len(self) > lines and value("firm_sales") is not None:
            prices[:, lines:] = value("arc_fees")
        elif len(self) > lines:  # Not by its fee, which is arbitrary where an arc is closed.
            loss, cost = (self._axis.column("arcs", name) for name in ("loss", "cost"))
            start, end = (value("prices")[..., at[lines:]] for at in (self.source, self.target))
            prices[:, lines:] = np.maximum((1 - loss) * end - start - cost, 0)
        return prices

    @property
    def direction(self) -> Floats:
        """1 or −1: the way that each flows, or would if it might carry anything."""
        return np.sign(np.where(self.limits > 0, self.flows, self.shadow_prices))

    @cached_property
    def loading(self) -> Floats:
        """Flow as a share of the limit, by period. One that may carry nothing is always full."""
        full = np.ones_like(self.flows)
        return np.divide(np.abs(self.flows), self.limits, out=full, where=self.limits > 0)

    @cached_property
    def is_full(self) -> Mask:
        return self.loading >= _FULL

    @cached_property
    def time_full(self) -> Floats:
        """The share of the time in which each carries all that it may."""
        return self._axis.share(self.is_full)

    def fullest(self) -> Indices:
        """Those that are ever full, from the one that is so for longest."""
        return np.argsort(-self.time_full, kind="stable")[: np.count_nonzero(self.time_full)]
