"""The prices at which price takers serve a fixed load."""

import numpy as np

from misnash_pyomo.markets.accelerators.horizon import HorizonProblem
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.modeling.diagnostics import not_solved
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import NotSolvedError

_LARGEST_FOR_SIMPLEX = 300_000  # Variables. Its time grows faster than the horizon.
_INFEASIBLE = 2  # A status of SciPy's.


def competitive_prices(market: Market, load: Floats) -> Floats:
    """The market's own equations as a pool without mark-ups, with sales held at `load`."""
    changes = {("settings", "design"): "pool", ("firms", "conduct"): 0}
    equations = Equations(market.with_columns(changes))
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
    from scipy.optimize import linprog

    equations, rows, lower, upper = (
        problem.equations,
        problem.algebraic(),
        problem.lower,
        problem.upper,
    )
    is_dual = np.zeros(problem.size, bool)
    for block in equations.variables:
        is_dual[equations.part(block)] = block.weight is not None
    matrix = rows.matrix.tocsr()[:, ~is_dual]
    equal, at_least = is_dual & (lower < 0), is_dual & (lower == 0) & (upper > 0)
    result = linprog(
        rows.offset[~is_dual], -matrix[at_least], rows.offset[at_least], matrix[equal],
        -rows.offset[equal], np.column_stack([lower, upper])[~is_dual],
    )  # fmt: skip
    if result.status == _INFEASIBLE:
        raise NotSolvedError(
            "Cannot calibrate: no dispatch serves the whole load within the limits of the plants "
            "and the grid, so it has no competitive price. Add plants that stand for lost load, or "
            "give a price in place of calibrating."
        )
    if not result.success:
        raise NotSolvedError(f"Cannot calibrate: HiGHS says {result.message!r}.")
    point = np.zeros(problem.size)
    point[~is_dual], point[equal] = result.x, result.eqlin.marginals
    point[at_least] = -result.ineqlin.marginals
    return point
