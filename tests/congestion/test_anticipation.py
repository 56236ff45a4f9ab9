import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.congestion import settling
from misnash_pyomo.studies.deviations.check import check_deviations
from tests.congestion.grids import Operator, meshed_grid, pocket, zoned

SETTING = ("settings", "congestion")


def anticipating(market):
    return market.with_columns({SETTING: "anticipated"})


def exporter(**tables):
    plants = {"firm": ["Others", "A"], "node": ["Land", "Town"], "cost": [60, 5], "capacity": 5e3}
    return pocket(plants=plants, limit=400, **tables).with_demand(slope=[0.05, 5])


@pytest.mark.parametrize(
    "name, prices, given, best",
    [
        ("pocket", [30, 86.667], [30, 46.087], None),
        ("triangle", [44.584, 75.005, 105.426], [37.260, 60.336, 83.412], None),
        ("export", [50, 50], [16.818, 50], None),
        ("thin-line", [40, 40], [40, 40], 1892.25),
    ],
)
def test_the_reference_markets(shared, name, prices, given, best):
    found = mn.solve(market := mn.read_market(shared / "markets/advanced" / name))
    assert found.prices == pytest.approx(prices, abs=6e-4) and not found.unsettled_periods
    plain = mn.solve(market.with_columns({SETTING: "given"}))
    assert plain.prices == pytest.approx(given, abs=6e-4)
    checked = check_deviations(found)
    assert checked.profits + checked.gains == pytest.approx(best or checked.profits)
    assert (checked.warning is None) == (best is None)


def test_firms_behind_a_full_line_play_cournot_on_the_local_demand():
    found = mn.solve(anticipating(pocket()))
    assert found.prices == pytest.approx([20, (130 + 2 * 30) / 3])
    again = pickle.loads(pickle.dumps(found))
    assert again.value("markup")[1, 1] == pytest.approx(found.prices[1] - 30)


def test_an_exporter_takes_the_rent_of_a_line_that_is_just_full():
    found = mn.solve(anticipating(exporter()))
    assert found.prices == pytest.approx([60, 60]) and found.flows == pytest.approx([-400])


@pytest.mark.parametrize("node, hedged", [("Town", 30), ("Land", 0), (None, 30 / 11)])
def test_only_what_is_sold_forward_in_the_pocket_lowers_its_price(node, hedged):
    market = pocket(contracts={"firm": ["A"], "node": [node], "quantity": [30]})
    assert mn.solve(anticipating(market)).prices[1] == pytest.approx((190 - 0.5 * hedged) / 3)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_full_arc_parts_two_islands(loss):
    arcs = {"from": ["Land", "Town"], "to": ["Town", "Land"], "capacity": 40, "loss": loss}
    found = mn.solve(anticipating(pocket(lines=None, arcs=arcs)))
    assert found.prices[1] == pytest.approx((150 - 20 * (1 - loss) + 60) / 3)


def test_a_full_border_parts_two_zones():
    assert mn.solve(anticipating(zoned())).prices == pytest.approx([20, 190 / 3])


def test_a_stake_in_a_neighbour_raises_the_pockets_price():
    market = pocket(stakes={"holder": ["A", "B"], "firm": ["B", "A"], "share": 0.5})
    assert mn.solve(anticipating(market)).prices[1] == pytest.approx(130 - 100 / 1.75)


def test_without_a_full_line_nothing_changes():
    market = pocket(limit=1e4).with_columns({("plants", "cost"): [50, 30, 45]})
    assert mn.solve(anticipating(market)).generation == pytest.approx(mn.solve(market).generation)


def test_a_store_evens_out_its_owners_marginal_revenue():
    market = pocket(
        periods={"period": ["night", "day"]},
        nodes_intercept={"period": ["night", "day"], "Town": [120, 180]},
        storage={"firm": ["C"], "node": "Town", "power": 100, "energy": 100},
    )
    found = mn.solve(anticipating(market))
    # Each price is (a − 20 + 60 − d/2)/3, and p − d/2 is the same in both periods.
    assert (found.discharge - found.charge)[:, 0] == pytest.approx([-15, 15])


@pytest.mark.parametrize("parts", [{}, {"arcs": 2}, {"plants_each": 2}])
def test_no_small_deviation_pays_where_no_line_is_just_full(parts):
    checked = 0
    for seed in range(1, 6):
        found = mn.solve(market := meshed_grid(seed, congestion="anticipated", **parts))
        loading = settling.Loading(settling.Network(market.data), found)
        assert not found.unsettled_periods
        if (np.maximum(loading.room, loading.worth) < 1e-5).any():
            continue
        operator, output, checked = Operator(market), np.array(found.generation), checked + 1
        for plant, firm in enumerate(market.plant_firm[:-1]):
            for step in -1e-2, 1e-2:
                trial = np.clip(output + step * np.eye(len(output))[plant], 0, market.capacity)
                assert operator.profit(firm, trial) <= operator.profit(firm, output) + 1e-4
    assert checked >= 2


@pytest.mark.filterwarnings("ignore:.*overrides it")
@pytest.mark.parametrize("tie", ["storage", "ramp", "investment_cost", "border", "risk"])
def test_a_line_is_just_full_also_where_periods_are_tied(tie):
    hours, intercepts = ["a", "b", "c"], [150, 200, 170]
    tables = exporter(periods={"period": hours}).tables()
    tables["nodes-intercept"] = {"period": hours, "Town": intercepts}
    if tie == "storage":
        tables[tie] = {"firm": ["B"], "node": "Town", "power": 5, "energy": 9, "efficiency": 0.9}
    elif tie == "ramp":
        tables["plants"][tie] = [None, 50]
    elif tie == "border":
        tables["nodes"]["zone"], tables["settings"] = ["Wide", "Narrow"], {"design": "zonal"}
    else:
        tables["plants"][["capacity", "investment_cost"]] = [[5e3, np.nan], [0, 3]]
    if tie == "risk":
        tables["scenarios"] = {"scenario": ["low", "high"], "probability": 0.5}
        tables["nodes-slope"] = {"scenario": ["low", "high"], "Town": [5, 4]}
        tables["firms"] = {"firm": ["Others", "A"], "conduct": [0, 1], "risk_aversion": [0, 0.5]}
    found = mn.solve(anticipating(mn.Market.from_tables(tables)))
    assert not found.unsettled_periods
    assert found.prices == pytest.approx(60, abs=1e-3)
    assert found.flows == pytest.approx(-400, abs=1e-3)


def test_periods_that_do_not_settle_are_named(monkeypatch):
    monkeypatch.setattr(settling, "_ATTEMPTS", ())
    hours = ["calm", "tight"]
    market = exporter(periods={"period": hours}).with_columns({("lines", "limit"): [[1e4], [400]]})
    with pytest.warns(mn.MisnashWarning, match=r"did not settle in 1 of 2 periods \(tight\)"):
        assert mn.solve(anticipating(market)).unsettled_periods == ("tight",)


def test_an_export_holds_the_final_beliefs_and_says_so(tmp_path):
    market = anticipating(pocket())
    for suffix in "gms", "mod":
        with pytest.warns(mn.MisnashWarning, match="held at its final values"):
            assert "held at its final" in mn.export(market, tmp_path / f"m.{suffix}")[0].read_text()
    with pytest.warns(mn.MisnashWarning, match="held at its final values"):
        model = mn.cournot_model(market)
    pyo.assert_optimal_termination(pyo.SolverFactory("misnash").solve(model))
    assert model.nodal_price["Town"].value == pytest.approx(190 / 3)


def test_where_the_setting_does_not_apply_it_is_refused_or_named():
    with pytest.raises(mn.InputError, match="bilateral design"):
        anticipating(mn.read_market("models/river-grid"))
    with pytest.raises(mn.InputError, match="only with linear demand"):
        anticipating(pocket().with_columns({("nodes", "exponent"): 1.2}))
    for learning in mn.learn, mn.firm_model:
        with pytest.raises(mn.InputError, match="Set congestion to given"):
            learning(anticipating(pocket()))
    with pytest.warns(mn.MisnashWarning, match="has no effect"):
        mn.solve(anticipating(pocket(lines=None)))
