"""A market's equations, made ready to solve again and again with new parameters."""

from __future__ import annotations

from typing import Literal

from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.mcp.problem import Problem
from misnash_pyomo.mcp.solution import Solution
from misnash_pyomo.modeling.diagnostics import not_solved
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.arrays import Floats

Route = Literal["pyomo", "arrays"]

# Above this many variables, building the Pyomo model takes far longer than solving it.
_LARGEST_PYOMO_MODEL = 2_000


class System:
    """Change the arrays of `parameters` in place, then `solve` from the last solution."""

    def __init__(
        self,
        equations: Equations,
        solver: str = "auto",
        settings: Settings | None = None,
        route: Route | None = None,
    ) -> None:
        self.equations = equations
        self.problem = build_problem(equations, route)
        self.parameters = equations.split_parameters(self.problem.parameters)
        self.session = Session(self.problem, solver, settings)

    def solve(self, start: Floats | None = None) -> Solution:
        """The solution; `equations.split(solution.x)` names its parts. Raises if there is none."""
        solution = self.session.solve(start)
        if not solution.solved:
            raise not_solved(self.problem, solution)
        return solution


def build_problem(equations: Equations, route: Route | None = None) -> Problem:
    """The equations as a problem: through a Pyomo model if they are few, else from arrays."""
    if route == "arrays" or (route is None and equations.size > _LARGEST_PYOMO_MODEL):
        from misnash_pyomo.markets.accelerators.horizon import HorizonProblem
        from misnash_pyomo.markets.accelerators.single_period import SinglePeriodProblem
        from misnash_pyomo.markets.backends.problem import MarketProblem

        kinds = SinglePeriodProblem, HorizonProblem
        accelerated = (kind for kind in kinds if kind.supports(equations))
        return next(accelerated, MarketProblem)(equations)
    from misnash_pyomo.markets.pyomo_models import build_model, model_parameters
    from misnash_pyomo.modeling.compile.compiler import compile_model

    model = build_model(equations)
    problem = compile_model(model, parameters=model_parameters(model)).problem
    problem.known_units = equations.units()
    return problem
