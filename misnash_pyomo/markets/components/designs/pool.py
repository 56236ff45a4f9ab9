"""The pool design: each node has one price, and a firm is paid it for its net output."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from misnash_pyomo.markets.components import arcs, conduct, contracts
from misnash_pyomo.markets.components.curves import curves, demand_points
from misnash_pyomo.markets.components.designs.design import Design
from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap, IndexSet
from misnash_pyomo.markets.declaration.data import Data, Rule, per_row
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Indices

_TRACE = 1e-30  # Of sales, so that a period without any has a mean price too.


class Pool(Design):
    name, firms_sell, position, quantity = "pool", False, "net_output", "output"
    summary = "Each node has one price, and firms are paid it for their net output there."

    def conflicts(self, data: Data) -> Iterator[Rule]:
        cause = "cannot have a conduct of its own in a pool. Give each firm one, in firms"
        yield Rule(conduct.NODE, np.ones(data.count(conduct.OVERRIDES), bool), cause)
        if data.count(contracts.CONTRACTS):
            with_demand = self.islands(data)[per_row(~np.isnan(curves(data).intercept))]
            cause = "needs a node for its contract: several islands have demand"
            yield Rule(
                contracts.FIRM, (data[contracts.NODE] < 0) & (len({*with_demand}) > 1), cause
            )

    def islands(self, data: Data) -> Indices:
        return arcs.islands(data)

    def price_places(self, model: Model) -> IndexMap:
        """Leads from each node to the place that has its price."""
        return model.nodes.itself if arcs.has_network(model.data) else model.maps["node_place"]

    def total_sales(self, model: Model, nodes: IndexSet, is_bounded: Any, **terms: Any) -> Any:
        return model.decision("total_sales", nodes, owner="consumers", lower=0.0, **terms)

    def declare(self, model: Model) -> None:
        firms, nodes, typical = model.firms, model.nodes, model.typical
        among, bought = model.maps["demand_nodes_among"], model["total_sales"]
        parts = self.islands(model.data)
        islands = model.numbered_set("islands", int(parts.max()) + 1)
        island = model.index_map("node_place", nodes, islands, parts)

        place = self.price_places(model)
        price = model.multiplier(
            "nodal_price", "node_balance", place.target, row_size=typical.per_node, is_price=True
        )
        model.balance(price, place)
        model.add(bought, -model["inverse_demand"])
        model.variables["total_sales"].row_scales = tuple(
            model.weight * s for s in model.price_scales
        )
        model.supply(-bought, among)

        # The multiplier carries the mark-up into the rows of all that makes up the net output.
        size = typical.traded / firms.size
        output = model.decision("net_output", firms, islands, owner=firms, size=size)
        effect = model.multiplier("price_effect", "firm_output", firms, islands, row_size=size)
        model.balance(effect, island)
        model.constrain(effect, -output)
        fall = self._price_fall(model, among.then(island))
        model.named |= {
            "position": output,
            "price_fall": fall,
            "markup_rate": model["conduct"] * fall,
            "prices": price.at(place),
            "demand": model.total("demand", bought, among),
        }
        model.mark_up(output, model["markup_rate"], output)
        model.report("prices", node=nodes, price=model["prices"], sales=model["demand"])

    def finish(self, model: Model) -> None:
        cost = model.worth_of_supply()
        if model.variables["nodal_price"].sets[-1] is model.sets["islands"]:
            cost = model.total("marginal_cost", cost / model.nodes.size, model.firms)
        model.named["marginal_cost"] = cost

    def line_prices(self, model: Model) -> Expression:
        return model["prices"]

    def spot_price(self, model: Model, site: IndexMap, has_node: Any) -> Expression:
        """That of its node, or without one the mean of what consumers pay."""
        prices = model["prices"]
        if has_node.all() or model.variables["nodal_price"].shape[-1] == 1:
            return prices.at(site)
        bought = model["total_sales"] + _TRACE
        at_points = prices.at(model.maps["demand_nodes_among"])
        mean = model.total("spent", at_points * bought) / model.total("bought", bought)
        share = model.parameter("has_no_node", ~has_node, site.source)
        return share * mean + (1 - share) * prices.at(site)

    def _price_fall(self, model: Model, island: IndexMap) -> Expression:
        """β = 1/Σ(1/b): how far one more unit lowers an island's prices. 0 if it has no demand."""
        values, islands = Values(), island.target
        served = values[model.total("served_nodes", model["served"], island).symbol] > 0
        unserved = model.parameter("unserved", ~served, islands)
        responses = model["served"] / model["price_drop"]
        response = model.total("demand_response", responses, island)
        if responses.variables:
            points = demand_points(model.data, model.learning)
            usual = model.parameter("usual_response", points.size / points.height, island.source)
            size = values[model.total("usual", usual, island).symbol]
            size = np.where(size > 0, size, 1.0)
            variable = model.define(
                "demand_response", "response_total", islands, lower=0.0, start=size, size=size,
                row_size=size,
            )  # fmt: skip
            model.equate(model.variables["demand_response"], response)
            response = variable
        return (1 - unserved) / (response + unserved)
