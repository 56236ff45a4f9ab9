"""Explanations of prices, against closed forms and the market's own results."""

import json

import numpy as np
import pytest
from pytest import approx

import misnash_pyomo as mn
from misnash_pyomo.studies import explain as explaining
from tests.cli.running import misnash
from tests.studies import mixed_market


def triangle(**more):
    """Price takers at West and East. A third of what West sends East goes round by North."""
    nodes = {"node": ["West", "North", "East"], "intercept": [np.nan, 50, 200]}
    return mn.Market.from_tables(
        nodes=nodes | {"slope": [np.nan, 1, 1]},
        plants={"firm": ["A", "B"], "node": ["West", "East"], "cost": [10, 70], "capacity": 500},
        lines={
            "line": ["WN", "NE", "WE"], "from": ["West", "North", "West"],
            "to": ["North", "East", "East"], "reactance": 1, "limit": [999, 999, 40],
        },
        firms={"firm": ["A", "B"], "conduct": 0},
        settings={"design": "pool"},
        **more,
    )  # fmt: skip


def test_the_peak_of_the_sample_day(root):
    why = mn.explain(root / "models/power-day")
    assert (why.period, why.node, why.lines) == ("2031-06-18 19:00", "City", {})
    assert why.firms["Riverside"]["withheld"] == approx(52.7, abs=0.01)
    (setter,) = why.setters
    assert (setter.name, setter.cost, setter.carbon) == ("Combined cycle", 42, approx(0.37 * 25))
    assert setter.markup == approx(why.price - 51.25)
    for said in (
        "No line is full.",
        "Riverside withholds 52.7.",
        "Ironworks and Fringe withhold none",
    ):
        assert said in str(why)


def test_a_full_line_in_a_loop():
    """Prices are 10, 40 and 70, and sales 0, 10 and 130."""
    found, mean = mn.solve(triangle()), (10 * 40 + 130 * 70) / 140
    for node, price in ("West", 10), ("North", 40), ("East", 70):
        why = mn.explain(found, node=node)
        assert (why.energy, why.lines) == (approx(mean), {"WE": approx(price - mean)})
    assert [setter.name for setter in why.setters] == ["plant2"]
    assert "Line WE is full." in str(why) and "No firm withholds" in str(why)


def test_arcs_losses_and_transport_costs_get_terms():
    """The price is 10 at the well, 15 at the hub, and 60 in the town, which alone buys."""
    nodes = {"node": ["well", "hub", "town"], "intercept": [np.nan, np.nan, 100]}
    arcs = {"arc": ["pipe", "spur"], "from": ["well", "hub"], "to": ["hub", "town"]}
    market = mn.Market.from_tables(
        nodes=nodes | {"slope": [np.nan, np.nan, 1]},
        plants={"firm": ["A"], "node": "well", "cost": 10, "capacity": 500},
        arcs=arcs | {"loss": [0.2, 0], "cost": [2, 0], "capacity": [np.inf, 40]},
        firms={"firm": ["A"], "conduct": 0},
        settings={"design": "pool"},
    )
    why = mn.explain(market, node="well")
    assert why.energy == approx(60)
    assert why.lines == approx({"spur": -45, "losses": -3, "transport costs": -2})


def test_a_full_border_parts_zones(shared, tmp_path):
    misnash("solve", shared / "markets/advanced/zones", "--out", tmp_path)
    why, mean = mn.explain(tmp_path), 75.9756 + 15 * 345.122 / 1186.667
    assert (why.node, why.energy) == ("Abroad", approx(mean))
    assert why.lines == approx({"Home to Abroad": 90.9756 - mean}, abs=1e-4)
    assert why.redispatch_cost == approx(11_357.32) and "Border Home to Abroad is full" in str(why)


def test_water_sets_the_price():
    market = mn.Market.from_tables(
        periods={"period": ["dry", "wet"]},
        nodes={"node": ["town"], "intercept": [100], "slope": [1]},
        plants={"firm": ["A"], "node": "town", "cost": 500, "capacity": 1},
        storage={"firm": ["A"], "node": "town", "power": 99, "energy": 99, "inflow": 20, "cost": 3},
        settings={"design": "pool"},
    )
    (setter,) = mn.explain(market, "dry").setters
    assert (setter.kind, setter.price, setter.markup) == ("store", approx(80), approx(20))
    assert (setter.cost, setter.stored_value, setter.other) == approx((3, 57, 0))


@pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")
@pytest.mark.parametrize("seed", [*range(8), 109, 124, 143])
def test_the_parts_add_up_in_markets_with_every_part(seed):
    market = mn.Market.from_tables(
        mixed_market(
            seed,
        )
    )
    power = mn.market_power(market)
    period = market.periods and market.periods[0]
    for node in market.nodes if market.design == "pool" else [None]:
        why = mn.explain(power, period, node)
        assert why.energy + sum(why.lines.values()) == approx(why.price, abs=1e-4)
        assert "other rules" not in why.lines and "nan" not in str(why)


def test_the_parts_add_up_at_every_node_of_a_real_grid(shared):
    year = mn.read_market(shared / "markets/rts-gmlc-year")
    power = mn.market_power(year.between("2020-01-05 02:00", "2020-01-05 03:00"))
    flows, when = power.equilibrium.tables()["flows"], power.equilibrium.market.periods[0]
    full = flows.query("period == @when and abs(flow) > 0.999999 * limit")["line"]
    for node, price in zip(year.nodes, power.equilibrium.prices[0], strict=True):
        why = mn.explain(power, when, node)
        assert why.energy + sum(why.lines[line] for line in full) == approx(price, abs=1e-6)
    assert np.ptp(power.equilibrium.prices[0]) > 1


def test_results_are_explained_without_a_solve(root, tmp_path, monkeypatch):
    day, asked = root / "models/power-day", ["--period", "3:00", "--node", "Coast", "--json"]
    direct = json.loads(misnash("explain", day, *asked).stdout)
    assert direct["lines"]["Coast-City"] == approx(direct["price"] - direct["energy"])
    misnash("solve", day, "--out", tmp_path)
    assert "no competitive prices" in misnash("explain", tmp_path).stderr
    misnash("solve", day, "--out", tmp_path, "--market-power")
    monkeypatch.setattr(explaining, "solve", lambda *_, **__: pytest.fail("It solves."))
    assert json.loads(misnash("explain", tmp_path, *asked).stdout) == direct

    saved = tmp_path / "equilibrium.npz"
    whole = saved.read_bytes()
    for damaged in b"", whole[:-40], whole[:900] + b"\xff" * 50 + whole[950:]:
        saved.write_bytes(damaged)
        assert "is damaged" in misnash("explain", tmp_path, status=2).stderr
    saved.unlink()
    assert "have no equilibrium.npz" in misnash("explain", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("market", "asked", "message"),
    [
        ("power-day", {"node": "city"}, "no node 'city'. Did you mean 'City'"),
        ("power-day", {"period": "25:00"}, "not a period"),
        ("three-towns", {"period": "noon"}, "has no periods"),
        ("river-grid", {"node": "Dam"}, "no demand"),
    ],
)
def test_bad_requests(market, asked, message, root):
    with pytest.raises(mn.InputError, match=message):
        mn.explain(root / "models" / market, **asked)
