"""MPECs behind Session: the check of their points, their limits, and answers found otherwise."""

import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.mcp.mpec import Stationarity
from misnash_pyomo.solvers import program, session
from misnash_pyomo.solvers.mpec import solver as mpec_solver
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from tests import macmpec
from tests.modeling.helpers import solved
from tests.solvers.mpec.problems import by_enumeration, corner, problem_of, random_linear_mpec


@pytest.fixture
def judge(monkeypatch):
    """What Session says of a point that another package's solver calls a solution."""

    class Boastful(mn.Solver):
        name, takes_mpecs = "boastful", True
        availability = None

        def run(self, start, deadline):
            return mn.Attempt(start, mn.Status.SOLVED)

    monkeypatch.setattr(session, "find_solver", lambda name: Boastful)

    def judge(model, point):
        model.x.value, model.y.value = map(float, point)
        return Session(problem_of(model), "boastful").solve()

    return judge


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize(
    ("goal", "x", "kind"),
    [
        (lambda x, y, p: x + y, [0, 0], Stationarity.STRONG),
        (lambda x, y, p: (x - 1) ** 2 - y, [1, 0], Stationarity.STRONG),
        (lambda x, y, p: (x - 1) ** 2 + y, [0, 0], Stationarity.WEAK),
        (lambda x, y, p: (x - 1) ** 2 + y, [0.999, 0], None),
        (lambda x, y, p: 1e-9 * (x - 1) ** 2, [0.5, 0], None),
        (lambda x, y, p: (x - 1) ** 2 + (y - 1) ** 2, [1, 1], None),
    ],
)
def test_a_claim_is_checked(judge, goal, x, kind, unit):
    solution = judge(corner(goal, unit), np.multiply(x, unit))
    assert solution.stationarity is kind
    assert solution.status is (mn.Status.SOLVED if kind else mn.Status.INACCURATE)


@pytest.mark.parametrize(("level", "term"), [(0, lambda z: 1e7 * z), (1e6, lambda z: 0 * z)])
def test_a_large_price_or_level_hides_no_descent(judge, level, term):
    m = corner(lambda x, y, p: (x - 1) ** 2 + y)
    m.z = pyo.Var(bounds=(0, None), initialize=level)
    m.goal.expr += term(m.z)
    assert judge(m, [0.5, 0]).stationarity is None
    assert judge(m, [1, 0]).stationarity is Stationarity.STRONG


def test_a_minimum_without_strong_multipliers_is_b_stationary():
    m = corner(lambda x, y, p: x + y)
    m.z = pyo.Var()
    m.goal.expr -= m.z
    m.below = pyo.Constraint([0, 1], rule=lambda m, k: m.z <= 4 * (m.x, m.y)[k])
    results = pyo.SolverFactory("misnash").solve(m)
    assert (
        results.solver.stationarity == "B-stationary" and "B-stationary" in results.solver.message
    )


@pytest.mark.parametrize("seed", range(8))
def test_linear_mpecs_agree_with_enumeration_in_either_form(seed):
    problem = random_linear_mpec(np.random.default_rng(seed))
    standard, best = problem.standard_form(), by_enumeration(problem)
    assert len(set(standard.bodies)) == len(set(standard.partners)) == 3
    assert (standard.lower[standard.bodies] == standard.low).all()
    assert (standard.upper[standard.bodies] == standard.high).all()
    for form in (problem, standard):
        solution = Session(form).solve()
        assert solution.solved == (best is not None)
        assert not solution.solved or solution.objective == approx(best, abs=1e-7)


def test_a_changed_param_needs_no_new_derivatives(monkeypatch):
    m, solver = corner(lambda x, y, p: (x - p) ** 2 + (y - 2) ** 2), pyo.SolverFactory("misnash")
    assert solved(m, m.x, m.y, solver=solver) == approx([0, 2])
    monkeypatch.setattr(mpec_solver, "Derivatives", None)
    m.p = 3
    assert solved(m, m.x, m.y, solver=solver) == approx([3, 0])


def test_a_feasible_start_is_never_given_up_for_a_worse_point():
    m = corner(lambda x, y, p: (x - 1) ** 2 + 1 - 2 * pyo.exp(-100 * (y - 40) ** 2) + y**2 / 1e4)
    m.x.value, m.y.value = 0, 40.01
    assert solved(m, m.y, solver=pyo.SolverFactory("misnash")) == approx([40], abs=1e-3)


def test_an_objective_without_a_bound():
    results = pyo.SolverFactory("misnash").solve(corner(lambda x, y, p: y - x))
    assert results.solver.termination_condition == pyo.TerminationCondition.unbounded


def test_a_failure_never_reads_as_a_success():
    m = corner(lambda x, y, p: x + y)
    m.both = pyo.Constraint(expr=m.x + m.y <= -1)
    results = pyo.SolverFactory("misnash").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "Succeeded" not in results.solver.message and m.x.value is None


def test_limits_are_one_budget_for_all_runs_of_ipopt(monkeypatch):
    problem = problem_of(corner(lambda x, y, p: (x - 1) ** 4 + (y - 1) ** 2))
    assert Session(problem, settings=Settings(iteration_limit=25)).solve().iterations <= 25
    now, limits, make = [0.0], [], program.Program._solver

    def slow(self, options, seconds):
        limits.append(seconds)
        now[0] += 8
        return make(self, options, seconds)

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(program.Program, "_solver", slow)
    Session(replace(problem), settings=Settings(time_limit=20)).solve()
    assert limits == approx([20, 12, 4])


@pytest.mark.parametrize("name", ["bilevel1", "dempe", "ex9.1.7", "hs044-i", "scale4"])
def test_instances_of_macmpec_with_several_local_solutions(shared, name):
    instance = macmpec.shuffled(macmpec.read(shared / f"data/macmpec/{name}.json.gz"), 7)
    m = macmpec.pyomo_model(instance)
    x = solved(m, *m.x.values(), solver=pyo.SolverFactory("misnash"))
    objective, violation = macmpec.assess(instance, x)
    assert violation <= macmpec.FEASIBLE and macmpec.reaches_best(instance, objective)
