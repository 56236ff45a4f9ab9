"""Reads an MPEC with linear constraints and a quadratic objective as matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.derivatives import pick, sparse_jacobian
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.support.arrays import Floats


@dataclass(frozen=True)
class Quadratic:
    """Minimise `constant + cost @ z + z @ hessian @ z / 2`, with `low ≤ matrix @ z ≤ high`.

    The variables' bounds and the pairs are those of `Lifted`. Fixed variables have no entries.
    """

    matrix: sparse.csr_array
    low: Floats
    high: Floats
    hessian: sparse.csr_array
    cost: Floats
    constant: float


def as_quadratic(lifted: Lifted) -> Quadratic | None:
    """The problem at its present parameters and fixed variables, if it has that form."""
    mpec, size = lifted.mpec, lifted.size
    hessian = _constant_hessian(lifted)
    if hessian is None:
        return None
    origin = np.where(lifted.fixed, lifted.lower[:size], 0.0)
    values, jacobian, gradient = lifted.linearize(origin)
    constant = mpec.sign * float(mpec.evaluate(origin[: mpec.size])[-1])
    if not np.isfinite(np.r_[values, jacobian.data, gradient, hessian.data, constant]).all():
        return None
    matrix = sparse.csr_array(jacobian @ sparse.diags_array(1.0 * ~lifted.fixed))
    matrix.eliminate_zeros()
    low, high = lifted.lower[size:] - values, lifted.upper[size:] - values
    return Quadratic(matrix, low, high, hessian, gradient * ~lifted.fixed, constant)


def with_numbers(lifted: Lifted, formulas: Any) -> Any:
    """Formulas in the MPEC's symbols, with numbers for its parameters and fixed variables."""
    import casadi

    mpec, rest = lifted.mpec, lifted.mpec.nonlinear
    assert rest is not None
    fixed = np.flatnonzero(lifted.fixed[: mpec.size])
    symbols = casadi.vertcat(pick(rest.variables, fixed), rest.parameters)
    numbers = casadi.SX(casadi.DM(np.r_[lifted.lower[fixed], mpec.parameters]))
    return casadi.substitute(formulas, symbols, numbers) if symbols.numel() else formulas


def _constant_hessian(lifted: Lifted) -> sparse.csr_array | None:
    """Of what is minimised. None unless it is constant, and the constraints have none."""
    mpec, rest, shape = lifted.mpec, lifted.mpec.nonlinear, (lifted.size, lifted.size)
    if rest is None:
        return sparse.csr_array(shape)
    import casadi

    rows, columns, entries = mpec.curved_entries
    entries, moves = with_numbers(lifted, entries), ~lifted.fixed[columns]
    slopes = pick(entries, np.flatnonzero(moves & np.isin(rows, lifted.rows)))
    in_objective = np.flatnonzero(moves & (rows == mpec.row_count))
    gradient = pick(entries, in_objective)
    # A step, such as floor or a comparison, shows in no derivative.
    is_smooth = gradient.is_smooth() and with_numbers(lifted, rest.expressions).is_smooth()
    if casadi.symvar(slopes) or not is_smooth:
        return None
    first, second, bends = sparse_jacobian(gradient, rest.variables)
    if casadi.symvar(bends):
        return None
    numbers = mpec.sign * casadi.evalf(bends).full().ravel()
    hessian = sparse.csr_array((numbers, (columns[in_objective][first], second)), shape)
    hessian.eliminate_zeros()
    return hessian
