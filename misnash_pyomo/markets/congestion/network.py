"""The network over which a pool clears, and how an outcome loads it."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.components import arcs, grid, investment
from misnash_pyomo.markets.components.curves import demand_points
from misnash_pyomo.markets.components.designs import zonal
from misnash_pyomo.markets.components.designs.choice import design_of
from misnash_pyomo.markets.congestion.ptdf import Ptdf
from misnash_pyomo.markets.declaration.data import NODES, PERIODS, Data
from misnash_pyomo.markets.equilibrium import Outcome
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

    A place is a node or a zone, or in a pool without lines and arcs all nodes. A border is an arc
    each way. Arrays by period have that axis also in a market without periods.
    """

    def __init__(self, data: Data) -> None:
        self.data, self.periods = data, max(data.count(PERIODS), 1)
        nodes, self.is_zonal = np.arange(data.count(NODES)), not design_of(data).sees_lines
        places = data[zonal.ZONE] if self.is_zonal else nodes * arcs.has_network(data)
        self.place: Indices = places
        self.places = int(self.place.max()) + 1
        self.seen_lines = seen = slice(0 if self.is_zonal else None)
        self.line_ends = data[grid.SOURCE][seen], data[grid.TARGET][seen]
        self.ptdf = Ptdf(self.places, *self.line_ends, data[grid.REACTANCE][seen])
        self.parts = int(self.ptdf.parts.max()) + 1

        source, target = places[data[arcs.SOURCE]], places[data[arcs.TARGET]]
        self.seen_arcs = source != target
        none: Any = np.zeros(0, np.intp)
        self.borders = borders = (
            zonal.borders(data) if self.is_zonal else zonal.Borders(*[none] * 4)
        )
        self.arc_ends = (
            np.r_[source[self.seen_arcs], borders.source, borders.target],
            np.r_[target[self.seen_arcs], borders.target, borders.source],
        )
        self.arriving = 1 - self.by_arc(data[arcs.LOSS])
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

    def by_arc(self, values: Any, forth: Any = 0.0, back: Any = 0.0) -> Floats:
        """The values of the market's own arcs, and then those of the borders each way."""
        own = self.by_period(values)[:, self.seen_arcs]
        shape = self.periods, len(self.borders.source)
        return np.hstack([own, np.broadcast_to(forth, shape), np.broadcast_to(back, shape)])

    def at_places(self, values: Floats, nodes: Indices) -> Floats:
        """The sums at each place, of values that belong to these nodes."""
        return self.by_place(values, self.place[nodes])

    def by_place(self, values: Floats, places: Indices) -> Floats:
        return values @ adding(places, self.places)

    def response(self) -> Floats:
        """1/b by period and node with linear demand."""
        return self.by_period(self.points.served / self.points.slope)

    def answer(self, fed: Floats, variables: Floats) -> tuple[Floats, Floats]:
        """How the prices and the rows of an `Operator` with all limits change, in all periods."""
        levels, sent, worth = np.split(variables, [self.parts, self.parts + self.arcs], axis=1)
        forward, backward, full, empty, excess = (worth[:, kind] for kind in self.limits)
        source, target = self.arc_ends
        prices = levels[:, self.ptdf.parts] - self.ptdf.weighed(forward - backward)
        bought = self.response() * (excess - prices[:, self.point_place])
        bought *= self.price / self.quantity
        left = fed + self.by_place(self.arriving * sent, target) - self.by_place(sent, source)
        left -= self.by_place(bought, self.point_place)
        flows, surplus = self.ptdf.flows(left), left @ adding(self.ptdf.parts, self.parts)
        loss = prices[:, source] - self.arriving * prices[:, target] + full - empty
        return prices, np.hstack([surplus, loss, -flows, flows, -sent, sent, bought])


class Loading:
    """By period, what an outcome sends through the network, and what each limit is worth.

    A line's shadow price has the sign of its flow. An arc's margin is what one more unit sent
    would earn. A node's excess is how far its price is above the most that it would pay.
    """

    def __init__(self, network: Network, outcome: Outcome) -> None:
        data, by_period = network.data, network.by_period
        self.network, value = network, outcome.value
        first_nodes = np.unique(network.place, return_index=True)[1]
        self.prices = prices = by_period(value("prices"))[:, first_nodes]

        self.sales = np.maximum(by_period(value("total_sales")), 0.0)
        self.response = by_period(network.points.served / value("price_drop"))
        excess = prices[:, network.point_place] - value("inverse_demand")
        self.excess = np.where(network.points.served, np.maximum(excess, 0.0), 0.0)

        (source, target), seen, limits = network.line_ends, network.seen_lines, data[grid.LIMIT]
        if (built := value("new_lines")) is not None:
            limits = limits + data[investment.NEW_LIMIT] * built
        self.flows, self.limits = by_period(value("flow"))[:, seen], by_period(limits)[:, seen]
        loops = data[grid.REACTANCE][seen] * by_period(value("loop_price"))
        self.shadow_prices = prices[:, target] - prices[:, source] - loops

        (source, target), borders, most = network.arc_ends, network.borders, data[arcs.CAPACITY]
        if (built := value("new_arcs")) is not None:
            twin = data[investment.TWIN]
            most = most + data[investment.NEW_CAPACITY] * np.where(twin < 0, built, built[twin])
        trade = by_period(value("trade"))
        sent = network.by_arc(value("shipment"), np.maximum(trade, 0), np.maximum(-trade, 0))
        self.can_fall = sent - network.by_arc(data[arcs.MINIMUM])
        self.can_rise = network.by_arc(most, borders.forth, borders.back) - sent
        delivered = network.arriving * prices[:, target]
        self.margins = delivered - prices[:, source] - network.by_arc(data[arcs.COST])

    @property
    def room(self) -> Floats:
        """How far each of the network's `limits` is, in its units."""
        sales = np.where(self.network.points.served, self.sales, np.inf)
        lines = self.limits - self.flows, self.limits + self.flows
        room = np.hstack([*lines, self.can_rise, self.can_fall, sales])
        return np.maximum(room, 0.0) / self.network.quantity

    @property
    def ranges(self) -> Floats:
        """What each room may be set against, to tell how near it is. Arcs are always near."""
        network = self.network
        arcs, sales = np.full((network.periods, 2 * network.arcs), 1e9), self.sales.max(axis=0)
        ranges = np.hstack(
            [self.limits, self.limits, arcs, np.broadcast_to(sales / 2, self.sales.shape)]
        )
        return np.maximum(ranges / network.quantity, 0.01)

    @property
    def worth(self) -> Floats:
        """What one more unit of room is worth at each, in the network's units."""
        lines = self.shadow_prices, -self.shadow_prices
        worth = np.hstack([*lines, self.margins, -self.margins, self.excess])
        return np.maximum(worth, 0.0) / self.network.price
