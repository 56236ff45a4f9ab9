import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.markets.congestion.ptdf import Ptdf, ptdf


def test_a_triangle_splits_two_to_one_and_leaves_a_lone_node_alone():
    factors = Ptdf(4, np.array([0, 1, 0]), np.array([1, 2, 2]), np.ones(3))
    assert factors.parts.tolist() == [0, 0, 0, 1]
    assert 3 * factors.rows([2, 0]) == pytest.approx(np.array([[0, -1, -2, 0], [0, -2, -1, 0]]))
    assert factors.rows([]).shape == (0, 4)


def test_injections_give_the_flows_of_the_equilibrium():
    found = mn.solve(market := mn.read_market("models/river-grid"))
    made = np.bincount(market.plant_node, found.generation, len(market.nodes))
    assert ptdf(market.data).flows(made - found.demand) == pytest.approx(found.flows, abs=1e-6)


def test_a_market_without_lines_has_no_flows():
    factors = ptdf(mn.read_market("models/three-towns").data)
    assert factors.flows(np.ones((2, 3))).shape == (2, 0)


def test_reactances_that_cancel_are_refused():
    with pytest.raises(mn.InputError, match="cancel"):
        Ptdf(2, np.array([0, 0]), np.array([1, 1]), np.array([1.0, -1.0]))
