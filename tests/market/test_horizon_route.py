"""The period-by-period route alone, on rows without a potential, against the general methods."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.accelerators.horizon import HorizonProblem
from misnash_pyomo.markets.accelerators.periods import Periods
from misnash_pyomo.markets.accelerators.pieces import Unsuited
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.firm_system import learning_terms
from misnash_pyomo.markets.system import System
from misnash_pyomo.solvers.periodic import limits
from misnash_pyomo.solvers.periodic.runs import Runs
from misnash_pyomo.solvers.periodic.schedule import Front
from tests.market.components import registered  # noqa: F401
from tests.market.test_declarations import Composer, small_market
from tests.market.test_mixed_parts import isoelastic_market
from tests.studies import mixed_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")


def followed(equations, start=None):
    """The route's own solution, and its number of steps."""
    problem, errors = HorizonProblem(equations), []
    x = problem._approach(problem.start if start is None else start, lambda e: not errors.append(e))
    assert x is not None and problem.residual(x) <= 1e-8
    return x, len(errors)


def assert_same_sales(equations, x):
    general = System(equations, "builtin", route="arrays").solve().x
    sales = equations.slices.total_sales
    np.testing.assert_allclose(x[sales], general[sales], atol=1e-4)


def with_scenarios(tables):
    periods = tables["periods"]["period"].tolist()
    scenarios = {
        "scenario": list("abcd"), "probability": [0.4, 0.3, 0.2, 0.1],
        "parent": [None, "a", "a", None], "from": [None, periods[2], periods[4], None],
    }  # fmt: skip
    market = mn.Market.from_tables(tables | {"scenarios": pd.DataFrame(scenarios)})
    cost = market.data.columns["plants", "cost"]
    shares = np.random.default_rng(0).uniform(0.7, 1.3, (len(market.flat.periods), 1))
    data = market.data.changed({("plants", "cost"): cost * shares})
    return mn.Market.from_data(data)


@pytest.mark.parametrize("design", ["bilateral", "pool"])
@pytest.mark.parametrize("kind", ["isoelastic", "intercept", "slope", "stakes", "tree"])
@pytest.mark.parametrize("seed", range(2))
def test_it_agrees_with_the_general_methods(kind, design, seed):
    tables = mixed_market(seed, design, periods=6)
    if kind == "isoelastic":
        tables = isoelastic_market(seed, design)
    elif kind == "stakes":
        first, last = np.array(mn.Market.from_tables(tables).firms)[[0, -1]]
        tables["stakes"] = pd.DataFrame({"holder": [first], "firm": last, "share": 0.4})
    market = with_scenarios(tables) if kind == "tree" else mn.Market.from_tables(tables)
    is_learnt = kind in ("intercept", "slope")
    equations = Equations(
        market, learning_terms(market, kind, None, scaled=True) if is_learnt else None
    )
    assert_same_sales(equations, followed(equations)[0])


@pytest.mark.parametrize("has_scenarios", [False, True])
def test_ramps_that_are_left_out_come_back_once_they_bind(monkeypatch, has_scenarios):
    monkeypatch.setattr(limits, "_FEWEST", 1)
    admitted, admit = [], limits.Limits.admit
    monkeypatch.setattr(limits.Limits, "admit", lambda *given: admitted.append(admit(*given)))
    for seed in range(3):
        tables = mixed_market(seed, periods=6)
        tables["plants"]["ramp"] = np.resize([2.0, 1e3], len(tables["plants"]))
        market = with_scenarios(tables) if has_scenarios else mn.Market.from_tables(tables)
        equations = Equations(market)
        assert_same_sales(equations, followed(equations)[0])
    assert admitted


def test_a_similar_markets_solution_saves_steps():
    market = mn.Market.from_tables(mixed_market(1, periods=9))
    x, cold = followed(Equations(market))
    changed = Equations(market.with_demand(intercept=1.001 * market.intercept))
    assert followed(changed, x)[1] < cold
    assert followed(Equations(market), x)[1] == 0


def test_rows_of_another_shape_are_left_to_the_general_methods():
    equations = Equations(mn.Market.from_tables(mixed_market(1, periods=4)))
    model = equations.model
    output = model["generation"]
    model.append(output, 1e-3 * model.previous(output) ** 2)
    problem = HorizonProblem(equations)
    assert problem._approach(problem.start, lambda error: True) is None


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize("seed", range(40))
def test_any_component_is_read_rightly_or_declined(seed):
    """With rows of any shape, the program has the problem's rows and its Newton steps."""

    @mn.register
    class Random(mn.Component):
        def declare(self, model):
            composer = Composer(model, seed)
            for _ in range(3):
                value = composer.expression(seed % 3)
                model.add(composer.moved(composer.pick(composer.decisions)), value / 100)

    try:
        problem = HorizonProblem(Equations(small_market(["pool", "bilateral"][seed % 2], seed % 5)))
        program = (periods := Periods(problem)).program()
    except (mn.InputError, Unsuited):
        return
    x = np.random.default_rng(seed).uniform(1, 2, problem.size)
    system = Runs(program, Front(program, np.inf), lambda job, items: [*map(job, items)])
    point, step = system.pack(periods.scaled(x)), np.empty(len(system.lower))
    values = system.move_to(point).copy()
    rows = np.empty(problem.size)
    for block in problem.equations.variables:
        found = periods._view(system.unpack(values), block) * periods._unit(block, of_row=True)
        rows[problem.equations.part(block)] = found.ravel()
    np.testing.assert_allclose(rows, problem.evaluate(x), rtol=1e-9, atol=1e-9)

    is_used = system.pack(periods.scaled(x)) != 0
    system.refactor(np.where(is_used, 1e3, np.inf))
    system.solve(values, step)
    ahead, behind = (system.move_to(point + sign * 1e-6 * step).copy() for sign in (1, -1))
    reached = (ahead - behind) / 2e-6 + 1e3 * step
    np.testing.assert_allclose(reached[is_used], values[is_used], atol=1e-6 * np.abs(values).max())
