"""Decides from a feasible point alone which kind of stationary point it is, if any.

The objective and the constraints are linearised within a box around the point. With the pairs kept,
that is an LPEC, which HiGHS solves as a mixed-integer program: it finds a branch along which the
objective falls, or proves that there is none.
"""

import time
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from misnash_pyomo.mcp.mpec import Stationarity
from misnash_pyomo.solvers.mpec.highs import LinearProgram
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.support.arrays import Floats, Mask

# In typical sizes: the box of the check, and the gap that counts as 0.
_RADIUS = 1e-2
_CLOSED = 1e-4
# The gradient is sampled this far away too, since it may vanish at the point itself.
_PROBE = 0.1
# A descent counts if it is this share of the most that the gradient could give in the box.
_DESCENT = 1e-6
# The weight of a variable that the objective presses to a bound. Or a high price on something
# unused, such as lost load, would hide a descent among the rest.
_PRESSED = 1e-3
# Costs are magnified to stand clear of HiGHS's absolute tolerances.
_COST_SCALE = 1e3
_MOST_NODES = 2000
_ENDLESS = 1e19


@dataclass(frozen=True)
class Verdict:
    """`kind` is None at a point that is not stationary, or if the time ran out."""

    kind: Stationarity | None
    multipliers: Floats | None = None  # Of the constraints: the minimum's rise per unit of bound.
    descent: Mask | None = None  # A branch along which the objective falls.


class Linearization:
    """The MPEC in steps from `z`, as shares of `radius` times each variable's typical size."""

    def __init__(self, lifted: Lifted, z: Floats, radius: float, deadline: float) -> None:
        self._lifted, self._deadline, size = lifted, deadline, lifted.size
        values, jacobian, gradient = lifted.linearize(z)
        sizes = lifted.sizes(z, jacobian)
        self._box = box = radius * sizes
        self.is_defined = bool(np.isfinite(np.r_[values, jacobian.data, gradient]).all())
        self.gaps = lifted.gaps(z) / box[lifted.columns]
        self._z = z
        if not self.is_defined:
            return
        moves = lifted.lower[:size] < lifted.upper[:size]
        self._worth = radius * gradient_size(lifted, z, sizes) / _COST_SCALE
        self._cost = gradient * box * moves / self._worth
        matrix = jacobian @ sparse.diags_array(box * moves)
        largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else 0 * values
        self._norms = norms = np.where(largest > 0, largest, 1.0)
        self._matrix = sparse.csr_array(sparse.diags_array(1 / norms) @ matrix)
        self._is_equality = lifted.lower[size:] == lifted.upper[size:]
        self._low = (lifted.lower[size:] - values) / norms
        self._high = (lifted.upper[size:] - values) / norms

    def forgive_violations(self) -> None:
        """Move the bounds of the constraints by the rounding error with which `z` misses them."""
        self._low = np.where(self._is_equality, 0.0, np.minimum(self._low, 0.0))
        self._high = np.where(self._is_equality, 0.0, np.maximum(self._high, 0.0))

    def descent(self, held: Mask) -> tuple[float, Floats | None]:
        """The steepest descent that leaves the gaps `held` as they are, and the multipliers."""
        lower, upper = self._step_bounds(held)
        matrix, equal = self._matrix, self._is_equality
        reach = abs(matrix).sum(axis=1)
        below, above = ~equal & (self._low > -reach), ~equal & (self._high < reach)
        for presolve in (True, False):  # Presolve may call a degenerate program infeasible.
            result = linprog(
                self._cost,
                sparse.vstack([-matrix[below], matrix[above]]),
                np.r_[-self._low[below], self._high[above]],
                matrix[equal],
                self._low[equal],
                np.c_[lower, upper],
                options=self._options(presolve=presolve, primal_feasibility_tolerance=1e-9),
            )
            if result.status in (0, 1):
                break
        if result.status != 0:
            return inf, None
        multipliers, count = np.zeros(len(equal)), np.count_nonzero(below)
        multipliers[equal] = result.eqlin.marginals
        multipliers[below] -= result.ineqlin.marginals[:count]
        multipliers[above] += result.ineqlin.marginals[count:]
        return -result.fun / _COST_SCALE, multipliers * self._worth / self._norms

    def best_branch(self, free: Mask, nodes: int = _MOST_NODES) -> tuple[Mask | None, float]:
        """The branch of steepest descent, and a bound on any branch's. Only `free` pairs switch."""
        lifted, size, count = self._lifted, self._lifted.size, np.count_nonzero(free)
        branch = self.gaps[1] < self.gaps[0]
        lower, upper = self._step_bounds(sides_of(branch) & ~free)
        # With the binary at 1 the first gap may be open, and at 0 the second.
        gaps, places = self.gaps[:, free], np.arange(2 * count)
        widest = gaps + 1
        entries = np.r_[lifted.directions[:, free].ravel(), -widest[0], widest[1]]
        columns = np.r_[lifted.columns[:, free].ravel(), size + np.tile(places[:count], 2)]
        shape = (2 * count, size + count)
        switches = sparse.csr_array((entries, (np.r_[places, places], columns)), shape)
        rows = sparse.csr_array(self._matrix, copy=True)
        rows.resize((rows.shape[0], size + count))
        program = LinearProgram(
            np.r_[self._cost, np.zeros(count)],
            sparse.vstack([rows, switches]),
            np.r_[lower, np.zeros(count), self._low, np.full(2 * count, -inf)],
            np.r_[upper, np.ones(count), self._high, -gaps[0], np.ones(count)],
            np.arange(size + count) >= size,
            mip_max_nodes=nodes,
            mip_rel_gap=1e-3,
        )
        program.run(self._deadline)
        facts = program.highs.getInfo()
        if not program.highs.getSolution().value_valid or facts.objective_function_value == inf:
            return None, inf
        branch[free] = program.point()[size:] > 0.5
        return branch, -facts.mip_dual_bound / _COST_SCALE

    def _step_bounds(self, held: Mask) -> tuple[Floats, Floats]:
        lifted, size = self._lifted, self._lifted.size
        lower = np.clip((lifted.lower[:size] - self._z) / self._box, -1, 0)
        upper = np.clip((lifted.upper[:size] - self._z) / self._box, 0, 1)
        # A held gap may close, and may not widen.
        upper[lifted.columns[held & (lifted.directions > 0)]] = 0.0
        lower[lifted.columns[held & (lifted.directions < 0)]] = 0.0
        return lower, upper

    def _options(self, **options: Any) -> dict[str, Any]:
        if self._deadline < inf:
            options["time_limit"] = max(self._deadline - time.monotonic(), 1e-9)
        return options


def verify(lifted: Lifted, z: Floats, tolerance: float, deadline: float) -> Verdict:
    """The strongest kind of stationarity that can be shown at the feasible point `z`."""
    if not lifted.size:
        return Verdict(Stationarity.STRONG, np.zeros(len(lifted.rows)))
    model = Linearization(lifted, z, _RADIUS, deadline)
    if not model.is_defined:
        return Verdict(None)
    model.forgive_violations()
    enough = max(_DESCENT, tolerance)
    held = sides_of(model.gaps[1] < model.gaps[0])
    biactive = model.gaps.max(axis=0) <= _CLOSED / _RADIUS
    descent, multipliers = model.descent(held & ~biactive)
    if descent <= enough:
        return Verdict(Stationarity.STRONG, multipliers)
    if not biactive.any():
        return Verdict(None)
    descent, multipliers = model.descent(held)
    on_branch = descent <= enough
    if not on_branch:
        descent, multipliers = model.descent(held | biactive)
        if descent > enough:
            return Verdict(None)
    branch, bound = model.best_branch(biactive)
    if on_branch and bound <= enough:
        return Verdict(Stationarity.BOULIGAND, multipliers)
    return Verdict(Stationarity.WEAK, multipliers, branch)


def sides_of(branch: Mask) -> Mask:
    """The gaps that a branch holds at 0."""
    return np.array([~branch, branch])


def gradient_size(lifted: Lifted, z: Floats, sizes: Floats) -> float:
    """By how much the objective changes if all variables move by their sizes. 1 if it is flat."""
    mpec, size = lifted.mpec, lifted.mpec.size
    moves = (lifted.lower < lifted.upper)[:size]
    at_lower, at_upper = lifted.at_bounds(z)[:, :size]
    step = _PROBE * np.maximum(np.abs(z), np.minimum(sizes, 1.0))
    step *= np.random.default_rng(0).uniform(0.5, 1, len(z))
    totals = []
    for way in (0, 1, -1):
        jacobian = mpec.linearize(lifted.clip(z + way * step)[:size])[1]
        gradient = mpec.sign * jacobian[[-1]].toarray()[0]
        terms = np.abs(gradient) * sizes[:size]
        terms[(at_lower & (gradient > 0)) | (at_upper & (gradient < 0))] *= _PRESSED
        totals.append(terms[moves].sum())
    here, around = totals[0], min((t for t in totals[1:] if 0 < t < inf), default=0.0)
    return float(max(here if here < inf else 0.0, around) or 1.0)


def objective_worth(lifted: Lifted, z: Floats) -> float:
    """`gradient_size`, with the variables' typical sizes at `z`."""
    return gradient_size(lifted, z, lifted.sizes(z, lifted.linearize(z)[1]))


def is_endless(x: Floats, objective: float) -> bool:
    """Whether a feasible point is so far out that its objective is taken to have no bound."""
    return bool(objective < 0 and np.abs(x).max(initial=0.0) > _ENDLESS)
