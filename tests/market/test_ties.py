"""Of tied equilibria, one in which nothing goes round in a circle."""

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.circling import _cycles

PERIODS = [f"hour{k}" for k in range(6)]


def pool(**tables):
    market = {
        "settings": {"design": "pool"},
        "periods": {"period": PERIODS},
        "nodes": {"node": list("abc"), "intercept": 100, "slope": 1},
        "nodes_intercept": {"period": PERIODS, "a": [40, 60, 160, 50, 90, 200]},
        "plants": {"firm": ["A", "B"], "node": ["a", "b"], "cost": [10, 20], "capacity": 70},
    }
    return mn.Market.from_tables(market | tables)


def test_free_arcs_carry_nothing_round_a_loop():
    found = mn.solve(pool(arcs={"from": list("abbcca"), "to": list("bacbac"), "capacity": 90}))
    forth, back = found.shipments[:, ::2], found.shipments[:, 1::2]
    assert (np.minimum(forth, back) < 1e-7).all()
    assert (forth.min(axis=1) < 1e-7).all() and (back.min(axis=1) < 1e-7).all()
    assert found.residual < 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_what_is_left_of_random_flows_has_the_same_balances_and_no_cycle(seed):
    random = np.random.default_rng(seed)
    source = random.integers(6, size=15)
    target = (source + random.integers(1, 6, size=15)) % 6
    flows = random.random((4, 15)) * (random.random((4, 15)) < 0.8)
    left = flows - _cycles(flows, source, target, 1e-12)
    incidence = np.eye(6)[source] - np.eye(6)[target]
    np.testing.assert_allclose(left @ incidence, flows @ incidence, atol=1e-12)
    assert left.min() > -1e-12
    for row in left:
        steps = np.eye(6)[source].T @ (np.eye(6)[target] * (row > 1e-9)[:, None])
        assert not np.linalg.matrix_power(steps, 6).any()


@pytest.mark.parametrize("efficiency", [1, 0.8])
def test_a_store_does_not_charge_while_it_discharges(efficiency):
    store = {"firm": ["A"], "node": "a", "power": 30, "energy": 60, "efficiency": efficiency}
    wind = {"firm": ["A"], "node": "a", "cost": 0, "capacity": 330}
    found = mn.solve(pool(storage=store, plants=wind, firms={"firm": ["A"], "conduct": 0}))
    assert found.discharge[2] == pytest.approx(30)
    assert (np.minimum(found.charge, found.discharge) < 1e-6).all()


def test_the_australian_links_flow_one_way(shared):
    market = mn.read_market(shared / "markets/nem-2017-06")
    market = market.between(market.periods[0], market.periods[11])
    source, target = (market.column("arcs", end) for end in ("from", "to"))
    one, other = np.nonzero((source[:, None] == target) & (target[:, None] == source))
    sent = mn.solve(market).shipments
    assert len(one) and (np.minimum(sent[:, one], sent[:, other]) < 1e-4).all()
