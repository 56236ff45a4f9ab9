"""The bilateral design: each firm chooses its sales at each node, and nobody resells."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from misnash_pyomo.markets.components import arcs, contracts, grid, investment, plants, storage
from misnash_pyomo.markets.components.curves import curves
from misnash_pyomo.markets.components.demand import price_at
from misnash_pyomo.markets.components.designs.design import Design
from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap, IndexSet
from misnash_pyomo.markets.declaration.data import FIRMS, Data, Rule, per_row
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Indices


class Bilateral(Design):
    name, firms_sell, position, quantity = "bilateral", True, "sales", "sales"
    summary = "Each firm chooses its sales at each node, and nobody resells."

    def rules(self, data: Data) -> Iterator[Rule]:
        for column in filter(data.has, (plants.MINIMUM, investment.NEW_MINIMUM)):
            yield Rule(column, data[column] < 0, "must not be negative")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if count := data.count(arcs.ARCS):
            cause = "starts an arc, and the bilateral design cannot have both lines and arcs"
            first = (np.arange(count) == 0) & grid.has_grid(data)
            yield Rule(arcs.SOURCE, first, f"{cause}. Set the design to pool in settings")
            cause = "needs one operator of the arcs, as in a pool"
            yield Rule(arcs.MINIMUM, data[arcs.MINIMUM] > 0, cause)
        if data.count(contracts.CONTRACTS):
            node, has_demand = data[contracts.NODE], per_row(~np.isnan(curves(data).intercept))
            yield Rule(
                contracts.FIRM, node < 0, "has a contract with no node, as only a pool allows"
            )
            yield Rule(contracts.NODE, (node >= 0) & ~has_demand[node], "has no demand to sell to")

    def cautions(self, data: Data) -> Iterator[str]:
        if not data.count(storage.STORAGE):
            return
        owner = data[storage.FIRM]
        fed = per_row(data[storage.INFLOW] > 0) | (data[storage.INITIAL] > 0)
        if not (supplied := np.isin(owner, np.append(data[plants.FIRM], owner[fed]))).all():
            yield (
                f"Firm {data.names(FIRMS)[owner[supplied.argmin()]]!r} has nothing to charge its "
                "storage from: in the bilateral design a store takes only its owner's supply. To "
                "let it buy, set the design to pool."
            )

    def islands(self, data: Data) -> Indices:
        return arcs.islands(data)

    def total_sales(self, model: Model, nodes: IndexSet, is_bounded: Any, **terms: Any) -> Any:
        # S ≥ 0 holds anyway. As a bound it keeps S^σ defined.
        lower, size = np.where(is_bounded, 0.0, -np.inf), terms["size"]
        return model.define("total_sales", "node_total", nodes, lower=lower, row_size=size, **terms)

    def declare(self, model: Model) -> None:
        firms, nodes, typical = model.firms, model.nodes, model.typical
        among, total = model.maps["demand_nodes_among"], model.variables["total_sales"]
        places = np.searchsorted(among.indices, np.arange(nodes.size)).clip(
            max=among.source.size - 1
        )
        model.index_map("node_place", nodes, among.source, places)
        sales = model.named["position"] = model.decision(
            "sales", firms, among.source, owner=firms, size=typical.per_node / firms.size,
            lower=0.0, upper=np.expand_dims(total.upper, -2),
            start=np.expand_dims(total.start, -2) / firms.size, row_scales=model.price_scales,
        )  # fmt: skip
        rate = model.named["markup_rate"] = model["conduct"] * model["price_drop"]
        model.mark_up(sales, rate, sales)
        model.add(sales, -model["inverse_demand"])
        sold = model.total("sold", sales, among.source)
        model.equate(total, sold)
        model.supply(-sales, among)

        # With arcs a firm ships its own goods, and so has a marginal cost at each node.
        sites = (nodes,) if model.data.count(arcs.ARCS) else ()
        row_size = typical.traded / firms.size
        cost = model.multiplier("marginal_cost", "firm_balance", firms, *sites, row_size=row_size)
        model.balance(cost, nodes.itself if sites else None)

        price = price_at(model, sold)
        model.pay(price * sales, "consumers", firms)
        served = model.total("is_served", model["served"], among)  # 0/0 leaves no price.
        model.named |= {
            "prices": model.total("prices", model["served"] * price, among) / served,
            "demand": model.total("demand", sold, among),
            "firm_sales": model.total("firm_sales", sales, firms, among),
        }
        model.report("prices", node=nodes, price=model["prices"], sales=model["demand"])
        model.report("sales", firm=firms, node=nodes, sales=model["firm_sales"])

    def line_prices(self, model: Model) -> Expression:
        free = np.append(0, np.full(model.nodes.size - 1, np.inf))  # Fixed up to one constant.
        fee = model.multiplier(
            "fee", "node_balance", model.nodes, row_size=model.typical.per_node, lower=-free,
            upper=free, is_price=True,
        )  # fmt: skip
        model.balance(fee, model.nodes.itself)
        model.report("prices", fee=fee)
        return fee

    def spot_price(self, model: Model, site: IndexMap, has_node: Any) -> Expression:
        return (model["inverse_demand"] * model["served"]).at(site.then(model.maps["node_place"]))
