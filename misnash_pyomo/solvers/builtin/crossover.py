"""Leaves an interior path for a solution that lies exactly on its bounds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.mcp.problem import Problem
from misnash_pyomo.solvers.builtin.active_set import ActiveSet, Found
from misnash_pyomo.solvers.builtin.interior import Iterate, settled_point
from misnash_pyomo.solvers.builtin.progress import Progress
from misnash_pyomo.support.arrays import Floats

_STEPS = 8
# From this error on, an iterate shows which bounds hold.
_TELLING = 1e-7
# Down to this error, a point is not worth checking if a row fails by that share of its size.
_SURE, _HOPELESS = 1e-14, 1e-7
# A path whose error falls to this share in one step needs no help.
_FAST = 0.05
# A solution is not worth another step if its residual is below this share of the tolerance, and
# its absolute residual below the tolerance divided by it.
_GOOD_SHARE = 1e-2


class _Schedule(NamedTuple):
    """Active-set steps are tried at the error `first`, and then at each further `fall`."""

    first: float
    fall: float


_EAGER, _PATIENT = _Schedule(_TELLING, 1e-2), _Schedule(1e-9, 1e-4)


def first_solution(path: Iterator[Iterate], method: ActiveSet, progress: Progress) -> Found | None:
    """By active-set steps, as soon as they succeed. It suits systems with a fixed regularisation,
    on which the path itself gains few digits more.
    """
    due = _EAGER.first
    for iterate in path:
        if iterate.error <= due:
            due = _EAGER.fall * iterate.error
            if found := method.run(settled_point(method.problem, iterate), _STEPS, progress):
                return found
    return None


def best_solution(
    path: Iterator[Iterate], row_sizes: Any, method: ActiveSet, progress: Progress
) -> Found | None:
    """By rounding the iterates to their bounds, which costs no factorisation and keeps to the
    middle of a degenerate problem's solutions. Active-set steps help where the path is slow.
    """
    problem, system, tolerance = method.problem, method.system, progress.settings.tolerance
    best, least = None, np.inf
    due, previous = _PATIENT.first, np.inf
    for iterate in path:
        fast, previous = iterate.error < _FAST * previous, iterate.error
        if iterate.complementarity > _TELLING:
            continue
        x = settled_point(problem, iterate)
        failures = _failures(problem, x, system.move_to(x))
        hopeless = iterate.complementarity > _SURE and (failures > _HOPELESS * row_sizes).any()
        residual = np.inf if hopeless else system.residual()
        found = Found(x, residual) if residual <= tolerance else None
        if not (found or fast) and iterate.complementarity <= due:
            due = _PATIENT.fall * iterate.complementarity
            found = method.run(x, _STEPS, progress)
        absolute = _absolute_residual(problem, found)
        if found and is_accurate(found, tolerance) and absolute <= tolerance / _GOOD_SHARE:
            return found
        gaining = absolute < least / 2
        if absolute < least:
            best, least = found, absolute
        if best and not gaining:
            break
    if best is None:
        return None
    polished = method.run(best.x, _STEPS, progress)
    return polished if _absolute_residual(problem, polished) < least else best


def is_accurate(found: Found, tolerance: float) -> bool:
    return found.residual <= _GOOD_SHARE * tolerance


def _absolute_residual(problem: Problem, found: Found | None) -> float:
    if found is None:
        return np.inf
    x = found.x
    return float(np.abs(np.clip(problem.evaluate(x), x - problem.upper, x - problem.lower)).max())


def _failures(problem: Problem, x: Floats, values: Floats) -> Floats:
    """The sizes of the rows' values, or 0 where a bound allows them."""
    return np.maximum(values * (x > problem.lower), -values * (x < problem.upper))
