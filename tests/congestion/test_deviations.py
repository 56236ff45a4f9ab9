import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import misnash_pyomo as mn
from misnash_pyomo.studies.deviations import check
from misnash_pyomo.studies.deviations.check import check_deviations
from tests.congestion.grids import Operator, meshed_grid, pocket, zoned


def replies(market):
    """By firm, or by period and firm: the profit and the best profit."""
    table = check_deviations(mn.solve(market)).columns()
    keys = table["firm"].tolist()
    if "period" in table:
        keys = zip(table["period"].tolist(), keys, strict=True)
    return dict(zip(keys, zip(table["profit"], table["best_profit"], strict=True), strict=True))


def in_town(found, cost=30):
    """A's profit in the pocket as a function of its output, while the cable stays full."""
    rest = found.demand[..., 1] - found.generation[..., 1]
    return lambda output: (150 - 0.5 * (rest + output) - cost) * output


def test_a_firm_behind_a_full_line_gains_as_a_monopolist_of_what_is_left():
    found = mn.solve(pocket())
    profit, checked = in_town(found), check_deviations(found)
    left = 120 - 0.5 * (found.demand[1] - found.generation[1])
    assert replies(pocket())["A"] == pytest.approx((profit(found.generation[1]), left**2 / 2))
    assert "Others" not in replies(pocket())
    assert "could raise its profit from" in checked.warning and "anticipated" in checked.warning
    assert pickle.loads(pickle.dumps(checked)).summary()["deviations"]["exhaustive"]


def test_nobody_gains_where_no_line_can_fill():
    checked = check_deviations(mn.solve(pocket(limit=1e4)))
    assert checked.gains.tolist() == [0, 0] and checked.warning is None


def test_the_bilateral_design_and_price_takers_are_not_checked():
    assert check_deviations(mn.solve(mn.read_market("models/three-towns"))) is None
    checked = check_deviations(mn.solve(pocket().with_columns({("firms", "conduct"): 0})))
    assert checked.warning is None and "take prices" in checked.scope


@pytest.mark.parametrize(
    "seed, parts",
    [(4, {}), (21, {"arcs": 2}), (41, {"empty_nodes": 2, "arcs": 1})],
)
def test_an_independent_search_finds_the_same_best_replies(seed, parts):
    found = mn.solve(market := meshed_grid(seed, **parts))
    checked, operator = check_deviations(found), Operator(market)
    searched = [operator.best_profit(firm, np.array(found.generation)) for firm in checked.firms]
    assert checked.exhaustive.all() and checked.gains.any()
    assert checked.profits + checked.gains == pytest.approx(searched, rel=1e-4, abs=1e-3)


def test_a_firm_that_the_grid_pins_gains_nothing_from_prices_that_are_not_unique():
    found = mn.solve(market := meshed_grid(53, empty_nodes=2, arcs=1))
    for step in -0.01, 0.01:
        assert Operator(market).profit(0, found.generation + step * np.eye(4)[0]) == -np.inf
    assert check_deviations(found).gains[0] == 0


def best_of(profit, low=0, high=200):
    return -minimize_scalar(lambda output: -profit(output), bounds=(low, high)).fun


@pytest.mark.parametrize("node, share", [("Town", 1), (None, 2 / 22)])
def test_a_contract_takes_its_part_of_a_higher_price(node, share):
    market = pocket(contracts={"firm": ["A"], "node": [node], "quantity": [30]})
    found = mn.solve(market)
    spot, now = in_town(found), found.generation[1]
    best = best_of(lambda output: spot(output) - 30 * share * 0.5 * (now - output))
    assert replies(market)["A"][1] == pytest.approx(best)


def test_a_firm_sees_only_its_conducts_share_of_a_change_in_price():
    market = pocket(firms={"firm": ["Others", "A"], "conduct": [0, 0.4]})
    found = mn.solve(market)
    spot, margin = in_town(found), found.prices[1] - 30
    best = best_of(lambda output: 0.4 * spot(output) + 0.6 * margin * output)
    assert replies(market)["A"][1] == pytest.approx(best)


def test_a_holder_counts_its_share_of_the_others_profit():
    market = pocket(stakes={"holder": ["A"], "firm": ["B"], "share": [0.3]})
    found = mn.solve(market)
    spot, (_, now, other) = in_town(found), found.generation
    margin = found.prices[1] - 30
    best = best_of(lambda output: spot(output) + 0.3 * other * (margin + 0.5 * (now - output)))
    assert replies(market)["A"][1] == pytest.approx(best)


def test_a_full_border_is_like_a_full_line():
    assert replies(zoned())["A"] == pytest.approx(replies(pocket())["A"])


def test_carbon_and_permits_count_as_costs():
    market = pocket(settings={"carbon_price": 4, "emission_cap": 80})
    found = mn.solve(market := market.with_columns({("plants", "emission"): [0, 0.5, 0.5]}))
    assert found.permit_price > 1
    best = best_of(in_town(found, 32 + 0.5 * found.permit_price))
    assert replies(market)["A"] == pytest.approx((found.profits[found.market.plant_firm[1]], best))


def test_storage_and_the_other_periods_stay_as_they_are():
    market = pocket(
        periods={"period": ["night", "day"], "duration": [2, 2]},
        nodes_intercept={"period": ["night", "day"], "Town": [148, 150]},
        storage={"firm": ["A"], "node": "Town", "power": 10, "energy": 100, "inflow": 10},
    ).with_columns({("plants", "ramp"): [np.inf, 4, np.inf]})
    found = mn.solve(market)
    output = found.generation[0, 1] - 8
    price = found.prices[1, 1] + 0.5 * (found.generation[1, 1] - output)
    assert replies(market)["day", "A"][1] == pytest.approx(2 * ((price - 30) * output + price * 10))


@pytest.mark.parametrize("exponent", [0.7, 1.5])
def test_with_curved_demand_a_gain_is_a_lower_bound_on_the_true_curve(exponent):
    slope = 0.5 * 240 ** (1 - exponent)
    changes = {("nodes", "exponent"): [1, exponent], ("nodes", "slope"): [0.05, slope]}
    with pytest.warns() if exponent < 1 else np.errstate():
        found = mn.solve(pocket().with_columns(changes))
    rest, checked = found.demand[1] - found.generation[1], check_deviations(found)
    best = best_of(lambda output: (120 - slope * (rest + output) ** exponent) * output)
    assert checked.profits[0] + checked.gains[0] == pytest.approx(best, rel=1e-5)
    assert "lower bound" in checked.scope and "at least" in checked.warning


def test_a_long_horizon_is_checked_where_the_line_is_tight():
    hours = [f"h{k}" for k in range(60)]
    limits = np.where(np.arange(60) % 20 == 7, 40, 1e4)
    market = pocket(periods={"period": hours})
    market = market.with_columns({("lines", "limit"): np.c_[limits] * 1.0})
    checked = check_deviations(mn.solve(market))
    assert {hours[period] for period in checked.periods[checked.notable]} == {"h7", "h27", "h47"}
    assert "24 of 60 periods most at risk" in checked.scope and "h7" in checked.checked_periods
    assert "3 of the 24 periods" in checked.warning


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    found = mn.solve(meshed_grid(4))
    whole = check_deviations(found)
    monkeypatch.setattr(check, "_ALL_WORK", 1)
    monkeypatch.setattr(check, "_LEAST_WORK", 1)
    short = check_deviations(found)
    assert (short.gains <= whole.gains + 1e-6).all() and "lower bound" in short.scope
