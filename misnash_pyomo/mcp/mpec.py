"""An optimisation problem whose constraints may include complementarity pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.mcp.algebraic import Names, Nonlinear
from misnash_pyomo.mcp.derivatives import sparse_jacobian
from misnash_pyomo.mcp.solution import Solution, Status
from misnash_pyomo.support.arrays import Floats, Indices

# In judging errors, a variable counts as at least this large.
SMALLEST_SIZE = 1e-2


@dataclass(eq=False)
class Mpec:
    """Optimise an objective within bounds on variables and rows, and subject to pairs.

    The functions are `matrix @ [x, parameters] + offset + nonlinear`: the rows, and last the
    objective. The quantities are the variables and then the rows. Pair `k` says
    `low[k] ≤ quantities[bodies[k]] ≤ high[k] ⟂ quantities[partners[k]]`, with the signs of
    `Problem`. Bounds hold as well, and never loosen a pair. Without pairs it is a plain program.

    Bounds, `start` and `parameters` may change in place between solves.
    """

    matrix: sparse.csr_array
    offset: Floats
    nonlinear: Nonlinear | None
    sign: float  # 1 to minimise, −1 to maximise.
    lower: Floats
    upper: Floats
    row_lower: Floats  # Infinite for a row that only serves a pair.
    row_upper: Floats
    bodies: Indices
    partners: Indices
    low: Floats
    high: Floats
    start: Floats
    parameters: Floats = field(default_factory=lambda: np.zeros(0))
    name_variables: Names | None = None
    name_rows: Names | None = None  # With the objective's name last.

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @cached_property
    def variable_names(self) -> Sequence[str]:
        if self.name_variables:
            return self.name_variables()
        return [f"x{k + 1}" for k in range(self.size)]

    @cached_property
    def row_names(self) -> Sequence[str]:
        """The names of the rows, and last that of the objective."""
        if self.name_rows:
            return self.name_rows()
        return [*(f"f{k + 1}" for k in range(self.row_count)), "objective"]

    def evaluate(self, x: Floats) -> Floats:
        """The rows, and last the objective as it is stated. NaN where they are undefined."""
        return self.linearize(x)[0]

    def linearize(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """`evaluate(x)` and its Jacobian."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = self.matrix @ np.concatenate([x, self.parameters]) + self.offset
            jacobian = self._affine
            if self.nonlinear is not None:
                rows, columns, _ = self.curved_entries
                rest, entries = (part.full().ravel() for part in self._curved(x, self.parameters))
                values[self.nonlinear.rows] += rest
                jacobian = jacobian + sparse.csr_array((entries, (rows, columns)), jacobian.shape)
        return values, jacobian

    @cached_property
    def curved_entries(self) -> tuple[Indices, Indices, Any]:
        """The rows, the columns and the formulas of the nonlinear part's derivatives."""
        import casadi

        rest = self.nonlinear
        assert rest is not None
        rows, columns, entries = sparse_jacobian(casadi.densify(rest.expressions), rest.variables)
        return rest.rows[rows], columns, entries

    @cached_property
    def _curved(self) -> Any:
        import casadi

        rest = self.nonlinear
        assert rest is not None
        outputs = [casadi.densify(rest.expressions), self.curved_entries[2]]
        return casadi.Function("rest", [rest.variables, rest.parameters], outputs)

    @cached_property
    def _affine(self) -> sparse.csr_array:
        return sparse.csr_array(self.matrix[:, : self.size])

    def limits(self) -> tuple[Floats, Floats]:
        """The bounds of the quantities, with those that the pairs imply."""
        lower = np.concatenate([self.lower, self.row_lower])
        upper = np.concatenate([self.upper, self.row_upper])
        np.maximum.at(lower, self.bodies, self.low)
        np.minimum.at(upper, self.bodies, self.high)
        np.maximum.at(lower, self.partners[self.high == np.inf], 0.0)
        np.minimum.at(upper, self.partners[self.low == -np.inf], 0.0)
        return lower, upper

    def measure(self, x: Floats) -> tuple[Floats, Floats]:
        """The quantities, and the size of each one's terms."""
        values, jacobian = self.linearize(x)
        slopes = abs(jacobian)
        slopes.data[~np.isfinite(slopes.data)] = 0.0
        own = np.maximum(np.abs(x), SMALLEST_SIZE)
        sizes = np.concatenate([own, (np.nan_to_num(np.abs(values), posinf=0) + slopes @ own)[:-1]])
        return np.concatenate([x, values[:-1]]), np.where(sizes > 0, sizes, 1.0)

    def errors(self, x: Floats) -> Floats:
        """How far each quantity is from its bounds and its pair, relative to its size."""
        levels, sizes = self.measure(x)
        lower, upper = self.limits()
        with np.errstate(invalid="ignore"):
            errors = np.maximum(np.where(levels < lower, lower - levels, 0), 0) / sizes
            errors += np.where(levels > upper, levels - upper, 0) / sizes
            body, size = levels[self.bodies], sizes[self.bodies]
            row = levels[self.partners] / sizes[self.partners]
            gaps = np.clip(row, (body - self.high) / size, (body - self.low) / size)
            np.maximum.at(errors, self.partners, np.abs(gaps))
        return np.where(np.isnan(errors + 0 * np.sign(levels)), np.inf, errors)

    def residual(self, x: Floats) -> float:
        """The largest of `errors(x)`."""
        return float(self.errors(x).max(initial=0.0))

    def standard_form(self) -> "Mpec":
        """The same problem as modelling languages state it, at the present bounds.

        Each body is a variable in one pair only, whose bounds are the pair's. Each partner is a
        row in one pair only, without bounds. New variables and rows follow the old ones.
        """
        size, count = self.size, self.row_count
        lower, upper = self.lower.copy(), self.upper.copy()
        fits = _first_uses(self.bodies) & (self.bodies < size)
        own = self.bodies[fits]
        fits[fits] = (lower[own] <= self.low[fits]) & (upper[own] >= self.high[fits])
        lower[self.bodies[fits]], upper[self.bodies[fits]] = self.low[fits], self.high[fits]
        is_free = np.r_[np.zeros(size, bool), np.isinf(self.row_lower) & np.isinf(self.row_upper)]
        serves = _first_uses(self.partners) & is_free[self.partners]
        defined, copied = self.bodies[~fits], self.partners[~serves]
        added = len(defined)

        # A free row that is only a body becomes the equation of the new variable itself.
        reused = is_free[defined] & _first_uses(defined) & ~np.isin(defined, self.partners)
        sources = np.r_[size : size + count, defined[~reused], copied, size + count]
        equations = np.where(reused, defined - size, count + np.cumsum(~reused) - 1)
        total, width = len(sources) - 1, self.matrix.shape[1]
        stacked = sparse.vstack([sparse.eye_array(size, width), self.matrix], "csr")[sources]
        levels = sparse.csr_array(
            (-np.ones(added), (equations, np.arange(added))), (total + 1, added)
        )
        row_lower = np.r_[self.row_lower, np.full(total - count, -np.inf)]
        row_upper = np.r_[self.row_upper, np.full(total - count, np.inf)]
        row_lower[equations] = row_upper[equations] = 0.0
        bodies, partners = self.bodies.copy(), self.partners + added
        bodies[~fits] = size + np.arange(added)
        partners[~serves] = size + added + np.arange(total - len(copied), total)
        low, high = self.low[~fits], self.high[~fits]
        start = np.r_[self.start, self.evaluate(self.start)][defined] if added else np.zeros(0)

        def names(quantities: Indices, suffix: str) -> list[str]:
            known = [*self.variable_names, *self.row_names]
            return [f"{known[k]}.{suffix}" for k in quantities.tolist()]

        return replace(
            self,
            matrix=sparse.hstack([stacked[:, :size], levels, stacked[:, size:]], "csr"),
            offset=np.r_[np.zeros(size), self.offset][sources],
            nonlinear=_rearranged(self.nonlinear, sources - size, added),
            lower=np.r_[lower, low],
            upper=np.r_[upper, high],
            row_lower=row_lower,
            row_upper=row_upper,
            bodies=bodies,
            partners=partners,
            start=np.r_[self.start, np.clip(np.nan_to_num(start, posinf=0, neginf=0), low, high)],
            name_variables=lambda: [*self.variable_names, *names(defined, "level")],
            name_rows=lambda: [
                *self.row_names[:-1],
                *names(defined[~reused], "definition"),
                *names(copied, "row"),
                self.row_names[-1],
            ],
        )


class Stationarity(StrEnum):
    """What is verified of a feasible point, from most to least."""

    STRONG = "strongly stationary"  # No descent, even if both sides of a pair could leave 0.
    BOULIGAND = "B-stationary"  # No descent on any branch through the point.
    WEAK = "weakly stationary"  # No descent while the pairs with both sides at 0 stay so.


@dataclass(slots=True)
class MpecSolution(Solution):
    """`status` is `SOLVED` only at a point that was checked to be feasible, and stationary or best.

    A dual is the rise of the stated objective per unit by which the binding bound rises.
    """

    objective: float = np.nan
    stationarity: Stationarity | None = None
    duals: Floats | None = None  # By row.
    reduced_costs: Floats | None = None  # By variable.
    unbounded: bool = False  # Feasible points were seen to improve without limit.
    is_best: bool = False  # It was proved that no feasible point is better.
    bound: float | None = None  # After a global search: no feasible point is better than this.
    gap: float | None = None  # From a feasible point to that bound, as a share of the objective.

    @property
    def is_best_so_far(self) -> bool:
        """Whether a limit ended a global search that had a feasible point."""
        return self.gap is not None and self.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT)

    @property
    def proof(self) -> str:
        """What a global search showed, in a sentence or two."""
        if self.bound is None or (self.gap is None and np.isinf(self.bound)):
            return ""
        if self.gap is None:
            return f"No feasible point is better than {self.bound:.10g}."
        standing = "globally optimal" if self.is_best else "the best that was found"
        return (
            f"The point is {standing}: its objective is {self.objective:.10g}, the bound "
            f"{self.bound:.10g}, and the gap {self.gap:.2g}."
        )


def _first_uses(places: Indices) -> Any:
    first = np.zeros(len(places), bool)
    first[np.unique(places, return_index=True)[1]] = True
    return first


def _rearranged(rest: Nonlinear | None, sources: Indices, added: int) -> Nonlinear | None:
    """The nonlinear part of the rows `sources`, with `added` more variables."""
    if rest is None:
        return None
    import casadi

    rows = np.flatnonzero(np.isin(sources, rest.rows))
    expressions = rest.expressions[np.searchsorted(rest.rows, sources[rows]).tolist(), 0]
    variables = casadi.vertcat(rest.variables, casadi.SX.sym("level", added))
    return Nonlinear(variables, rest.parameters, rows, expressions)
