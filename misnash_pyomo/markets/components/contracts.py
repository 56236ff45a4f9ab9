"""Forward contracts. A firm gains nothing from a higher price on what it has already sold."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components.curves import curves
from misnash_pyomo.markets.components.pool import has_network, islands
from misnash_pyomo.markets.components.setup import is_pool
from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap
from misnash_pyomo.markets.declaration.data import (
    FIRMS,
    NODES,
    Column,
    Data,
    Rule,
    Table,
    finite,
    per_row,
)
from misnash_pyomo.markets.declaration.model import Component, Model

CONTRACTS = Table("contracts", "contract")
FIRM = Column(CONTRACTS, "firm", refers=FIRMS)
NODE = Column(CONTRACTS, "node", -1, refers=NODES)
QUANTITY = Column(CONTRACTS, "quantity")
PRICE = Column(CONTRACTS, "price", math.nan)

_TRACE = 1e-30  # Of sales, so that a period without any has a mean price too.


class Contracts(Component):
    columns = (FIRM, NODE, QUANTITY, PRICE)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from finite(data, QUANTITY)
        yield Rule(PRICE, np.isinf(data[PRICE]), "must be a finite number")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if not data.count(CONTRACTS):
            return
        node, has_demand = data[NODE], per_row(~np.isnan(curves(data).intercept))
        if not is_pool(data):
            yield Rule(FIRM, node < 0, "has a contract with no node, as only a pool allows")
            yield Rule(NODE, (node >= 0) & ~has_demand[node], "has no demand to sell to")
        elif len(np.unique(islands(data)[has_demand])) > 1:
            yield Rule(FIRM, node < 0, "needs a node for its contract: several islands have demand")

    def declare(self, model: Model) -> None:
        data, contracts, firm = model.data, model.rows(CONTRACTS), model.link(FIRM)
        points = model.maps["demand_nodes_among"]
        nodes = np.where(data[NODE] < 0, points.indices[0], data[NODE])
        site = model.index_map("contract_node", contracts, model.nodes, nodes)
        if is_pool(data):
            place = site.then(model.maps["node_island"])
        else:
            at_points = np.searchsorted(points.indices, nodes)
            place = model.index_map("contract_place", contracts, points.source, at_points)
        quantity = model.column(QUANTITY, "contract_quantity")
        relief = model["markup_rate"] * model.total("contracted", quantity, firm, place)
        model.add(model["position"], -model.duration * relief)
        model.named["markup"] -= relief

        # A contract is settled for the difference between its price and the spot price.
        if data.has(PRICE):
            priced = model.parameter("is_priced", ~np.isnan(data[PRICE]), contracts)
            price = model.parameter("contract_price", np.nan_to_num(data[PRICE]), contracts)
            difference = price - self._spot_price(model, site, place)
            model.pay(priced * quantity * difference, "consumers", firm)

    def _spot_price(self, model: Model, site: IndexMap, place: IndexMap) -> Expression:
        """That of its node, or without one the mean of what consumers pay."""
        if not is_pool(model.data):
            return model["inverse_demand"].at(place) * model["served"].at(place)
        prices, nowhere = model["prices"], model.data[NODE] < 0
        if not (has_network(model.data) and nowhere.any()):
            return prices.at(site)
        bought = model["total_sales"] + _TRACE
        at_points = prices.at(model.maps["demand_nodes_among"])
        mean = model.total("spent", at_points * bought) / model.total("bought", bought)
        share = model.parameter("has_no_node", nowhere, site.source)
        return share * mean + (1 - share) * prices.at(site)
