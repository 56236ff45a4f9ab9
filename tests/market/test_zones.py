"""The zonal design against a pool of arcs, and its redispatch against an LP over PTDFs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import misnash_pyomo as mn
from misnash_pyomo.markets.backends.problem import MarketProblem
from tests.formats.comparing import TEXT_SUFFIXES, assert_same_text
from tests.potential import Potential

pytestmark = pytest.mark.filterwarnings("ignore:[\\s\\S]*overrides it")

NODES, ZONES, HOURS = np.array(list("abcde")), np.array(list("NNSSW")), ["t0", "t1", "t2"]
SOURCE, TARGET = np.array([[0, 1, 2, 3, 4, 0], [1, 2, 3, 4, 0, 3]])


def test_two_zones_and_their_redispatch(shared):
    found = mn.solve(mn.read_market(shared / "markets/advanced/zones"))
    np.testing.assert_allclose(found.prices, [75.976, 75.976, 90.976], atol=6e-4)
    assert found.redispatch_cost == pytest.approx(11_357.32, abs=6e-3)
    tables = pickle.loads(pickle.dumps(found)).tables()
    assert list(tables["redispatch"]) == ["plant", "change", "cost"]
    assert tables["redispatch"]["cost"].sum() == pytest.approx(found.redispatch_cost)
    np.testing.assert_allclose(tables["flows"]["flow"], [300, 150, 0], atol=1e-6)
    shares = found.consumer_surplus + found.profits.sum() + found.congestion_rent
    assert found.welfare == pytest.approx(shares)


def grid(seed, width=25):
    random = np.random.default_rng(seed)
    tables = {
        "settings": {"setting": ["design"], "value": "zonal"},
        "periods": {"period": HOURS, "duration": [1, 2, 0.5]},
        "nodes": {"node": NODES, "zone": ZONES, "intercept": 100, "slope": random.uniform(1, 3, 5)},
        "nodes-intercept": {"period": HOURS} | {n: random.uniform(60, 160, 3) for n in NODES},
        "plants": {
            "plant": [f"p{k}" for k in range(7)], "firm": list("ABCABCA"),
            "node": NODES[random.integers(5, size=7)], "cost": random.uniform(0, 50, 7),
            "capacity": random.uniform(20, 70, 7),
        },
        "storage": {"storage": ["s"], "firm": "B", "node": "c", "power": 4, "energy": 9, "cost": 1},
        "lines": {
            "from": NODES[SOURCE], "to": NODES[TARGET], "reactance": random.uniform(0.1, 0.3, 6),
            "limit": random.uniform(0.4, 1, 6) * width,
        },
        "borders": {"from": ["N"], "to": "S", "capacity": random.uniform(0, 40)},
    }  # fmt: skip
    return {name: pd.DataFrame(table) for name, table in tables.items()}


def as_pool(tables):
    lines = tables["lines"]
    arcs = pd.concat([lines, lines.rename(columns={"from": "to", "to": "from"})], ignore_index=True)
    start, end = np.r_[ZONES[SOURCE], ZONES[TARGET]], np.r_[ZONES[TARGET], ZONES[SOURCE]]
    arcs["capacity"] = np.where(start == end, np.inf, arcs["limit"])
    arcs.loc[(start == "N") & (end == "S"), "capacity"] = tables["borders"]["capacity"][0] / 2
    kept = {name: table for name, table in tables.items() if name != "lines"}
    return kept | {"arcs": arcs, "settings": tables["settings"].assign(value="pool")}


@pytest.mark.filterwarnings("ignore:No redispatch delivers")
@pytest.mark.parametrize("seed", range(10))
def test_random_zones_clear_and_are_redispatched_at_least_cost(seed):
    tables = grid(seed, 25 + 6 * seed)
    found, potential = (
        mn.solve(mn.Market.from_tables(tables), "builtin"),
        Potential(as_pool(tables)),
    )
    np.testing.assert_allclose(found.demand, potential.demand(potential.clarabel()), atol=1e-4)

    market, limit = found.market, tables["lines"]["limit"].to_numpy()
    incidence = np.eye(5)[SOURCE] - np.eye(5)[TARGET]
    admitted = incidence / tables["lines"]["reactance"].to_numpy()[:, None]
    ptdf = admitted @ np.linalg.pinv(incidence.T @ admitted)
    sites = np.c_[np.eye(5)[:, market.plant_node], np.eye(5)]  # Plants, and then cuts.
    bill = 0
    for t, duration in enumerate(market.durations):
        made = found.generation[t]
        injected = sites @ np.r_[made, -found.demand[t]]
        injected[2] += found.discharge[t, 0] - found.charge[t, 0]
        flows = ptdf @ injected
        if (np.abs(flows) <= limit + 1e-6).all():
            np.testing.assert_allclose(found.flows[t], flows, atol=1e-6)
            continue
        bounds = [
            *zip(-made, market.capacity - made, strict=True),
            *((0, d) for d in found.demand[t]),
        ]
        bill += duration * linprog(
            np.r_[market.cost, market.intercept[t]], np.r_[ptdf @ sites, -ptdf @ sites],
            np.r_[limit - flows, limit + flows], np.ones((1, 12)), [0], bounds,
        ).fun  # fmt: skip
    assert found.redispatch_cost == pytest.approx(bill, abs=1e-3)
    assert (np.abs(found.flows) <= limit + 1e-6).all()
    assert 2 * found.payments["consumers"] == pytest.approx(sum(found.payments.values()))


def behind_a_line(**more):
    plants = {"firm": ["A", "B"], "node": ["a", "b"], "cost": [10, 40], "capacity": [200, 20]}
    return mn.Market.from_tables(
        {
            "settings": {"design": "zonal"},
            "firms": {"firm": ["A", "B"], "conduct": 0},
            "nodes": {
                "node": ["a", "b"],
                "zone": "Z",
                "intercept": [np.nan, 100],
                "slope": [np.nan, 1],
            },
            "plants": plants | more.pop("plants", {}),
            "lines": {"from": ["a"], "to": "b", "reactance": 1, "limit": 60},
        }
        | more
    )


def test_what_cannot_be_delivered_is_cut_at_its_intercept():
    with pytest.warns(mn.MisnashWarning, match="10 is cut, most at 'b'"):
        found = mn.solve(behind_a_line(plants={"emission": [1, 0]}))
    assert found.redispatch_cost == pytest.approx(20 * 40 + 10 * 100 - 30 * 10)
    assert found.emissions == pytest.approx(60)
    np.testing.assert_allclose(found.profits, 0, atol=1e-6)


def test_a_slow_plant_starts_early():
    hours = [f"t{k}" for k in range(7)]
    market = behind_a_line(
        plants={"ramp": [np.inf, 8]},
        periods={"period": hours},
        nodes_intercept={"period": hours, "b": [410, 410, 410, 410, 810, 410, 410]},
        nodes_slope={"period": hours, "b": 10},
    )
    change = mn.solve(market).tables()["redispatch"].query("plant == 'plant2'")["change"]
    np.testing.assert_allclose(change, [0, 0, 4, 12, 20, 12, 4], atol=1e-6)


@pytest.mark.parametrize("suffix", TEXT_SUFFIXES)
def test_an_export_holds_the_market_and_says_so(suffix, tmp_path):
    market = mn.Market.from_tables(grid(0, 500))
    with pytest.warns(mn.MisnashWarning, match="without the redispatch"):
        mn.export(market, path := tmp_path / f"market{suffix}")
    assert_same_text(path, MarketProblem(mn.solve(market).equations), is_market=True)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("nodes", ",W", ",", "row 6, column zone.*must name a zone"),
        ("borders", "N,S", "N,X", "row 2, column to: 'X'"),
    ],
)
def test_bad_zones_are_named_by_file_and_row(file, old, new, message, tmp_path):
    mn.write_market(mn.Market.from_tables(grid(0)), tmp_path)
    path = tmp_path / f"{file}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(mn.InputError, match=f"{file}.csv.*{message}"):
        mn.read_market(tmp_path)


def test_zones_in_another_design_are_named():
    with pytest.warns(mn.MisnashWarning, match="zones are not used"):
        mn.solve(behind_a_line(settings={"design": "pool"}))
