"""Times one step of Algorithm II beside stock Pyomo with PATH's AMPL executable.

Ours is a whole `mn.learn` run divided by its steps, with the set-up and the loop included. Stock
Pyomo builds the same system and calls `pathampl`, at steps spread over such a run, starting from
the step before. The two take turns, so that a busy machine slows both, and the ratio is the median
over the rounds.

    python scripts/benchmarks/firm_step.py [--firms 5] [--nodes 5] [--steps 10000]
"""

import argparse
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import misnash_pyomo as mn
from misnash_pyomo.markets.declaration.model import Learning
from misnash_pyomo.markets.firm_system import learning_terms
from misnash_pyomo.solvers.path.installation import EXECUTABLE_ADVICE, executable_file
from misnash_pyomo.solvers.registry import find_solver

TARGETS = {"path": 30, "builtin": 500}
NOISE = 0.5
AGREEMENT = 1e-4  # Stock Pyomo leaves PATH at its own tolerance, 1e-6.


def stock_model(market: Any, terms: Learning, given: Any, start: Any) -> Any:
    """The firm's system as stock Pyomo needs it: each upper bound has a multiplier and a pair."""
    firms, nodes = range(len(market.firms)), range(len(market.nodes))
    plants = range(len(market.cost))
    k, epsilon, belief, seen = given
    m = pyo.ConcreteModel()
    m.s = pyo.Var(firms, nodes, initialize=lambda m, f, w: start.sales[f, w])
    m.g = pyo.Var(plants, initialize=lambda m, j: start.generation[j])
    m.total = pyo.Var(nodes, initialize=lambda m, w: start.sales[:, w].sum())
    m.theta = pyo.Var(nodes, initialize=lambda m, w: belief[w])
    m.marginal = pyo.Var(firms, initialize=0)
    m.capacity_rent = pyo.Var(plants, initialize=0)
    m.theta_rent = pyo.Var(nodes, initialize=0)

    estimate = [(m.theta[w] + k * belief[w]) / (k + 1) for w in nodes]
    intercept = estimate if terms.unknown == "intercept" else market.intercept.tolist()
    slope = estimate if terms.unknown == "slope" else market.slope.tolist()
    price = [intercept[w] - slope[w] * m.total[w] for w in nodes]
    sign = 1 if terms.unknown == "intercept" else -1

    def sales(m: Any, f: int, w: int) -> Any:
        steepness = slope[w] + epsilon * terms.sales_weight[w]
        return complements(m.s[f, w] >= 0, steepness * m.s[f, w] - price[w] + m.marginal[f] >= 0)

    def generation(m: Any, j: int) -> Any:
        cost = m.g[j] * epsilon * terms.generation_weight + market.cost[j] + m.capacity_rent[j]
        return complements(m.g[j] >= 0, cost - m.marginal[market.plant_firm[j]] >= 0)

    def theta(m: Any, w: int) -> Any:
        row = sign * (price[w] - seen[w]) + m.theta[w] * epsilon * terms.theta_weight[w]
        return complements(m.theta[w] >= terms.low[w], row + m.theta_rent[w] >= 0)

    def capacity(m: Any, j: int) -> Any:
        return complements(m.capacity_rent[j] >= 0, -m.g[j] + market.capacity[j] >= 0)

    def theta_cap(m: Any, w: int) -> Any:
        return complements(m.theta_rent[w] >= 0, -m.theta[w] + terms.high[w] >= 0)

    def balance(m: Any, f: int) -> Any:
        generated = sum(m.g[j] for j in plants if market.plant_firm[j] == f)
        return generated == sum(m.s[f, w] for w in nodes)

    m.sales = Complementarity(firms, nodes, rule=sales)
    m.generation = Complementarity(plants, rule=generation)
    m.explained = Complementarity(nodes, rule=theta)
    m.capacity = Complementarity(plants, rule=capacity)
    m.theta_cap = Complementarity(nodes, rule=theta_cap)
    m.balance = pyo.Constraint(firms, rule=balance)
    m.node_total = pyo.Constraint(nodes, rule=lambda m, w: m.total[w] == sum(m.s[:, w]))
    return m


def sampled_steps(market: Any, unknown: str, steps: int, count: int) -> Iterator[tuple[Any, ...]]:
    """At `count` steps of a run: the system's parameters, the plan before, and the plan itself."""
    random = np.random.default_rng(0)
    truth = getattr(market, unknown)
    learner = mn.FixedPointLearner(market, unknown, solver="builtin")
    chosen = set(np.linspace(1, steps, count).astype(int).tolist())
    plan = learner.decide()
    for step in range(1, steps + 1):
        noisy = truth * (1 + random.uniform(-NOISE, NOISE, len(truth)))
        demand = {"intercept": market.intercept, "slope": market.slope, unknown: noisy}
        prices = demand["intercept"] - demand["slope"] * plan.sales.sum(axis=0)
        learner.observe(prices)
        before, plan = plan, learner.decide()
        if step in chosen:
            yield (step - 1, 1 / step, learner.belief.tolist(), prices.tolist()), before, plan


def time_stock(market: Any, unknown: str, samples: list[tuple[Any, ...]], pathampl: str) -> float:
    terms = learning_terms(market, unknown, None, scaled=True)
    solver = pyo.SolverFactory("path", executable=pathampl)
    seconds = []
    for given, before, plan in samples:
        began = time.perf_counter()
        model = stock_model(market, terms, given, before)
        solver.solve(model)
        sales = np.reshape([variable.value for variable in model.s.values()], plan.sales.shape)
        seconds.append(time.perf_counter() - began)
        if np.abs(sales - plan.sales).max() > AGREEMENT * plan.sales.max():
            sys.exit(f"Stock Pyomo found other sales at k = {given[0]}: the systems differ.")
    return statistics.median(seconds)


def time_ours(market: Any, unknown: str, solver: str, steps: int) -> float:
    began = time.perf_counter()
    mn.learn(market, unknown, steps=steps, noise=NOISE, solver=solver)
    return (time.perf_counter() - began) / steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"firms": 5, "nodes": 5, "steps": 10_000, "rounds": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--samples", type=int, default=20, help="stock solves in each round")
    arguments = parser.parse_args()
    pathampl = executable_file()
    if pathampl is None:
        sys.exit(f"Stock Pyomo needs pathampl. {EXECUTABLE_ADVICE}")
    solvers = ["path", "builtin"] if find_solver("path").name == "path" else ["builtin"]
    market = mn.random_market(firms=arguments.firms, nodes=arguments.nodes, seed=0)

    print("unknown    solver    stock, µs  ours, µs   ratio  range      target")
    for unknown in ("intercept", "slope"):
        samples = list(sampled_steps(market, unknown, arguments.steps, arguments.samples))
        for solver in solvers:
            time_ours(market, unknown, solver, 10)  # Imports, and loads the compiled loops.
            stock, ours = np.empty((2, arguments.rounds))
            for turn in range(arguments.rounds):
                stock[turn] = time_stock(market, unknown, samples, pathampl)
                ours[turn] = time_ours(market, unknown, solver, arguments.steps)
            ratios = stock / ours
            spread = f"{ratios.min():.0f}-{ratios.max():.0f}"
            print(
                f"{unknown:<10} {solver:<8} {1e6 * np.median(stock):>10,.0f} "
                f"{1e6 * np.median(ours):>9,.0f} {np.median(ratios):>7.0f}  {spread:<10} "
                f"{TARGETS[solver]:>6}",
                flush=True,
            )


if __name__ == "__main__":
    main()
