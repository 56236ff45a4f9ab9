"""Removes products, such as price times quantity, from the objective of a linear MPEC.

At a feasible point each pair's product is 0 and each equation holds, so multiples of those may be
added to the objective. Where the pairs are a market's clearing conditions, this finds the rewriting
that is known as strong duality.

The equations are never multiplied out. Two quadratic forms differ by multiples of them, and by a
linear term, if they agree on all moves that keep the equations: on their null space.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from misnash_pyomo.solvers.mpec.highs import LinearProgram, Outcome
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.quadratic import Quadratic, as_quadratic
from misnash_pyomo.solvers.mpec.semidefinite import FLAT, semidefinite_weights
from misnash_pyomo.support.arrays import Floats

# As shares of the largest term: what counts as rounding error in an identity, and in a number.
_EXACT, _ROUNDING = 1e-10, 1e-13
_PROBES = (4, 12)  # Random moves on which the forms are matched. Fresh ones then check the match.
_LARGEST_DENSE = 400  # Variables.
# A product is positive in the relaxation, so a negative multiple of it weakens the bound.
_COST_OF_POSITIVE, _COST_OF_NEGATIVE, _COST_OF_SQUARE = 1e-3, 1e-1, 1.0
_SHIFT, _REFINEMENTS = 1e-12, 4  # The shift lets equations repeat each other.

_Rewriting = tuple[Floats, sparse.csr_array]  # The multiple of each product, and `forms`.


@dataclass(frozen=True)
class Convex:
    """The problem `stated`, with the objective `constant + cost @ z + |forms @ z|² / 2`."""

    stated: Quadratic
    forms: sparse.csr_array
    cost: Floats
    constant: float

    @property
    def is_linear(self) -> bool:
        return not self.forms.shape[0]

    def __call__(self, z: Floats) -> float:
        return float(self.constant + self.cost @ z + np.square(self.forms @ z).sum() / 2)


def as_convex(lifted: Lifted, deadline: float) -> Convex | None:
    """The problem with a convex objective that is the same at feasible points, if one is found."""
    if (problem := as_quadratic(lifted)) is None:
        return None
    if (forms := _as_squares(problem.hessian)) is not None:
        return Convex(problem, forms, problem.cost, problem.constant)
    equations = _Equations(lifted, problem)
    if not equations.are_solved:
        return None
    for count in _PROBES:
        found = _with_squares_of_variables(lifted, problem, equations, count, deadline)
        if found is None:
            break
        if convex := _rewritten(lifted, problem, equations, *found):
            return convex
    if np.count_nonzero(~lifted.fixed) > _LARGEST_DENSE or time.monotonic() > deadline:
        return None
    found = _with_any_squares(lifted, problem, equations)
    return found and _rewritten(lifted, problem, equations, *found)


class _Equations:
    """The equality constraints, with a `point` that meets them, and the moves that keep them."""

    def __init__(self, lifted: Lifted, problem: Quadratic) -> None:
        chosen = (problem.low == problem.high) & (np.diff(problem.matrix.indptr) > 0)
        rows, self._moves = problem.matrix[chosen], ~lifted.fixed
        lengths = np.sqrt(rows.power(2).sum(axis=1))
        self.matrix = rows = sparse.csr_array(sparse.diags_array(1 / lengths) @ rows)
        shift = -_SHIFT * sparse.eye_array(len(lengths))
        system = sparse.block_array([[sparse.eye_array(lifted.size), rows.T], [rows, shift]])
        self._factors = splu(sparse.csc_array(system))
        self._random = np.random.default_rng(0)
        sides = problem.low[chosen] / lengths
        self.point = self._nearest(np.zeros(lifted.size), sides)
        self.are_solved = _is_small(rows @ self.point - sides, sides)

    def random_moves(self, count: int) -> Floats:
        """In columns."""
        return self.project(self._random.normal(size=(len(self._moves), count)))

    def project(self, vectors: Floats) -> Floats:
        return self._nearest(vectors * self._moves[:, None], 0.0)

    def _nearest(self, z: Floats, sides: Floats | float) -> Floats:
        for _ in range(_REFINEMENTS):
            step = self._factors.solve(np.concatenate([0 * z, sides - self.matrix @ z]))
            z = z + step[: len(z)]
        return z


def _with_squares_of_variables(
    lifted: Lifted, problem: Quadratic, equations: _Equations, count: int, deadline: float
) -> _Rewriting | None:
    """Leave as little as can be, and only squares of single variables. That is a linear program.

    For each move `v`, `(hessian + products − squares) @ v` is to be a sum of the equations' rows.
    """
    size, pairs, (first, second) = lifted.size, lifted.pair_count, lifted.columns
    signs, scale = lifted.directions.prod(axis=0), abs(problem.hessian).max()
    moves, places = equations.random_moves(count).T, np.tile(np.arange(pairs), 2)
    blocks = []
    for move in moves:
        entries = np.r_[signs * move[second], signs * move[first]]
        products = sparse.csr_array((entries, (np.r_[first, second], places)), (size, pairs))
        blocks.append([products, -products, -sparse.diags_array(move)])
    rows = sparse.block_diag([equations.matrix.T] * count)
    sides = -(problem.hessian @ moves.T).T.ravel() / scale
    costs = [_COST_OF_POSITIVE, _COST_OF_NEGATIVE, _COST_OF_SQUARE, 0.0]
    cost = np.repeat(costs, [pairs, pairs, size, rows.shape[1]])
    program = LinearProgram(
        cost,
        sparse.hstack([sparse.block_array(blocks), rows]),
        np.r_[np.where(cost > 0, 0.0, -np.inf), sides],
        np.r_[np.full(len(cost), np.inf), sides],
    )
    if program.run(deadline) != Outcome.kOptimal:
        return None
    levels = program.point()[: 2 * pairs + size]
    levels[levels < _EXACT] = 0.0
    added, taken, squares = np.split(scale * levels, [pairs, 2 * pairs])
    return added - taken, sparse.diags_array(np.sqrt(squares), format="csr")[squares > 0]


def _with_any_squares(
    lifted: Lifted, problem: Quadratic, equations: _Equations
) -> _Rewriting | None:
    """Leave squares of sums of variables. That is a semidefinite program, in dense matrices."""
    free = np.flatnonzero(~lifted.fixed)
    moves = linalg.null_space(equations.matrix[:, free].toarray())
    basis = np.zeros((lifted.size, moves.shape[1]))
    basis[free] = moves
    first, second = lifted.directions[:, :, None] * basis[lifted.columns]
    weights = semidefinite_weights(basis.T @ (problem.hessian @ basis), first, second)
    if weights is None:
        return None
    hessian = problem.hessian + _products(lifted, weights)
    bends, ways = np.linalg.eigh(basis.T @ (hessian @ basis))
    kept = bends > FLAT * abs(problem.hessian).max()
    forms = (basis @ ways[:, kept] * np.sqrt(bends[kept])).T
    return weights, sparse.csr_array(_cleaned(forms, forms))


def _rewritten(
    lifted: Lifted,
    problem: Quadratic,
    equations: _Equations,
    weights: Floats,
    forms: sparse.csr_array,
) -> Convex | None:
    """The objective with these multiples of the products, if all but `forms` truly cancels."""
    rest = problem.hessian + _products(lifted, weights) - forms.T @ forms
    moves = equations.random_moves(2)
    if not _is_small(equations.matrix @ moves, moves):
        return None
    if not _is_small(equations.project(rest @ moves), abs(problem.hessian).max() * moves):
        return None
    signed, corners = weights * lifted.directions.prod(axis=0), lifted.corners
    shares = np.bincount(lifted.columns.ravel(), (signed * corners[::-1]).ravel(), lifted.size)
    slope = rest @ equations.point
    constant = problem.constant + signed @ corners.prod(axis=0) - slope @ equations.point / 2
    cost = problem.cost + _cleaned(slope - shares, np.r_[slope, shares])
    return Convex(problem, forms, cost, float(constant))


def _products(lifted: Lifted, weights: Floats) -> sparse.csr_array:
    """The Hessian of the sum of the pairs' products, each times its weight."""
    entries = weights * lifted.directions.prod(axis=0)
    half = sparse.csr_array((entries, tuple(lifted.columns)), (lifted.size, lifted.size))
    return sparse.csr_array(half + half.T)


def _as_squares(hessian: sparse.csr_array) -> sparse.csr_array | None:
    """`forms` with `forms.T @ forms = hessian`, if that is convex and has only small blocks."""
    diagonal, labels = hessian.diagonal(), connected_components(hessian, directed=False)[1]
    counts = np.bincount(labels)
    if (diagonal < 0).any() or hessian[diagonal == 0].nnz or counts.max() > _LARGEST_DENSE:
        return None
    roots = sparse.diags_array(np.sqrt(diagonal), format="csr")
    parts = [roots[(counts[labels] == 1) & (diagonal > 0)]]
    for label in np.flatnonzero(counts > 1):
        members = np.flatnonzero(labels == label)
        scales = np.sqrt(diagonal[members])
        block = hessian[members][:, members].toarray() / np.outer(scales, scales)
        bends, ways = np.linalg.eigh(block)
        noise = _ROUNDING * bends[-1]
        if bends[0] < -noise:
            return None
        forms = (ways[:, bends > noise] * np.sqrt(bends[bends > noise])).T
        parts.append(sparse.csr_array(_cleaned(forms, forms)) @ roots[members])
    return sparse.csr_array(sparse.vstack(parts))


def _is_small(errors: Floats, terms: Floats) -> bool:
    return bool(np.abs(errors).max(initial=0.0) <= _EXACT * np.abs(terms).max(initial=0.0))


def _cleaned(numbers: Floats, terms: Floats) -> Floats:
    return np.where(np.abs(numbers) > _ROUNDING * np.abs(terms).max(initial=0.0), numbers, 0.0)
