"""Planning at the belief, a live learner's record, and forgetting that is chosen by it."""

import json

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from tests.cli.running import misnash

pytestmark = pytest.mark.filterwarnings("error::misnash_pyomo.MisnashWarning")
TOWN = mn.Market.from_arrays([100], [1], cost=[[10], [20]], capacity=200)


def test_on_power_day_belief_is_safe_and_the_papers_rule_says_that_it_is_not(root):
    day = mn.read_market(root / "models/power-day")
    run = mn.learn(day, steps=12, noise=0.01, belief=day, planning="belief")
    assert run.column("decision_error").max() < 0.03
    assert abs(run.lost_profit.sum()) < 0.02 * 12 * mn.solve(day).profits.sum()
    with pytest.warns(mn.MisnashWarning, match="lost .* of the profit.*--planning belief"):
        mn.learn(day, steps=4, noise=0.01, belief=day)


@pytest.mark.parametrize("unknown", ["intercept", "slope"])
def test_the_plan_is_the_equilibrium_of_the_same_belief_as_the_papers(towns, unknown):
    bounds = np.multiply.outer([0.5, 1.5], getattr(towns, unknown))
    run = mn.learn(towns, unknown, steps=300, noise=0.1, planning="belief")
    paper = mn.learn(towns, unknown, steps=300, noise=0.1, bounds=bounds)
    np.testing.assert_allclose(run.beliefs[unknown], paper.beliefs[unknown], rtol=1e-9)
    before = mn.learn(towns, unknown, steps=299, noise=0.1, planning="belief").estimate.market
    np.testing.assert_allclose(run.sales, mn.solve(before).sales, atol=1e-6)
    assert run.plan.theta is None


def test_a_learner_says_once_when_the_papers_rule_costs_much():
    learner = mn.FixedPointLearner(TOWN, bounds=(1, 2000))
    with pytest.warns(mn.MisnashWarning, match="gives up") as caught:
        for step in range(14):
            learner.observe(100 + 10 * (-1) ** step - learner.decide().sales.sum(axis=0))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planning": "believe"}, "planning must be one of"),
        ({"planning": "paper", "unknown": "both"}, "one unknown"),
        ({"planning": "belief", "regularization": lambda k: 1}, "paper's planning"),
        ({"planning": "belief", "algorithm": "gradient"}, "applies to the fixed-point"),
        ({"forgetting": "automatic"}, "or auto"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(mn.InputError, match=message):
        mn.learn(TOWN, steps=2, **options)


def fed(path, intercepts, **options):
    live = mn.LiveLearner.start(path, TOWN, planning="belief", **options)
    live.observe_table(
        pd.DataFrame({"step": range(len(intercepts)), "price": intercepts - 50, "sales": 50})
    )
    return live


def test_the_record_is_that_of_the_running_mean(tmp_path):
    seen = np.array([90, 100, 104, np.nan, 96, 110.0])
    record = fed(tmp_path / "state", seen).record().iloc[0]
    assert record.predictions == 3
    assert record.belief_error == pytest.approx((4 + 6 + 10) / 3)
    assert record.last_step_error == pytest.approx((4 + 8 + 14) / 3)


@pytest.mark.parametrize(("drift", "noise"), [(1, 0), (1, 2), (0, 2)])
def test_auto_is_near_the_best_fixed_forgetting_and_no_worse_than_the_last_step(
    tmp_path, drift, noise
):
    shocks = np.random.default_rng(3).standard_normal((2, 300))
    seen = 100 + drift * shocks[0].cumsum() + noise * shocks[1]
    record = fed(tmp_path / "state", seen, forgetting="auto").record().iloc[0]
    later = pd.Series(seen[1:])
    means = (later.ewm(alpha=alpha).mean().shift() for alpha in np.linspace(1e-9, 1, 41))
    assert record.belief_error < 1.1 * min((later - mean).abs().mean() for mean in means)
    assert record.belief_error <= record.last_step_error * (1 + 1e-12)


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize("unknown", ["intercept", "slope", "both"])
def test_a_run_that_forgets_by_its_record_resumes_exactly(tmp_path, unknown):
    options = {"planning": "belief", "forgetting": "auto", "noise": 0.1, "solver": "builtin"}
    mn.learn(TOWN, unknown, steps=37, state=tmp_path / "s.json", **options)
    run = mn.learn(TOWN, unknown, steps=200, state=tmp_path / "s.json", resume=True, **options)
    assert run.rows == mn.learn(TOWN, unknown, steps=200, **options).rows
    assert run.details["chosen_forgetting"] >= 0.8 and run.belief_error < 0.1


def test_the_live_commands(tmp_path, root):
    market, state = root / "models/three-towns", tmp_path / "state"
    assert "--planning belief" in misnash("live", "start", market, tmp_path / "other").stderr
    started = misnash("live", "start", market, state, "--planning=belief", "--forgetting=auto")
    assert not started.stderr
    for step, price in enumerate([50, 52, 55]):
        misnash("live", "observe", state, "--step", step, "--price", f"Ashford={price}")
    assert "the same as last step" in misnash("live", "status", state).stdout
    summary = json.loads(misnash("live", "status", state, "--json").stdout)
    assert (summary["planning"], summary["chosen_forgetting"]) == ("belief", 0)
    assert summary["record"][0]["last_step_error"] == 3
