"""The bilateral design: each firm chooses its sales at each node, and nobody resells."""

import numpy as np

from misnash_pyomo.markets.components.arcs import ARCS
from misnash_pyomo.markets.components.demand import price_at
from misnash_pyomo.markets.components.setup import is_pool
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.model import Component, Model


class Bilateral(Component):
    """Like `Pool`, it names the `position` of each firm at each place, and its `markup_rate`."""

    def is_used(self, data: Data) -> bool:
        return not is_pool(data)

    def declare(self, model: Model) -> None:
        firms, nodes, typical, duration = model.firms, model.nodes, model.typical, model.duration
        among, total = model.maps["demand_nodes_among"], model.variables["total_sales"]
        sales = model.decision(
            "sales", firms, among.source, owner=firms.itself, size=typical.per_node / firms.size,
            lower=0.0, upper=np.expand_dims(total.upper, -2),
            start=np.expand_dims(total.start, -2) / firms.size,
            row_scales=tuple(duration * scale for scale in model.price_scales),
        )  # fmt: skip
        rate = model["conduct"] * model["price_drop"]
        model.add(sales, duration * rate * sales - duration * model["inverse_demand"])
        model.add(total.whole(), total.whole() - sales)
        model.supply(-sales, among)

        # With arcs a firm ships its own goods, and so has a marginal cost at each node.
        places = (nodes,) if model.data.count(ARCS) else ()
        row_size = typical.traded / firms.size
        cost = model.multiplier("marginal_cost", "firm_balance", firms, *places, row_size=row_size)
        model.balance(cost, nodes.itself if places else None)

        sold = model.total("sold", sales, among.source.itself)
        price = price_at(model, sold)
        model.pay(price * sales, "consumers", firms.itself)
        served = model.total("is_served", model["served"], among)  # 0/0 leaves no price.
        model.named |= {
            "position": sales,
            "markup_rate": rate,
            "markup": rate * sales,
            "prices": model.total("prices", model["served"] * price, among) / served,
            "demand": model.total("demand", sold, among),
            "firm_sales": model.total("firm_sales", sales, firms.itself, among),
        }
        model.report("prices", node=nodes, price=model["prices"], sales=model["demand"])
        model.report("sales", firm=firms, node=nodes, sales=model["firm_sales"])
