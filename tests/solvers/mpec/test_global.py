"""The global search, and the removal of products, against enumeration and proved optima."""

import json
import runpy
import sys
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.cli.ampl_solver import run
from misnash_pyomo.cli.problem_report import solve_problem
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import as_convex
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.session import Session
from tests.conftest import ROOT
from tests.modeling.helpers import model_of, pair, refused
from tests.solvers.mpec.problems import by_enumeration, corner, problem_of, random_linear_mpec

GLOBAL = {"search": "global"}


def solve(model, **options):
    return pyo.SolverFactory("misnash").solve(model, options=GLOBAL | options)


def example(name):
    return runpy.run_path(str(ROOT / f"models/{name}.py"))["model"]


@pytest.fixture
def bidding(shared):
    optima = json.loads((shared / "reference/bidding-optima.json").read_text())
    instance = runpy.run_path(str(shared / "reference/bidding.py"))["instance"]
    return lambda seed: (instance(seed), optima[str(seed)])


@pytest.fixture
def scip_alone(monkeypatch):
    monkeypatch.setattr("misnash_pyomo.solvers.mpec.search.Search.run", lambda *_, **__: None)


@pytest.mark.parametrize("is_alone", [False, True])
def test_it_agrees_with_enumeration(is_alone, request):
    if is_alone:
        request.getfixturevalue("scip_alone")
    seen = set()
    for seed in range(16):
        problem = random_linear_mpec(np.random.default_rng(seed), is_bounded=seed % 3 == 0)
        best = by_enumeration(problem)
        solution = Session(problem, settings=Settings(options=GLOBAL)).solve()
        seen.add(
            kind := "infeasible" if best is None else "solved" if abs(best) < 1e9 else "failed"
        )
        assert solution.status == kind and solution.unbounded == (kind == "failed"), seed
        assert kind != "solved" or (solution.is_best and solution.objective == approx(best))
    assert len(seen) == 3


@pytest.mark.parametrize("seed", [1, 19])
def test_bidding_is_proved_and_the_default_search_finds_it_without_scip(bidding, seed, monkeypatch):
    m, best = bidding(seed)
    results = solve(m)
    assert results.solver.termination_condition == "globallyOptimal" and results.solver.gap < 1e-6
    problem = results.problem
    assert [m.profit(), problem.lower_bound, problem.upper_bound] == approx([best] * 3)
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    m, best = bidding(seed)
    assert pyo.SolverFactory("misnash").solve(m).solver.termination_condition == "locallyOptimal"
    assert m.profit() == approx(best)
    refused(m, r"pip install 'misnash-pyomo\[global\]'", options=GLOBAL)


def test_a_limit_leaves_the_best_point_its_bound_and_the_gap(bidding):
    m, best = bidding(2)
    with pytest.warns(mn.MisnashWarning, match="no proof"):
        results = solve(m, iteration_limit=700)
    solver = results.solver
    assert solver.termination_condition == "maxIterations"
    assert not pyo.check_optimal_termination(results)
    assert m.profit() <= best + 1e-3 < solver.bound == results.problem.upper_bound
    assert solver.gap == approx(solver.bound / m.profit() - 1)


def rising_costs():
    """A pool whose rivals' costs rise, and whose demand falls with the price."""
    m = model_of(bid=(0, 90), price=None, own=None, coal=None, gas=None, demand=None)
    m.first = pair(pyo.inequality(0, m.own, 40), m.bid - m.price)
    m.second = pair(pyo.inequality(0, m.coal, 30), 15 + m.coal / 2 - m.price)
    m.third = pair(m.gas >= 0, 40 + m.gas >= m.price)
    m.buyers = pair(m.demand >= 0, m.price >= 100 - m.demand)
    m.balance = pyo.Constraint(expr=m.own + m.coal + m.gas == m.demand)
    m.profit = pyo.Objective(expr=(m.price - 10) * m.own, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("build", "name", "is_linear"),
    [
        (lambda: example("grid_bidding"), "bid", True),
        (rising_costs, "bid", False),
        (lambda: example("stackelberg"), "lead", False),
    ],
    ids=["grid", "rising costs", "Stackelberg"],
)
def test_the_objective_without_products_is_the_same_at_feasible_points(build, name, is_linear):
    lifted = Lifted(problem := problem_of(build()))
    convex = as_convex(lifted, np.inf)
    assert convex.is_linear == is_linear
    place = problem.variable_names.index(name)
    for level in (3.0, 27.0, 55.0):
        problem.lower[place] = problem.upper[place] = level
        solution = Session(problem).solve()
        assert convex(lifted.lift(solution.x)) == approx(-solution.objective, abs=1e-6)


def test_a_profit_that_equations_define_loses_its_products_too(capsys):
    m = example("grid_bidding")
    m.revenue, m.total, m.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.earned = pyo.Constraint(expr=2 * m.revenue == 2 * m.price["coast"] * m.output["own"] + 10)
    m.kept = pyo.Constraint(expr=m.total == m.revenue - 20 * m.output["own"] + 1)
    m.profit.expr = 3 * m.total
    pyo.SolverFactory("misnash").solve(m, options=GLOBAL, tee=True)
    log = capsys.readouterr().out
    assert "with linear programs" in log and "globally optimal" in log
    assert [m.revenue.value, m.total.value, abs(m.dual[m.kept])] == approx([4005, 2406, 3])


def test_products_that_cannot_be_removed_are_left_to_scip(scip_alone):
    m = model_of(x=(-1, 2), y=(-3, 1), u=None, v=None)
    m.either = pair(m.u >= 0, m.v >= 0)
    m.total = pyo.Constraint(expr=m.u + 2 * m.v == m.x + 1)
    m.goal = pyo.Objective(expr=m.x * m.y + m.u * m.y + m.v)
    assert as_convex(Lifted(problem_of(m)), np.inf) is None
    assert solve(m).solver.termination_condition == "globallyOptimal"
    assert m.goal() == approx(-15)


@pytest.mark.parametrize(("bend", "condition"), [(0, "unbounded"), (1e-3, "globallyOptimal")])
def test_a_ray_along_which_a_curved_objective_is_straight(bend, condition):
    m = corner(lambda x, y, p: 3 * x * y - x + bend * x**2)
    m.z = pyo.Var()
    m.goal.expr += (m.x - 2 * m.z) ** 2
    assert solve(m).solver.termination_condition == condition
    assert not bend or m.goal() == approx(-250)


def test_a_model_without_pairs_is_searched_too_and_the_solver_switches_back():
    m, solver = model_of(x=(-4, 9)), pyo.SolverFactory("misnash")
    m.x.value = -3
    m.goal = pyo.Objective(expr=pyo.sin(2 * m.x) + (m.x - 5) ** 2 / 50)
    grid = np.linspace(-4, 9, 200_001)
    least = (np.sin(2 * grid) + (grid - 5) ** 2 / 50).min()
    solver.solve(m, options={"search": "local"})
    assert m.goal() > least + 0.1  # PATH and the built-in solver end in different local minima.
    assert solver.solve(m, options=GLOBAL).solver.termination_condition == "globallyOptimal"
    assert m.goal() == approx(least)
    assert "bound" not in solver.solve(m).solver


def test_an_optimum_without_a_gradient():
    m = model_of(x=(0, 4), y=(0, 4))
    m.need = pyo.Constraint(expr=m.x + m.y >= 4)
    m.cost = pyo.Objective(expr=3 * pyo.sqrt(m.x) + m.y**0.8)
    assert solve(m).solver.termination_condition == "globallyOptimal"
    assert m.cost() == approx(4**0.8, rel=1e-4)


@pytest.mark.parametrize(("scale", "unit"), [*product([1e-7, 1e5], [1, 1e4])])
def test_the_units_do_not_matter(scale, unit, scip_alone):
    m = corner(lambda x, y, p: scale * ((x - 1) ** 2 + (y - 1.01) ** 2), unit)
    assert solve(m).solver.termination_condition == "globallyOptimal"
    assert m.y.value == approx(1.01 * unit)


def test_what_it_cannot_do_is_refused():
    m = corner(lambda x, y, p: pyo.atan(x) + y)
    refused(m, "cannot take the function atan", options=GLOBAL, solver=pyo.SolverFactory("misnash"))
    refused(m, "local or global", options={"search": "best"})
    refused(m, "gap needs", options={"gap": 0.01})
    refused(m, "gap must be a share", options=GLOBAL | {"gap": "1%"})
    m.goal.deactivate()
    refused(m, "needs an objective", options=GLOBAL)


def test_the_newer_interface_and_the_commands(tmp_path, capfd):
    m = example("grid_bidding")
    results = SolverFactory("misnash").solve(m, solver_options=GLOBAL)
    assert [results.incumbent_objective, results.objective_bound] == approx([2400, 2400])
    assert not results.extra_info.is_local and capfd.readouterr() == ("", "")
    mn.export(example("grid_bidding"), path := tmp_path / "bidding.nl")
    summary = solve_problem(path, "auto", {"options": GLOBAL}).summary
    assert summary["globally_optimal"] and summary["bound"] == approx(2400)
    assert run([str(path), "-AMPL", "search=global"]) == 0
    assert "globally optimal: its objective is 2400" in path.with_suffix(".sol").read_text()
