"""Stackelberg games, against the leader's profit maximised piece by piece."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.modeling.helpers import model_of, pair


def market(intercept, slope, costs, capacities, as_constraints=False):
    """Firm 0 leads."""
    m, firms = pyo.ConcreteModel(), range(len(costs))
    m.a = pyo.Param(initialize=intercept, mutable=True)
    m.q = pyo.Var(firms, bounds=lambda _, f: (0, None if as_constraints else capacities[f]))
    m.cap = pyo.Constraint(
        firms if as_constraints else [], rule=lambda m, f: m.q[f] <= capacities[f]
    )
    m.price = pyo.Expression(expr=m.a - slope * sum(m.q.values()))
    game = mn.Game(m)
    for f in firms:
        own = m.cap[f] if as_constraints else ()
        profit = (m.price - costs[f]) * m.q[f]
        game.add_player(f, m.q[f], maximize=profit, constraints=own, leader=f == 0)
    return m, game


def closed_form(intercept, slope, costs, capacities):
    """All quantities. The price fixes the followers', and the leader sells the rest."""
    costs, capacities = np.array(costs, float), np.array(capacities, float)

    def sales(price):
        followers = np.clip((price - costs[1:]) / slope, 0, capacities[1:])
        return np.r_[(intercept - price) / slope - followers.sum(), followers]

    kinks = np.r_[costs[1:], costs[1:] + slope * capacities[1:], -intercept, intercept]
    kinks = np.unique(kinks[np.abs(kinks) <= intercept])
    offers = []
    for low, high in pairwise(kinks):
        fall = (sales(low)[0] - sales(high)[0]) / (high - low)
        stop = low + sales(low)[0] / fall  # The price at which the leader would sell nothing.
        low, high = max(low, stop - capacities[0] / fall), min(high, stop)
        if low <= high:
            offers.append(np.clip((stop + costs[0]) / 2, low, high))
    return sales(max(offers, key=lambda price: (price - costs[0]) * sales(price)[0]))


def quantities(m):
    return [q.value for q in m.q.values()]


@pytest.mark.parametrize("followers", [1, 2, 7, 50])
def test_equal_firms_leave_the_leader_half_of_the_market(followers):
    m, game = market(100, 2, [10] * (followers + 1), [np.inf] * (followers + 1))
    results = game.solve()
    assert quantities(m) == approx([22.5] + [22.5 / (followers + 1)] * followers)
    assert results.solver.stationarity == "strongly stationary"


def random_market(seed, followers):
    random = np.random.default_rng(seed)
    slope = 10 ** random.uniform(-2, 1)
    capacities = random.uniform(0.05, 1.5, followers + 1) * 90 / slope / (followers + 1)
    capacities[0] = random.uniform(10, 90) / slope
    return 100.0, slope, random.uniform(5, 45, followers + 1).tolist(), capacities.tolist()


@pytest.mark.parametrize(("seed", "followers"), [*enumerate([1, 2, 3, 5, 12]), (119, 50)])
def test_capacities_that_bind(seed, followers):
    data = random_market(seed, followers)
    m, game = market(*data, as_constraints=seed % 2 == 0)
    game.solve()
    assert quantities(m) == approx(closed_form(*data), rel=1e-6, abs=1e-6)


def test_a_leader_follows_its_model_and_has_multipliers(capsys):
    m, game = market(13, 1, [1, 4], [5, 1], as_constraints=True)
    game.solve()
    assert quantities(m) == approx([5, 1])
    assert [game.multiplier(c) for c in m.cap.values()] == approx([1, 2])
    m.a = 6
    game.solve(tee=True)
    assert quantities(m) == approx([2.5, 0]) and "reusing" in capsys.readouterr().out


def test_the_leader_gains_by_leaving_the_simultaneous_equilibrium():
    m, game = market(13, 1, [1, 4], [np.inf] * 2)
    m.q.set_values({0: 5, 1: 2})
    assert game.deviation_gains() == approx({"0": 28.125 - 25, "1": 0}, abs=1e-6)
    game.solve()
    assert game.deviation_gains() == approx({"0": 0, "1": 0}, abs=1e-6)


def test_a_leader_whose_objective_lacks_its_own_variable():
    m = model_of(tax=(0, 20), q=(0, None), price=None)
    m.market = pair(m.price >= 0, m.q >= 12 - m.price)
    game = mn.Game(m)
    game.add_player("firm", m.q, maximize=(m.price - m.tax) * m.q - m.q**2)
    game.add_player("state", m.tax, minimize=(m.q - 3) ** 2, leader=True)
    game.solve()
    assert [m.tax.value, m.q.value, m.price.value] == approx([3, 3, 9])


def test_a_follower_at_its_worst_point_is_no_solution():
    m = model_of(x=(0, 1), y=(-1, 1))
    game = mn.Game(m)
    game.add_player("first", m.x, minimize=m.x**2 + m.y**2, leader=True)
    game.add_player("second", m.y, maximize=(m.y - m.x) ** 2)
    with pytest.raises(mn.NotSolvedError, match="second can improve"):
        game.solve()
