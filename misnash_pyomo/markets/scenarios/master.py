"""The investments and tails that would be right if each scenario answered them linearly."""

import numpy as np

from misnash_pyomo.markets.components.risk import AVERSION
from misnash_pyomo.markets.components.stakes import interests
from misnash_pyomo.markets.declaration.algebra import IndexMap
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.scenarios.subproblem import Answer, investment_places, investments
from misnash_pyomo.markets.scenarios.tails import linear_tails, regret, worst_tail
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

SETTLED = 1e-9  # Of an investment's typical size, and of its row's.
_FIRST_DAMPING = 0.02  # Of the pull.


class Master:
    """Holds the `common` investments, the firms' `tails`, and a linear model of each scenario."""

    def __init__(self, equations: Equations, start: Outcome | None) -> None:
        model, places = equations.model, investment_places(equations)
        self._data, self._chances = model.data, model.tree.probabilities
        self._lower, self._upper = (ends[places] for ends in equations.bounds())
        self._sizes, self._row_sizes = (sizes[places] for sizes in equations.units())
        x = equations.start() if start is None else equations.start_near(start.equations, start.x)
        self.common, self.pull = x[places], self._row_sizes / self._sizes
        self.tails: Floats = np.ones((len(self._chances), model.firms.size))
        self._is_averse, self._damping = "tail_weight" in model, 0.0
        self._owners = np.zeros((len(places), model.firms.size))  # An operator is no firm.
        first = 0
        for block in investments(model):
            rows = first + np.arange(np.prod(block.shape)).reshape(block.shape)
            if isinstance(owner := block.owner, IndexMap):
                axes = [-1 if index is owner.source else 1 for index in block.sets]
                self._owners[rows, owner.indices.reshape(axes)] = 1
            first += rows.size
        self._built: Floats = np.zeros(0)
        self._values = self._slopes = self._built

    def hear(self, answers: list[Answer]) -> float:
        """Take in the scenarios' answers. Returns how far they are from an equilibrium."""
        if any(len(answer.built) != len(self.common) for answer in answers):
            raise InputError("To be solved apart, all scenarios must offer the same investments.")
        built = np.array([answer.built for answer in answers])
        values = np.array([np.r_[answer.losses, answer.profits] for answer in answers])
        count, is_first = len(self.common), not self._built.size
        if answers[0].slopes.size:
            self._slopes = np.array([answer.slopes for answer in answers])
        elif count:  # Broyden's update, in each scenario.
            steps = built - self._built
            misses = values - self._values - np.einsum("sij,sj->si", self._slopes, steps)
            lengths = ((steps / self._sizes) ** 2).sum(axis=1, keepdims=True) + SETTLED**2
            self._slopes += misses[:, :, None] * (steps / self._sizes**2 / lengths)[:, None, :]
        self._built, self._values = built, values
        profits = values[:, count:] @ interests(self._data).T
        if self._is_averse and (is_first or not count):
            self.tails = worst_tail(self._data, profits)
        rows = (self._weights() * values[:, :count]).sum(axis=0)
        moved = np.clip(self.common - rows / self.pull, self._lower, self._upper)
        gaps = np.abs(np.vstack([built, moved]) - self.common) / self._sizes
        return max(gaps.max(initial=0), regret(self._data, self.tails, profits) * self._is_averse)

    def step(self, *, is_worse: bool) -> Floats:
        """Move the investments and tails. Returns the offsets at which each scenario agrees."""
        self._damping = max(4 * self._damping, _FIRST_DAMPING) if is_worse else self._damping / 3
        count, before, theta = len(self.common), self.common, interests(self._data)
        for _ in range(4 if self._is_averse else 1):  # Weights times losses are not linear.
            values, weights = self._predicted(), self._weights()
            slopes = np.einsum("si,sij->ij", weights, self._slopes[:, :count])
            damping = (self._damping + SETTLED) * self.pull
            rows = (weights * values[:, :count]).sum(axis=0) + damping * (self.common - before)
            by_tail = (
                self._chances[:, None, None]
                * values[:, None, :count]
                * (self._owners * self._data[AVERSION]).T
            )
            by_investment = np.einsum("fg,sgj->sfj", theta, self._slopes[:, count:])
            profits = values[:, count:] @ theta.T
            self.tails, move = linear_tails(
                self._data, self.tails, profits, self._is_averse,
                np.block([
                    [np.zeros((profits.size,) * 2), by_investment.reshape(-1, count) * self._sizes],
                    [by_tail.reshape(-1, count).T / self._row_sizes[:, None],
                     (slopes + np.diag(damping)) * self._sizes / self._row_sizes[:, None]],
                ]),
                rows / self._row_sizes,
                (np.array([self._lower, self._upper]) - self.common) / self._sizes,
            )  # fmt: skip
            self.common = np.clip(self.common + move * self._sizes, self._lower, self._upper)
        losses = self._predicted()[:, :count]
        return (self._weights() * losses).sum(axis=0) - losses

    def _predicted(self) -> Floats:
        return self._values + np.einsum("sij,sj->si", self._slopes, self.common - self._built)

    def _weights(self) -> Floats:
        """By scenario and investment: its owner's weight of that scenario."""
        tilt = (self._data[AVERSION] * (self.tails - 1)) @ self._owners.T
        return self._chances[:, None] * (1 + tilt)
