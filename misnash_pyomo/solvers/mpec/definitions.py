"""Moves definitions, such as `profit = price · sales`, from the constraints into the objective.

Models in the manner of GAMS state their objective so. Its products can only be removed once they
stand in the objective itself.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.derivatives import times
from misnash_pyomo.mcp.mpec import Mpec
from misnash_pyomo.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Inlined:
    """In `mpec` the defined variables are fixed at 0, and their rows are free."""

    mpec: Mpec
    stated: Mpec
    steps: list[tuple[Indices, Indices, Floats]]  # Rows, their variables, and its coefficients.

    def restore(self, x: Floats) -> Floats:
        """A point of `mpec`, with the values that the definitions give."""
        x = x.copy()
        for rows, columns, slopes in reversed(self.steps):
            x[columns] += (self.stated.row_lower[rows] - self.stated.evaluate(x)[rows]) / slopes
        return x


def inline_definitions(mpec: Mpec) -> Inlined | None:
    """None unless a nonlinear equation defines a free variable that no other constraint holds."""
    rest, size, count = mpec.nonlinear, mpec.size, mpec.row_count
    if rest is None or rest.rows[0] == count:
        return None
    # Variables without bounds and equations, by their place among the quantities.
    fits = np.r_[(mpec.lower == -np.inf) & (mpec.upper == np.inf), mpec.row_lower == mpec.row_upper]
    fits[np.r_[mpec.bodies, mpec.partners, mpec.curved_entries[1]]] = False
    affine = sparse.csc_array(mpec.matrix[:, :size])
    affine.eliminate_zeros()
    weights, is_kept, steps = np.r_[np.zeros(count), 1.0], np.ones(count, bool), []
    while True:
        kept = np.flatnonzero(is_kept)
        left = sparse.csc_array(affine[kept])
        columns = np.flatnonzero(fits[:size] & (np.diff(left.indptr) == 1))
        rows, first = np.unique(kept[left.indices[left.indptr[columns]]], return_index=True)
        rows, columns = rows[fits[size + rows]], columns[first][fits[size + rows]]
        if not len(rows):
            break
        slopes = left.data[left.indptr[columns]]
        weights[rows] = -(weights @ affine)[columns] / slopes
        is_kept[rows] = False
        steps.append((rows, columns, slopes))
    if is_kept[rest.rows[rest.rows < count]].all():
        return None

    free = np.ones(size, bool)
    free[np.concatenate([columns for _, columns, _ in steps])] = False
    mixing = sparse.vstack(
        [sparse.diags_array(1.0 * is_kept, shape=(count, count + 1)), sparse.csr_array([weights])],
        "csr",
    )
    mixing.eliminate_zeros()
    curved = np.r_[rest.rows[rest.rows < count], count]
    sides = np.r_[np.where(is_kept, 0.0, mpec.row_lower), 0.0]
    inlined = replace(
        mpec,
        matrix=mixing @ mpec.matrix,
        offset=mixing @ (mpec.offset - sides),
        nonlinear=replace(
            rest, rows=curved, expressions=times(mixing[curved][:, rest.rows], rest.expressions)
        ),
        lower=np.where(free, mpec.lower, 0.0),
        upper=np.where(free, mpec.upper, 0.0),
        row_lower=np.where(is_kept, mpec.row_lower, -np.inf),
        row_upper=np.where(is_kept, mpec.row_upper, np.inf),
    )
    return Inlined(inlined, mpec, steps)
