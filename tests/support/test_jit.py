"""A loop is interpreted while compiling it would not pay, and gives the same bits either way."""

import copy
import io
import os
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest

import misnash_pyomo as mn
from misnash_pyomo.support import clock, jit
from misnash_pyomo.support.interpreter import interpret
from tests.modeling.helpers import duopoly, model_of, pair


def extremes(x, out):
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            out[i, j, 0], out[i, j, 1] = max(x[i], x[j]), min(x[i], x[j], 1.0)
            out[i, j, 2], out[i, j, 3] = x[i] / x[j], np.sqrt(x[i]) * x[j]
    return 1.0 / total, len(x)


def count_down(x, steps):
    x[0] += 1.0
    for _ in range(steps):
        x[1] += 1.0


def log_of_first(x):
    x[1] += 1.0
    return np.log(x[0])


def cube(x):
    return x[0] ** 3


@pytest.fixture
def fresh(monkeypatch):
    """Makes loops that are in no cache."""
    monkeypatch.delenv("MISNASH_COMPILE", raising=False)
    njit = jit.numba.njit
    monkeypatch.setattr(jit.numba, "njit", lambda cache=False, **options: njit(**options))
    return jit.jit


def same(one, other):
    if isinstance(one, tuple):
        return all(map(same, one, other))
    if one is None:
        return other is None
    return np.array_equal(one, other, equal_nan=True)


def test_small_work_is_interpreted_with_the_results_of_compiled_code(fresh, monkeypatch):
    loop, x = fresh(extremes), np.array([np.nan, -np.inf, -1.0, 0.0, 1e-320, 0.3, 1e308, np.inf])
    plain, compiled = np.empty((2, len(x), len(x), 4))
    result = loop(x, plain)
    assert not loop.signatures and list(map(type, result)) == [float, int]
    monkeypatch.setenv("MISNASH_COMPILE", "always")
    assert loop(x, compiled) == result and loop.signatures and same(plain, compiled)


@pytest.mark.parametrize(
    ("source", "arguments", "after"),
    [(count_down, [10**6], [1, 10**6]), (log_of_first, [], [0, 1]), (cube, [], [0, 0])],
)
def test_a_loop_that_is_declined_is_compiled_and_runs_once(fresh, source, arguments, after):
    loop, x = fresh(source), np.zeros(2)
    loop(x, *arguments)
    assert loop.signatures and x.tolist() == after


@pytest.mark.parametrize("hook", [jit._HOOK, "_gone"])
def test_compiling_is_announced_and_counts_against_no_limit(fresh, monkeypatch, hook, request):
    monkeypatch.setattr(jit, "_HOOK", hook)
    monkeypatch.setattr(jit, "_PACKAGE", cube.__module__)
    jit._has_hook.cache_clear()
    request.addfinalizer(jit._has_hook.cache_clear)
    assert jit._has_hook() == (hook != "_gone")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(jit.multiprocessing, "parent_process", lambda: None)
    jit._tell_the_user.cache_clear()
    deadline = clock.deadline_after(60)
    before, began = deadline - 0, time.monotonic()
    assert fresh(cube)(np.ones(1)) == fresh(cube)(np.ones(1)) == 1
    assert terminal.getvalue().count("compiling") == 1
    assert deadline - before > 0.5 * (time.monotonic() - began)


def test_a_cache_that_cannot_be_asked_is_left_to_numba(monkeypatch):
    monkeypatch.delenv("MISNASH_COMPILE", raising=False)
    loop = jit.jit(count_down)
    assert jit.may_wait(loop)
    monkeypatch.delattr(loop._cache, "_cache_file")
    assert not jit.may_wait(loop)


def test_the_packages_loops_give_the_same_bits_either_way(monkeypatch, root):
    """Or a run that is resumed on another machine, or after an upgrade, would drift."""
    compared, different = Counter(), set()

    def both_ways(loop):
        def call(*arguments):
            plain = copy.deepcopy(arguments) if compared[loop] < 25 else None
            result = loop(*arguments)
            arrays = [part for part in arguments if isinstance(part, np.ndarray)]
            shared = any(np.shares_memory(a, b) for k, a in enumerate(arrays) for b in arrays[:k])
            if plain and not shared:
                has_run, found = interpret(loop, plain, 60)
                compared[loop] += has_run
                if has_run and not same((found, *plain), (result, *arguments)):
                    different.add(loop.__name__)
            return result

        return call

    def work():
        for name in ("three-towns", "river-grid"):
            market = mn.read_market(root / "models" / name)
            mn.solve(market, solver="builtin")
        mn.learn(mn.read_market(root / "models/three-towns"), steps=20, solver="builtin")
        hard = model_of(x=None, y=None)  # Its merit function has a local minimum at the start.
        hard.f = pair(hard.x >= 0, (hard.x - 1) ** 2 >= 1.01)
        hard.g = pair(pyo.inequality(0, hard.y, 5), pyo.log(hard.y) - hard.x)
        for model in (duopoly(), hard):
            pyo.SolverFactory("misnash:builtin").solve(model)

    monkeypatch.setenv("MISNASH_COMPILE", "always")
    work()  # Loops that call loops must find those themselves, and not the wrappers below.
    modules = [module for name, module in sys.modules.items() if name.startswith("misnash_pyomo.")]
    loops = [(m, k, v) for m in modules for k, v in vars(m).items() if hasattr(v, "py_func")]
    for _, _, loop in loops:
        interpret(loop, (), 0)
    for module, name, loop in loops:
        if loop.signatures:
            monkeypatch.setattr(module, name, both_ways(loop))
    work()
    assert len(+compared) >= 10 and not different


def test_a_time_limit_on_the_first_run(tmp_path):
    script = (
        "import pyomo.environ as pyo, misnash_pyomo; from pyomo.mpec import *\n"
        "m = pyo.ConcreteModel(); m.x = pyo.Var()\n"
        "m.f = Complementarity(expr=complements(pyo.inequality(0, m.x, 5), m.x**3 - 8))\n"
        "results = pyo.SolverFactory('misnash:builtin').solve(m, timelimit=5)\n"
        "pyo.assert_optimal_termination(results)\n"
        "assert abs(m.x.value - 2) < 1e-7"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "MISNASH_COMPILE": ""}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)
    assert len(list(tmp_path.rglob("*.nbi"))) <= 4  # Of some twenty loops that it runs.
