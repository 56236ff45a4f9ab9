"""Solves a market without lines in the firms' marginal costs alone.

The nodes and the plants answer the marginal costs exactly, and Newton's method balances each
firm's sales and output. It moves levels `weight · marginal cost + output`, which rise along both
the flat and the steep parts of a merit order. Active-set steps would climb it one plant at a time.
"""

from collections.abc import Callable

import numpy as np

from misnash_pyomo.markets.accelerators import responses
from misnash_pyomo.markets.accelerators.reduced import Dense
from misnash_pyomo.markets.accelerators.slopes import dampings
from misnash_pyomo.markets.equations import Blocks, Equations, Parameters
from misnash_pyomo.support.arrays import Floats

_MOST_TRIALS = 50
_SHORTER = 0.4
_MOST_SHORTENINGS = 4  # The imbalance has plateaus, so a step is taken in the end.
# The firms are balanced to this share of their sales, or of the levels, which limit the accuracy.
_BALANCED = 1e-13
_ROUNDING = 1e-15


class Shortcut:
    def __init__(self, equations: Equations, given: Parameters, least_steepness: float) -> None:
        self._equations, self._given = equations, given
        self._least_steepness = least_steepness
        market = equations.market
        firms, nodes = len(market.firms), len(market.demand_nodes)
        self._conduct = market.conduct
        owners = market.plant_firm
        in_order = (owners[:-1] <= owners[1:]).all()
        order = np.arange(len(owners)) if in_order else np.argsort(owners, kind="stable")
        self._order = order.view(np.uint64)
        self._firsts = np.searchsorted(owners, np.arange(firms + 1), sorter=order).astype(np.uint64)
        self._plants = np.empty((4, len(market.cost)))
        plants = equations.model.variables["generation"]
        columns = market.cost, 2 * market.quadratic_cost, plants.lower, plants.upper
        for row, column in zip(self._plants, columns, strict=True):
            row[:] = column if in_order else np.take(column, order)
        self._costs = self._plants[:2].copy()
        self._node_size = equations.points.size
        self._first_weight = (self._node_size / equations.points.height).sum()
        self._outcomes = np.empty((nodes, 7))
        self._gain, self._absorbed = np.empty((2, nodes, firms))
        self._dense = Dense()

    @np.errstate(all="ignore")
    def approach(self, start: Floats, go_on: Callable[[float], bool]) -> Floats | None:
        """A point at or near the solution. None if the method loses its way or must stop."""
        before, point = self._equations.split(start), np.empty(len(start))
        x = self._equations.split(point)
        x.marginal_cost[:], x.total_sales[:] = before.marginal_cost, before.total_sales
        sales_damping, damping = dampings(self._equations, self._given)
        responses.set_plants(
            self._costs, self._order, before.generation, damping, self._least_steepness,
            self._plants,
        )  # fmt: skip
        if not self._balance(
            x, self._node_terms(before, sales_damping), before.sales.sum(axis=1), go_on
        ):
            return None
        costs = x.marginal_cost
        responses.write_sales(costs, self._conduct, self._outcomes, x.sales)
        responses.write_generation(costs, self._plants, self._firsts, self._order, x.generation)
        x.theta[:] = self._outcomes[: len(x.theta), 0]
        return point

    def _balance(
        self, x: Blocks, nodes: Floats, output: Floats, go_on: Callable[[float], bool]
    ) -> bool:
        """Newton's method, with steps shortened until the imbalance falls."""
        costs = x.marginal_cost
        sales, rises, direction = np.zeros((3, len(costs)))
        weights = np.full(len(costs), self._first_weight)
        levels, last_error, shortenings = weights * costs + output, np.inf, 0
        self._pivots = np.zeros(0)
        for _ in range(_MOST_TRIALS):
            responses.dispatch(
                levels + direction, weights, self._plants, self._firsts, costs, output, rises
            )
            responses.clear_nodes(costs, self._conduct, nodes, x.total_sales, self._outcomes, sales)
            error, scale = np.abs(sales - output).sum(), sales.sum() + output.sum()
            if error <= _BALANCED * scale + _ROUNDING * (weights @ np.abs(costs)):
                return True
            if not go_on(error / scale):
                break
            if not error < last_error and shortenings < _MOST_SHORTENINGS:
                direction *= _SHORTER
                shortenings += 1
                continue
            gains = self._linearize(costs)
            weights = np.where(gains > 0, gains, weights)
            slopes = np.where(gains + rises > 0, gains + rises, weights)
            step = self._newton_step(slopes, sales - output)
            # A firm with output and no sales gains nothing until its cost is below some price.
            unsold = (gains + rises == 0) & (output > 0)
            step[unsold] += self._outcomes[:, 1].max() - costs[unsold]
            levels, direction = weights * costs + output, (weights + rises) * step
            last_error, shortenings = error, 0
        return False

    def _linearize(self, costs: Floats) -> Floats:
        """Update how sales answer the marginal costs. Returns each firm's answer to its own."""
        pivots = self._outcomes[:, -1]
        # While every node keeps its pivot, the matrix is all but sure to be the same.
        if not np.array_equal(pivots, self._pivots):
            self._pivots, self._gains = pivots.copy(), np.zeros(len(costs))
            responses.sales_slopes(
                costs, self._conduct, self._outcomes, self._gain, self._absorbed, self._gains
            )
            if len(costs) <= len(pivots):
                self._cross_effects = self._absorbed.T @ self._gain
        return self._gains

    def _newton_step(self, slopes: Floats, imbalance: Floats) -> Floats:
        """Solve `(diag(slopes) − absorbedᵀ · gain) step = imbalance`, on its smaller side."""
        if len(slopes) <= len(self._pivots):
            self._dense.factor(1 / slopes, self._cross_effects.copy())
            return self._dense.solve(imbalance)
        scaled = self._gain / slopes
        self._dense.factor(np.ones(len(scaled)), scaled @ self._absorbed.T)
        return (imbalance + self._dense.solve(scaled @ imbalance) @ self._absorbed) / slopes

    def _node_terms(self, before: Blocks, sales_damping: Floats) -> Floats:
        """The rows that `clear_nodes` reads: demand where θ is 0, θ's shares in it, and θ's row."""
        equations, given, learning = self._equations, self._given, self._equations.learning
        values = equations.values(before._replace(theta=np.zeros(len(before.theta))), given)
        planned = equations.model["planned_intercept"], equations.model["planned_slope"]
        intercept, slope = (values.of(part, part.sets) for part in planned)
        points = equations.points
        shares = [0.0, 0.0]
        theta_terms: list[Floats | float] = [0.0] * 4
        if learning:
            shares[learning.unknown == "slope"] = 1 / (given.k[0] + 1)
            damping = given.epsilon * learning.theta_weight
            theta_terms = [given.price, damping, learning.low, learning.high]
        terms = (
            intercept, shares[0], slope, shares[1], points.exponent, points.origin_shift,
            *theta_terms, sales_damping, self._node_size,
        )  # fmt: skip
        nodes = np.empty((len(intercept), len(terms)))
        for column, term in zip(nodes.T, terms, strict=True):
            column[:] = term
        return nodes
