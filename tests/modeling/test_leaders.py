"""Games with one leader or several, against closed forms, and under the global search."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import misnash_pyomo as mn
from tests.modeling.helpers import model_of, pair

GLOBAL = {"search": "global"}
A, B, C = 100, 2, 10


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


def cournot(leaders, followers):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(leaders + followers), within=pyo.NonNegativeReals)
    m.price = pyo.Expression(expr=A - B * sum(m.q.values()))
    game = mn.Game(m)
    for f, q in m.q.items():
        game.add_player(f, q, maximize=(m.price - C) * q, leader=f < leaders)
    return m, game


def forward_market(firms):
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(range(firms))
    m.q = pyo.Var(range(firms), within=pyo.NonNegativeReals)
    m.price = pyo.Expression(expr=A - B * sum(m.q.values()))
    game = mn.Game(m)
    for f, q in m.q.items():
        game.add_player(f"trader {f}", m.sold[f], maximize=(m.price - C) * q, leader=True)
        game.add_player(f, q, maximize=m.price * (q - m.sold[f]) - C * q)
    return m, game


def pang_fukushima(constant=0):
    m = model_of(x1=(0, 1), x2=(0, 1), y=None)
    m.follower = pair(m.y >= 0, m.y >= 1 - m.x1 - m.x2)
    game = mn.Game(m)
    game.add_player("one", m.x1, minimize=m.x1 / 2 + m.y + constant, leader=True)
    game.add_player("two", m.x2, minimize=-m.x2 / 2 - m.y + constant, leader=True)
    return m, game


@pytest.mark.parametrize(("firms", "options"), [(2, GLOBAL), (3, {})])
def test_allaz_and_vila(firms, options):
    m, game = forward_market(firms)
    solver = game.solve(options=options).solver
    assert m.price() == approx(C + (A - C) / (firms**2 + 1), rel=1e-7)
    assert set(solver.replies.values()) == {"global"} and "globally" in solver.message
    assert solver.termination_condition == ("globallyOptimal" if options else "locallyOptimal")


@pytest.mark.parametrize(("leaders", "followers"), [(2, 0), (3, 2)])
def test_leaders_and_followers_in_quantities(leaders, followers):
    m, game = cournot(leaders, followers)
    game.solve()
    assert m.price() == approx(C + (A - C) / ((leaders + 1) * (followers + 1)), rel=1e-7)
    assert max(game.deviation_gains().values()) < 1e-6


@pytest.mark.parametrize(("constant", "options"), [(0, GLOBAL), (1e7, {})])
def test_pang_and_fukushima_end_in_a_cycle(constant, options):
    m, game = pang_fukushima(constant)
    solver = pyo.SolverFactory("misnash").solve(game, options=options).solver
    assert solver.termination_condition == "noSolution" and m.x1.value is None
    assert "cycle" in solver.message and "x1 = 1, x2 = 1" in solver.message
    corners = sorted((round(point["x1"], 6), round(point["x2"], 6)) for point in solver.cycle)
    assert corners == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_an_equilibrium_that_best_replies_circle_around():
    m = model_of(x=(-5, 5), y=(-5, 5))
    game = mn.Game(m)
    game.add_player("one", m.x, minimize=(m.x - 2 * m.y - 1) ** 2, leader=True)
    game.add_player("two", m.y, minimize=(m.y + m.x - 4) ** 2, leader=True)
    game.solve()
    assert [m.x.value, m.y.value] == approx([3, 1])


def test_each_leader_has_its_multipliers_and_limits_are_one_budget(tmp_path):
    m, game = cournot(2, 1)
    m.z = pyo.Var(bounds=(0, None))
    m.cap = pyo.Constraint(expr=m.z <= 2)
    game.add_player("third", m.z, maximize=3 * m.z - m.z**2 / 2, constraints=m.cap, leader=True)
    game.solve()
    assert game.multiplier(m.cap) == approx(1)
    m.q.set_values(dict.fromkeys(m.q, 0))
    solver = pyo.SolverFactory("misnash").solve(game, options={"iteration_limit": 30}).solver
    assert solver.termination_condition == "maxIterations" and m.q[0].value == 0
    with pytest.raises(mn.InputError, match="several leaders"):
        mn.export(game, tmp_path / "game.nl")


def test_a_leader_without_a_best_reply_is_named():
    m = model_of(x=(0, None), y=(0, 1))
    game = mn.Game(m)
    game.add_player("greedy", m.x, maximize=m.x, leader=True)
    game.add_player("modest", m.y, maximize=m.y, leader=True)
    with pytest.raises(mn.NotSolvedError, match=r"greedy has no best reply.*without limit"):
        game.solve()


def hidden_peak(x):
    """Best near 7.3, in a peak that is too narrow for a search from a few starts."""
    return -((x - 1) ** 2) / 100 + 2 * pyo.exp(-400 * (x - 7.3) ** 2)


@pytest.mark.parametrize("lead", [False, True])
def test_the_global_search_finds_a_reply_that_the_local_one_misses(lead):
    m = model_of(x=(0, 10), y=(0, 10))
    game = mn.Game(m)
    game.add_player("one", m.x, maximize=hidden_peak(m.x), leader=lead)
    game.add_player("two", m.y, minimize=(m.y - m.x) ** 2, leader=lead)
    solver = game.solve().solver
    assert m.y.value == approx(1) and solver.termination_condition != "globallyOptimal"
    assert not lead or solver.replies == {"one": "local", "two": "global"}
    assert game.solve(options=GLOBAL).solver.termination_condition == "globallyOptimal"
    assert m.y.value == approx(7.3, abs=1e-3)


def test_no_proof_rests_on_a_follower_who_could_do_better():
    m = model_of(x=(0, 10), y=(0, 10))
    game = mn.Game(m)
    game.add_player("first", m.y, minimize=(m.y - 2) ** 2 + (m.x - 1) ** 2, leader=True)
    game.add_player("second", m.x, maximize=hidden_peak(m.x))
    with pytest.raises(mn.NotSolvedError, match="second can improve"):
        game.solve(options=GLOBAL)
