"""Finds the pairs that resist, in a problem that no method solves."""

import numpy as np

from misnash_pyomo.mcp.problem import Units
from misnash_pyomo.solvers.builtin.homotopy import homotopy
from misnash_pyomo.solvers.builtin.search import Search
from misnash_pyomo.solvers.builtin.semismooth import semismooth
from misnash_pyomo.solvers.builtin.workspace import Workspace
from misnash_pyomo.support.arrays import Floats, Indices

# How many pairs are given up alone, before larger and larger groups are.
_SINGLE_SUSPECTS = 4
_GROUP_GROWTH = 3
# If the best point is this many times as large as the start, it only drifted there.
_DRIFT = 10
_NEWTON_STEPS, _HOMOTOPY_STEPS = 30, 100
# Giving up pairs stops after this many iterations.
_ITERATIONS = 600


def point_of_fewest_failures(search: Search, start: Floats) -> Floats:
    """A point where a few pairs fail and all others hold, or else the best point seen.

    The point of least merit spreads the error over innocent pairs. So the worst pairs are given
    up, with their variables fixed, until the rest can be solved.
    """
    space, point = search.space, search.best
    x = point / space.variable_units
    failures = np.abs(np.clip(space.evaluate(x), x - space.upper, x - space.lower))
    suspects = np.argsort(-failures, kind="stable")[: np.count_nonzero(failures)]
    groups = [suspects[k : k + 1] for k in range(min(_SINGLE_SUSPECTS, len(suspects)))]
    size = 2
    while size < len(suspects):
        groups.append(suspects[:size])
        size *= _GROUP_GROWTH
    if np.abs(x).max() > _DRIFT * (1 + np.abs(start / space.variable_units).max()):
        point = start
    last_iteration = search.progress.iterations + _ITERATIONS
    for group in groups:
        if search.progress.iterations > last_iteration:
            break
        if (solution := _solve_without(search, group, point)) is not None:
            return solution
    return search.best


def _solve_without(search: Search, pairs: Indices, point: Floats) -> Floats | None:
    space = Workspace(search.problem, Units(search.space.variable_units, search.space.row_units))
    space.lower[pairs] = space.upper[pairs] = (point / space.variable_units)[pairs]
    solution = search.run(semismooth, space, point, _NEWTON_STEPS)
    return search.run(homotopy, space, point, _HOMOTOPY_STEPS) if solution is None else solution
