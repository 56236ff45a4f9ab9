"""Derivatives of solutions, against finite differences and closed forms."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.mcp.sensitivity import HeldResponse
from misnash_pyomo.modeling.compile.compiler import compile_model
from tests.modeling.helpers import duopoly, duopoly_game, model_of, pair, solved

pytestmark = pytest.mark.filterwarnings(
    "error::misnash_pyomo.MisnashWarning", "ignore:A variable's own bound holds it back"
)


@pytest.fixture
def solver():
    return pyo.SolverFactory("misnash:builtin", options={"tolerance": 1e-12})


def compare(solver, model, parameter, variables):
    solved(model, solver=solver)
    rates = solver.sensitivity(parameter)
    level, ends = parameter.value, []
    for step in (1e-4, -1e-4):
        parameter.set_value(level + step)
        ends.append(solved(model, *variables, solver=solver))
    parameter.set_value(level)
    differences = [(up - down) / 2e-4 for up, down in zip(*ends, strict=True)]
    assert [rates[v] for v in variables] == approx(differences, rel=1e-5, abs=1e-6)
    assert max(map(abs, differences)) > 1e-3


@pytest.mark.parametrize("name", ["scale", "power", "cap", "floor", "tax", "fringe"])
def test_a_nonlinear_market(solver, name):
    m = model_of(a=None, b=None, c=None, tax=None, fringe=None, total=None)
    for key, level in {"scale": 120, "power": 0.8, "cap": 3, "floor": 1}.items():
        m.add_component(key, pyo.Param(initialize=level, mutable=True))
    m.tax.fix(0.5), m.fringe.fix(2), m.b.setub(m.cap**2)
    m.total.value = 30
    m.add_up = pyo.Constraint(expr=m.total == m.a + m.b + m.c + m.fringe)
    price = m.scale / m.total**m.power
    for q, low, cost in [(m.a, 0, 2 + m.tax), (m.b, 0, 1), (m.c, m.floor, 50), (m.fringe, 0, 1)]:
        m.add_component(f"run_{q}", pair(q >= low, cost >= price * (1 - m.power * q / m.total)))
    compare(solver, m, m.component(name), [m.a, m.b, m.c, m.total])


def test_a_market_model(solver):
    m = mn.cournot_model(mn.random_market(firms=3, nodes=3, seed=0))
    compare(solver, m, next(iter(m.slope.values())), list(m.sales.values()))


def test_an_optimisation_model(solver):
    m = model_of(x=None, y=None)
    m.radius = pyo.Param(initialize=2, mutable=True)
    m.goal = pyo.Objective(expr=m.x + 2 * m.y)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.radius**2)
    compare(solver, m, m.radius, [m.x, m.y])


def test_a_game(solver):
    m, game = duopoly_game()
    compare(solver, game, m.a, [m.q1, m.q2])


def test_beside_a_capacity_without_limit(solver):
    m = duopoly()
    m.rent = pyo.Var()
    m.limit = pair(m.rent >= 0, m.q1 + m.q2 <= inf)
    compare(solver, m, m.a, [m.q1, m.q2, m.rent])


def test_a_degenerate_point_gives_a_warning_and_the_rate_for_a_rise(solver):
    m = duopoly()
    m.a = 7
    solved(m, solver=solver)
    with pytest.warns(mn.MisnashWarning, match="degenerate: both sides of second"):
        assert list(solver.sensitivity(m.a).values()) == approx([1 / 3, 1 / 3])


def test_a_solution_that_is_not_unique_gives_a_warning(solver):
    m = model_of(x=None, y=None)
    m.p = pyo.Param(initialize=2, mutable=True)
    m.f, m.g = pair(m.x, m.x + m.y == m.p), pair(m.y, m.x + m.y == m.p)
    solved(m, solver=solver)
    with pytest.warns(mn.MisnashWarning, match="not unique"):
        assert sum(solver.sensitivity(m.p).values()) == approx(1)


def test_refusals(solver):
    m = duopoly()
    m.constant = pyo.Param(initialize=1)
    with pytest.raises(mn.InputError, match="Solve a model first"):
        solver.sensitivity(m.a)
    solved(m, solver=solver)
    m.q2.fix()
    other = duopoly()
    for parameter, cause in [
        (m.constant, "mutable=True"),
        (m.q1, "not to q1"),
        (m.q2, "not fixed at the last solve"),
        (other.a, "not in the model"),
    ]:
        with pytest.raises(mn.InputError, match=cause):
            solver.sensitivity(parameter)


def test_through_a_kink(solver):
    m = model_of(x=None, y=None)
    m.p = pyo.Param(initialize=-2, mutable=True)
    m.f, m.g = pair(m.x, m.x == 3 * abs(m.y)), pair(m.y, m.y == m.p)
    compare(solver, m, m.p, [m.x, m.y])


def test_the_response_with_bounds_held():
    m = duopoly()
    m.a = 5.5  # The second firm is kept out.
    problem = compile_model(m).problem
    response = HeldResponse(problem, np.array([2.25, 0]))
    assert response.move(np.array([-1.0, -1.0])) == approx([0.5, 0])
