"""The prices at which price takers serve a fixed load."""

from itertools import compress
from typing import Any

import numpy as np

from misnash_pyomo.markets.accelerators.horizon import HorizonProblem
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.components import risk
from misnash_pyomo.markets.declaration.data import per_row
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.feasibility.explanation import why_no_equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.modeling.diagnostics import not_solved
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import NotSolvedError
from misnash_pyomo.support.wording import counted, listed, rounded_text

_LARGEST_FOR_SIMPLEX = 300_000  # Variables. Its time grows faster than the horizon.
_INFEASIBLE = 2  # A status of SciPy's.
_ROUNDING = 1e-7


def competitive_prices(market: Market, load: Floats) -> Floats:
    """The market's own equations for risk-neutral price takers, with sales held at `load`."""
    changes: dict[tuple[str, str], Any] = {("firms", "conduct"): 0, ("firms", "risk_aversion"): 0}
    changes |= {risk.TAIL.key: risk.TAIL.default}
    if market.clearing.firms_sell:
        changes["settings", "design"] = "pool"
    equations = Equations(market.with_columns(changes).flat)
    problem = (HorizonProblem if HorizonProblem.supports(equations) else MarketProblem)(equations)
    sales = equations.slices.total_sales
    for vector in problem.lower, problem.upper, problem.start:
        vector[sales] = equations.points.of(load).ravel()
    return np.asarray(Outcome(equations=equations, x=_solved(problem)).prices)


def _solved(problem: MarketProblem) -> Floats:
    if problem.size > _LARGEST_FOR_SIMPLEX:
        point = problem._approach(problem.start, lambda _: True)
        if point is not None and problem.residual(point) <= Settings().tolerance:
            return point
    # Where prices are not unique, this gives those that other tools do. It also proves a load to
    # be too high, which an equilibrium solver would only fail to serve.
    point = _least_cost(problem)
    if not problem.equations.market.quadratic_cost.any():
        return point
    solution = Session(problem, "builtin").solve()
    if not solution.solved:
        raise not_solved(problem, solution)
    return solution.x


def _least_cost(problem: MarketProblem) -> Floats:
    """Solve the linear program whose KKT conditions the problem is, but for quadratic costs."""
    program = _Program(problem)
    result = program.solved()
    if result.status == _INFEASIBLE:
        raise NotSolvedError(f"Cannot calibrate: {_why_unserved(problem, program)}")
    if not result.success:
        raise NotSolvedError(f"Cannot calibrate: HiGHS says {result.message!r}.")
    point = np.zeros(problem.size)
    point[program.is_primal], point[program.equal] = result.x, result.eqlin.marginals
    point[program.at_least] = -result.ineqlin.marginals
    return point


class _Program:
    def __init__(self, problem: MarketProblem) -> None:
        equations, lower, upper = problem.equations, problem.lower, problem.upper
        is_dual = np.zeros(problem.size, bool)
        for block in equations.variables:
            is_dual[equations.part(block)] = block.weight is not None
        self.is_primal, self.equal = ~is_dual, is_dual & (lower < 0)
        self.at_least = is_dual & (lower == 0) & (upper > 0)
        self._rows, self._bounds = problem.algebraic(), np.column_stack([lower, upper])[~is_dual]

    def solved(self, yielding: slice | None = None) -> Any:
        """With `yielding`, the last variables are the least by which those must rise and fall."""
        from scipy import sparse
        from scipy.optimize import linprog

        whole, offset = self._rows.matrix.tocsr(), self._rows.offset
        matrix, cost, bounds = whole[:, self.is_primal], offset[self.is_primal], self._bounds
        if yielding is not None:
            moved = whole[:, yielding]
            matrix, count = sparse.hstack([matrix, moved, -moved], "csr"), 2 * moved.shape[1]
            cost = np.append(np.zeros(len(cost)), np.ones(count))
            bounds = np.vstack([bounds, np.tile([0, np.inf], (count, 1))])
        return linprog(
            cost, -matrix[self.at_least], offset[self.at_least], matrix[self.equal],
            -offset[self.equal], bounds,
        )  # fmt: skip


def _why_unserved(problem: MarketProblem, program: _Program) -> str:
    """Whether supply falls short of the load or cannot be kept down to it, and where."""
    equations = problem.equations
    market, result = equations.market, program.solved(equations.slices.total_sales)
    if not result.success:
        return why_no_equilibrium(equations.model) or "the market's limits cannot all hold."
    nodes = market.demand_nodes
    moves = result.x[program.is_primal.sum() :].reshape(2, -1, len(nodes))
    surplus, shortage = np.where(moves > _ROUNDING * moves.max(), moves, 0)

    def when(amounts: Floats) -> str:
        period, others = int(amounts.sum(axis=1).argmax()), int(amounts.any(axis=1).sum()) - 1
        text = f"by {rounded_text(amounts[period].sum())}"
        text += f" in the period {market.periods[period]!r}" if market.periods else ""
        return text + (f", and in {counted(others, 'other period')}" if others else "")

    causes = []
    if shortage.any():
        causes.append(
            "no dispatch serves the whole load within the limits of the plants and the grid, so it "
            f"has no competitive price. Supply falls short {when(shortage)}. Add plants that stand "
            "for lost load, or give a price in place of calibrating."
        )
    if surplus.any():
        forced = list(compress(market.plants, per_row(market.minimum > 0)))
        causes.append(
            f"there is a surplus. What must run exceeds the load that it can reach {when(surplus)}."
            + (f" The plants with a minimum output are {listed(forced)}." if forced else "")
            + " Lower the minimums, ease the ramps, or give a price in place of calibrating."
        )
    return " Also, ".join(causes)
