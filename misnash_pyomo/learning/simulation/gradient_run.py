"""A simulation of Algorithm I on a market."""

import time

import numpy as np

from misnash_pyomo.learning.algorithms.convergence import logged_steps
from misnash_pyomo.learning.algorithms.gradient.firms import (
    Firms,
    refuse_unsupported,
    warn_unless_reachable,
)
from misnash_pyomo.learning.algorithms.gradient.rules import check_rule, make_rule
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.curves import PARAMETERS
from misnash_pyomo.learning.simulation.benchmark import Benchmark
from misnash_pyomo.learning.simulation.history import Run
from misnash_pyomo.learning.simulation.samples import Samples, batch_ends
from misnash_pyomo.learning.simulation.settings import Experiment, GradientOptions
from misnash_pyomo.support.checks import number
from misnash_pyomo.support.errors import NotSolvedError


def run_gradient(experiment: Experiment, options: GradientOptions) -> Run:
    """The solver only finds the equilibrium that errors are measured from."""
    began = time.monotonic()
    market, belief, seed = experiment.market, experiment.belief, experiment.seed
    names = PARAMETERS[experiment.unknown]
    ridge = 0.0 if options.ridge is None else number("ridge", options.ridge, 0)
    refuse_unsupported(market)
    learned = np.isin(PARAMETERS["both"], names)
    samples = Samples(market, belief, experiment.unknown, experiment.noise, seed)
    name = "scaled" if options.step_rule is None else options.step_rule
    rule = make_rule(belief, learned, seed, name, options.step_powers, options.step_scales, ridge)
    check_rule(rule, market, belief, learned, ridge, experiment.steps)
    firms = Firms(belief, learned, rule, ridge, experiment.noise, seed)
    warn_unless_reachable(market, firms.model)
    benchmark = Benchmark(market, experiment.solver)

    rows, revenue, truth = [], np.zeros(len(market.firms)), benchmark.curves
    for logged in logged_steps(experiment.steps):
        for end in batch_ends(firms.steps, logged, firms.state.sales.size):
            sold = firms.advance(*samples.draw(end - firms.steps))
            prices = truth.price(truth.intercept, truth.slope, sold.sum(axis=1))
            revenue += np.einsum("kfw,kw->f", sold, prices)
            if experiment.progress:
                experiment.progress(end)
        sales, generation, beliefs = firms.report()
        plan = Plan.of(logged, truth, benchmark.equations, sales, generation)
        beliefs = {name: beliefs[name] for name in names}
        lost_profit = logged * benchmark.profits - (revenue - firms.costs)
        rows.append(benchmark.row(plan, beliefs, lost_profit))
        if not np.isfinite(list(rows[-1].values())).all():
            raise NotSolvedError(
                f"The iterates overflowed by step {logged}: the steps are too long for this "
                "market. Use the scaled rule, or smaller step_scales."
            )
    return Run(
        market=market, algorithm="gradient", unknown=experiment.unknown, seed=seed,
        solver=benchmark.solver, seconds=time.monotonic() - began, rows=rows,
        decision_measure=benchmark.decision_measure, beliefs=beliefs, plan=plan,
        lost_profit=lost_profit, initial_belief=belief, details={"step_rule": rule.name},
        sales=plan.sales, generation=plan.generation,
    )  # fmt: skip
