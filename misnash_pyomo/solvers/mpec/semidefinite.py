"""Finds multiples of products that make a quadratic form convex, by a barrier method."""

from contextlib import suppress

import numpy as np

from misnash_pyomo.support.arrays import Floats

# For a form whose largest curvature is 1.
_BARRIERS = 10.0 ** -np.arange(14)
FLAT = 1e-11  # A curvature that counts as none.
_HOPELESS = 100  # A shift that tends to 0 is about the barrier times the number of variables.
_MOST_STEPS, _CENTRED = 30, 0.25


def semidefinite_weights(form: Floats, first: Floats, second: Floats) -> Floats | None:
    """Weights for which `form + Σ weights[k] · (first[k] second[k]ᵀ + its transpose)` is convex.

    It minimises the shift that the sum needs to be definite. Often no sum is more than
    semidefinite, so the shift only tends to 0.
    """
    scale = np.linalg.norm(form, 2) if form.size else 0.0
    if not scale:
        return np.zeros(len(first))
    lengths = np.linalg.norm([first, second], axis=2)
    lengths[lengths < FLAT] = np.inf
    first, second = first / lengths[0, :, None], second / lengths[1, :, None]
    identity, weights, shift = np.eye(len(form)), np.zeros(len(first)), 2.0

    def total() -> Floats:
        half = first.T * weights @ second
        return np.asarray(form / scale + half + half.T)

    with suppress(np.linalg.LinAlgError):
        for barrier in _BARRIERS:
            for _ in range(_MOST_STEPS):
                inverse = np.linalg.inv(total() + shift * identity)
                step, decrement = _newton(inverse, first, second, weights, barrier)
                if not np.isfinite(step).all():
                    return None
                step /= 1 + decrement  # This length keeps the matrix definite.
                weights, shift = weights + step[:-1], shift + step[-1]
                if decrement < _CENTRED or shift < 0:
                    break
            if not FLAT / 10 < shift < _HOPELESS * len(form) * barrier:
                break
    is_convex = np.linalg.eigvalsh(total())[0] >= -FLAT
    return scale * weights / lengths.prod(axis=0) if is_convex else None


def _newton(
    inverse: Floats, first: Floats, second: Floats, weights: Floats, barrier: float
) -> tuple[Floats, float]:
    """For `shift / barrier − log det + |weights|² / 2`: the step, and its length."""
    left, right = first @ inverse, second @ inverse
    across = left @ second.T
    among = 2 * ((left @ first.T) * (right @ second.T) + across * across.T) + np.eye(len(first))
    with_shift = 2 * (left * right).sum(axis=1)
    hessian = np.block([[among, with_shift[:, None]], [with_shift, np.square(inverse).sum()]])
    gradient = np.r_[weights - 2 * across.diagonal(), 1 / barrier - inverse.trace()]
    step = -np.linalg.solve(hessian, gradient)
    return step, float(np.sqrt(abs(gradient @ step)))
