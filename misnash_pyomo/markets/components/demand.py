"""Demand at each node, and in a firm's system the unknown that explains the last price."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components import curves as law
from misnash_pyomo.markets.declaration.algebra import Expression, Reference
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    FIRMS,
    NODES,
    PERIODS,
    Data,
    Rule,
    per_row,
    positive,
)
from misnash_pyomo.markets.declaration.model import Model, Typical

_LEAST_SHARE = 1e-3  # Of the smallest node's size.


def price_at(model: Model, sales: Expression) -> Expression:
    return law.price_law(
        model["planned_intercept"], model["planned_slope"], model["exponent"], sales
    )


class Demand(Component):
    """Names `total_sales`, its price `inverse_demand`, and that price's `price_drop`."""

    columns = (law.INTERCEPT, law.SLOPE, law.EXPONENT, *law.REFERENCE, law.FORM)

    def rules(self, data: Data) -> Iterator[Rule]:
        intercept, slope = data[law.INTERCEPT], data[law.SLOPE]
        direct = ~(np.isnan(intercept) & np.isnan(slope))
        cure = "must be a finite number (leave both intercept and slope empty for no demand)"
        yield Rule(law.INTERCEPT, direct & ~np.isfinite(intercept), cure)
        yield Rule(
            law.SLOPE,
            direct & (np.isnan(slope) if data.count(PERIODS) else ~np.isfinite(slope)),
            cure,
        )
        yield Rule(law.SLOPE, slope <= 0, "must be positive")
        yield positive(data, law.EXPONENT)
        if not any(map(data.has, (*law.REFERENCE, law.FORM))):
            return
        price, quantity, elasticity = (data[column] for column in law.REFERENCE)
        both = direct & ~np.isnan(price + quantity + elasticity)
        cure = "stands beside an intercept and slope. Give one form of demand at a node, not both"
        yield Rule(law.REFERENCE_PRICE, both, cure)
        wanted = ~direct & ~np.isnan(quantity) & (quantity != 0)
        lacking = ~direct & np.isnan(quantity) & ~np.isnan(price + elasticity)
        yield Rule(law.REFERENCE_QUANTITY, lacking, "must be a number: 0 is no demand")
        for column in law.REFERENCE_PRICE, law.REFERENCE_QUANTITY:
            yield Rule(column, wanted & positive(data, column).broken, "must be positive")
        usable = np.isfinite(elasticity) & (elasticity != 0)
        yield Rule(law.ELASTICITY, wanted & ~usable, "must be a finite number other than 0")
        size = np.abs(law.curves(data).slope)
        extreme = (
            wanted & usable & (price > 0) & (quantity > 0) & ~((size > 1e-200) & (size < 1e200))
        )
        yield Rule(law.ELASTICITY, extreme, "is too near 0 to compute with in these units")
        cure = "cannot bend a demand that has a reference point. Use the column demand"
        yield Rule(law.EXPONENT, wanted & (data[law.EXPONENT] != 1), cure)
        cure = "needs a reference_price, reference_quantity and elasticity in place of the slope"
        yield Rule(law.FORM, direct & (data[law.FORM] == 1), cure)

    def cautions(self, data: Data) -> Iterator[str]:
        exponent, firms = data[law.EXPONENT], data.count(FIRMS)
        proven = (exponent >= 1) & (exponent <= 3) & (firms * (exponent - 1) < 3 * exponent - 1)
        if (doubtful := ~proven & ~np.isnan(data[law.INTERCEPT])).any():
            node = int(per_row(doubtful).argmax())
            yield (
                f"The equilibrium may not be unique: node {data.names(NODES)[node]!r} has the "
                f"exponent {exponent[..., node].max():g} with {firms} firms. Uniqueness is proven "
                "for exponents σ from 1 to 3 with fewer than (3σ−1)/(σ−1) firms."
            )
        for column in filter(data.has, law.REFERENCE):
            if (unused := per_row(~np.isnan(data[column] + data[law.INTERCEPT]))).any():
                name = data.names(column.table)[int(unused.argmax())]
                yield f"The {column.name} of node {name!r} is not used: it has a slope."

    def is_used(self, data: Data) -> bool:
        return True

    def declare(self, model: Model) -> None:
        points = law.demand_points(model.data, model.learning)
        among = model.subset("demand_nodes", model.nodes, points.chosen)
        nodes, size = among.source, points.size.reshape(-1, len(points.nodes)).mean(axis=0)
        traded = float(min(size.sum(), model.most_supply or np.inf))
        # All nodes share one unit: their money is the same, and the interior path is shorter.
        least = _LEAST_SHARE * float(size.min() / size.mean())
        model.typical = Typical(float(points.height.mean()), traded, traded / len(size), least)

        intercept = model.parameter("intercept", points.intercept, nodes, mutable=True)
        slope = model.parameter("slope", points.slope, nodes, mutable=True)
        if model.learning:
            estimate = self._estimate(model, points)
            is_slope = model.learning.unknown == "slope"
            intercept, slope = (intercept, estimate) if is_slope else (estimate, slope)
        for name in "exponent", "height", "served", "origin_shift":
            model.named[name] = model.parameter(name, getattr(points, name), nodes)
        model.named |= {"planned_intercept": intercept, "planned_slope": slope}

        total = model.design.total_sales(
            model, nodes, points.is_curved | ~points.served, size=model.typical.per_node,
            upper=np.where(points.served, np.inf, 0.0),
            start=np.where(points.isoelastic, 1.0, points.is_curved / 2) * points.size,
        )  # fmt: skip
        price = model.named["inverse_demand"] = price_at(model, total + model["origin_shift"])
        model.named["price_drop"] = -price.derivative(total)
        # An isoelastic price may be far from its reference, and is measured against itself.
        level = model.parameter("price_level", points.height * ~points.isoelastic, nodes)
        model.price_scales = scales = (level, price_at(model, total) - intercept)
        if model.learning:
            self._explain_price(model, points, price, scales)

    def _estimate(self, model: Model, points: law.DemandPoints) -> Expression:
        """The paper's θ̂ = (θ + k·ϑ̄)/(k+1)."""
        learning, nodes = model.learning, model.sets["demand_nodes"]
        assert learning is not None
        low, high = (end.reshape(points.shape) for end in (learning.low, learning.high))
        theta = model.define(
            "theta", "price_explained", nodes, lower=low, upper=high, size=np.maximum(-low, high),
            row_size=model.typical.price,
        )  # fmt: skip
        k = model.parameter("k", 0.0, mutable=True)
        model.named["epsilon"] = model.parameter("epsilon", 1.0, mutable=True)
        belief = model.parameter("belief", getattr(points, learning.unknown), nodes, mutable=True)
        return (theta + k * belief) / (k + 1)

    def _explain_price(
        self,
        model: Model,
        points: law.DemandPoints,
        price: Expression,
        scales: tuple[Expression, ...],
    ) -> None:
        """θ must explain the last price seen. The sign makes each row rise with its θ."""
        theta: Reference = model["theta"]
        assert model.learning is not None
        seen = model.parameter("price", points.intercept, model.sets["demand_nodes"], mutable=True)
        model.add(theta, price - seen if model.learning.unknown == "intercept" else seen - price)
        model.variables["theta"].row_scales = scales
