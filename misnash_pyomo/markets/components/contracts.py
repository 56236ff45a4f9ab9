"""Forward contracts. A firm gains nothing from a higher price on what it has already sold."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    FIRMS,
    NODES,
    Column,
    Data,
    Rule,
    TableKey,
    finite,
)
from misnash_pyomo.markets.declaration.model import Model

CONTRACTS = TableKey("contracts", "contract")
FIRM = Column(CONTRACTS, "firm", refers=FIRMS)
NODE = Column(CONTRACTS, "node", -1, refers=NODES)
QUANTITY = Column(CONTRACTS, "quantity")
PRICE = Column(CONTRACTS, "price", math.nan)


class Contracts(Component):
    columns = (FIRM, NODE, QUANTITY, PRICE)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from finite(data, QUANTITY)
        yield Rule(PRICE, np.isinf(data[PRICE]), "must be a finite number")

    def declare(self, model: Model) -> None:
        data, contracts, firm = model.data, model.rows(CONTRACTS), model.link(FIRM)
        has_node = data[NODE] >= 0
        nodes = np.where(has_node, data[NODE], model.maps["demand_nodes_among"].indices[0])
        site = model.index_map("contract_node", contracts, model.nodes, nodes)
        quantity = model.column(QUANTITY, "contract_quantity")
        contracted = model.total("contracted", quantity, firm, site.then(model.maps["node_place"]))
        model.mark_up(model["position"], model["markup_rate"], -contracted)

        # A contract is settled for the difference between its price and the spot price.
        if data.has(PRICE):
            priced = model.parameter("is_priced", ~np.isnan(data[PRICE]), contracts)
            price = model.parameter("contract_price", np.nan_to_num(data[PRICE]), contracts)
            difference = price - model.design.spot_price(model, site, has_node)
            model.pay(priced * quantity * difference, "consumers", firm)
