"""The pool design: each node has one price, and a firm is paid it for its net output."""

import numpy as np

from misnash_pyomo.markets.components import arcs, grid
from misnash_pyomo.markets.components.curves import demand_points
from misnash_pyomo.markets.components.setup import is_pool
from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap
from misnash_pyomo.markets.declaration.data import NODES, Data
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.model import Component, Model
from misnash_pyomo.support.arrays import Indices


def has_network(data: Data) -> bool:
    return grid.has_grid(data) or data.count(arcs.ARCS) > 0


def islands(data: Data) -> Indices:
    """The island of each node. Lines and arcs join nodes; without any, all are one island."""
    if not has_network(data):
        return np.zeros(data.count(NODES), np.intp)
    return grid.connected_parts(data, (grid.SOURCE, grid.TARGET), (arcs.SOURCE, arcs.TARGET))


class Pool(Component):
    def is_used(self, data: Data) -> bool:
        return is_pool(data)

    def declare(self, model: Model) -> None:
        firms, nodes, typical, duration = model.firms, model.nodes, model.typical, model.duration
        among, bought = model.maps["demand_nodes_among"], model["total_sales"]
        parts = islands(model.data)
        count = int(parts.max()) + 1
        zones = model.index_set("islands", count, lambda: [f"island{k + 1}" for k in range(count)])
        island = model.index_map("node_island", nodes, zones, parts)

        place = nodes.itself if has_network(model.data) else island
        price = model.multiplier(
            "nodal_price", "node_balance", place.target, row_size=typical.per_node, is_price=True
        )
        model.balance(price, place)
        model.add(bought, -duration * model["inverse_demand"])
        model.variables["total_sales"].row_scales = tuple(duration * s for s in model.price_scales)
        model.supply(-bought, among)

        # The multiplier carries the mark-up into the rows of all that makes up the net output.
        size = typical.traded / firms.size
        output = model.decision("net_output", firms, zones, owner=firms.itself, size=size)
        effect = model.multiplier("price_effect", "firm_output", firms, zones, row_size=size)
        model.balance(effect, island)
        model.constrain(effect, -output)
        fall = self._price_fall(model, among.then(island))
        rate = model["conduct"] * fall
        model.add(output, duration * rate * output)

        model.named |= {
            "position": output,
            "price_fall": fall,
            "markup_rate": rate,
            "markup": rate * output,
            "prices": price.at(place),
            "demand": model.total("demand", bought, among),
        }
        model.report("prices", node=nodes, price=model["prices"], sales=model["demand"])

    def _price_fall(self, model: Model, island: IndexMap) -> Expression:
        """β = 1/Σ(1/b): how far one more unit lowers an island's prices. 0 if it has no demand."""
        values, zones = Values(), island.target
        served = values[model.total("served_nodes", model["served"], island).symbol] > 0
        unserved = model.parameter("unserved", ~served, zones)
        responses = model["served"] / model["price_drop"]
        response = model.total("demand_response", responses, island)
        if responses.variables:
            points = demand_points(model.data, model.learning)
            usual = model.parameter("usual_response", points.size / points.height, island.source)
            size = values[model.total("usual", usual, island).symbol]
            size = np.where(size > 0, size, 1.0)
            response = model.define(
                "demand_response", "response_total", zones, lower=0.0, start=size, size=size,
                row_size=size,
            )  # fmt: skip
            model.add(response, response)
            model.add(response.at(island), -responses)
        return (1 - unserved) / (response + unserved)
