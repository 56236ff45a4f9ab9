"""Mergers, divestitures and sweeps, against closed forms and markets written out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.markets.components import registry

TOWN = {"node": ["town"], "intercept": [100], "slope": [2]}
POINT = {"node": ["town"], "reference_price": 40, "reference_quantity": 100, "elasticity": 0.5}


def equal_firms(count, design="bilateral", nodes=TOWN, **columns):
    firms = list("ABCDEFGH"[:count])
    plants = {"plant": [f.lower() for f in firms], "firm": firms, "node": "town", "cost": 10}
    plants |= {"capacity": np.inf} | columns
    return mn.Market.from_tables(nodes=nodes, plants=plants, settings={"design": design})


def compared(*arguments, **settings):
    tables = mn.compare(*arguments, workers=1, **settings).tables()
    return {name: table.set_index("case") for name, table in tables.items()}


@pytest.mark.parametrize("design", ["bilateral", "pool"])
@pytest.mark.parametrize(("count", "parties"), [(2, 2), (3, 2), (5, 4), (6, 3)])
def test_a_merger_of_equal_firms_leaves_fewer_equal_firms(count, parties, design):
    merge = list("BACD"[:parties])
    tables = compared(equal_firms(count, design, emission=0.5), merge=merge)
    firms = np.array([count, count - parties + 1])
    each = 45 / (firms + 1)
    wanted = {
        "average_price": 10 + 2 * each,
        "profits": firms * 2 * each**2,
        "consumer_surplus": (firms * each) ** 2,
        "welfare": 45**2 - each**2,
        "deadweight_loss": each**2,
        "hhi": 10_000 / firms,
        "emissions": 0.5 * firms * each,
    }
    for name, (before, after) in wanted.items():
        assert tables["cases"][name].tolist() == approx([before, after]), name
        assert tables["cases"][f"{name}_change"].tolist() == approx([0, after - before]), name
    changes = tables["case_firms"].loc[["merger"]].set_index("firm")["profit_change"]
    assert changes[" + ".join(merge)] == approx(2 * each[1] ** 2 - parties * 2 * each[0] ** 2)


def test_a_merger_with_rising_costs_keeps_both_plants():
    """Perry and Porter's model: the merged firm's marginal cost rises half as fast."""
    price = compared(equal_firms(3, quadratic_cost=1.5), merge=["A", "B"])["cases"]["average_price"]
    responses = 2 / (2 + 1.5) + 2 / (2 + 3)
    assert price["merger"] == approx(10 + 90 / (1 + responses))


def test_a_merger_moves_plants_stores_contracts_and_conduct():
    def market(owners, firms, conduct):
        return mn.Market.from_tables(
            periods={"period": ["day", "night"], "duration": [2, 3]},
            nodes={"node": ["east", "west"], "intercept": [100, 80], "slope": [1, 2]},
            nodes_intercept={"period": ["day", "night"], "east": [130, 50]},
            plants={"firm": owners, "node": "east", "cost": [10, 15, 12], "capacity": [20, 15, 40]},
            storage={"firm": owners[1:2], "node": "west", "power": 9, "energy": 30},
            contracts={"firm": owners[:2], "node": "east", "quantity": [4, 7], "price": 60},
            firms=firms,
            conduct=conduct,
        )

    apart = market(
        ["A", "B", "C"],
        {"firm": ["A", "B", "C"], "conduct": [0.2, 0.7, 0.9]},
        {"firm": ["A", "B", "C"], "node": ["east", "west", "west"], "conduct": [1, 0.1, 0.5]},
    )
    by_hand = market(
        ["A + B", "A + B", "C"],
        {"firm": ["A + B", "C"], "conduct": [0.7, 0.9]},
        {
            "firm": ["A + B", "A + B", "C"],
            "node": ["east", "west", "west"],
            "conduct": [1, 0.2, 0.5],
        },
    )
    tables, wanted = compared(apart, merge=["A", "B"]), mn.solve(by_hand)
    assert tables["case_firms"].loc["merger", "profit"].tolist() == approx(wanted.profits)
    assert tables["case_nodes"].loc["merger", "price"].tolist() == approx(
        [0.4, 0.6] @ wanted.prices
    )


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_stakes_pass_to_a_merged_firm(design):
    stakes = {"holder": list("AABDD"), "firm": list("BCCAB"), "share": [0.3, 0.1, 0.2, 0.4, 0.1]}
    market = mn.Market.from_tables(equal_firms(4, design).tables() | {"stakes": stakes})
    with pytest.warns(mn.MisnashWarning, match="the same share of 'A . B'"):
        study = mn.compare(market, merge=["A", "B"], divest=["b"], keep_tables=True)
    for case in "merger", "merger with divestiture":
        found = study.market_power(case).equilibrium.market.tables()["stakes"].values.tolist()
        assert found == [["A + B", "C", approx(0.3)], ["D", "A + B", 0.4]]
    with pytest.raises(mn.InputError, match=r"stakes in 'C' would add up to 1\.1"):
        mn.compare(market, stake=("D", "C", 0.8))


def test_a_user_s_tables_follow_their_firms(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_REGISTERED", {})

    @mn.register
    class Levy(mn.Component):
        columns = (
            rate := mn.Column("firms", "levy", default=0.0),
            mn.Column("plants", "operator", default=-1, refers="firms"),
        )

        def declare(self, model):
            paid = model.column(self.rate) * model["sales"]
            model.cost(paid, model.account("levies", "government"))

    tables = equal_firms(3).tables() | {"firms": {"firm": ["A", "B", "C"], "levy": [9, 3, 9]}}
    tables["plants"]["operator"] = ["C", None, "B"]
    with pytest.warns(mn.MisnashWarning, match="differ in their levy"):
        study = mn.compare(mn.Market.from_tables(tables), merge=["A", "B"], keep_tables=True)
    merger, market = study.tables()["cases"].loc[1], study.market_power("merger").equilibrium.market
    assert market.column("plants", "operator").tolist() == [1, -1, 0]
    assert merger[["average_price", "other_revenue", "carbon_revenue"]].tolist() == approx(
        [46, 243, 0]
    )
    assert merger["welfare"] == approx(
        merger[["consumer_surplus", "profits", "other_revenue"]].sum()
    )
    assert merger["deadweight_loss"] == approx((36 + 9) / 2 * 13.5)
    for _ in range(2):
        assert not mn.compare(market, sweep={"conduct": [0]}, folder=tmp_path).reused


def test_a_divestiture_can_undo_a_merger():
    tables = compared(equal_firms(3), merge=["A", "B"], divest=["b"])
    assert tables["cases"]["average_price"].to_dict() == approx(
        {"base": 32.5, "merger": 40, "merger with divestiture": 32.5}
    )
    firms = tables["case_firms"].loc["merger with divestiture"].set_index("firm")
    profit = 2 * 11.25**2
    assert firms["profit_change"].to_dict() == approx({"A + B": -profit, "C": 0, "buyer": profit})


def test_a_firm_may_sell_all_it_has_to_a_rival():
    cases = compared(equal_firms(3), divest="a", buyer="C")["cases"]
    assert cases["average_price"].tolist() == approx([32.5, 40])


@pytest.mark.parametrize(
    ("sweep", "prices"),
    [
        ({"elasticity": [0.25, 1]}, [(200 + 20) / 3, (80 + 20) / 3]),
        ({"carbon_price": [0, 30]}, [(120 + 20) / 3, (120 + 50) / 3]),
        ({"conduct": [0, 0.5]}, [10, (60 + 20) / 2.5]),
        ({"plants.cost": ["50%", "200%"]}, [(120 + 10) / 3, (120 + 40) / 3]),
        ({"plants.cost.b": [4, 16]}, [(120 + 14) / 3, (120 + 26) / 3]),
        ({"emission_cap": [25]}, [120 - 0.8 * 50]),
    ],
)
def test_sweeps(sweep, prices):
    cases = compared(equal_firms(2, nodes=POINT, emission=0.5), sweep=sweep)["cases"]
    assert cases["average_price"].tolist() == approx([140 / 3, *prices])


@pytest.mark.parametrize("design", ["bilateral", "pool"])
def test_contract_cover_leads_from_cournot_to_competition(design):
    market = equal_firms(2, design, quadratic_cost=[0.5, 1.5])
    cases = compared(market, sweep={"contract_cover": [0, 0.5, 1]})["cases"]
    cournot, competitive = mn.solve(market).prices[0], mn.market_power(market).competitive_prices[0]
    wanted = [cournot, cournot, (cournot + competitive) / 2, competitive]
    assert cases["average_price"].tolist() == approx(wanted)


def test_a_sweep_measures_a_merger_at_each_value():
    cases = compared(equal_firms(3), merge=["A", "B"], sweep={"plants.cost": [40]})["cases"]
    assert cases.loc["merger, plants.cost 40", "against"] == "plants.cost 40"
    assert cases["average_price_change"].tolist() == approx([0, 7.5, 22.5, 5])


def test_two_sweeps_give_every_pair():
    sweep = {"plants.cost": [10, 40], "conduct": [0.5, 1]}
    cases = compared(equal_firms(3), merge=["A", "B"], sweep=sweep)["cases"][2:]
    firms = np.where(cases.index.str.startswith("merger"), 2, 3)
    cost, conduct = cases["value"], cases["second_value"]
    assert len(set(zip(firms, cost, conduct, strict=True))) == len(cases) == 8
    wanted = (conduct * 100 + firms * cost) / (firms + conduct)
    assert cases["average_price"].tolist() == approx(wanted.tolist())
    assert cases.loc["merger, plants.cost 40, conduct 1", "against"] == "plants.cost 40, conduct 1"


def test_a_case_has_its_own_tables_on_request():
    study = mn.compare(equal_firms(3), merge=["A", "B"], keep_tables=True)
    assert study.tables("merger")["sales"]["sales"].tolist() == approx([15, 15])
    assert mn.explain(study.market_power("base")).price == approx(32.5)
    with pytest.raises(mn.InputError, match="Did you mean 'merger'"):
        study.tables("merge")
    with pytest.raises(mn.InputError, match="keep_tables=True"):
        mn.compare(equal_firms(3), merge=["A", "B"]).tables("merger")


def test_a_calibration_gives_each_effect_its_range():
    """A merger of two of three equal firms raises the price by a twelfth of 100 less the cost."""
    hours = pd.date_range("2031-03-01", periods=96, freq="h").strftime("%Y-%m-%d %H:%M")
    market = mn.Market.from_tables(equal_firms(3).tables() | {"periods": {"period": hours}})
    seen = pd.DataFrame({"time": hours, "town": np.random.default_rng(0).normal(40, 3, len(hours))})
    fitted = mn.calibrate(market, seen, fit="plants.cost=15")
    costs = fitted.tables()["fit"].loc[0, ["value", "high", "low"]].to_numpy(float)
    with pytest.warns(mn.MisnashWarning, match="No range is given for 'other'"):
        tables = compared(fitted, market, merge=["A", "B"])
    ends = "_change", "_change_low", "_change_high"
    for table, name in ("cases", "average_price"), ("case_nodes", "price"):
        found = tables[table][[name + end for end in ends]]
        assert found.loc["merger"].tolist() == approx((100 - costs) / 12)
        assert found.loc["other"].isna().tolist() == [False, True, True]


def test_an_unbounded_surplus_has_a_finite_change():
    nodes = POINT | {"demand": "isoelastic", "elasticity": 1}
    cases = compared(equal_firms(3, nodes=nodes), merge=["A", "B"])["cases"]
    assert cases["average_price"].tolist() == approx([15, 20])
    assert np.isinf(cases["consumer_surplus"]).all()
    assert cases.loc["merger", "consumer_surplus_change"] == approx(-4000 * np.log(20 / 15))
    other = compared(equal_firms(3, nodes=nodes), sweep={"elasticity": [0.9]})["cases"]
    assert np.isnan(other["welfare_change"].iloc[1])


def test_finished_cases_are_kept_and_never_stand_for_others(tmp_path):
    def run(market, *values):
        return mn.compare(market, sweep={"plants.cost": values}, folder=tmp_path, workers=1)

    first, again = run(equal_firms(2), 20, 30), run(equal_firms(2), 20, 30)
    assert (first.reused, again.reused, run(equal_firms(2), 30, 40).reused) == (0, 3, 2)
    for name, table in first.tables().items():
        pd.testing.assert_frame_equal(table, again.tables()[name], check_exact=True)
    assert run(equal_firms(2, capacity=9), 20).reused == 0
    for path in tmp_path.iterdir():
        path.write_text(path.read_text().replace('"hhi": ', '"hhi": 1'))
    assert run(equal_firms(2), 20, 30).reused == 0


def test_a_case_that_is_not_solved_has_no_numbers():
    nodes = {"node": ["town", "pit"], "intercept": [100, np.nan], "slope": [2, np.nan]}
    market = mn.Market.from_tables(
        nodes=nodes,
        plants={"firm": ["A"], "node": "pit", "cost": 10, "capacity": 50, "minimum": 20},
        lines={"from": ["pit"], "to": "town", "reactance": 1, "limit": 30},
    )
    with pytest.warns(mn.MisnashWarning, match="'lines.limit 5'.*\n.*carries 5: 15 too much"):
        cases = compared(market, sweep={"lines.limit": [5, 21]})["cases"]
    assert cases["status"].tolist() == ["solved", "not solved", "solved"]
    assert cases["average_price"].tolist() == approx([55, np.nan, 58], nan_ok=True)
    with pytest.raises(mn.NotSolvedError, match="base case"):
        compared(market.with_columns({("lines", "limit"): 5}), market)


def test_another_horizon_is_pointed_out():
    longer = mn.Market.from_tables(equal_firms(2).tables() | {"periods": {"period": ["a", "b"]}})
    with pytest.warns(mn.MisnashWarning, match="totals do not compare"):
        cases = compared(equal_firms(2), longer)["cases"]
    assert cases.loc["other", "average_price_change"] == approx(0)


def test_a_merger_of_price_takers_is_pointed_out():
    with pytest.warns(mn.MisnashWarning, match="changes nothing"):
        compared(equal_firms(2).with_columns({("firms", "conduct"): 0}), merge=["A", "B"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "nothing to compare"),
        ({"merge": ["A"]}, "two or more different"),
        ({"merge": ["A", "A"]}, "two or more different"),
        ({"merge": ["A", "b"]}, "no firm 'b'. Did you mean 'B'"),
        ({"merge": 3}, "list of names"),
        ({"divest": ["zeta"]}, "no plant or store 'zeta'"),
        ({"divest": ["a"], "buyer": "A"}, "already owns"),
        ({"merge": ["A", "B"], "divest": ["a"], "buyer": "B"}, "party to the merger"),
        ({"stake": ("A", "A", 0.2)}, "in itself"),
        ({"stake": ("A", "Z", 0.2)}, "no firm 'Z'"),
        ({"stake": ("A", "B", 25)}, "below 1"),
        ({"stake": ("A", "B")}, "a holder, a firm and a share"),
        ({"stake": [("A", "B", 0.1), ("A", "B", 0.2)]}, "given twice"),
        ({"buyer": "B"}, "plants or stores to divest"),
        ({"others": {"base": equal_firms(1)}}, "Two cases are called 'base'"),
        ({"others": "folder"}, "read_market"),
        ({"sweep": {"elasticity": [1]}}, "give demand by reference_price"),
        ({"sweep": {"carbon_prize": [1]}}, "Did you mean 'carbon_price'"),
        ({"sweep": {"plants.firm": [1]}}, "no input to sweep"),
        ({"sweep": {"storage.power": [1]}}, "has no storage"),
        ({"sweep": {"carbon_price": ["50%"]}}, "no carbon_price to take a percentage of"),
        ({"sweep": {"conduct": [0.5, 2]}}, "(?s)'conduct 2'.*between 0"),
        ({"sweep": {"contract_cover": [1.5]}}, "at most 1"),
        ({"sweep": {"conduct": [1, "5%"]}}, "all be percentages"),
        ({"sweep": {"conduct": ["x"]}}, "takes numbers"),
        ({"sweep": {"conduct": []}}, "from 1 to"),
        ({"sweep": {"conduct": [1], "firms.conduct": [0]}}, "swept twice"),
        ({"sweep": {"plants.cost.a": [1], "plants.cost": [2]}}, "would undo"),
        ({"sweep": {"plants.cost": range(101), "carbon_price": range(100)}}, "at most 10,000"),
    ],
)
def test_bad_requests(settings, message):
    with pytest.raises(mn.InputError, match=message):
        mn.compare(equal_firms(2), **settings)
