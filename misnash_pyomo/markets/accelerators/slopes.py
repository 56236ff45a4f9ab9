"""The derivatives that the kernels need at each node, from the declared price and θ's row."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.algebra import ZERO
from misnash_pyomo.markets.equations import Equations, Parameters
from misnash_pyomo.support.arrays import Floats


class Slopes(NamedTuple):
    """Per node, the derivatives of the price and of its drop, by the total S and by θ."""

    price_drop: Floats
    drop_by_total: Floats
    price_by_theta: Floats
    drop_by_theta: Floats
    theta_by_total: Floats  # These two are of θ's row.
    theta_by_theta: Floats
    sales_damping: Floats  # ε in each row's units
    generation_damping: float


class NodeSlopes:
    def __init__(self, problem: MarketProblem) -> None:
        self._problem, model = problem, problem.equations.model
        total, theta = model["total_sales"], model.named.get("theta")
        row = sum((value for target, value in model.terms if target == theta), ZERO)
        price, drop = model["inverse_demand"], model["price_drop"]
        by_theta = [part.derivative(theta) if theta else ZERO for part in (price, drop, row)]  # type: ignore[arg-type]
        self._formulas = (
            drop,
            drop.derivative(total),
            *by_theta[:2],
            row.derivative(total),
            by_theta[2],
        )
        self._sets, self._shape = total.sets, total.symbol.shape

    def at(self, x: Floats) -> Slopes:
        problem, values = self._problem, self._problem.values(x)
        numbers = (
            np.full(self._shape, values.of(formula, self._sets)) for formula in self._formulas
        )
        return Slopes._make((*numbers, *dampings(problem.equations, problem.given)))


def dampings(equations: Equations, given: Parameters) -> tuple[Floats, float]:
    """What ε adds to the diagonal of the sales rows, per node, and of the generation rows."""
    learning = equations.learning
    if learning is None:
        return np.zeros(equations.sizes.total_sales), 0.0
    return given.epsilon * learning.sales_weight, given.epsilon[0] * learning.generation_weight
