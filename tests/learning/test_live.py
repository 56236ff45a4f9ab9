import copy
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import misnash_pyomo as mn
from misnash_pyomo.learning.storage.state import digest
from misnash_pyomo.learning.storage.stored_market import plain_market, stored_market
from tests.markets import varied_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
VERSION_1 = Path(__file__).parent / "data" / "live-version-1.json"


@pytest.fixture
def live(tmp_path):
    return mn.LiveLearner(shutil.copy(VERSION_1, tmp_path / "state.json"))


def rewrite(path, change):
    """Edit a state as another program might, with a checksum to match."""
    saved = json.loads(path.read_text())
    change(saved)
    path.write_text(json.dumps(saved | {"checksum": digest(saved["body"])}))


@pytest.mark.parametrize("unknown", ["intercept", "slope", "both"])
def test_a_simulations_prices_give_its_plans(tmp_path, unknown):
    seen = []
    market = varied_market(2, lines=True, curved=True)
    run = mn.learn(market, unknown, steps=6, noise=0.9, observer=lambda *pair: seen.append(pair))
    live = mn.LiveLearner.start(tmp_path / "s.json", run.initial_belief, unknown)
    for plan, prices in seen:
        np.testing.assert_allclose(live.plan().sales, plan.sales, rtol=0, atol=1e-9)
        assert live.observe(plan.step, prices)
    np.testing.assert_allclose(live.learner().belief.ravel(), np.hstack(list(run.beliefs.values())))


def test_a_version_1_state_still_reads(live):
    learner = live.learner()
    assert learner.step == 3
    # It was fed the prices 52 and 58 at Ashford, with sales of 60, and one price at Brookby.
    np.testing.assert_allclose(learner.belief[0], 55 + 0.9 * 60)
    assert learner.observations.tolist() == [2, 1, 2]
    assert live.observe(3, [55, 50, 57])
    assert live.learner().observations.tolist() == [3, 2, 3]


def test_feeding_again_changes_nothing_and_a_conflict_is_refused(live):
    before = live.path.read_bytes()
    assert not live.observe(1, {"Ashford": 52})
    for step, prices, cause in [
        (1, {"Ashford": 52.01}, "the price 52.0 at node 'Ashford'"),
        (2, {"Brookby": 40}, "no price at node 'Brookby'"),
        (3, {"Ashford": np.inf}, "finite"),
        (3, {"Ashford": 1e300}, "too large"),
    ]:
        with pytest.raises(mn.InputError, match=cause):
            live.observe(step, prices)
    with pytest.raises(mn.InputError, match="conflicts"):
        live.observe_table(pd.DataFrame({"step": [3, 1], "node": "Ashford", "price": 50}))
    assert live.path.read_bytes() == before


def test_a_table_may_overlap_and_come_in_any_order(live):
    table = pd.DataFrame({"step": [4, 2, 3], "node": "Ashford", "price": [None, 58, 51]})
    assert live.observe_table(table) == [3, 4]
    assert live.learner().observations.tolist() == [3, 1, 2]


def test_other_programs_marks_for_a_missing_price_are_skipped(live, tmp_path):
    table = tmp_path / "prices.csv"
    table.write_text("step,node,price\n3,Ashford,NA\n3,Brookby,51\n3,Coldharbour,NaN\n")
    assert live.observe_table(table) == [3]
    assert live.learner().observations.tolist() == [2, 2, 2]


def test_every_feed_warns_of_a_price_far_off(live):
    for step in (3, 4):
        with pytest.warns(mn.MisnashWarning, match=f"At step {step} .* outside the bounds"):
            live.observe(step, {"Ashford": 5400})


def test_prices_at_nodes_without_demand_are_left_out(tmp_path, root):
    market = mn.read_market(root / "models" / "river-grid")
    live = mn.LiveLearner.start(tmp_path / "s.json", market, solver="builtin")
    rows = [(step, node, 50.0) for step in (0, 1) for node in market.nodes]
    for new in [0, 1], []:
        with pytest.warns(mn.MisnashWarning, match="no demand there"):
            assert live.observe_table(pd.DataFrame(rows, columns=["step", "node", "price"])) == new
    np.testing.assert_array_equal(live.learner().observations, ~np.isnan(market.intercept))


def test_a_file_named_by_mistake_is_not_called_ours_to_delete(tmp_path, towns):
    path = tmp_path / "prices.csv"
    path.write_text("step,node,price\n")
    for call in mn.LiveLearner, lambda path: mn.LiveLearner.start(path, towns):
        with pytest.raises(mn.InputError, match="not a misnash state") as refusal:
            call(path)
        assert "delete it" not in str(refusal.value)
    assert path.read_text() == "step,node,price\n"


def test_of_two_feeds_at_once_exactly_one_wins(live):
    def feed(price):
        try:
            return mn.LiveLearner(live.path).observe(3, {"Ashford": price})
        except mn.InputError as error:
            return "conflicts" in str(error) and "refused"

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(feed, [50, 60])) == {True, "refused"}
    assert live.step == 4


def test_start_replaces_nothing_and_another_market_is_refused(live, towns):
    own = live.learner().market
    with pytest.raises(mn.InputError, match="already holds"):
        mn.LiveLearner.start(live.path, own)
    with pytest.raises(mn.InputError, match="another market"):
        mn.LiveLearner(live.path, towns.with_demand(slope=7))
    assert live.path.read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda saved: saved.update(version=2), "newer version"),
        (lambda saved: saved["body"]["settings"].update(forgetting=10**400), "must be a number"),
        (lambda saved: saved["body"]["settings"].update(bounds=[1, 10**400]), "bounds must be"),
        (lambda saved: saved.update(kind="simulation"), "of a simulation"),
        (lambda saved: saved["body"]["settings"].update(solver="./program"), "Name the solver"),
    ],
)
def test_a_state_that_is_not_ours_to_use_is_refused(live, change, cause):
    rewrite(live.path, change)
    with pytest.raises(mn.InputError, match=cause):
        live.plan()


def test_a_market_survives_the_state():
    market = varied_market(5, lines=True, curved=True, conduct=True)
    again = stored_market(
        Path("state"), json.loads(json.dumps(plain_market(market), allow_nan=False))
    )
    assert plain_market(again) == plain_market(market)
    np.testing.assert_array_equal(again.lines.limit, market.lines.limit)
    np.testing.assert_array_equal(again.intercept, market.intercept)


@given(st.integers(0, 10**6), st.integers(1, 4_000), st.binary(max_size=3))
def test_damage_is_refused_or_harmless(tmp_path_factory, place, length, insert):
    whole = VERSION_1.read_bytes()
    place %= len(whole)
    damaged = whole[:place] + insert + whole[place + (length if length % 2 else 1) :]
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_bytes(damaged)
    try:
        mn.LiveLearner(path)
    except mn.InputError as error:
        assert "damaged" in str(error) or "newer" in str(error)
    else:
        assert json.loads(damaged)["body"] == json.loads(whole)["body"]
    assert path.read_bytes() == damaged


@given(st.data())
def test_a_malformed_body_never_crashes(tmp_path_factory, data):
    def change(saved):
        parent, key = saved, "body"
        while isinstance(parent[key], dict | list) and parent[key]:
            parent = parent[key]
            key = data.draw(
                st.sampled_from(list(parent if isinstance(parent, dict) else range(len(parent))))
            )
            if data.draw(st.integers(0, 4)) == 4:
                break
        junk = [None, -1, 0, 1e308, 10**400, "x", [], {}, [[1]], True]
        parent[key] = copy.deepcopy(data.draw(st.sampled_from(junk)))

    path = Path(shutil.copy(VERSION_1, tmp_path_factory.getbasetemp() / "malformed.json"))
    rewrite(path, change)
    before = path.read_bytes()
    try:
        assert mn.LiveLearner(path).observe(3, [50, 50, 50])
    except (mn.InputError, mn.NotSolvedError):
        assert path.read_bytes() == before
