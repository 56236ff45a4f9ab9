"""A Pyomo whose private parts have changed gives the same answers."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec.complementarity import ComplementarityData

from misnash_pyomo.modeling.compile import internals
from tests.modeling.helpers import attempt, duopoly, model_of, pair, refused, solved

TRIALS = [trial for name, trial in vars(internals).items() if name.startswith("_try_")]


@pytest.fixture
def changed(monkeypatch):
    """Every trial fails."""
    for trial in TRIALS:
        monkeypatch.setattr(internals, trial.__name__, lambda model: model._gone)


def test_the_quick_ways_are_taken_with_this_pyomo():
    assert len(TRIALS) == 4 and all(map(internals._works, TRIALS))


def test_bounds_and_contents_by_the_public_way(changed):
    m = model_of(x=(None, 2), y=None)
    m.y.domain = pyo.NonNegativeReals
    m.f, m.g = pair(m.x, m.x - 5), pair(m.y, m.y + m.x)
    assert solved(m, m.x, m.y) == pytest.approx([2, 0])
    m.f.inner = pyo.Constraint(expr=m.x == 1)
    refused(m, "would be ignored within a pair")


def test_solutions_by_the_public_way(changed):
    m = duopoly()
    results = attempt(m, load_solutions=False)
    assert m.q1.value is None
    m.solutions.load_from(results)
    assert m.q1.value == pytest.approx(5)
    m.a = 16
    m.solutions.store_to(results := attempt(m))
    assert results.solution(0).variable["q1"]["Value"] == pytest.approx(6)
    m.q2.value = 0
    m.solutions.select()
    assert m.q2.value == pytest.approx(3)


@pytest.mark.parametrize(
    "store", [lambda sides: {"_terms": list(sides)}, lambda sides: {"_b": sides[1], "_a": sides[0]}]
)
def test_the_sides_of_a_pair_are_found_under_other_names(store, monkeypatch, request):
    monkeypatch.setattr(ComplementarityData, "set_value", lambda p, cc: vars(p).update(store(cc)))
    internals.sides_getter.cache_clear()
    request.addfinalizer(internals.sides_getter.cache_clear)
    m = duopoly()
    assert not hasattr(m.first, "_args") and solved(m, m.q1, m.q2) == pytest.approx([5, 2])
