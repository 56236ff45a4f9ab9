"""Pairs and rows that are read all at once mean what they mean one at a time."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

import misnash_pyomo as mn
from misnash_pyomo.modeling.compile import linear, plain_pairs
from misnash_pyomo.modeling.compile.compiler import compile_model
from tests.modeling.helpers import model_of, pair, refused, solved

SIDES = [
    lambda m: m.x, lambda m: m.x >= 1, lambda m: m.x <= m.p, lambda m: m.x >= m.p + 1,
    lambda m: pyo.inequality(-1, m.x, m.p), lambda m: pyo.inequality(0, m.x, math.inf),
    lambda m: m.y, lambda m: m.y >= 0, lambda m: m.y == 2, lambda m: m.x <= m.y,
    lambda m: m.x + 2 * m.y - 3, lambda m: m.x * m.y >= 2, lambda m: m.x - m.y <= m.p,
    lambda m: m.named == m.y, lambda m: m.named, lambda m: m.p >= 1, lambda m: 2 * m.x >= 1,
]  # fmt: skip


def meaning(model):
    try:
        problem = compile_model(model).problem
    except mn.InputError as error:
        return str(error)
    rows = problem.evaluate(np.linspace(0.3, 0.7, problem.size)).round(12)
    return problem.variable_names, problem.row_names, [*problem.lower, *problem.upper, *rows]


@pytest.mark.parametrize(
    ("bounds", "partner"),
    [(None, lambda m: pair(m.y, m.y - m.x == 1)), ((0, 5), lambda m: pair(m.x >= 0, m.y + 1 >= 0))],
)
def test_every_form_of_a_pair_is_read_alike(bounds, partner, monkeypatch):
    m = model_of(x=bounds, y=bounds)
    m.p = pyo.Param(initialize=4, mutable=True)
    m.named = pyo.Expression(expr=m.x + m.p)
    m.tried, m.partner = pair(m.x, m.y), partner(m)
    for first, second in itertools.product(SIDES, SIDES):
        m.tried.set_value((first(m), second(m)))
        found = meaning(m)
        with monkeypatch.context() as patch:
            patch.setattr(plain_pairs, "_IS_PLAIN", np.zeros_like(plain_pairs._IS_PLAIN))
            assert found == meaning(m), f"{first(m)}, {second(m)}"


@pytest.mark.parametrize("fewest", [0, linear._FEWEST])
def test_random_rows_have_the_values_that_pyomo_gives_them(fewest, monkeypatch):
    monkeypatch.setattr(linear, "_FEWEST", fewest)
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(150), initialize=lambda m, k: random.uniform(1, 2))
    m.p = pyo.Param(range(5), initialize=lambda m, k: random.uniform(1, 2), mutable=True)
    made = [*m.x.values(), *m.p.values(), sum(m.x[k] for k in range(20))]
    ways = [
        lambda a, b, c: a + b, lambda a, b, c: c - a, lambda a, b, c: -(a + b),
        lambda a, b, c: c * a + b, lambda a, b, c: a * float(c), lambda a, b, c: a / c - 2 * b,
        lambda a, b, c: pyo.sin(a) * b, lambda a, b, c: m.p[0] * a + made[155],
    ]  # fmt: skip
    for _ in range(1500):
        a, b = (made[k] for k in random.integers(len(made) // 3, len(made), 2))
        made.append(ways[random.integers(len(ways))](a, b, random.uniform(0.5, 1.5, 1)[0]))
    rows = [row + m.x[k] + 1 for k, row in enumerate(made[-150:])]
    for k, row in enumerate(rows):
        m.add_component(f"f{k}", pair(m.x[k] >= 0, row >= 0))
    problem = compile_model(m).problem
    assert problem.evaluate(problem.start) == pytest.approx(list(map(pyo.value, rows)), rel=1e-10)


def test_a_bound_that_comes_later_is_noticed_beside_an_equality():
    m, solver = model_of(x=None), pyo.SolverFactory("misnash:builtin")
    m.f = pair(m.x, 2 * m.x == 3)
    assert solved(m, m.x, solver=solver) == pytest.approx([1.5])
    m.x.setlb(0)
    refused(m, "equality beside the bounded variable x", solver=solver)


def test_a_missing_number_among_many_rows_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300))
    costs = [1.0] * 250 + [math.nan] * 50
    m.f = Complementarity(range(300), rule=lambda m, k: (m.x[k] >= 0, 2 * m.x[k] + costs[k] >= 0))
    refused(m, r"f\[250\] holds a number that is NaN")
