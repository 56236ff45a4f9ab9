"""The full-information benchmark: decisions and beliefs against the true equilibrium."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.algorithms.convergence import scaled_error
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import Curves
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.solve import warn_unless_unique
from misnash_pyomo.markets.system import System
from misnash_pyomo.support.arrays import Floats, Mask

# A plant is marginal if one more unit gains or loses at most this share of a typical price.
_TIE = 1e-7
# Any other variable, such as a store's charge or a permit's price, may leave generation open.
_SIMPLE_VARIABLES = {
    "sales", "generation", "marginal_cost", "total_sales", "flow", "loop_price", "angle", "fee"
}  # fmt: skip


class Benchmark:
    """Decisions are measured on what is unique in it."""

    def __init__(self, market: Market, solver: str) -> None:
        warn_unless_unique(market)
        self.curves = curves = Curves(market)
        self.equations = equations = Equations(market)
        system = System(equations, solver)
        solution = system.solve()
        self.solver, x = solution.solver, solution.x
        self.profits = Accounts(curves, equations).profits(x, curves.intercept, curves.slope)

        self._position = market.clearing.position
        self._firms_sell = market.clearing.firms_sell
        rates = Outcome(equations=equations, x=x).value("markup_rate")
        sets = equations.model["markup_rate"].sets
        block = equations.model.variables[self._position]
        axes = [index.size if index in sets else 1 for index in block.sets]
        self._takers = np.broadcast_to(np.reshape(rates == 0, axes), block.shape)
        is_simple = set(equations.model.variables) <= _SIMPLE_VARIABLES
        self._counts_generation = is_simple and not _has_tied_plants(system, x, self._takers)
        self._decisions = self._unique_part(Plan(0, curves, equations, x))

    @property
    def decision_measure(self) -> str:
        """What the decision error covers, in words."""
        if not self._firms_sell:
            return "demand, and the net output of firms with market power"
        measure = "sales and generation" if self._counts_generation else "sales"
        return measure + ", with price takers pooled" * bool(self._takers.sum(axis=-2).max() > 1)

    def decision_error(self, plan: Plan) -> float:
        return scaled_error(self._unique_part(plan), self._decisions)

    def belief_errors(self, beliefs: Mapping[str, Floats]) -> dict[str, float]:
        """`belief_error`, and with two parameters `intercept_error` and `slope_error` too.

        `beliefs` maps "intercept" or "slope" to an array per node, or to one for each firm.
        """
        held = {name: self.curves.take(belief) for name, belief in beliefs.items()}
        true = {name: getattr(self.curves, name) for name in beliefs}
        together = scaled_error(np.hstack(list(held.values())), np.hstack(list(true.values())))
        apart = {f"{name}_error": scaled_error(held[name], true[name]) for name in beliefs}
        return {"belief_error": together, **(apart if len(apart) > 1 else {})}

    def row(self, plan: Plan, beliefs: Mapping[str, Floats], lost: Floats) -> dict[str, float]:
        """A row of the history, where all firms carry out one plan."""
        return {
            "step": plan.step,
            "decision_error": self.decision_error(plan),
            **self.belief_errors(beliefs),
            "lost_profit": float(lost.sum()),
        }

    def _unique_part(self, plan: Plan) -> Floats:
        x = plan.equations.split(plan.point)
        position = getattr(x, self._position)
        rest = (position * self._takers).sum(axis=-2) if self._firms_sell else plan.totals
        parts = [position[~self._takers], rest, *[x.generation] * self._counts_generation]
        return np.concatenate(parts, axis=None)


def _has_tied_plants(system: System, x: Floats, takers: Mask) -> bool:
    """Whether output could move between two marginal plants at no cost to anyone."""
    problem, market, split = system.problem, system.equations.market, system.equations.split
    marginal = split(np.abs(problem.evaluate(x)) <= _TIE * problem.units(x).rows).generation
    marginal = marginal & split(problem.lower < problem.upper).generation
    marginal &= market.quadratic_cost == 0
    # Price takers are as one firm, since their sales by node are open too.
    firms = len(market.firms)
    owners = np.where(takers.any(axis=-1), firms, np.arange(firms))[..., market.plant_firm]
    owners = np.atleast_2d(owners) + (firms + 1) * np.arange(len(market.durations))[:, None]
    tied = owners[np.atleast_2d(marginal)]
    return len(np.unique(tied)) < len(tied)
