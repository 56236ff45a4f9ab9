"""Simulates firms that learn a market's demand."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.learning.algorithms.fixed_point import FixedPointLearner
from misnash_pyomo.learning.curves import PARAMETERS, refuse_unlearnable
from misnash_pyomo.learning.noise import Noise, Sampler
from misnash_pyomo.learning.simulation.fixed_point_run import run_fixed_point
from misnash_pyomo.learning.simulation.gradient_run import run_gradient
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.loop import Simulation
from misnash_pyomo.learning.simulation.sequential_run import run_sequential
from misnash_pyomo.learning.simulation.settings import (
    Experiment,
    FixedPointOptions,
    GradientOptions,
    Observer,
)
from misnash_pyomo.learning.simulation.simulated import wrong_belief
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.checks import one_of, whole_number
from misnash_pyomo.support.errors import InputError


def learn(
    market: Market,
    unknown: str | None = None,
    *,
    algorithm: str = "fixed-point",
    steps: int = 10_000,
    seed: int = 0,
    noise: float | Sampler = 0.5,
    distribution: str = "uniform",
    autocorrelation: float | None = None,
    correlation: float | None = None,
    solver: str = "auto",
    belief: Market | None = None,
    progress: Callable[[int], None] | None = None,
    private_noise: bool = False,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    regularization: Callable[[int], float] | None = None,
    planning: str | None = None,
    forgetting: float | str | None = None,
    probing: float | None = None,
    jump: tuple[int, float] | None = None,
    precision: float | None = None,
    state: str | os.PathLike[str] | None = None,
    resume: bool = False,
    observer: Observer | None = None,
    step_rule: str | None = None,
    step_powers: tuple[float, float] | None = None,
    step_scales: tuple[float, float] | None = None,
    ridge: float | None = None,
) -> Run:
    """Simulate firms that start from a wrong belief, and learn demand while they compete.

    The options from `private_noise` to `observer` belong to the fixed-point algorithm, and the last
    four to the gradient algorithm. Another algorithm refuses them.

    Args:
        market: The truth.
        unknown: `"intercept"`, `"slope"` or `"both"`. By default the intercept, and for the
            gradient algorithm both.
        algorithm: `"fixed-point"` (Algorithm II), `"gradient"` (Algorithm I) or `"sequential"`.
        steps: The last step. Step 0 has no noise.
        seed: Decides the noise and the initial belief.
        noise: Its size as a share of the true parameter, or a function of a generator and a shape
            that draws such shares.
        distribution: `"uniform"` within ± `noise`, or `"normal"` with that standard deviation.
        autocorrelation: Of the noise, from one step to the next.
        correlation: Of the noise, between any two nodes.
        solver: A name from `misnash solvers`.
        belief: A market whose unknown parameters firms start from. By default each is 20% to 40%
            off.
        progress: Called with each step's number.
        private_noise: Each firm sees prices with noise of its own.
        bounds: As for `FixedPointLearner`.
        regularization: As for `FixedPointLearner`.
        planning: As for `FixedPointLearner`.
        forgetting: As for `FixedPointLearner`.
        probing: As for `FixedPointLearner`.
        jump: A step, and the share by which the true parameter grows there.
        precision: Stop once every 95% interval is within ± this share of its belief.
        state: A file to save the run in as it goes.
        resume: Go on from that file.
        observer: Called with each step's plan and prices.
        step_rule: `"scaled"`, `"paper"` or `"harmonic"`.
        step_powers: How fast the decision steps and the belief steps shrink.
        step_scales: Their factors.
        ridge: The ridge term of the learning problem.

    Example:
        ```python
        run = mn.learn(mn.random_market(3, 2), "slope", steps=500)
        print(run.belief_error, run.estimate.slope.low, run.estimate.slope.high)
        ```
    """
    one_of("algorithm", algorithm, ("fixed-point", "gradient", "sequential"))
    fixed_point = FixedPointOptions(
        private_noise=private_noise, bounds=bounds, regularization=regularization,
        planning=planning, forgetting=forgetting, probing=probing, jump=jump, precision=precision,
        state=state, resume=resume, observer=observer,
    )  # fmt: skip
    gradient = GradientOptions(
        step_rule=step_rule, step_powers=step_powers, step_scales=step_scales, ridge=ridge
    )
    fixed_point.refuse_unless_for(algorithm)
    gradient.refuse_unless_for(algorithm)
    if unknown is None:
        unknown = "both" if algorithm == "gradient" else "intercept"
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed, 0)
    dependence = (0.0 if share is None else share for share in (autocorrelation, correlation))
    experiment = Experiment(
        market=market, belief=_starting_belief(market, unknown, seed, belief), unknown=unknown,
        noise=Noise(noise, distribution, bool(private_noise), *dependence), seed=seed, steps=steps,
        solver=solver, progress=progress,
    )  # fmt: skip
    if algorithm == "gradient":
        return run_gradient(experiment, gradient)
    if algorithm == "sequential":
        return run_sequential(experiment)
    return run_fixed_point(experiment, fixed_point)


def learner_at(
    market: Market,
    step: int,
    *,
    unknown: str = "intercept",
    seed: int = 0,
    noise: float = 0.5,
    solver: str = "auto",
) -> FixedPointLearner:
    """The learner of `learn` with these options, as it is about to decide `step`."""
    step, seed = whole_number("step", step, 0), whole_number("seed", seed, 0)
    experiment = Experiment(
        market=market, belief=_starting_belief(market, unknown, seed, None), unknown=unknown,
        noise=Noise(noise), seed=seed, steps=step, solver=solver,
    )  # fmt: skip
    simulation = Simulation(experiment, FixedPointOptions())
    for _ in range(step):
        simulation.advance()
    return simulation.learners[0]


def _starting_belief(market: Market, unknown: str, seed: int, given: Market | None) -> Market:
    """The market as firms first see it. Only the unknown parameters are taken from `given`."""
    if not isinstance(market, Market):
        raise InputError(f"learn takes a Market, not {type(market).__name__}: use read_market.")
    refuse_unlearnable(market)
    one_of("unknown", unknown, list(PARAMETERS))
    if given is None:
        return wrong_belief(market, unknown, seed)
    if not isinstance(given, Market):
        raise InputError("belief must be a Market, such as market.with_demand(intercept=...).")
    same_demand = np.array_equal(np.isnan(given.intercept), np.isnan(market.intercept))
    if list(given.nodes) != list(market.nodes) or not same_demand:
        raise InputError("belief must have the market's nodes, in order, with demand at the same.")
    return market.with_demand(**{name: getattr(given, name) for name in PARAMETERS[unknown]})
