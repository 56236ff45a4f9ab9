"""Newton systems for any problem: its own, or one by sparse factorisation."""

import numpy as np

from misnash_pyomo.linalg.equilibration import equilibrate
from misnash_pyomo.linalg.factors import Scaling
from misnash_pyomo.linalg.solver import SparseSolver
from misnash_pyomo.mcp.problem import NewtonSystem, Problem
from misnash_pyomo.mcp.residual import LARGEST_ROUNDOFF, roundoff_limit
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.support.arrays import Floats, Mask

_LEAST_REGULARIZATION = 1e-15
# An interior-point step needs no more, because the next one corrects it.
_STEP_ACCURACY = 1e-7
# The regularisation falls if it causes this share of the infeasibility, and solves are this good.
_HINDRANCE, _SOUND_ERROR = 0.1, 1e-5
# An imbalance below this is no reason to change the regularisation.
_NEGLIGIBLE = 1e-10


def newton_system(problem: Problem) -> NewtonSystem:
    return problem.newton_system() or SparseSystem(problem, problem.units(problem.start))


class SparseSystem(NewtonSystem):
    """Works in `units`, or in those that `equilibrate` finds."""

    def __init__(self, problem: Problem, units: Units | None = None) -> None:
        self._problem, self._solver = problem, SparseSolver(problem.pattern)
        self._diagonal = problem.pattern.diagonal()
        self._constant_entries: Floats | None = None
        self._factored: Floats | None = None  # The shift, while the factors are still valid.
        self.units = units  # None while it is equilibrated.
        if units is not None:
            self.use_units(units)

    def use_units(self, units: Units) -> None:
        self.units, self._constant_entries = units, None
        self._solver.configure(Scaling(1 / units.rows, units.variables), self.REGULARIZATION)

    def equilibrate(self, x: Floats, regularization: float) -> tuple[Units, Mask | None]:
        """Work in units that balance the Jacobian at `x`, while parameters and bounds stay.

        If it is symmetric up to its rows' signs and sizes, the mask marks the rows of one sign:
        those of the dual variables, or of the primal ones.
        """
        problem, solver = self._problem, self._solver
        (values, entries), fixed = problem.linearize(x), problem.lower == problem.upper
        multipliers = solver.multipliers(entries, fixed)
        weights = np.ones(len(x)) if multipliers is None else np.abs(multipliers)
        scaling = equilibrate(problem.pattern, entries, weights, fixed)
        dual = None if multipliers is None else multipliers < 0
        if dual is not None:
            sizes = np.where(fixed | (np.abs(values) <= LARGEST_ROUNDOFF), 0.0, np.abs(values))
            scaling = _balanced(scaling, sizes, dual)
        elif (entries[self._diagonal] > 0).all(where=~fixed):
            dual = np.zeros(len(x), bool)  # No row is a constraint.
        # Pivoting can fill the factors without limit, and a monotone problem does not need it.
        solver.configure(scaling, regularization, _STEP_ACCURACY, fixed, may_pivot=False)
        self.units, self._factored, self._shares = None, None, [1.0, 1.0]
        self._constant_entries = entries if problem.is_linear else None
        if problem.is_linear:
            constants = problem.evaluate(np.zeros(len(x)))
            self._largest = max(np.abs(constants).max(), 1.0)
            self._tiny = np.flatnonzero((constants != 0) & (np.abs(constants) <= LARGEST_ROUNDOFF))
            self._tiny_constants = constants[self._tiny]
        return Units(scaling.columns, 1 / scaling.rows), dual

    def adapt(self, dual: Mask, step: Floats, imbalance: Floats) -> None:
        """Keep the regularisation as small as rounding allows, where it holds the steps back."""
        solver, self._factored = self._solver, None
        if solver.used_regularization > solver.regularization:
            solver.regularization = solver.used_regularization / 10
        elif solver.error < _SOUND_ERROR:
            for kind, some in enumerate((~dual, dual)):
                reach = np.abs(step * some).max() / max(np.abs(imbalance * some).max(), _NEGLIGIBLE)
                level = solver.regularization * self._shares[kind]
                if level * reach > _HINDRANCE and level > _LEAST_REGULARIZATION:
                    self._shares[kind] /= 10
                    solver.diagonal_units[some] /= 10

    def move_to(self, x: Floats) -> Floats:
        self._x = x
        if self._constant_entries is None:
            self._values, self._entries = self._problem.linearize(x)
        else:
            self._values, self._entries = self._problem.evaluate(x), self._constant_entries
            if len(self._tiny):
                return self._without_roundoff()
        return self._values

    def _without_roundoff(self) -> Floats:
        """`F` without the constants that the check takes for rounding errors.

        They can make the problem infeasible by a hair, and then its multipliers run off.
        """
        limit, values = (
            roundoff_limit(max(self._largest, np.abs(self._x).max())),
            self._values.copy(),
        )
        values[self._tiny] -= self._tiny_constants * (np.abs(self._tiny_constants) <= limit)
        return values

    def diagonal(self) -> Floats:
        return self._entries[self._diagonal]

    def residual(self) -> float:
        return self._problem._check(self._x, self._values, self._entries)[0]

    def refactor(self, shift: Floats) -> bool:
        if self._constant_entries is None:
            return self._solver.factor(self._entries, shift)
        if self._factored is None or not np.array_equal(shift, self._factored):
            self._factored = shift.copy() if self._solver.factor(self._entries, shift) else None
        return self._factored is not None

    def solve(self, right: Floats, step: Floats) -> None:
        self._solver.solve(right, step)


def _balanced(scaling: Scaling, sizes: Floats, dual: Mask) -> Scaling:
    """The scaling in which the primal and the dual rows, of these sizes, are alike.

    Equilibration leaves that ratio open, as it leaves the unit of an objective.
    """
    scaled = sizes * scaling.rows
    first, second = (
        np.sqrt(np.mean(scaled[kind] ** 2)) if kind.any() else 0 for kind in (~dual, dual)
    )
    if not (0 < first < np.inf and 0 < second < np.inf):
        return scaling
    factors = np.sqrt(np.where(dual, first / second, second / first))
    return Scaling(factors * scaling.rows, factors * scaling.columns)
