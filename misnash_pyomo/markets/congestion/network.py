"""The network over which a pool clears, and how an outcome loads it."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.components import arcs, grid, investment
from misnash_pyomo.markets.components.curves import demand_points
from misnash_pyomo.markets.congestion.ptdf import Ptdf
from misnash_pyomo.markets.declaration.data import NODES, PERIODS, Data
from misnash_pyomo.support.arrays import Floats, Indices


def adding(groups: Indices, count: int) -> sparse.csr_array:
    """`values @ adding(groups, count)` sums the last axis of `values` by group."""
    size = len(groups)
    return sparse.csr_array((np.ones(size), groups, np.arange(size + 1)), (size, count))


class Limits(NamedTuple):
    """Where each kind of limit stands in the list of all."""

    forward: slice  # Of lines.
    backward: slice
    full: slice  # Of arcs.
    empty: slice
    priced_out: slice  # Of nodes with demand, which cannot buy less than nothing.


class Network:
    """Places, each with one price, and the lines and arcs between them.

    A place is a node, or in a pool without lines and arcs all nodes. Arrays by period have that
    axis also in a market without periods.
    """

    def __init__(self, data: Data) -> None:
        self.data, self.periods = data, max(data.count(PERIODS), 1)
        nodes = np.arange(data.count(NODES))
        self.place: Indices = nodes if arcs.has_network(data) else np.zeros_like(nodes)
        self.places = int(self.place.max()) + 1
        self.line_ends = data[grid.SOURCE], data[grid.TARGET]
        self.ptdf = Ptdf(self.places, *self.line_ends, data[grid.REACTANCE])
        self.parts = int(self.ptdf.parts.max()) + 1
        self.arc_ends = data[arcs.SOURCE], data[arcs.TARGET]
        self.arriving = self.by_period(1 - data[arcs.LOSS])
        self.points = demand_points(data)
        self.point_place = self.place[self.points.nodes]
        self.lines, self.arcs = len(self.line_ends[0]), len(self.arc_ends[0])
        ends = np.cumsum([0, self.lines, self.lines, self.arcs, self.arcs, len(self.point_place)])
        self.limits = Limits(*(slice(*pair) for pair in pairwise(ends.tolist())))
        # Those of a typical node.
        self.price, self.quantity = float(self.points.height.mean()), float(self.points.size.mean())

    def by_period(self, values: Any) -> Floats:
        if values is None:
            return np.zeros((self.periods, 0))
        return np.broadcast_to(values, (self.periods, np.shape(values)[-1]))

    def at_places(self, values: Floats, nodes: Indices) -> Floats:
        """The sums at each place, of values that belong to these nodes."""
        return values @ adding(self.place[nodes], self.places)

    def response(self) -> Floats:
        """1/b by period and node with linear demand."""
        return self.by_period(self.points.served / self.points.slope)


class Loading:
    """By period, what an outcome sends through the network, and what each limit is worth.

    A line's shadow price has the sign of its flow. An arc's margin is what one more unit sent
    would earn. A node's excess is how far its price is above the most that it would pay.
    """

    def __init__(self, network: Network, outcome: Any) -> None:
        data, by_period = network.data, network.by_period
        self.network = network
        first_nodes = np.unique(network.place, return_index=True)[1]
        self.prices = prices = by_period(outcome.prices)[:, first_nodes]

        self.sales = np.maximum(by_period(outcome.value("total_sales")), 0.0)
        self.response = by_period(network.points.served / outcome.value("price_drop"))
        excess = prices[:, network.point_place] - outcome.value("inverse_demand")
        self.excess = np.where(network.points.served, np.maximum(excess, 0.0), 0.0)

        source, target = network.line_ends
        self.flows, self.limits = by_period(outcome.flows), by_period(data[grid.LIMIT])
        if outcome.new_line_capacity is not None:
            self.limits = self.limits + data[investment.NEW_LIMIT] * outcome.new_line_capacity
        loops = data[grid.REACTANCE] * by_period(outcome.value("loop_price"))
        self.shadow_prices = prices[:, target] - prices[:, source] - loops

        source, target = network.arc_ends
        sent, most = by_period(outcome.shipments), data[arcs.CAPACITY]
        if outcome.new_arc_capacity is not None:
            twin, built = data[investment.TWIN], outcome.new_arc_capacity
            most = most + data[investment.NEW_CAPACITY] * np.where(twin < 0, built, built[twin])
        self.can_fall, self.can_rise = sent - data[arcs.MINIMUM], most - sent
        self.margins = network.arriving * prices[:, target] - prices[:, source] - data[arcs.COST]

    @property
    def room(self) -> Floats:
        """How far each of the network's `limits` is, in its units."""
        sales = np.where(self.network.points.served, self.sales, np.inf)
        lines = self.limits - self.flows, self.limits + self.flows
        room = np.hstack([*lines, self.can_rise, self.can_fall, sales])
        return np.maximum(room, 0.0) / self.network.quantity

    @property
    def worth(self) -> Floats:
        """What one more unit of room is worth at each, in the network's units."""
        lines = self.shadow_prices, -self.shadow_prices
        worth = np.hstack([*lines, self.margins, -self.margins, self.excess])
        return np.maximum(worth, 0.0) / self.network.price
