"""Algorithm II with periods, storage, pools and the market's other parts."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.accounts import Accounts
from misnash_pyomo.learning.curves import Curves
from misnash_pyomo.learning.estimation.demand_effects import DemandEffects
from misnash_pyomo.learning.noise import Noise
from misnash_pyomo.learning.simulation.learn import learner_at
from misnash_pyomo.learning.simulation.simulated import SimulatedMarket
from misnash_pyomo.markets.components import registry
from tests.markets import varied_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
SMALL = [
    "battery", "contracts", "emission-cap", "hydro", "pipelines", "spatial-oligopoly",
    "three-buses-bilateral", "three-buses-pool", "../advanced/stakes", "../advanced/zones",
]  # fmt: skip


def day(design):
    """24 hours with a battery. The works buy nothing at night."""
    hours = [f"{hour:02}:00" for hour in range(24)]
    town = 60 + 35 * np.sin(np.arange(24) * np.pi / 24) ** 2
    return mn.Market.from_tables(
        settings={"design": design},
        periods={"period": hours},
        nodes={
            "node": ["town", "works"],
            "reference_price": 50,
            "reference_quantity": 1,
            "elasticity": 0.5,
        },
        nodes_reference_quantity={"period": hours, "town": town, "works": 30.0 * (town > 65)},
        plants={
            "firm": ["A", "A", "B"],
            "node": "town",
            "cost": [10, 45, 25],
            "capacity": [35, 60, 50],
        },
        storage={
            "storage": ["battery"],
            "firm": "A",
            "node": "town",
            "power": 10,
            "energy": 40,
            "efficiency": 0.9,
        },
    )


@pytest.mark.parametrize("design", ["bilateral", "pool"])
@pytest.mark.parametrize("unknown", ["intercept", "slope"])
def test_a_day_with_storage_is_learned_as_truth_plus_mean_noise(design, unknown):
    market = day(design)
    bounds = np.multiply.outer([0.8, 1.2], getattr(market, unknown))
    run = mn.learn(market, unknown, steps=60, noise=0.1, bounds=bounds, solver="builtin")
    simulated = SimulatedMarket(market, unknown, Noise(0.1), 0)
    mean = np.mean([simulated.shares(step)[0] for step in range(1, 61)], axis=0)
    always = run.estimate.observations == 60
    assert always.sum() > 24 and (unknown == "slope" or always.sum() == len(Curves(market)))
    expected = getattr(market, unknown) * (1 + mean)
    np.testing.assert_allclose(run.beliefs[unknown][always], expected[always], rtol=1e-12)
    assert np.array_equal(np.isnan(run.beliefs[unknown]), np.isnan(market.intercept))
    assert run.decision_error < 0.03
    tables = run.tables()
    assert tables["storage"]["discharge"].max() > 1
    assert tables["beliefs"].columns[:2].tolist() == ["period", "node"]


@pytest.mark.parametrize("name", SMALL)
def test_each_part_is_learned_saved_and_fed(tmp_path, shared, name):
    market, seen = mn.read_market(shared / "markets" / "small" / name), []
    options = {"noise": 0, "solver": "builtin", "state": tmp_path / "run.json"}
    # Without noise, the error that is left is about the width of the bounds over the step.
    options["bounds"] = bounds = 0.9 * market.intercept, 1.1 * market.intercept
    mn.learn(market, steps=3, observer=lambda *pair: seen.append(pair), **options)
    run, truth = mn.learn(market, steps=50, resume=True, **options), mn.solve(market, "builtin")
    np.testing.assert_allclose(run.beliefs["intercept"], market.intercept, rtol=1e-9)
    assert run.decision_error < 0.01
    np.testing.assert_allclose(run.estimate.profits.value, truth.profits, rtol=1e-5, atol=1e-5)

    live = mn.LiveLearner.start(
        tmp_path / "live", run.initial_belief, bounds=bounds, solver="builtin"
    )
    for plan, prices in seen[:-1]:
        live.observe(plan.step, prices)
    found = mn.LiveLearner(live.path, run.initial_belief).plan()
    np.testing.assert_allclose(found.demand, seen[-1][0].demand, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["battery", "emission-cap", "pipelines", "three-buses-pool", *SMALL[-2:]]
)
def test_sensitivities_match_solving_again(shared, name):
    market = mn.read_market(shared / "markets" / "small" / name)
    curves = Curves(market)
    change = np.random.default_rng(0).normal(size=(2, len(curves))) * [
        curves.intercept,
        curves.slope,
    ]

    def outcomes(share):
        intercept, slope = [market.intercept, market.slope] + share * curves.spread(change)
        solved = mn.solve(market.with_demand(intercept=intercept, slope=slope), "builtin")
        return np.append(curves.take(solved.prices), solved.profits)

    expected = (outcomes(1e-5) - outcomes(-1e-5)) / 2e-5
    effect = DemandEffects(market, "builtin").effect(change)
    np.testing.assert_allclose(effect, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


def test_a_monopolist_in_a_pool_is_paid_the_true_price_for_its_wrong_plan():
    market = mn.Market.from_tables(
        settings={"design": "pool"},
        nodes={"node": ["east", "west"], "intercept": 100, "slope": [1.5, 3]},
        plants={"firm": ["A"], "node": "east", "cost": 20, "capacity": 99},
    )
    believed = market.with_demand(intercept=[130, 100])
    run = mn.learn(market, algorithm="sequential", belief=believed, steps=5, noise=0)
    # Together the nodes have the slope 1. It sells 50, not 40, and earns 1500, not 1600.
    assert run.lost_profit == pytest.approx(5 * 100)


def test_a_tax_is_part_of_the_profit_that_is_lost():
    market = mn.Market.from_tables(
        settings={"carbon_price": 10},
        nodes={"node": ["town"], "intercept": 100, "slope": 1},
        plants={"firm": ["A"], "node": "town", "cost": 15, "capacity": 99, "emission": 0.5},
    )
    sold = []
    run = mn.learn(market, steps=20, observer=lambda plan, _: sold.append(plan.sales.sum()))
    assert run.lost_profit == pytest.approx(((np.array(sold[1:]) - 40) ** 2).sum())


def test_the_kernel_gives_the_profits_that_the_components_declare():
    market = varied_market(5, lines=True, curved=True, conduct=True)
    learner, curves = mn.FixedPointLearner(market, "slope"), Curves(market)
    learner.observe(0.5 * market.intercept + 0 * learner.decide().demand)
    plan = learner.decide()
    accounts, demand = Accounts(curves, plan.equations), (1.2 * curves.intercept, curves.slope)
    expected = accounts.declared_profits(plan.point, *demand)
    np.testing.assert_allclose(accounts.profits(plan.point, *demand), expected, atol=1e-8)


def test_both_parameters_and_private_noise_work_with_periods(shared):
    market = mn.read_market(shared / "markets" / "small" / "hydro")
    run = mn.learn(market, "both", steps=30, noise=0, solver="builtin")
    np.testing.assert_allclose(run.beliefs["slope"], market.slope, rtol=1e-6)
    study = mn.replicate(day("bilateral"), 1, workers=1, steps=3, private_noise=True)
    beliefs = study.tables()["beliefs"]
    assert beliefs.columns[:4].tolist() == ["replication", "firm", "period", "node"]
    assert not pd.isna(beliefs["belief"]).any()


def test_the_model_of_a_step_with_periods_is_the_system_that_is_solved():
    from pyomo.environ import SolverFactory

    learner = learner_at(day("pool"), 3, solver="builtin")
    model = learner.model()
    SolverFactory("misnash").solve(model)
    bought = [variable.value for variable in model.total_sales.values()]
    np.testing.assert_allclose(bought, learner.decide().demand.ravel(), atol=1e-5)


def test_a_zonal_monopolist_is_paid_the_true_price_for_its_wrong_plan():
    market = mn.Market.from_tables(
        settings={"design": "zonal"},
        nodes={"node": ["far", "east", "west"], "zone": ["b", "a", "a"], "intercept": 100}
        | {"slope": [1, 1.5, 3]},
        plants={"firm": ["A", "B"], "node": ["east", "far"], "cost": 20, "capacity": 99},
    )
    believed = market.with_demand(intercept=[100, 130, 100])
    run = mn.learn(market, algorithm="sequential", belief=believed, steps=5, noise=0)
    assert run.lost_profit == pytest.approx([5 * 100, 0], abs=1e-5)


def test_investment_in_stores_and_lines_is_planned_as_it_is_solved():
    market = mn.Market.from_tables(
        day("pool").tables(),
        plants={"firm": ["A", "B"], "node": "works", "cost": [10, 25], "capacity": [45, 60]},
        lines={"from": ["works"], "to": "town", "reactance": 1, "limit": 20, "investment_cost": 50},
        storage={"firm": ["B"], "node": "town", "power": 1, "energy": 4, "investment_cost": 5},
    )
    run, truth = mn.learn(market, steps=2, noise=0, planning="belief"), mn.solve(market)
    assert run.decision_error < 1e-6
    assert run.lost_profit.sum() != 0 and run.estimate.profits.value == pytest.approx(truth.profits)


@pytest.mark.parametrize("has_column", [True, False])
def test_a_users_component_is_in_the_accounts_and_in_the_state(tmp_path, monkeypatch, has_column):
    monkeypatch.setattr(registry, "_REGISTERED", {})
    column = mn.Column("plants", "levy", default=0.0)

    class Levy(mn.Component):
        columns = (column,) if has_column else ()

        def is_used(self, data):
            return True

        def declare(self, model):
            model.cost(5 * model["generation"], model.account("levies", "government"))

    mn.register(Levy)
    market = mn.Market.from_tables(
        nodes={"node": ["town"], "intercept": 100, "slope": 1},
        plants={"firm": ["A"], "node": "town", "cost": 15, "capacity": 99}
        | ({"levy": 1} if has_column else {}),
    )
    sold = []
    run = mn.learn(market, steps=5, observer=lambda plan, _: sold.append(plan.sales.sum()))
    assert run.lost_profit == pytest.approx(((np.array(sold[1:]) - 40) ** 2).sum())
    with pytest.raises(mn.InputError, match=r"cannot handle .*Levy"):
        mn.learn(market, algorithm="gradient")
    live = mn.LiveLearner.start(tmp_path / "state", market)
    assert live.plan().sales.sum() == pytest.approx(40)
    registry._REGISTERED.clear()
    with pytest.raises(mn.InputError, match=r"Cannot open .* needs the component Levy"):
        live.plan()


@pytest.mark.parametrize(("name", "cause"), [("dry-year", "scenarios"), ("pocket", "anticipated")])
def test_scenarios_and_anticipated_congestion_are_refused_everywhere(tmp_path, shared, name, cause):
    market = mn.read_market(shared / "markets" / "advanced" / name)
    calls = [
        lambda: mn.learn(market),
        lambda: mn.learn(market, algorithm="gradient"),
        lambda: mn.learn(market, algorithm="sequential"),
        lambda: mn.replicate(market, 2),
        lambda: mn.FixedPointLearner(market, "both"),
        lambda: mn.LiveLearner.start(tmp_path / "state", market, planning="belief"),
        lambda: mn.calibrate(market, "prices.csv", fit="conduct"),
    ]
    for call in calls + [lambda: mn.fit_demand("prices.csv", market)] * (cause == "scenarios"):
        with pytest.raises(mn.InputError, match=cause):
            call()


def test_what_cannot_work_is_refused_by_name(shared):
    isoelastic = mn.read_market(shared / "markets" / "small" / "isoelastic")
    for call, cause in [
        (lambda: mn.learn(isoelastic), "Isoelastic"),
        (lambda: mn.FixedPointLearner(isoelastic, "both"), "Isoelastic"),
        (lambda: mn.learn(day("pool"), private_noise=True), "pool"),
        (lambda: mn.learn(day("pool"), algorithm="gradient"), "periods, settings.design, storage"),
        (lambda: mn.Projection.firm(day("bilateral"), "A"), "periods, storage"),
    ]:
        with pytest.raises(mn.InputError, match=cause):
            call()
