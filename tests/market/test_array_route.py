"""The array route states the same problem as the Pyomo model, and solves its Newton systems."""

import numpy as np
import pytest

from misnash_pyomo.markets.accelerators.single_period import SinglePeriodProblem
from misnash_pyomo.markets.declaration.model import Learning
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.system import build_problem
from tests.markets import varied_market

CASES = [
    pytest.param(seed, unknown, features, id=f"{seed}-{unknown}-{'+'.join(features)}")
    for seed in range(3)
    for unknown in (None, "intercept", "slope")
    for features in ((), ("curved", "conduct"), ("lines",), ("lines", "curved", "conduct"))
]


def random_case(seed, unknown, features):
    """Equations, and a function that builds them with random parameters, and a random point."""
    random = np.random.default_rng(seed)
    shape = [{"firms": 2, "nodes": 6}, {"firms": 6, "nodes": 3}, {}][seed]
    market = varied_market(seed, **dict.fromkeys(features, True), **shape)
    count, learning = len(market.demand_nodes), None
    if unknown:
        low, sales_weight, theta_weight = random.uniform(0.1, 1, (3, count))
        learning = Learning(unknown, low, low + 200, sales_weight, 0.7, theta_weight)
    equations = Equations(market, learning)
    parameters = np.concatenate(equations.initial_parameters())
    parameters = parameters * random.uniform(0.8, 1.2, len(parameters)) + 0.5

    def build(route):
        problem = build_problem(equations, route)
        problem.parameters[: len(parameters)] = parameters
        return problem

    return equations, build, random.uniform(0.5, 20, equations.size)


@pytest.mark.parametrize(("seed", "unknown", "features"), CASES)
def test_both_routes_and_the_formulas_agree(seed, unknown, features):
    _, build, x = random_case(seed, unknown, features)
    model, arrays = build("pyomo"), build("arrays")
    moving = model.lower < model.upper
    for other in (arrays, arrays.algebraic()):
        np.testing.assert_array_equal(other.lower, model.lower)
        np.testing.assert_array_equal(other.upper, model.upper)
        np.testing.assert_allclose(other.evaluate(x)[moving], model.evaluate(x)[moving], atol=1e-9)
        ours, theirs = (problem.jacobian(x).toarray()[moving] for problem in (other, model))
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
        assert list(other.variable_names) == list(model.variable_names)
        assert list(other.row_names) == list(model.row_names)
    assert arrays.is_linear == model.is_linear


@pytest.mark.parametrize(("seed", "unknown", "features"), CASES)
def test_elimination_equals_a_dense_solve(seed, unknown, features):
    equations, build, x = random_case(seed, unknown, features)
    problem, random = build("arrays"), np.random.default_rng(seed)
    shift = np.where(random.random(len(x)) < 0.2, np.inf, random.uniform(0.1, 2, len(x)))
    right, step, moving = random.normal(size=len(x)), np.empty(len(x)), np.isfinite(shift)
    system = problem.newton_system()
    assert system.factor(x, shift)
    system.solve(right, step)

    jacobian = problem.jacobian(x).toarray()
    expected = np.zeros(equations.size)
    matrix = jacobian[moving][:, moving] + np.diag(shift[moving])
    expected[moving] = np.linalg.solve(matrix, right[moving])
    np.testing.assert_allclose(step, expected, atol=1e-7)
    np.testing.assert_allclose(system.diagonal(), jacobian.diagonal())


@pytest.mark.parametrize("change", ["cost", "coupling", "variable"])
def test_the_kernels_decline_rows_that_they_do_not_know(change):
    equations = Equations(varied_market(0))
    model = equations.model
    assert SinglePeriodProblem.supports(equations)
    if change == "variable":
        model.define("extra", "extra_row", size=1.0, row_size=1.0)
    else:
        model.add(model["sales"], 0.5 * model["total_sales"] if change == "coupling" else 0.5)
    assert not SinglePeriodProblem.supports(equations)
