"""Proves that a linear problem has no solution, by Farkas's lemma.

At a solution a row is negative only if its variable has an upper bound, and positive only with a
lower one. So with weights of suitable signs the rows sum to at least 0. A certificate is a set of
such weights whose sum is negative everywhere within the bounds.
"""

import time

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.problem import Problem
from misnash_pyomo.mcp.residual import LARGEST_ROUNDOFF
from misnash_pyomo.mcp.scaled import ScaledProblem
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.support.arrays import Floats

# Coefficients that cancel to this share of their size cancel exactly.
_ROUNDING = 1e-12
# The sum must be negative by this share of its terms.
_MARGIN = 1e-9
_SIMPLEX_ITERATIONS = 20_000


def is_infeasible(problem: Problem, deadline: float) -> bool:
    """Whether a certificate is found that holds for `problem` as it is stated."""
    if not problem.is_linear:
        return False
    for units in (problem.units(np.zeros(problem.size)), Units(*np.ones((2, problem.size)))):
        weights = _candidate(ScaledProblem(problem, units), deadline)
        if weights is not None and is_certificate(problem, weights / units.rows):
            return True
    return False


def is_certificate(problem: Problem, weights: Floats) -> bool:
    lower, upper = problem.lower, problem.upper
    if ((weights > 0) & (upper < np.inf)).any() or ((weights < 0) & (lower > -np.inf)).any():
        return False
    constants, entries = problem.linearize(np.zeros(problem.size))
    matrix = problem.as_matrix(entries)
    slopes, sizes = matrix.T @ weights, abs(matrix).T @ np.abs(weights)
    best = np.where(slopes > 0, upper, lower)  # Where the sum is largest.
    best[(slopes == 0) | (np.isinf(best) & (np.abs(slopes) <= _ROUNDING * sizes))] = 0.0
    if not np.isfinite(best).all():
        return False
    terms = np.abs(weights) @ np.abs(constants) + sizes @ np.abs(best)
    # What rounding has left in the constants proves nothing.
    roundoffs = np.abs(constants) * (np.abs(constants) <= LARGEST_ROUNDOFF)
    doubt = _MARGIN * terms + 2 * np.abs(weights) @ roundoffs
    return bool(weights @ constants + slopes @ best < -doubt)


def _candidate(problem: Problem, deadline: float) -> Floats | None:
    """The weights up to 1 whose sum has the least maximum. HiGHS's word for it is not trusted."""
    from scipy.optimize import linprog

    size, lower, upper = problem.size, problem.lower, problem.upper
    constants, entries = problem.linearize(np.zeros(size))
    if not (np.isfinite(constants).all() and np.isfinite(entries).all()):
        return None
    # The other unknowns are the sum's rising and falling slopes, where a bound stops them.
    capped, floored, eye = upper < np.inf, lower > -np.inf, sparse.eye_array(size, format="csc")
    limits = np.column_stack([np.where(floored, 0.0, -1.0), np.where(capped, 0.0, 1.0)])
    result = linprog(
        np.concatenate([constants, upper[capped], -lower[floored]]),
        A_eq=sparse.hstack([problem.as_matrix(entries).T, -eye[:, capped], eye[:, floored]]),
        b_eq=np.zeros(size),
        bounds=np.vstack([limits, np.tile([0.0, np.inf], (capped.sum() + floored.sum(), 1))]),
        options={"maxiter": _SIMPLEX_ITERATIONS, "time_limit": max(deadline - time.monotonic(), 0)},
    )
    if result.x is None:
        return None
    weights = np.clip(result.x[:size], *limits.T)
    return np.where(np.abs(weights) > _ROUNDING, weights, 0.0)
