"""How a solution moves when its problem's rows and bounds change a little.

The move solves the problem's linearisation, in which a variable that is pressed against a bound
moves with that bound. Where a pair has both sides at 0, the linearisation decides which side leaves
0, so the derivative is a directional one.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from misnash_pyomo.mcp.algebraic import AlgebraicProblem
from misnash_pyomo.mcp.problem import Problem, Units
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import NotSolvedError

# Relative to their own terms: a row or a gap to a bound that counts as 0, and a pivot that does.
_ZERO = 1e-7
_SINGULAR = 1e-11
# Tied plants, say, make the Jacobian singular. This much on its diagonal picks one of the moves.
_DAMPING = 1e-8


class ActiveSet:
    """The variables of a solution `x` that are on their bounds."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self.problem, self.x, self.units = problem, x, problem.units(x)
        self.at_lower = x - problem.lower <= self._reach(problem.lower)
        self.at_upper = problem.upper - x <= self._reach(problem.upper)
        self.on_bound = self.at_lower | self.at_upper

    def _reach(self, bounds: Floats) -> Floats:
        is_size = np.isfinite(bounds) & (bounds != 0)
        return _ZERO * np.where(is_size, np.abs(bounds), self.units.variables)


class HeldResponse(ActiveSet):
    """Moves with every variable on a bound held there: one factorisation serves any number.

    With `smoothing`, one between two bounds is held by a spring, which is the weaker the less its
    row presses it. Moves are then a blur over nearby solutions, in which other bounds hold.
    """

    def __init__(self, problem: Problem, x: Floats, smoothing: float = 0.0) -> None:
        super().__init__(problem, x)
        self.values, entries = problem.linearize(x)
        with np.errstate(all="ignore"):
            reach = smoothing * (problem.upper - problem.lower)
            springs = np.where(self.on_bound, np.abs(self.values) / reach, 0.0)
        self._free = free = np.flatnonzero(~self.on_bound | ((reach > 0) & (reach < np.inf)))
        self._sizes, self._row_sizes = (part[free] for part in self.units)
        block = problem.as_matrix(entries)[:, free][free] * self._sizes / self._row_sizes[:, None]
        diagonal = _DAMPING + springs[free] * self._sizes / self._row_sizes
        damped = sparse.csc_array(block + sparse.diags_array(diagonal))
        try:
            # The factors are so sparse that grouping their columns would double the time.
            self._factors = splu(damped, relax=1, panel_size=1)
        except RuntimeError:
            raise NotSolvedError(
                "The solution has no sensitivities: its Jacobian is singular."
            ) from None

    def move(self, push: Floats) -> Floats:
        """The first-order change in the solution, when `push` is added to the rows."""
        move = np.zeros(len(push))
        move[self._free] = -self._sizes * self._factors.solve(push[self._free] / self._row_sizes)
        return move


class DirectionalResponse(ActiveSet):
    """Moves in which a variable may leave its bound, if its row is 0 there.

    `units` are the sizes by which rows without terms, and pivots, are judged. The variables in
    `void` follow their bounds whatever their rows are.
    """

    def __init__(self, problem: Problem, x: Floats, units: Units, void: Mask) -> None:
        super().__init__(problem, x)
        values, entries = problem.linearize(x)
        self._jacobian, self._sizes = problem.as_matrix(entries), units
        terms = abs(problem.as_matrix(np.nan_to_num(entries, posinf=0, neginf=0))) @ np.abs(x)
        zero = _ZERO * np.where(terms > 0, terms, units.rows)
        self._down = void | (self.at_lower & (values > zero))
        self._up = ~void & self.at_upper & (values < -zero)
        self._held = self._down | self._up
        self.degenerate = self.on_bound & ~self._held  # Both sides of these pairs are 0.

    def linearized(
        self, push: Floats, lower_rates: Floats, upper_rates: Floats
    ) -> AlgebraicProblem:
        """The problem whose solution is the move, when rows and bounds change at these rates."""
        lower = np.where(self.at_lower | self._down, lower_rates, -np.inf)
        upper = np.where(self.at_upper, upper_rates, np.inf)
        upper[self._down], lower[self._up] = lower[self._down], upper[self._up]
        jacobian, held = self._jacobian.copy(), self._held
        # A variable that stays put may have no derivative in its column, as the root of 0 has none.
        jacobian.data[np.repeat(held & (lower == 0), np.diff(jacobian.indptr))] = 0.0
        jacobian.data[held[jacobian.indices]] = 0.0
        push = np.where(held, 0.0, push)
        if not (np.isfinite(jacobian.data).all() and np.isfinite(push).all()):
            raise NotSolvedError("The rows have no finite derivatives at this solution.")
        return AlgebraicProblem(jacobian, push, lower, upper)

    @cached_property
    def is_singular(self) -> bool:
        """Whether the variables between their bounds can move without changing their rows."""
        inner = np.flatnonzero(~(self._held | self.on_bound))
        if not len(inner):
            return False
        sizes, row_sizes = self._sizes
        block = self._jacobian[:, inner][inner] / row_sizes[inner, None] * sizes[inner]
        try:
            pivots = np.abs(splu(sparse.csc_array(block)).U.diagonal())
        except RuntimeError:
            return True
        return bool(pivots.min() < _SINGULAR * pivots.max())
