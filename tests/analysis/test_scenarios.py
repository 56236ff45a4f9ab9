"""Studies of markets with scenarios, against each scenario solved alone and reference values."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.cli.running import misnash

CHANCES, LEVELS = np.array([0.25, 0.75]), {"low": [60, 90], "high": [100, 160]}


def market(design, scenario=None):
    """Nothing ties the two scenarios, so each is the market of its own intercepts."""
    rows = [(s, t, a) for s, both in LEVELS.items() for t, a in zip("xy", both, strict=True)]
    series = pd.DataFrame(rows, columns=["scenario", "period", "town"])
    more = {"scenarios": {"scenario": list(LEVELS), "probability": CHANCES}}
    if scenario:
        series, more = series[series["scenario"] == scenario][["period", "town"]], {}
    return mn.Market.from_tables(
        periods={"period": ["x", "y"], "duration": [3, 1]},
        nodes={"node": ["town"], "intercept": [np.nan], "slope": [1]},
        nodes_intercept=series,
        plants={"firm": ["A", "B", "C"], "node": "town", "cost": [10, 20, 30], "capacity": 40},
        settings={"design": design},
        **more,
    )


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_market_power_is_that_of_each_scenario(design):
    power = mn.market_power(market(design))
    alone = [mn.market_power(market(design, scenario)) for scenario in LEVELS]
    for name in "competitive_prices", "rsi", "withheld", "node_lerner", "marginal_costs":
        assert getattr(power, name) == approx(
            np.array([getattr(one, name) for one in alone]), nan_ok=True
        )
    for name in "deadweight_loss", "consumer_surplus", "competitive_profits", "time_pivotal":
        assert getattr(power, name) == approx(CHANCES @ [getattr(one, name) for one in alone])
    table = power.tables()["withheld"].query("scenario == 'high'").drop(columns="scenario")
    pd.testing.assert_frame_equal(table.reset_index(drop=True), alone[1].tables()["withheld"])

    assert (mn.explain(power).scenario, mn.explain(power).period) == ("high", "y")
    why, wanted = mn.explain(power, "x", scenario="low"), mn.explain(alone[0], "x")
    assert (why.price, why.firms["A"]) == (approx(wanted.price), approx(wanted.firms["A"]))


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_a_comparison_is_that_of_each_scenario(design):
    def tables(scenario=None):
        study = {"merge": ["A", "B"], "sweep": {"contract_cover": [0.5]}}
        return mn.compare(market(design, scenario), **study).tables()

    found, alone = tables(), [tables(scenario)["cases"] for scenario in LEVELS]
    assert found["cases"]["welfare_change"].tolist() == approx(
        CHANCES @ [one["welfare_change"] for one in alone]
    )
    for scenario, wanted in zip(LEVELS, alone, strict=True):
        own = found["case_scenarios"][found["case_scenarios"]["scenario"] == scenario]
        for name in "average_price", "profits_change", "sales":
            assert own[name].tolist() == approx(wanted[name].tolist())
    assert list(found["case_periods"])[:3] == ["case", "scenario", "period"]


def test_scenarios_are_solved_apart_on_request(tmp_path):
    mn.write_market(market("pool"), tmp_path / "m")
    command = ["solve", tmp_path / "m", "--market-power", "--json"]
    whole = json.loads(misnash(*command).stdout)
    apart = json.loads(misnash(*command, "--workers", 1, "--out", tmp_path / "out").stdout)
    assert apart["market_power"] == approx(whole["market_power"])
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*apart["files"], "summary.json"}
    mn.write_market(market("pool", "low"), tmp_path / "one")
    assert "scenarios" in misnash("solve", tmp_path / "one", "--workers", 1, status=2).stderr


def test_a_tree_from_the_command_line(shared, tmp_path):
    source = shared / "markets/advanced/dry-year"
    printed = misnash("solve", source, "--market-power", "--out", tmp_path).stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    means = {name: one["prices"]["Land"] for name, one in summary["scenarios"].items()}
    assert means["drought"] == approx(np.mean([58.448, 60.258, 76.177, 119.511]), abs=1e-3)
    assert summary["range"]["prices"]["Land"] == [means["wet"], means["drought"]]
    assert summary["prices"]["Land"] == approx(np.dot([0.5, 0.2, 0.2, 0.1], list(means.values())))
    assert summary["periods"] == 4 and "Over the scenarios" in printed
    for scenario, price in ("dry", 99.511), (None, 119.511):
        assert mn.explain(tmp_path, scenario=scenario).price == approx(price, abs=1e-3)
    assert mn.explain(tmp_path, "spring", scenario="wet").scenario == "wet"
