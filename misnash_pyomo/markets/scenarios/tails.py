"""Solves a market with risk-averse firms by settling which scenarios each one fears.

With those weights given, the market is as easy as one of neutral firms. Secant steps then move the
weights until each firm's tail holds its worst scenarios.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.components.registry import components
from misnash_pyomo.markets.components.risk import AVERSION, TAIL, Risk
from misnash_pyomo.markets.components.stakes import interests
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.tree import tree_of
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.mcp.problem import AlgebraicProblem
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.arrays import Floats

_MOST_ROUNDS = 30
_SETTLED = 1e-11  # Of a firm's largest profit.


def near_equilibrium(
    equations: Equations,
    start: Outcome | None,
    solved: Callable[[Equations, Outcome | None], Floats],
) -> Floats:
    """A point of `equations` at or near their solution."""
    market, data = equations.market, equations.model.data
    weights: Floats = np.ones(equations.model.variables["tail_weight"].shape)
    if start is not None and np.shape(earlier := start.value("tail_weight")) == weights.shape:
        weights = np.where(data[AVERSION] > 0, earlier, 1.0)
    tried: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        parts = [Risk(weights) if isinstance(part, Risk) else part for part in components(data)]
        given = Equations(market, parts=parts, beliefs=equations.beliefs)
        start = Outcome(equations=given, x=solved(given, start))
        tried.append((weights, start.scenario_accounts[0] @ interests(data).T))
        if regret(data, *tried[-1]) <= _SETTLED:
            break
        weights = _next_weights(data, tried)
    assert start is not None
    return completed(equations, start, tried[-1][0])


def completed(equations: Equations, found: Outcome, weights: Floats) -> Floats:
    """The point, with the variables that follow from it and from the weights."""
    x = equations.start_near(found.equations, found.x)
    blocks, model = equations.split(x), equations.model
    blocks.tail_weight[:] = weights
    for name in (
        *(block.name for block in model.defined.values()),
        "period_profit",
        "scenario_profit",
    ):
        own = [term for term in model.terms if term.target.symbol.name == name]
        rows = equations.write_rows(equations.values(blocks), np.empty(len(x)), own)
        getattr(blocks, name)[:] -= getattr(equations.split(rows), name)
    profits = blocks.scenario_profit @ interests(model.data).T
    in_tail = np.where(weights > 0, profits, -np.inf).max(axis=0)
    blocks.value_at_risk[:] = np.where(model.data[AVERSION] > 0, in_tail, 0.0)
    return x


def worst_tail(data: Data, profits: Floats) -> Floats:
    """The weights that fill each firm's tail with its worst scenarios."""
    order, chances = np.argsort(profits, axis=0, kind="stable"), tree_of(data).probabilities
    filled = np.minimum(np.cumsum(chances[order], axis=0) / data[TAIL], 1)
    weights = np.empty(profits.shape)
    np.put_along_axis(weights, order, np.diff(filled, axis=0, prepend=0) / chances[order], axis=0)
    return np.where(data[AVERSION] > 0, np.minimum(weights, 1 / data[TAIL]), 1.0)


def regret(data: Data, weights: Floats, profits: Floats) -> float:
    """By how much a tail's mean profit is above that of the worst scenarios."""
    excess = tree_of(data).probabilities @ ((weights - worst_tail(data, profits)) * profits)
    return float(np.max(np.abs(excess) / (np.abs(profits).max(axis=0) + 1e-300)))


def _next_weights(data: Data, tried: list[tuple[Floats, Floats]]) -> Floats:
    """The weights that would be right if profits answered them as they have so far."""
    weights, profits = tried[-1]
    if len(tried) == 1:
        return worst_tail(data, profits)
    slopes = np.zeros((weights.size,) * 2)
    for (old, earned), (new, earns) in pairwise(tried):
        step, change = (new - old).ravel(), (earns - earned).ravel()
        if step.any():  # Broyden's update.
            slopes += np.outer(change - slopes @ step, step) / (step @ step)
    return linear_tails(data, weights, profits, True, slopes, np.zeros(0), np.zeros((2, 0)))[0]


def linear_tails(
    data: Data,
    weights: Floats,
    profits: Floats,
    is_averse: bool,
    slopes: Floats,
    rows: Floats,
    reach: Floats,
) -> tuple[Floats, Floats]:
    """The weights that hold each firm's worst scenarios, and a move of some other variables.

    `slopes` are those of the profits and the others' `rows`, by the weights and the others.
    `reach` has the others' least and greatest moves.
    """
    chances, firms = tree_of(data).probabilities[:, None], np.eye(weights.shape[1])
    scale = np.r_[(chances / (np.abs(profits).max(axis=0) + 1e-300)).ravel(), np.ones(len(rows))]
    border = np.vstack([np.kron(chances, firms), np.zeros((len(rows), len(firms)))])
    matrix = np.block([[scale[:, None] * slopes, -border], [border.T, 0 * firms]])
    offset = np.r_[scale * np.r_[profits.ravel(), rows], (chances * weights).sum(axis=0) - 1]
    varies = is_averse & (data[AVERSION] > 0)
    free = np.where(varies, np.inf, 0.0)
    lower = np.r_[(-weights * varies).ravel(), reach[0], -free]
    upper = np.r_[((1 / data[TAIL] - weights) * varies).ravel(), reach[1], free]
    problem = AlgebraicProblem(sparse.csc_array(matrix), offset, lower, upper)
    found = Session(problem, "builtin").solve()
    if not found.solved:
        halfway = (weights + worst_tail(data, profits)) / 2 if is_averse else weights
        return halfway, np.clip(-rows, *reach)
    moves = np.split(np.clip(found.x, lower, upper), [weights.size, weights.size + len(rows)])
    return weights + moves[0].reshape(weights.shape), moves[1]
