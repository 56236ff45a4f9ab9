"""One scenario as a market of its own, whose investments are drawn towards the common ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.components.registry import components
from misnash_pyomo.markets.declaration.algebra import Variable
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.declaration.tree import SCENARIOS, off_tree
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.market import Market
from misnash_pyomo.mcp.sensitivity import HeldResponse
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import NotSolvedError

Solve = Callable[[Equations, Outcome | None], tuple[Floats, int]]  # A point, and its iterations.


class Answer(NamedTuple):
    """`losses` are what one more unit of each investment loses, at the scenario's own `built`."""

    x: Floats
    iterations: Any
    built: Floats
    losses: Floats
    profits: Floats
    slopes: Floats  # Of the losses and then the profits, by investment. Empty if not asked for.


@dataclass(eq=False)
class Subproblem:
    """Each investment's row gains `offsets + pull·(investment − common)`."""

    name: str
    market: Market
    beliefs: Floats | None
    common: Floats
    offsets: Floats
    pull: Floats
    start: Floats | None = None
    wants_slopes: bool = True

    def __str__(self) -> str:
        return f"for the scenario {self.name!r}"

    def equations(self) -> Equations:
        parts = [
            *components(self.market.data),
            _Pull(self.offsets - self.pull * self.common, self.pull),
        ]
        return Equations(self.market, parts=parts, beliefs=self.beliefs)

    def answer(self, solve: Solve) -> Answer:
        equations = self.equations()
        start = None if self.start is None else Outcome(equations=equations, x=self.start)
        try:
            x, iterations = solve(equations, start)
        except NotSolvedError as error:
            raise NotSolvedError(
                f"In the scenario {self.name!r}: {error}", error.solution
            ) from None
        problem, places = MarketProblem(equations), investment_places(equations)
        losses = problem.evaluate(x)[places] - self.offsets - self.pull * (x[places] - self.common)
        slopes = (
            self._slopes(problem, x, places) if self.wants_slopes and len(places) else np.zeros(0)
        )
        return Answer(x, iterations, x[places], losses, _profits(equations, x), slopes)

    def _slopes(self, problem: MarketProblem, x: Floats, places: Indices) -> Floats:
        problem.lower[places] = problem.upper[places] = x[places]
        jacobian = problem.jacobian(x)
        pushes, rows = jacobian[:, places], jacobian.tocsr()[places]
        del jacobian
        response, before = HeldResponse(problem, x), _profits(problem.equations, x)
        slopes, steps = [], 1e-6 * response.units.variables[places]
        for k, place in enumerate(places):
            move = response.move(pushes[:, [k]].toarray().ravel())
            move[place] = 1.0
            gains = (_profits(problem.equations, x + steps[k] * move) - before) / steps[k]
            slopes.append(np.r_[rows @ move - self.pull * (places == place), gains])
        return np.transpose(slopes)


class _Pull(Component):
    def __init__(self, constants: Floats, slopes: Floats) -> None:
        self._terms = np.array([constants, slopes])

    def finish(self, model: Model) -> None:
        blocks = investments(model)
        ends = np.cumsum([np.prod(block.shape) for block in blocks], dtype=int)
        for block, terms in zip(blocks, np.split(self._terms, ends, axis=1), strict=False):
            constant, slope = (
                model.parameter("pull", part.reshape([s.size for s in block.sets]), *block.sets)
                for part in terms
            )
            model.append(block.whole(), constant + slope * block.whole())


def investments(model: Model) -> list[Variable]:
    """The decisions that are made once, before anything is known."""
    return [b for b in model.variables.values() if b.owner is not None and b.is_once]


def investment_places(equations: Equations) -> Indices:
    return np.r_[(*map(equations.part, investments(equations.model)), np.zeros(0, np.intp))]


def scenario_markets(data: Data) -> list[Market]:
    spread = off_tree(data)
    names = {table: rows for table, rows in spread.given_names.items() if table != SCENARIOS.name}
    kept = {key: values for key, values in spread.columns.items() if key[0] != SCENARIOS.name}
    within = slice(None) if "periods" in names else 0
    return [
        Market.from_data(
            Data(names, {key: v[s, within] if v.ndim == 3 else v for key, v in kept.items()})
        )
        for s in range(data.count(SCENARIOS))
    ]


def _profits(equations: Equations, x: Floats) -> Floats:
    return Outcome(equations=equations, x=x).profits
