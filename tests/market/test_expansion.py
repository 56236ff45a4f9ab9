"""Investment in stores, lines and two-way links, standing losses and one-way ramps, by hand."""

import numpy as np
import pandas as pd
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.markets.system import System
from misnash_pyomo.tables.writer import write_csv

PERIODS = ["night", "day"]


@pytest.fixture(params=["pyomo", "arrays"])
def solved(request):
    def solve(**tables):
        firms = dict.fromkeys(
            [*tables["plants"]["firm"], *tables.get("storage", {}).get("firm", ())]
        )
        market = mn.Market.from_tables(
            settings={"design": "pool"}, firms={"firm": list(firms), "conduct": 0}, **tables
        )
        equations = Equations(market)
        return Outcome(
            equations=equations, x=System(equations, "builtin", route=request.param).solve().x
        )

    return solve


def cheap_nights(duration=1, **storage):
    return {
        "periods": {"period": PERIODS, "duration": duration},
        "nodes": {"node": ["n"], "intercept": 100, "slope": 1},
        "plants": {"plant": ["p"], "firm": ["A"], "node": "n", "cost": 10, "capacity": [500]},
        "plants_availability": {"period": PERIODS, "p": [1, 0]},
        "storage": {"storage": ["s"], "firm": ["B"], "node": "n"} | storage,
    }


def test_a_store_is_built_until_the_spread_pays_for_it(solved):
    found = solved(**cheap_nights(power=5, energy=10, investment_cost=30))
    np.testing.assert_allclose(found.prices.ravel(), [10, 40])
    np.testing.assert_allclose(found.new_storage_capacity, [55])
    assert found.profits[1] == pytest.approx(5 * 30)


def test_a_store_may_grow_in_energy_alone(solved):
    found = solved(
        **cheap_nights(duration=2, power=np.inf, energy=0, new_energy=1, investment_cost=30)
    )
    np.testing.assert_allclose(found.prices.ravel(), [10, 40])
    np.testing.assert_allclose(found.new_storage_capacity, [120])


def test_a_new_store_must_say_how_much_it_holds(solved):
    with pytest.raises(mn.InputError, match="needs a new_energy"):
        solved(**cheap_nights(power=0, energy=0, investment_cost=30))


def test_standing_losses_compound_over_the_duration(solved):
    found = solved(
        **cheap_nights(duration=2, power=500, energy=5000, standing_loss=0.2, charge_cost=6)
    )
    np.testing.assert_allclose(found.prices.ravel(), [10, 16 / 0.8**2])


def test_a_negative_inflow_has_to_be_bought(solved):
    found = solved(**cheap_nights(power=500, energy=5000, inflow=-7))
    assert (found.charge - found.discharge).sum() == pytest.approx(14)
    assert found.profits[1] == pytest.approx(-140)
    tables = cheap_nights(power=500, charge_power=1, energy=5000, inflow=-7)
    with pytest.raises(mn.NotSolvedError, match="store 's' has a negative inflow"):
        mn.solve(mn.Market.from_tables(tables | {"settings": {"design": "pool"}}), "builtin")


@pytest.mark.parametrize(
    ("ramps", "intercepts", "expected"),
    [
        ({"ramp_up": 10}, [50, 100], [60, 70]),
        ({"ramp_up": 10}, [100, 50], [90, 40]),
        ({"ramp_down": 10}, [50, 100], [40, 90]),
        ({"ramp_down": 10}, [100, 50], [70, 60]),
        ({"ramp": 10, "ramp_down": 30}, [100, 50], [80, 50]),
    ],
)
def test_a_ramp_may_hold_one_way(solved, ramps, intercepts, expected):
    found = solved(
        periods={"period": PERIODS},
        nodes={"node": ["n"], "intercept": 100, "slope": 1},
        nodes_intercept={"period": PERIODS, "n": intercepts},
        plants={"firm": ["A"], "node": "n", "cost": 10, "capacity": 500} | ramps,
    )
    np.testing.assert_allclose(found.generation.ravel(), expected)


APART = {
    "nodes": {"node": ["a", "b"], "intercept": [np.nan, 100], "slope": [np.nan, 1]},
    "plants": {"firm": ["A"], "node": "a", "cost": 10, "capacity": 500},
}


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_a_line_is_widened_until_its_shadow_price_pays_for_it(solved, ends):
    line = {"from": [ends[0]], "to": ends[1], "reactance": 1, "limit": 20}
    found = solved(**APART, lines=line | {"investment_cost": 15, "new_limit": 0.5})
    np.testing.assert_allclose(found.prices, [10, 40])
    np.testing.assert_allclose(found.new_line_capacity, [80])
    np.testing.assert_allclose(found.tables()["flows"][["limit", "shadow_price"]], [[60, 30]])
    assert found.congestion_rent == pytest.approx(20 * 30)


def test_twin_arcs_share_what_is_built(solved):
    arcs = {"arc": ["out", "back"], "from": ["b", "a"], "to": ["a", "b"], "capacity": 0}
    found = solved(**APART, arcs=arcs | {"investment_cost": [30, np.nan], "twin": ["", "out"]})
    np.testing.assert_allclose(found.prices[1], 40)
    np.testing.assert_allclose(found.new_arc_capacity, [60, 0])


def test_new_capacity_may_bring_a_minimum(solved):
    plant = {"firm": ["A"], "node": "n", "cost": 10, "capacity": 0, "investment_cost": 20}
    found = solved(
        periods={"period": PERIODS},
        nodes={"node": ["n"], "intercept": 100, "slope": 1},
        nodes_intercept={"period": PERIODS, "n": [20, 100]},
        plants=plant | {"new_minimum": 0.5},
    )
    np.testing.assert_allclose(found.generation.ravel(), [30, 60])  # 90 − K + (10 − K/2)/2 = 20.


def test_a_stores_level_keeps_its_own_bounds_when_it_grows(solved):
    store = {"power": 5, "energy": 10, "investment_cost": 30}
    found = solved(**cheap_nights(**store, minimum_level=15, maximum_level=45))
    np.testing.assert_allclose(found.level.ravel(), [45, 15])


def test_a_plant_below_zero_is_a_bid_and_an_arc_may_have_to_flow(solved):
    plants = {"firm": ["A", "B"], "node": "a", "cost": [10, 30], "capacity": [500, 0]}
    found = solved(
        nodes=APART["nodes"], plants=plants | {"minimum": [0, -25]},
        arcs={"from": ["a"], "to": "b", "minimum": 95},
    )  # fmt: skip
    np.testing.assert_allclose(found.generation, [120, -25])
    np.testing.assert_allclose(found.prices, [10, 5])


def test_all_kinds_of_investment_share_one_table(tmp_path):
    tables = cheap_nights(power=5, energy=10, investment_cost=30) | {"nodes": APART["nodes"]}
    tables["plants"] |= {"node": "a", "investment_cost": 1}
    tables["storage"] |= {"node": "b"}
    tables["lines"] = {"from": ["a"], "to": "b", "reactance": 1, "limit": 9, "investment_cost": 1}
    found = mn.solve(mn.Market.from_tables(tables | {"settings": {"design": "pool"}}))
    write_csv(tmp_path / "investment.csv", found.columns()["investment"])
    for table in found.tables()["investment"], pd.read_csv(tmp_path / "investment.csv"):
        assert list(table["kind"]) == ["plant", "storage", "line"]
        assert table["investment"][2] == pytest.approx(found.new_line_capacity[0])
