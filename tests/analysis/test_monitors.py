"""The measures that market monitors use, against closed forms."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.cli.running import misnash
from tests.studies import mixed_market

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
TOWN = {"node": ["town"], "intercept": [100], "slope": [1]}


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_withheld_capacity_is_idle_and_cheaper_than_the_price(design):
    """The monopoly sells 40 at 60, where its marginal cost with carbon is 20."""
    plants = {
        "firm": "A", "node": "town", "cost": [5, 15, 30, 50, 58], "capacity": [30, 50, 8, 99, 99],
        "quadratic_cost": [0, 0, 0, 0.5, 0], "emission": [0, 0.5, 0, 0, 0.5],
        "availability": [1, 0.5, 1, 1, 1],
    }  # fmt: skip
    settings = {"design": design, "carbon_price": 10}
    power = mn.market_power(mn.Market.from_tables(nodes=TOWN, plants=plants, settings=settings))
    table = power.tables()["withheld"]
    assert table["marginal_cost"].tolist() == approx([5, 20, 30, 50, 63])
    assert table["withheld"].tolist() == approx([0, 15, 8, 10, 0]) == power.withheld
    assert power.marginal_costs == approx([20])
    assert power.tables()["firm_power"]["withheld"].tolist() == approx([33])


@pytest.mark.parametrize("seed", range(8))
def test_price_takers_withhold_nothing(seed):
    market = mn.Market.from_tables(
        {k: v for k, v in mixed_market(seed, periods=3).items() if k != "conduct"}
    )
    assert not mn.market_power(market.with_columns({("firms", "conduct"): 0})).withheld.any()


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_a_fringe_adds_nothing_to_the_hhi_and_is_never_pivotal(design):
    """The small owners sell 60, and A and B 10 each."""
    market = mn.Market.from_tables(
        nodes=TOWN,
        plants={"firm": ["small", "A", "B"], "node": "town", "cost": 10, "capacity": [60, 40, 40]},
        firms={"firm": ["small"], "conduct": 0, "fringe": 1},
        settings={"design": design},
    )
    power = mn.market_power(market)
    assert [power.hhi, *power.node_hhi] == approx([2 * 12.5**2] * 2)
    assert not power.pivotal.any()
    for change in {"merge": ["A", "B"]}, {"divest": ["plant2"]}:
        hhi = mn.compare(market, **change).tables()["cases"]["hhi"][1]
        assert hhi == approx(20**2 if "merge" in change else power.hhi)
    bought = mn.compare(market, merge=["small", "A"]).tables()["cases"]
    assert bought["hhi"][1] == approx(5_000)


def pocket(capacities, **more):
    """Under competition the pocket buys 160: 100 by the line, and 60 from its own plants."""
    firms = list("ABCDE")[: len(capacities)]
    return mn.Market.from_tables(
        nodes={"node": ["main", "pocket"], "intercept": 200, "slope": [0.1, 1]},
        plants={
            "firm": ["Coal", *firms], "node": ["main", *["pocket"] * len(firms)],
            "cost": [10, *[40] * len(firms)], "capacity": [np.inf, *capacities],
        },
        lines={"line": ["link"], "from": "pocket", "to": "main", "reactance": 1, "limit": 100},
        settings={"design": "pool"},
        **{"firms": {"firm": ["Coal"], "conduct": 0}} | more,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("capacities", "rsi3"), [([90, 80], 0), ([30, 90, 80, 70], 0.5), ([50, 90, 80, 70, 40], 1.5)]
)
def test_three_pivotal_suppliers(capacities, rsi3):
    power = mn.market_power(pocket(capacities))
    (row,) = power.tables()["line_power"].itertuples()
    assert (row.line, row.rsi3, row.competitive) == ("link", approx(rsi3), rsi3 > 1)
    assert row.relief / row.need == approx(sum(capacities) / 60)


def test_a_gain_behind_a_full_line_is_told_everywhere(shared, tmp_path):
    source, out, given = shared / "markets/advanced/pocket", tmp_path, ["--congestion", "given"]
    with pytest.warns(mn.MisnashWarning, match="from 2,038 to 6,669.*anticipated"):
        mn.market_power(mn.read_market(source).with_columns({("settings", "congestion"): "given"}))
    result = misnash("solve", source, "--market-power", "--out", out, *given)
    assert "from 2,038 to 6,669" in result.stderr and "by deviating: A, B." in result.stdout
    assert pd.read_csv(out / "deviations.csv")["best_profit"].tolist() == approx([6669.19] * 2)

    command = ["compare", source, "--merge", "A", "--merge", "B", "--out", out, "--json"]
    for reused in 0, 2:
        result = misnash(*command, *given)
        summary, table = json.loads(result.stdout), pd.read_csv(out / "deviations.csv")
        assert "also gain in 'merger'" in result.stderr and summary["reused"] == reused
        assert summary["deviations"]["merger"]["gaining_firms"] == ["A + B"]
        assert table["case"].tolist() == ["base", "base", "merger"]
        assert table["best_profit"].tolist() == approx([6669.19, 6669.19, 24_500])

    result = misnash(*command, "--keep-tables")
    summary = json.loads(result.stdout)
    assert [case["prices"]["Pocket"] for case in summary["cases"]] == approx([260 / 3, 110])
    assert re.search(r"Pocket +86.6667 +110 ", misnash(*command[:-3]).stdout) and not result.stderr
    assert summary["unsettled_periods"] == 0
    why = mn.explain(out / summary["tables"]["merger"])
    assert (why.node, why.firms["A + B"]["markup"]) == ("Pocket", approx(70))
    assert why.firms["A + B"]["withheld"] == approx(1200 - 350)


def test_anticipation_is_refused_where_it_does_not_apply(root):
    for command in ["solve"], ["compare", "--sweep", "conduct=0"]:
        asked = [root / "models/river-grid", "--congestion", "anticipated"]
        said = misnash(*command, *asked, status=2).stderr
        assert "Congestion cannot be anticipated in the bilateral design" in said


def test_a_fringe_is_not_one_of_the_three():
    firms = {"firm": ["Coal", "B"], "conduct": [0, 1], "fringe": [0, 1]}
    power = mn.market_power(pocket([30, 90, 80, 70], firms=firms))
    assert power.tables()["line_power"]["rsi3"].tolist() == approx([90 / 60])
