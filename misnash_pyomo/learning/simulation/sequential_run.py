"""The sequential baseline: learn demand first, and compute the equilibrium afterwards.

To be fair it gets all that the simultaneous scheme has: the same initial belief, the same noise,
the same estimator and an exact solver. While learning, firms play their initial equilibrium.
"""

import time
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.learning.algorithms.convergence import logged_steps
from misnash_pyomo.learning.algorithms.findings import identification
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import PARAMETERS, Curves
from misnash_pyomo.learning.estimation.belief import Belief, LineBelief, MeanBelief
from misnash_pyomo.learning.estimation.uncertainty import Estimate
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.samples import Samples, batch_ends
from misnash_pyomo.learning.simulation.settings import Experiment
from misnash_pyomo.learning.simulation.simulated import SimulatedMarket
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.firm_system import default_bounds
from misnash_pyomo.markets.market import Market
from misnash_pyomo.markets.system import System
from misnash_pyomo.support.arrays import Floats


def run_sequential(experiment: Experiment) -> Run:
    """Learn for all the steps, then solve. The last row has the error of that solution."""
    began = time.monotonic()
    market, unknown, solver = experiment.market, experiment.unknown, experiment.solver
    curves, belief = Curves(experiment.belief), _initial_belief(experiment)
    # Sales that never change cannot tell intercept from slope, so those come from samples.
    samples = _one_by_one(experiment) if unknown == "both" else None
    simulated = SimulatedMarket(market, unknown, experiment.noise, experiment.seed, solver)
    plan, used = _equilibrium(experiment.belief, solver)
    simulated.settle(plan)
    loss, rows, logged = simulated.lost_profit, [], set(logged_steps(experiment.steps))
    for step in range(1, experiment.steps + 1):
        if samples:
            totals, prices = next(samples)
        else:
            totals, prices = plan.totals, curves.take(simulated.prices(step, plan.totals))
        belief.update(prices, totals)
        if step == experiment.steps:
            estimate = Estimate(belief, solver)
            plan, used = _equilibrium(estimate.market, solver)
        if step in logged:
            plan.step = step
            held = {name: curves.spread(getattr(belief, name)) for name in PARAMETERS[unknown]}
            rows.append(simulated.benchmark.row(plan, held, step * loss))
        if experiment.progress:
            experiment.progress(step)

    unidentified, wrong_sign = map(curves.names, (belief.unidentified(), belief.wrong_sign()))
    return Run(
        market=market, algorithm="sequential", unknown=unknown, seed=experiment.seed, solver=used,
        seconds=time.monotonic() - began, rows=rows, beliefs=held, plan=plan, estimate=estimate,
        decision_measure=simulated.benchmark.decision_measure, lost_profit=experiment.steps * loss,
        initial_belief=experiment.belief, details=identification(unknown, unidentified, wrong_sign),
        sales=plan.sales, generation=plan.generation,
    )  # fmt: skip


def _initial_belief(experiment: Experiment) -> Belief:
    curves, unknown = Curves(experiment.belief), experiment.unknown
    low, high = map(curves.take, default_bounds(experiment.belief, PARAMETERS[unknown][-1]))
    if unknown == "both":
        return LineBelief(curves, (low, high), forgetting=1.0)
    return MeanBelief(curves, unknown, (low, high), forgetting=1.0)


def _equilibrium(market: Market, solver: str) -> tuple[Plan, str]:
    system = System(Equations(market), solver)
    solution = system.solve()
    return Plan(1, Curves(market), system.equations, solution.x), solution.solver


def _one_by_one(experiment: Experiment) -> Iterator[tuple[Floats, Floats]]:
    """Each step's sampled sales and prices."""
    market = experiment.market
    samples = Samples(market, experiment.belief, "both", experiment.noise, experiment.seed)
    for count in np.diff([0, *batch_ends(0, experiment.steps, market.intercept.size)]):
        yield from zip(*samples.draw(count), strict=True)
