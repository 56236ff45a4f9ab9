"""The simulated market, which alone knows the truth: it turns sales into noisy prices."""

from __future__ import annotations

import math

import numpy as np

from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import PARAMETERS, Curves
from misnash_pyomo.learning.noise import Noise, NoiseSeries
from misnash_pyomo.learning.simulation.benchmark import Benchmark
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats

# A starting belief misses the truth by a share in this range, upwards or downwards.
_SMALLEST_MISS, _LARGEST_MISS = 0.2, 0.4

# Independent streams of one seed.
_BELIEF_STREAM, _NOISE_STREAM = 0, 1
_NUMBERS_PER_BLOCK = 2**14


def wrong_belief(market: Market, unknown: str, seed: int) -> Market:
    """The market that firms start from: each unknown parameter is off by 20% to 40%."""
    random = np.random.default_rng([seed, _BELIEF_STREAM])
    shape = (2, *market.intercept.shape)
    misses = random.uniform(_SMALLEST_MISS, _LARGEST_MISS, shape) * random.choice([-1, 1], shape)
    factors = dict(zip(PARAMETERS["both"], 1 + misses, strict=True))
    wrong = {name: getattr(market, name) * factors[name] for name in PARAMETERS[unknown]}
    return market.with_demand(**wrong)


def noisy_demand(truth: Curves, unknown: str, shares: Floats) -> Floats:
    """Intercepts and slopes, stacked. The noise is on the slope if that alone is unknown."""
    demand = np.empty((2, *shares.shape))
    demand[0], demand[1] = truth.intercept, truth.slope
    demand[int(unknown == "slope")] *= 1 + shares
    return demand


class NoiseBlocks:
    """A run's noise. It depends on the seed and the step alone, so a run can resume anywhere."""

    def __init__(self, noise: Noise, market: Market, seed: int) -> None:
        self._noise, self._seed = noise, seed
        self._shape = (len(market.firms) if noise.private else 1, *market.intercept.shape)
        self._length = max(1, _NUMBERS_PER_BLOCK // math.prod(self._shape))
        self._number = -1

    def shares(self, step: int) -> Floats:
        """As shares of the true parameter: per node, for each observer. Step 0 has none."""
        block, row = self.block_of(step)
        return block[row]

    def block_of(self, step: int) -> tuple[Floats, int]:
        """The shares of many steps, which are drawn together, and this step's place among them."""
        if step == 0:
            return np.zeros((1, *self._shape)), 0
        number, row = divmod(step - 1, self._length)
        if number != self._number:
            self._draw(number)
        return self._block, row

    def _draw(self, wanted: int) -> None:
        if not 0 <= self._number < wanted:
            self._series, self._number = NoiseSeries(self._noise, len(self._shape) - 1), -1
        # Noise that persists goes on from the block before.
        for number in range(
            self._number + 1 if self._noise.autocorrelation else wanted, wanted + 1
        ):
            random = np.random.default_rng([self._seed, _NOISE_STREAM, number])
            self._block = self._series.draw(random, (self._length, *self._shape))
        self._number = wanted


class SimulatedMarket:
    """Answers each step's decisions with prices, and keeps the firms' accounts."""

    def __init__(
        self, market: Market, unknown: str, noise: Noise, seed: int, solver: str = "auto"
    ) -> None:
        # What the true equilibrium earns, and what was lost at expected prices from step 1 on.
        self._books = np.zeros((2, len(market.firms)))
        self._due, self.lost_profit = self._books
        self._noise = NoiseBlocks(noise, market, seed)
        self.shares = self._noise.shares
        self._unknown, self._solver = unknown, solver
        self._accounts: Accounts | None = None
        self.set_truth(market)

    def set_truth(self, market: Market) -> None:
        self.market, self.benchmark = market, Benchmark(market, self._solver)
        self._truth = truth = self.benchmark.curves
        self._demand, self._due[:] = (
            np.array([truth.intercept, truth.slope]),
            self.benchmark.profits,
        )
        self._block: Floats | None = None  # The noise that `_noisy` holds.

    def prices(self, step: int, total_sales: Floats, observer: int = 0) -> Floats:
        """What an observer sees after these sales on each curve. NaN without demand."""
        row = self._row(step)
        intercept, slope = self._noisy[:, row, observer]
        return self._truth.spread(self._truth.price(intercept, slope, total_sales))

    def settle(self, plan: Plan) -> None:
        """Book what firms lose by carrying out this plan in place of the true equilibrium."""
        if plan.step:
            earned = self._accounts_of(plan).profits(plan.point, *self._demand)
            self.lost_profit += self._due - earned

    def trade(self, plan: Plan) -> Floats:
        """`settle`, and the first observer's `prices`: in one call, where a kernel applies."""
        if not (plan.step and (kernel := self._accounts_of(plan).kernel)):
            self.settle(plan)
            return self.prices(plan.step, plan.totals)
        row = self._row(plan.step)
        prices = kernel.trade(self._books, plan.point, self._demand, self._noisy, row)
        return self._truth.spread(prices)

    def _accounts_of(self, plan: Plan) -> Accounts:
        if self._accounts is None or self._accounts.equations is not plan.equations:
            self._accounts = Accounts(plan.curves, plan.equations)
        return self._accounts

    def _row(self, step: int) -> int:
        block, row = self._noise.block_of(step)
        if block is not self._block:
            self._block = block
            self._noisy = noisy_demand(self._truth, self._unknown, self._truth.take(block))
        return row
