import gc
import pickle
import tracemalloc

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.learning.algorithms.convergence import logged_steps
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.noise import Noise
from misnash_pyomo.learning.simulation.benchmark import Benchmark
from misnash_pyomo.learning.simulation.simulated import SimulatedMarket
from tests.learning.earnings import profits
from tests.markets import varied_market


def test_history_is_log_spaced_and_a_run_pickles(towns):
    run = pickle.loads(pickle.dumps(mn.learn(towns, steps=1234)))
    assert run.history["step"].tolist() == logged_steps(1234)
    assert len(run.history) < 60
    truth = mn.solve(towns)
    x, best = (np.append(d.sales, d.generation) for d in (run, truth))
    assert run.decision_error == pytest.approx(
        np.linalg.norm(x - best) / (1 + np.linalg.norm(best))
    )
    assert run.tables()["beliefs"]["truth"].tolist() == towns.intercept.tolist()


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
def test_lost_profit_is_measured_at_true_expected_prices():
    market, earned = varied_market(2, lines=True), []

    def observer(plan, _):
        expected = market.intercept - market.slope * plan.sales.sum(axis=0)
        earned.append(profits(market, plan.sales, plan.generation, expected, plan.fees))

    run = mn.learn(market, steps=30, observer=observer, solver="builtin")
    lost = 30 * mn.solve(market, "builtin").profits - np.sum(earned[1:], axis=0)
    np.testing.assert_allclose(run.lost_profit, lost, atol=1e-6)


def test_errors_ignore_what_the_equilibrium_leaves_open():
    tied = mn.solve(mn.Market.from_arrays([100, 90], [1, 1], [[10, 10], [12, 30]], 80))
    benchmark = Benchmark(tied.market, "auto")
    moved = Plan.of(
        0, benchmark.curves, benchmark.equations, tied.sales, np.add(tied.generation, [1, -1, 0, 0])
    )
    assert benchmark.decision_measure == "sales"
    assert benchmark.decision_error(moved) == 0


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
def test_plants_that_tie_at_a_price_of_0_are_measured_on_sales(shared):
    run = mn.learn(mn.read_market(shared / "reference" / "reported" / "zero-price-tie"))
    assert run.decision_measure == "sales, with price takers pooled"
    assert run.decision_error < 0.003


@pytest.mark.parametrize(
    ("noise", "deviation"),
    [
        (Noise(0.3), 0.3 / np.sqrt(3)),
        (Noise(0.1, "normal"), 0.1),
        (Noise(lambda random, shape: random.laplace(0, 0.1, shape)), 0.1 * np.sqrt(2)),
    ],
)
def test_noise_has_its_stated_size_and_depends_on_the_step_alone(towns, noise, deviation):
    market = SimulatedMarket(towns, "intercept", noise, 1)
    shares = np.array([market.shares(step) for step in range(1, 12_000)])
    assert shares.std() == pytest.approx(deviation, rel=0.03)
    assert len(np.unique(shares)) == shares.size
    assert np.array_equal(market.shares(7), shares[6])


def test_with_private_noise_each_firm_learns_for_itself(towns):
    run = mn.learn(towns, steps=1500, noise=0.1, private_noise=True, solver="builtin")
    beliefs = run.beliefs["intercept"]
    assert beliefs.shape == (3, 3)
    assert np.ptp(beliefs, axis=0).min() > 0
    assert run.belief_error < run.history["belief_error"][0] / 2
    assert run.estimate is None
    # Each firm sells what it generates, though no one plan is carried out.
    np.testing.assert_allclose(run.sales.sum(axis=1), np.bincount(towns.plant_firm, run.generation))


def test_private_noise_warns_once_of_each_risk(towns):
    with pytest.warns(mn.MisnashWarning) as caught:
        run = mn.learn(towns, "slope", steps=30, noise=0.95, private_noise=True, solver="builtin")
    assert run.details["outside_bounds"] > 3
    assert ["outside the bounds" in str(one.message) for one in caught] == [False, True]


@pytest.mark.parametrize("unknown", ["intercept", "slope", "both"])
def test_a_market_too_large_for_pyomo_is_learned(unknown):
    market = mn.random_market(firms=20, nodes=60, seed=1)
    run = mn.learn(market, unknown, steps=12, noise=0, solver="builtin")
    for name, belief in run.beliefs.items():
        np.testing.assert_allclose(belief, getattr(market, name), rtol=1e-6)
    np.testing.assert_allclose(run.estimate.prices.value, mn.solve(market).prices, rtol=1e-6)


def test_a_learner_that_forgets_recovers_from_a_jump(towns):
    options = {"steps": 3000, "noise": 0.1, "jump": (2001, 0.2), "solver": "builtin"}
    assert mn.learn(towns, forgetting=0.99, **options).belief_error < 0.015
    # Two thirds of its prices are from before the jump.
    assert mn.learn(towns, **options).belief_error == pytest.approx(0.2 * 2 / 3 / 1.2, rel=0.05)


def test_a_run_stops_at_its_precision(towns):
    run = mn.learn(towns, precision=0.02, solver="builtin")
    needed = (1.96 * 0.5 / np.sqrt(3) / 0.02) ** 2
    assert 0.9 * needed < run.steps < 1.3 * needed
    assert run.details["precision_reached"]
    with pytest.warns(mn.MisnashWarning, match="not reached"):
        assert not mn.learn(towns, precision=0.02, steps=50).details["precision_reached"]


def test_memory_does_not_grow_with_steps(towns):
    used = {}

    def note(step):
        if step in (1_000, 3_000):
            gc.collect()
            used[step] = tracemalloc.get_traced_memory()[0]

    mn.learn(towns, steps=2, solver="builtin")
    tracemalloc.start()
    try:
        mn.learn(towns, steps=3_000, solver="builtin", progress=note)
    finally:
        tracemalloc.stop()
    # History grows by ten rows of about 1 kB. One float kept a step would take 64 kB.
    assert used[3_000] - used[1_000] < 24_000


@pytest.mark.parametrize("unknown", ["intercept", "slope"])
def test_a_real_sized_market_is_learned(shared, unknown):
    market = mn.read_market(shared / "markets" / "rts-gmlc")
    assert mn.learn(market, unknown, steps=1_500, solver="builtin").belief_error < 0.01


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"seed": -1}, "seed"),
        ({"noise": float("nan")}, "noise"),
        ({"noise": lambda random, shape: 0.0}, "shape"),
        ({"distribution": "cauchy"}, "uniform, normal"),
        ({"algorithm": "newton"}, "algorithm"),
        ({"ridge": 0.0}, "gradient"),
        ({"algorithm": "gradient", "forgetting": 0.9}, "fixed-point"),
        ({"resume": True}, "needs state"),
        ({"jump": (20_000, 0.2)}, "after the last"),
        ({"jump": (5, -1)}, "above -1"),
        ({"precision": 0.1, "private_noise": True}, "private"),
        ({"belief": mn.random_market(2, 2)}, "nodes"),
    ],
)
def test_bad_options_are_refused(towns, options, cause):
    with pytest.raises(mn.InputError, match=cause):
        mn.learn(towns, **options)
