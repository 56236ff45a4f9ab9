"""Tells whether a market's declared rows are exactly those that the single-period kernels solve."""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.algebra import ZERO, Constant, Expression, Reference
from misnash_pyomo.markets.declaration.rows import Term
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.support.arrays import Floats


def has_kernel_rows(equations: Equations) -> bool:
    """Two sums of terms are the same if they agree with a random number for each symbol."""
    model = equations.model
    if model.time:
        return False
    try:
        rows = list(_kernel_rows(equations))
    except KeyError:  # The market lacks something that the kernels need.
        return False
    declared = model.terms
    if equations.learning:  # The kernels take any row for θ that reads only its own node.
        own = {model["theta"], model["total_sales"]}
        declared = [t for t in declared if t.target != model["theta"] or {*t.value.variables} - own]
    blocks = {target.symbol.name for target, _ in rows} | {"theta"}
    draw = random.Random(0)
    numbers: dict[Reference, float] = defaultdict(lambda: draw.uniform(1, 2))
    theirs = _sums(declared, numbers)
    ours = _sums((Term(target, part) for target, row in rows for part in row.summands()), numbers)
    return model.variables.keys() <= blocks and all(
        math.isclose(ours[key], theirs[key], rel_tol=1e-12) for key in {*ours, *theirs}
    )


def _sums(terms: Iterable[Term], numbers: dict[Reference, float]) -> dict[Any, float]:
    sums: dict[Any, float] = defaultdict(float)
    for term in terms:
        sums[term.target, term.sets] += term.value.fold(numbers.__getitem__)
    return sums


def _kernel_rows(equations: Equations) -> Iterator[tuple[Reference, Expression]]:
    market, model, learning = equations.market, equations.model, equations.learning

    def column(name: str, values: Floats) -> Expression:
        """The declared parameter, if it has the values that the kernels read."""
        found = model.parameters.get(name)
        if found is not None and np.array_equal(found.values, values):
            return found.whole()
        if not values.size or values.min() != values.max():
            raise KeyError(name)
        return Constant(float(values.flat[0]))

    sales, output, total = model["sales"], model["generation"], model["total_sales"]
    cost, owner = model["marginal_cost"], model.maps["plant_firm"]
    rate = column("conduct", market.conduct) * model["price_drop"]
    rise = 2 * column("quadratic_cost", market.quadratic_cost)
    if learning:
        rate += model["epsilon"] * column("sales_weight", learning.sales_weight)
        rise += model["epsilon"] * learning.generation_weight
    if cost.sets != (model.firms,) or not {*model["inverse_demand"].sets} <= {*total.sets}:
        raise KeyError("marginal_cost")
    yield sales, rate * sales - model["inverse_demand"] + cost
    yield output, column("cost", market.cost) + rise * output - cost.at(owner)
    yield cost, ZERO - sales
    yield cost.at(owner), output
    yield total, total - sales
    if market.lines is None:
        return
    flow, loop, angle, fee = (model[name] for name in ("flow", "loop_price", "angle", "fee"))
    source, target = model.maps["line_from"], model.maps["line_to"]
    reactance = column("reactance", market.lines.reactance)
    for multiplier, chosen, factor in (
        (fee.at(model.maps["demand_nodes_among"]), sales, -1.0),
        (fee.at(model.maps["plant_node"]), output, 1.0),
        (fee.at(source), flow, -1.0),
        (fee.at(target), flow, 1.0),
        (loop, angle.at(source), 1.0),
        (loop, angle.at(target), -1.0),
        (loop, flow, -reactance),
    ):
        yield multiplier, chosen * factor
        yield chosen, -multiplier * factor
