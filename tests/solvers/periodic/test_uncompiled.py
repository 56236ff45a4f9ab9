"""Long horizons without their compiled loops: on a first run, or with a Numba that has changed."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.solvers.periodic import lanes, readiness, solve
from misnash_pyomo.solvers.periodic.program import Curved
from tests.solvers.periodic.test_periodic import random_program, solved


@pytest.fixture
def without_lanes(monkeypatch):
    monkeypatch.setattr(solve, "uses_lanes", lambda program: False)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("periods", [1, 2, 3, 13])
def test_scipy_solves_what_the_lanes_solve(periods, symmetric, without_lanes):
    for seed, shape in enumerate(["ring", "apart", "tree"][: 2 + (periods > 2)]):
        for border in True, False:
            program = random_program([periods, seed], periods, shape, border, symmetric)
            assert solved(program)[0] is not None, (shape, border)


def test_scipy_takes_curved_terms(without_lanes):
    def linearize(x):
        return x**3 + x[:, ::-1] * [0.5, 0], 3 * x**2, np.full((len(x), 1), 0.5)

    program = random_program(3, 9, symmetric=False)
    program.lower.periods[:, :2], program.upper.periods[:, :2] = -5, 5
    curved = Curved(np.array([0, 1]), np.array([0]), np.array([1]), np.ones((9, 2)), linearize)
    assert solved(replace(program, curved=curved))[0] is not None


@pytest.mark.parametrize("fault", ["import", "numbers"])
def test_lanes_that_fail_give_a_warning_and_the_answer(fault, monkeypatch):
    assert readiness.uses_lanes(program := random_program(0, 5))
    readiness._try_lanes.cache_clear()
    if fault == "import":
        monkeypatch.delattr(sys.modules[lanes.__package__], "lanes")
        monkeypatch.setitem(sys.modules, lanes.__name__, None)
    else:
        monkeypatch.setattr(lanes, "use_all", lambda numbers: None)
    with pytest.warns(mn.MisnashWarning, match="more slowly"):
        assert solved(program)[0] is not None
