"""Scenarios that are solved apart give the answer of the whole market."""

import numpy as np
import pytest

import misnash_pyomo as mn
from tests.market.test_scenarios import averse
from tests.market.trees import Tree
from tests.studies import mixed_market

pytestmark = [
    pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning"),
    pytest.mark.filterwarnings("error:Solved apart"),
]


def fan(tree):
    tree.branches = {}
    return mn.Market.from_tables(tree.tables())


@pytest.mark.parametrize("seed", range(8))
def test_random_markets_apart(seed):
    market = fan(Tree(mixed_market([seed, 7], periods=3), seed) if seed % 2 else averse(seed)[0])
    whole, apart = mn.solve(market, "builtin"), mn.solve(market, "builtin", workers=1)
    np.testing.assert_allclose(apart.demand, whole.demand, atol=1e-5)
    assert apart.residual <= 1e-8


def test_scenarios_without_periods_apart(shared):
    found = mn.solve(mn.read_market(shared / "markets/advanced/risk"), workers=1)
    np.testing.assert_allclose(found.new_plant_capacity, [340 / 9, 220 / 9])


def test_a_run_that_was_ended_goes_on(tmp_path):
    market, heard = fan(averse(1)[0]), []

    def ending(*_):
        heard.append(None)
        if len(heard) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mn.solve(market, "builtin", workers=1, folder=tmp_path, progress=ending)
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    found = mn.solve(market, "builtin", workers=1, folder=tmp_path)
    assert len(kept) == 5 and kept == {file: file.stat().st_mtime_ns for file in kept}
    np.testing.assert_allclose(found.prices, mn.solve(market, "builtin").prices, atol=1e-6)


def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    market = fan(averse(2)[0])
    with distributed.Client(n_workers=2, processes=False, dashboard_address=None) as client:
        found = mn.solve(market, "builtin", scheduler=client)
    np.testing.assert_allclose(found.prices, mn.solve(market, "builtin").prices, atol=1e-6)


@pytest.mark.parametrize(
    ("folder", "cause"), [("advanced/dry-year", "share the periods"), ("small/hydro", "has none")]
)
def test_what_cannot_be_solved_apart_is_refused(shared, folder, cause):
    with pytest.raises(mn.InputError, match=cause):
        mn.solve(mn.read_market(shared / "markets" / folder), workers=2)
