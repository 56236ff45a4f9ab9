"""Solves a small, dense, convex quadratic program, whose matrix may be singular.

A proximal term makes it a least-distance problem, which is one of non-negative least squares
(Lawson and Hanson 1974). That finds the active rows, and one linear solve the exact point.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf, dtrtri

from misnash_pyomo.support.arrays import Floats, Mask

TOLERANCE = 1e-8  # The data should be scaled to about 1.
_PROXIMAL = (1e-4, 1e-5, 1e-6, 1e-6, 1e-7, 1e-7, 1e-7, 1e-8, 1e-8)
_RIDGE = 1e-9  # Stops an unbounded program far out.
_LEEWAY = 1e-9  # Keeps the two sides of an equation from excluding each other by rounding.
_INFEASIBLE = 1e-13


class Minimum(NamedTuple):
    """Without a point `x`, the multipliers combine the rows into a contradiction."""

    x: Floats | None
    multipliers: Floats


def minimize(
    hessian: Floats, gradient: Floats, rows: Floats, offsets: Floats, equal: Mask, centre: Floats
) -> Minimum | None:
    """Minimise `x'Hx/2 + g'x` with `rows·x + offsets ≥ 0`, or `= 0` where `equal`.

    Of several minima it takes one near `centre`. None if it fails.
    """
    from scipy.optimize import nnls

    size, count = len(gradient), len(offsets)
    origin = np.append(np.arange(count), np.flatnonzero(equal))
    sign = np.where(np.arange(len(origin)) < count, 1.0, -1.0)
    sides, room = sign[:, None] * rows[origin], sign * offsets[origin] + _LEEWAY
    identity, aim, x = np.eye(size), np.append(np.zeros(size), 1.0), centre
    for weight in _PROXIMAL:
        factor, fault = dpotrf(hessian + weight * identity)
        if fault:
            return None
        root = dtrtri(factor)[0]
        free = x - root @ ((gradient + hessian @ x) @ root)
        normals, lack = sides @ root, -(sides @ free + room)
        lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", normals, normals)), TOLERANCE)
        reach = max((lack / lengths).max(), TOLERANCE)
        system = np.vstack([normals.T, lack / reach]) / lengths
        try:
            weights, distance = nnls(system, aim, maxiter=20 * len(room))
        except RuntimeError:
            return None
        if distance**2 < _INFEASIBLE:
            return Minimum(None, np.bincount(origin, sign * weights / lengths, count) * 1.0)
        x = free + root @ (system[:size] @ weights) * (reach / distance**2)

        active = np.unique(origin[weights > 0])
        kkt = np.zeros((size + len(active),) * 2)
        kkt[:size, :size], kkt[size:, :size] = hessian + _RIDGE * identity, rows[active]
        kkt[:size, size:] = -rows[active].T
        *_, found, fault = dgesv(kkt, np.append(_RIDGE * centre - gradient, -offsets[active]))
        exact, multipliers = found[:size], np.zeros(count)
        multipliers[active] = found[size:]
        allowed = TOLERANCE + 1e-14 * np.abs(found).max()
        holds = (sides @ exact + room).min() >= -allowed
        if not fault and holds and multipliers.min(initial=0.0, where=~equal) >= -allowed:
            return Minimum(exact, multipliers)
    return None
