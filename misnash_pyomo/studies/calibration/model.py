"""What a market predicts at given values of its inputs, and the derivatives of that."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Equilibrium, Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.mcp.sensitivity import HeldResponse
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.competition import solve_competition
from misnash_pyomo.support.arrays import Floats

Solve = Callable[..., Equilibrium]  # Takes a market, and a `start`.

# The rows are differenced over this share of an input's size, at a point that stays still.
_DIFFERENCE = 1e-5


def predictions(outcome: Outcome) -> Floats:
    """By period: each node's price, and then each firm's output."""
    market, output = outcome.market, np.zeros((len(outcome.prices), len(outcome.market.firms)))
    for table, made in ("plants", outcome.generation), ("storage", outcome.discharge):
        if market.count(table):
            np.add.at(output.T, market.column(table, "firm"), made.T)
    return np.hstack([outcome.prices, output])


class Tangent:
    """An equilibrium's first-order move to a market next to its own, with one factorisation."""

    def __init__(self, equilibrium: Equilibrium, solve: Solve, smoothing: float = 0.0) -> None:
        self.equilibrium, self._solve, self._smoothing = equilibrium, solve, smoothing

    @cached_property
    def _response(self) -> HeldResponse:
        problem = MarketProblem(self.equilibrium.equations)
        return HeldResponse(problem, self.equilibrium.x, self._smoothing)

    def at(self, market: Market) -> Outcome:
        equations = Equations(market)
        if equations.sizes != self.equilibrium.equations.sizes:  # An input has left its default.
            return self._solve(market, start=self.equilibrium)
        response, problem = self._response, MarketProblem(equations)
        x, own, rows = self.equilibrium.x.copy(), response.problem, response.values
        # Where both bounds are one, the row's sign says which of them a variable follows.
        down = response.at_lower & ~(response.at_upper & (rows < 0))
        up = response.at_upper & ~down
        x[down] += problem.lower[down] - own.lower[down]
        x[up] += problem.upper[up] - own.upper[up]
        return Outcome(equations=equations, x=x + response.move(problem.evaluate(x) - rows))


class Competition(NamedTuple):
    outcome: Outcome
    tangent: Tangent  # Of the market that was solved for it.

    @classmethod
    def of(cls, market: Market, solve: Solve) -> "Competition":
        """Always from a cold start: where price takers tie, their sales are then a sweep's."""
        solved: list[Equilibrium] = []

        def kept(takers: Market) -> Equilibrium:
            solved.append(solve(takers))
            return solved[0]

        return cls(solve_competition(market, kept), Tangent(solved[0], solve))


class Point(NamedTuple):
    values: Floats
    equilibrium: Equilibrium
    predicted: Floats
    competition: Competition


class Model:
    """`competition` is that of the market before the fit."""

    def __init__(self, inputs: Inputs, solve: Solve, competition: Competition) -> None:
        self.inputs, self._solve, self._competition = inputs, solve, competition

    def at(self, values: Floats, start: Equilibrium) -> Point:
        competition = self._competition

        def competitive(market: Market) -> Outcome:
            nonlocal competition
            if self.inputs.moves_competition.any():
                competition = Competition.of(market, self._solve)
            return competition.outcome

        equilibrium = self._solve(self.inputs.applied(values, competitive), start=start)
        return Point(values, equilibrium, predictions(equilibrium), competition)

    def derivatives(self, point: Point, smoothing: float = 0.0) -> list[Floats]:
        """Of the predictions, by each value in turn. They are exact without `smoothing`."""
        inputs, found = self.inputs, []
        tangent = Tangent(point.equilibrium, self._solve, smoothing)

        def moved(market: Market) -> Outcome:
            return solve_competition(market, point.competition.tangent.at)

        def unmoved(_: Market) -> Outcome:
            return point.competition.outcome

        for k, size in enumerate(inputs.sizes):
            values, step = point.values.copy(), _DIFFERENCE * size
            step = step if values[k] + step <= inputs.high[k] else -step
            values[k] += step
            market = inputs.applied(values, moved if inputs.moves_competition[k] else unmoved)
            found.append((predictions(tangent.at(market)) - point.predicted) / step)
        return found
