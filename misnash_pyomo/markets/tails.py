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
    weights = np.ones(equations.model.variables["tail_weight"].shape)
    if start is not None and np.shape(earlier := start.value("tail_weight")) == weights.shape:
        weights = np.where(data[AVERSION] > 0, earlier, 1.0)
    tried: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        parts = [Risk(weights) if isinstance(part, Risk) else part for part in components(data)]
        given = Equations(market, parts=parts, beliefs=equations.beliefs)
        start = Outcome(equations=given, x=solved(given, start))
        tried.append((weights, start.scenario_accounts[0] @ interests(data).T))
        if _regret(data, *tried[-1]) <= _SETTLED:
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


def _regret(data: Data, weights: Floats, profits: Floats) -> float:
    """By how much a tail's mean profit is above that of the worst scenarios."""
    excess = tree_of(data).probabilities @ ((weights - worst_tail(data, profits)) * profits)
    return float(np.max(np.abs(excess) / (np.abs(profits).max(axis=0) + 1e-300)))


def _next_weights(data: Data, tried: list[tuple[Floats, Floats]]) -> Floats:
    """The weights that would be right if profits answered them as they have so far."""
    weights, profits = tried[-1]
    if len(tried) == 1:
        return worst_tail(data, profits)
    scale = np.abs(profits).max(axis=0) + 1e-300
    slopes = np.zeros((weights.size,) * 2)
    for (old, earned), (new, earns) in pairwise(tried):
        step, change = (new - old).ravel(), ((earns - earned) / scale).ravel()
        if step.any():  # Broyden's update.
            slopes += np.outer(change - slopes @ step, step) / (step @ step)
    chances, firms = tree_of(data).probabilities[:, None], np.eye(weights.shape[1])
    rows = np.repeat(chances, len(firms))
    border = np.kron(chances, firms)
    matrix = np.block([[rows[:, None] * slopes, -border], [border.T, 0 * firms]])
    offset = np.r_[
        rows * ((profits / scale).ravel() - slopes @ weights.ravel()), -np.ones(len(firms))
    ]
    is_averse = np.broadcast_to(data[AVERSION] > 0, weights.shape)
    free = np.where(is_averse[0], np.inf, 0.0)
    lower = np.r_[1.0 - is_averse.ravel(), -free]
    upper = np.r_[np.where(is_averse, 1 / data[TAIL], 1.0).ravel(), free]
    start = np.r_[weights.ravel(), np.zeros(len(firms))]
    problem = AlgebraicProblem(sparse.csc_array(matrix), offset, lower, upper, start)
    found = Session(problem, "builtin").solve()
    if not found.solved:
        return (weights + worst_tail(data, profits)) / 2
    return found.x[: weights.size].reshape(weights.shape)
