"""An MPEC restated so that both sides of every pair are bounded variables.

Products of variables have a sparse Hessian whatever the rows are, and a branch (the choice of the
side of each pair that is 0) is then no more than a set of bounds.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.mpec import SMALLEST_SIZE, Mpec
from misnash_pyomo.support.arrays import Floats, Indices, Mask

# Below this share of a variable, or of the largest one, a size is taken for rounding error.
_NOISE = 1e-6


class Lifted:
    """Minimise over `z = [x, slacks]`, with `lower ≤ [z, constraints] ≤ upper`.

    The constraints are the MPEC's rows `rows`, plus `linear @ z`. Both sides of a pair have a gap
    `directions * (z[columns] − corners) ≥ 0`, in arrays of two rows, and one gap must be 0. A
    branch is a mask of the pairs whose second gap is held at 0; the others hold their first.
    """

    def __init__(self, mpec: Mpec) -> None:
        self.mpec, size = mpec, mpec.size
        lower, upper = mpec.limits()
        has_low, has_high = np.isfinite(mpec.low), np.isfinite(mpec.high)
        live = (mpec.low < mpec.high) & (has_low | has_high)
        boxed, plain = live & has_low & has_high, live & (has_low != has_high)

        # A quantity in a pair gets a slack, unless it is a variable already.
        homes = _variables_among(mpec)
        paired = np.unique(np.r_[mpec.bodies[live], mpec.partners[plain]])
        self._slacked = slacked = paired[homes[paired] < 0]
        homes[slacked] = size + np.arange(len(slacked))
        # The row of a pair with two bounds is the difference of two slacks.
        self._split = split = mpec.partners[boxed]
        rises = size + len(slacked) + np.arange(len(split))
        falls = rises + len(split)
        self.size = count = size + len(slacked) + 2 * len(split)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        low[rises] = low[falls] = 0.0
        housed = homes >= 0
        np.maximum.at(low, homes[housed], lower[housed])
        np.minimum.at(high, homes[housed], upper[housed])

        bounded = np.flatnonzero(~housed & (np.isfinite(lower) | np.isfinite(upper)))
        sources = np.r_[bounded, slacked, split]
        places = np.arange(len(sources))
        of_slacks, of_splits = np.split(places[len(bounded) :], [len(slacked)])
        is_variable = sources < size
        self.rows = np.where(is_variable, -1, sources - size)  # −1 where there is no row.
        self.linear = _matrix(
            (len(sources), count),
            (of_slacks, homes[slacked], -1.0),
            (of_splits, rises, -1.0),
            (of_splits, falls, 1.0),
            (places[is_variable], sources[is_variable], 1.0),
        )
        shape = (len(sources), mpec.row_count + 1)
        self.selection = _matrix(shape, (places[~is_variable], self.rows[~is_variable], 1.0))
        zeros = np.zeros(len(sources) - len(bounded))
        self.lower = np.r_[low, lower[bounded], zeros]
        self.upper = np.r_[high, upper[bounded], zeros]

        ways, ones = np.where(has_low[plain], 1.0, -1.0), np.ones(len(split))
        body, ends = homes[mpec.bodies[boxed]], np.where(has_low, mpec.low, mpec.high)[plain]
        first, second = homes[mpec.bodies[plain]], homes[mpec.partners[plain]]
        self.columns = np.array([np.r_[first, body, body], np.r_[second, rises, falls]])
        self.directions = np.array([np.r_[ways, ones, -ones], np.r_[ways, ones, ones]])
        self.corners = np.zeros(self.columns.shape)
        self.corners[0] = np.r_[ends, mpec.low[boxed], mpec.high[boxed]]
        self._drop_decided_pairs()

    @property
    def pair_count(self) -> int:
        return self.columns.shape[1]

    @property
    def is_linear(self) -> bool:
        """Whether the constraints are affine in the variables and parameters."""
        rest = self.mpec.nonlinear
        return rest is None or not np.isin(rest.rows, self.rows).any()

    def lift(self, x: Floats) -> Floats:
        levels = np.nan_to_num(np.r_[x, self.mpec.evaluate(x)], posinf=0.0, neginf=0.0)
        return self.clip(np.r_[x, levels[self._slacked], levels[self._split], -levels[self._split]])

    def clip(self, z: Floats) -> Floats:
        return np.clip(z[: self.size], self.lower[: self.size], self.upper[: self.size])

    def at_bounds(self, z: Floats) -> Mask:
        """In two rows, the variables that are all but at their lower and their upper bound."""
        distances = np.array([z - self.lower[: self.size], self.upper[: self.size] - z])
        return np.asarray(distances <= _NOISE * np.maximum(np.abs(z), SMALLEST_SIZE))

    def gaps(self, z: Floats) -> Floats:
        return np.asarray(self.directions * (z[self.columns] - self.corners))

    def holding(self, held: Mask) -> tuple[Floats, Floats]:
        """The bounds, with the gaps that `held` marks at 0. They cross if that cannot be."""
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, self.columns[held], self.corners[held])
        np.minimum.at(upper, self.columns[held], self.corners[held])
        return lower, upper

    def linearize(self, z: Floats) -> tuple[Floats, sparse.csr_array, Floats]:
        """The constraints, their Jacobian, and the gradient of what is minimised."""
        mpec = self.mpec
        values, jacobian = mpec.linearize(z[: mpec.size])
        jacobian = sparse.csr_array(jacobian, copy=True)
        jacobian.resize((jacobian.shape[0], self.size))
        # A fixed variable's derivatives may be undefined without harm.
        jacobian.data[~np.isfinite(jacobian.data) & self.fixed[jacobian.indices]] = 0.0
        return (
            self.selection @ values + self.linear @ z,
            self.selection @ jacobian + self.linear,
            mpec.sign * jacobian[[-1]].toarray()[0],
        )

    def sizes(self, z: Floats, jacobian: sparse.csr_array) -> Floats:
        """Each variable's typical size. One at 0 is sized by the other terms of its rows."""
        levels = np.abs(z)
        largest = max(levels.max(initial=0.0), SMALLEST_SIZE)
        slopes = abs(jacobian).tocoo()
        slopes.data[~np.isfinite(slopes.data)] = 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = (slopes @ levels).reshape(-1)[slopes.row] / slopes.data
        telling = reach > _NOISE * largest
        sizes = np.full(self.size, max(largest, 1.0))
        is_alone = np.bincount(slopes.col, minlength=self.size) == 0
        sizes[is_alone & ~self.at_bounds(z).any(axis=0)] = 1.0
        np.minimum.at(sizes, slopes.col[telling], reach[telling])
        return np.maximum(np.maximum(sizes, levels), min(SMALLEST_SIZE, largest))

    @cached_property
    def fixed(self) -> Mask:
        return self.lower[: self.size] == self.upper[: self.size]

    def _drop_decided_pairs(self) -> None:
        """A gap that its bounds keep from 0 decides its pair, and so does one that they hold."""
        while True:
            ends = np.array([self.gaps(self.lower), self.gaps(self.upper)])
            is_open, is_closed = ends.min(axis=0) > 0, ends.max(axis=0) <= 0
            decided = (is_open | is_closed).any(axis=0)
            if not decided.any():
                return
            self.lower, self.upper = self.holding(is_open[::-1])
            self.columns, self.directions, self.corners = (
                part[:, ~decided] for part in (self.columns, self.directions, self.corners)
            )


def _variables_among(mpec: Mpec) -> Indices:
    """For each quantity, the variable that it is, or −1. Only a row without bounds may be one."""
    matrix = sparse.csr_array(mpec.matrix)
    bare = (np.diff(matrix.indptr) == 1) & (mpec.offset == 0)
    if mpec.nonlinear is not None:
        bare[mpec.nonlinear.rows] = False
    rows = np.flatnonzero(bare[:-1] & np.isinf(mpec.row_lower) & np.isinf(mpec.row_upper))
    first = matrix.indptr[rows]
    fits = (matrix.data[first] == 1) & (matrix.indices[first] < mpec.size)
    homes = np.r_[np.arange(mpec.size), np.full(mpec.row_count, -1)]
    homes[mpec.size + rows[fits]] = matrix.indices[first[fits]]
    return homes


def _matrix(shape: tuple[int, int], *blocks: tuple[Indices, Indices, float]) -> sparse.csr_array:
    rows, columns = (np.concatenate([block[k] for block in blocks]) for k in (0, 1))
    entries = np.concatenate([np.full(len(places), entry) for places, _, entry in blocks])
    return sparse.csr_array((entries, (rows, columns)), shape)
