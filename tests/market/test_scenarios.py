"""Scenario trees and risk aversion, against Clarabel on each scenario's own potential."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.equations import Equations
from tests.formats.comparing import TEXT_SUFFIXES, assert_same_text
from tests.market.trees import Tree, alone, one_town
from tests.potential import Potential
from tests.solvers.installed import each
from tests.studies import mixed_market

pytestmark = pytest.mark.filterwarnings(
    "ignore:[\\s\\S]*(nothing to charge|no demand, plant|overrides)"
)


@each("builtin", "path")
def test_the_dry_year(shared, solver):
    found = mn.solve(mn.read_market(shared / "markets/advanced/dry-year"), solver)
    expected = [
        [58.448, 52.620, 63.665, 90.498], [58.448, 43.333, 55, 75.258],
        [58.448, 60.258, 76.177, 99.511], [58.448, 60.258, 76.177, 119.511],
    ]  # fmt: skip
    np.testing.assert_allclose(found.prices[..., 0], expected, atol=6e-4)
    np.testing.assert_allclose(found.new_plant_capacity, [0, 44.842], atol=6e-4)
    prices, profits = found.tables()["prices"], found.tables()["profits"]
    assert list(prices)[:2] == ["scenario", "period"]
    assert prices.iloc[-1].tolist()[:4] == ["drought", "winter", "Land", found.prices[-1, -1, 0]]
    by_scenario = profits.pivot(index="scenario", columns="firm", values="profit")
    mean = found.market.probabilities @ by_scenario.loc[list(found.market.scenarios)]
    np.testing.assert_allclose(by_scenario.loc["expected"], mean)


@each("builtin", "path")
def test_the_wary_firm_builds_less(shared, solver):
    market = mn.read_market(shared / "markets/advanced/risk")
    found = mn.solve(market, solver)
    np.testing.assert_allclose(found.new_plant_capacity, [340 / 9, 220 / 9])
    np.testing.assert_allclose(found.prices, [[20], [610 / 9]])
    neutral = market.with_columns({("firms", "risk_aversion"): 0, ("settings", "risk_tail"): 0.1})
    np.testing.assert_allclose(mn.solve(neutral, solver).new_plant_capacity, 100 / 3)


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_minimise_the_weighted_potential(seed):
    tree = Tree(mixed_market([seed, 25], periods=2 + seed % 4), seed)
    found = mn.solve(mn.Market.from_tables(tree.tables()), "builtin")
    potentials = [Potential(case) for case in tree.cases]
    answers = tree.solved(potentials, tree.chances)[1]
    demand = [part.demand(answer) for part, answer in zip(potentials, answers, strict=True)]
    np.testing.assert_allclose(found.demand, demand, atol=3e-3)

    paid, (profits, others) = found.payments, found.scenario_accounts
    near = {"rel": 1e-6, "abs": 1e-6 * abs(paid["consumers"]) + 1e-6}
    assert 2 * paid["consumers"] == pytest.approx(sum(paid.values()), **near)
    assert tree.chances @ profits == pytest.approx(found.profits, **near)
    assert profits.sum(axis=1) + sum(others.values()) == pytest.approx(0, abs=10 * near["abs"])


@pytest.mark.parametrize("count", [1, 3])
def test_identical_scenarios_change_nothing(root, count):
    market = mn.read_market(root / "models/power-day")
    scenarios = {"scenario": list("abc")[:count], "probability": 1 / count}
    found = mn.solve(mn.Market.from_tables(market.tables(), scenarios=scenarios), "builtin")
    expected = mn.solve(market, "builtin")
    np.testing.assert_allclose(found.prices, [expected.prices] * count, atol=1e-6)
    np.testing.assert_allclose(found.profits, expected.profits, rtol=1e-7)
    assert found.welfare == pytest.approx(expected.welfare)


def averse(seed):
    random = np.random.default_rng(seed)
    tables, tail = one_town(seed), random.uniform(0.1, 0.6)
    tables["firms"] = pd.DataFrame(
        {"firm": list("ABC"), "risk_aversion": random.uniform(0, 0.9, 3)}
    )
    tables["settings"] = pd.DataFrame({"setting": ["design", "risk_tail"], "value": ["pool", tail]})
    return Tree(tables, seed), tables["firms"]["risk_aversion"], tail


@pytest.mark.parametrize("seed", range(10))
def test_no_risk_averse_firm_has_a_better_reply(seed):
    """Its objective is at most any admissible weighting of its profits, whose best is a QP."""
    tree, aversions, tail = averse(seed)
    found = mn.solve(mn.Market.from_tables(tree.tables()), "builtin")
    output = found.market.by_scenario(found.value("net_output"))[..., 0]
    for f, (firm, aversion) in enumerate(zip("ABC", aversions, strict=True)):
        profits, shares = found.scenario_accounts[0][:, f], found.value("tail_weight")[:, f]
        assert shares @ tree.chances == pytest.approx(1) and shares.max() <= 1 / tail + 1e-9
        cvar = max(v - tree.chances @ np.maximum(v - profits, 0) / tail for v in profits)
        objective = (1 - aversion) * tree.chances @ profits + aversion * cvar

        left = found.prices[..., 0] + output[..., f]  # What the rivals leave of each intercept.
        potentials = [alone(case, firm, own) for case, own in zip(tree.cases, left, strict=True)]
        loss = tree.solved(potentials, tree.chances * (1 - aversion + aversion * shares))[0]
        assert objective == pytest.approx(-loss, rel=1e-6)


@pytest.mark.parametrize("suffix", TEXT_SUFFIXES)
@pytest.mark.parametrize("seed", [0, 3])
def test_exports_hold_the_tree_and_the_risk(seed, suffix, tmp_path):
    market = mn.Market.from_tables(averse(seed)[0].tables())
    market = market.with_columns({("plants", "emission"): 1, ("settings", "emission_cap"): 150})
    mn.export(market, path := tmp_path / f"market{suffix}")
    problem = MarketProblem(Equations(market))
    assert_same_text(path, problem, is_market=True, at=[np.linspace(1, 2, problem.size)])


def test_a_tree_is_copied_cut_changed_and_saved(tmp_path):
    tree = averse(3)[0]
    market = mn.Market.from_tables(tree.tables())
    assert tree.branches and market.intercept.shape == (len(tree.names), 3, 1)
    mn.write_market(market, tmp_path / "copy")
    for copy in mn.read_market(tmp_path / "copy"), mn.Market.from_plain(market.plain()):
        np.testing.assert_array_equal(copy.intercept, market.intercept)
    np.testing.assert_array_equal(market.with_demand(slope=2).intercept, market.intercept)
    with pytest.warns(mn.MisnashWarning, match="investment_cost"):
        np.testing.assert_array_equal(market.between("t1").intercept, market.intercept[:, 1:])
    with pytest.raises(mn.InputError, match="its parent's data until it branches"):
        market.with_demand(intercept=market.intercept + np.arange(len(tree.names))[:, None, None])
    with pytest.raises(mn.InputError, match="scenarios"):
        mn.firm_model(market)
