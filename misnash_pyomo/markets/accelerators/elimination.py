"""Solves a market's Newton systems by elimination.

Sales, generation and θ have diagonal blocks. Taking them out leaves the firms' marginal costs, the
nodes' totals and the grid, which `reduced` solves.
"""

import numpy as np

from misnash_pyomo.markets.accelerators import passes
from misnash_pyomo.markets.accelerators.reduced import (
    GRID_REGULARIZATION,
    Pivots,
    WithGrid,
    WithoutGrid,
)
from misnash_pyomo.markets.accelerators.slopes import NodeSlopes
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.evaluation import sum_by
from misnash_pyomo.mcp.problem import NewtonSystem
from misnash_pyomo.support.arrays import Floats


class Elimination(NewtonSystem):
    def __init__(self, problem: MarketProblem) -> None:
        self._problem, self._equations = problem, problem.equations
        self._market = market = problem.equations.market
        units = problem.units(problem.start)
        sizes, rows = map(self._equations.split, units)
        regularization = self.REGULARIZATION if market.lines is None else GRID_REGULARIZATION
        # The two large blocks have the same units for every firm and every plant.
        rows, firsts = (
            units._replace(sales=units.sales[0], generation=units.generation[0])
            for units in (rows, sizes)
        )
        self._least = sizes._make(regularization * r / s for r, s in zip(rows, firsts, strict=True))
        self._runs = passes.plant_runs(market.plant_firm)
        self._node_slopes = NodeSlopes(problem)
        self._values = np.empty(problem.size)
        self._gain, self._coupling = np.empty(sizes.sales.shape), np.empty(sizes.sales.shape)
        self._plant_gain = np.empty(len(market.cost))
        self._reduced = (
            WithoutGrid(*self._gain.shape)
            if market.lines is None
            else WithGrid(market, self._least)
        )

    @np.errstate(all="ignore")
    def move_to(self, x: Floats) -> Floats:
        self._x, self._at = x, self._equations.split(x)
        self._problem.write_values(x, self._values)
        self._slopes = self._node_slopes.at(x)
        return self._values

    def diagonal(self) -> Floats:
        market, slopes, entries = self._market, self._slopes, np.zeros(len(self._x))
        block = self._equations.split(entries)
        block.sales[:] = market.conduct[:, None] * slopes.price_drop + slopes.sales_damping
        block.generation[:] = 2 * market.quadratic_cost + slopes.generation_damping
        block.total_sales[:], block.theta[:] = 1, slopes.theta_by_theta[: len(block.theta)]
        return entries

    def residual(self) -> float:
        return self._problem._check(self._x, self._values)[0]

    @np.errstate(all="ignore")
    def refactor(self, shift: Floats) -> bool:
        market, slopes, least = self._market, self._slopes, self._least
        held = self._equations.split(shift)
        # How a node's total moves a sales row: for every firm, and per unit of its own sales.
        total_effect, own_effect = slopes.price_drop, slopes.drop_by_total
        if self._equations.learning:
            self._theta_gain = 1 / np.maximum(slopes.theta_by_theta + held.theta, least.theta)
            theta_by_total = -self._theta_gain * slopes.theta_by_total
            total_effect = total_effect - slopes.price_by_theta * theta_by_total
            own_effect = own_effect + slopes.drop_by_theta * theta_by_total
        firms, nodes = np.maximum(held.marginal_cost, least.marginal_cost), 1 + held.total_sales
        passes.sales_pivots(
            self._at.sales, held.sales, market.conduct, slopes.price_drop, slopes.sales_damping,
            least.sales, total_effect, own_effect, self._gain, self._coupling, firms, nodes,
        )  # fmt: skip
        passes.generation_pivots(
            held.generation, *self._runs, market.quadratic_cost,
            slopes.generation_damping, least.generation, self._plant_gain, firms,
        )  # fmt: skip
        pivots = Pivots(firms, nodes, self._gain, self._coupling, self._plant_gain)
        return self._reduced.factor(pivots, held)

    @np.errstate(all="ignore")
    def solve(self, right: Floats, step: Floats) -> None:
        market, slopes, runs = self._market, self._slopes, self._runs
        row, change = self._equations.split(right), self._equations.split(step)
        sales, generation = row.sales, row.generation
        if self._equations.learning and self._theta_gain.any():
            sales = self._without_theta(sales, self._theta_gain * row.theta)
        firms, nodes = row.marginal_cost.copy(), row.total_sales.copy()
        passes.gather_sales(sales, self._gain, firms, nodes)
        passes.gather_generation(generation, self._plant_gain, *runs, firms)
        rest = row._replace(marginal_cost=firms, total_sales=nodes)
        if market.lines is not None:
            carried = sum_by(market.plant_node, self._plant_gain * generation, len(row.fee))
            carried[market.demand_nodes] -= nodes - row.total_sales
            rest = rest._replace(fee=row.fee - carried)

        self._reduced.solve(rest, change)

        fees = np.zeros(len(nodes))
        if market.lines is not None:
            fees = change.fee[market.demand_nodes]
            generation = generation + change.fee[market.plant_node]
        costs, totals = change.marginal_cost, change.total_sales
        passes.sales_steps(sales, self._gain, self._coupling, costs, totals, fees, change.sales)
        passes.generation_steps(generation, self._plant_gain, *runs, costs, change.generation)
        if self._equations.learning:
            change.theta[:] = self._theta_gain * (row.theta - slopes.theta_by_total * totals)

    def _without_theta(self, right: Floats, theta_step: Floats) -> Floats:
        """The sales' right-hand side once θ has moved by `theta_step`."""
        slopes = self._slopes
        right = right + slopes.price_by_theta * theta_step
        if slopes.drop_by_theta.any():
            shares = self._market.conduct[:, None] * self._at.sales
            shares *= slopes.drop_by_theta * theta_step
            right -= shares
        return right
