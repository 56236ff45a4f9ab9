"""The convex program that is left of a linear MPEC when only some of its pairs are decided.

It is solved as a linear program, in which tangents stand for the objective's squares. They are
added as they are needed, and hold for every branch. So each value is a true lower bound.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from misnash_pyomo.solvers.mpec.highs import LinearProgram, Outcome
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.products import Convex
from misnash_pyomo.solvers.mpec.subproblems import Subproblems
from misnash_pyomo.support.arrays import Floats, Mask

_OPTIONS: dict[str, Any] = {"presolve": "off", "primal_feasibility_tolerance": 1e-9}
_ENDLESS = (Outcome.kUnbounded, Outcome.kUnboundedOrInfeasible)
_BEATEN = (Outcome.kInfeasible, Outcome.kObjectiveBound)
_PIVOTS_PER_VARIABLE = 20  # A program that takes more has stalled.
_FLOOR_STEP, _LOWEST_FLOOR = 1e3, -1e15
_TIGHT = 1e-9  # As a share of a square: a tangent that is this close will do.
_FALLING = 1e-7  # As a share of the largest cost: the slope of a ray that counts.


class Undecided(Exception):
    """HiGHS failed on a program, so nothing is known of its branches."""


@dataclass(frozen=True)
class Relaxed:
    z: Floats
    bound: float  # −∞ where the floor holds the objective up.


class Relaxation:
    """Where the objective has no bound, a floor under it stands in, so that there is a point."""

    def __init__(self, lifted: Lifted, objective: Convex, subproblems: Subproblems) -> None:
        self.objective, self._subproblems = objective, subproblems
        self._lifted, problem, size = lifted, objective.stated, lifted.size
        # HiGHS's tolerances are absolute, so the objective is measured in a typical cost.
        terms = np.abs(np.r_[objective.cost, objective.forms.power(2).sum(axis=1)])
        self.unit = float(np.median(terms[terms > _FALLING * terms.max()])) if terms.any() else 1.0
        # The variables are z, each form, and half of each form's square.
        forms = objective.forms / np.sqrt(self.unit)
        self._count = count = forms.shape[0]
        self._cost = np.r_[objective.cost / self.unit, np.zeros(count), np.ones(count)]
        matrix = sparse.vstack([problem.matrix, forms])
        levels = sparse.eye_array(matrix.shape[0], 2 * count, k=-len(problem.low), format="csr")
        self._bounds = np.array([lifted.lower[:size], lifted.upper[:size]])
        none, zeros = np.full(count, inf), np.zeros(count)
        self._program = LinearProgram(
            self._cost,
            sparse.hstack([matrix, -levels]),
            np.r_[self._bounds[0], -none, zeros, problem.low, zeros],
            np.r_[self._bounds[1], none, none, problem.high, zeros],
            simplex_iteration_limit=_PIVOTS_PER_VARIABLE * len(self._cost),
            **_OPTIONS,
        )
        self._floor, self._floor_row = -inf, -1

    def solve(self, held: Mask, cutoff: float = inf) -> Relaxed | None:
        """With the gaps `held` at 0. None if no point there is below `cutoff`."""
        highs, size, constant = self._program.highs, self._lifted.size, self.objective.constant
        if not self._hold(held):
            return None
        highs.setOptionValue("objective_bound", (cutoff - constant) / self.unit)
        outcome = self._run()
        if outcome in _ENDLESS and self._floor == -inf:
            self.lower_floor()
            outcome = self._run()
        if outcome not in (Outcome.kOptimal, *_BEATEN):
            highs.clearSolver()
            outcome = self._run()
        if outcome == Outcome.kInfeasible and self._floor > -inf:
            outcome = self._run_below_floor()
        if outcome in _BEATEN:
            return None
        if outcome != Outcome.kOptimal:
            raise Undecided
        self._levels = self._program.point()
        value = float(self._cost @ self._levels)
        bound = -inf if value <= self._floor * (1 - 1e-6) else constant + self.unit * value
        return Relaxed(self._levels[:size], bound) if bound < cutoff else None

    def cheapest(self, cost: Floats) -> Floats | None:
        """The point of the whole relaxation that is best for another, linear objective."""
        highs, columns = self._program.highs, np.arange(len(self._cost))
        self._hold(np.zeros(self._lifted.columns.shape, bool))
        highs.setOptionValue("objective_bound", inf)
        highs.changeColsCost(len(columns), columns, np.r_[cost, np.zeros(2 * self._count)])
        try:
            return self._program.point()[: len(cost)] if self._run() == Outcome.kOptimal else None
        finally:
            highs.changeColsCost(len(columns), columns, self._cost)

    def add_tangents(self) -> bool:
        """At the last point, for the squares that it understates. Whether there were any."""
        size, count = self._lifted.size, self._count
        levels, halves = np.split(self._levels[size:], 2)
        squares = levels**2 / 2
        chosen = np.flatnonzero(squares - halves > _TIGHT * np.maximum(squares, 10.0))
        if added := len(chosen):
            places = np.tile(np.arange(added), 2), size + np.r_[chosen, count + chosen]
            rows = sparse.csr_array((np.r_[-levels[chosen], np.ones(added)], places))
            self._program.add_rows(rows, -squares[chosen], np.full(added, inf))
        return bool(added)

    def lower_floor(self) -> None:
        highs = self._program.highs
        if self._floor == -inf:
            self._floor, self._floor_row = -1.0, highs.getNumRow()
            self._program.add_rows(sparse.csr_array([self._cost]), np.zeros(1), np.full(1, inf))
        self._floor *= _FLOOR_STEP
        if self._floor < _LOWEST_FLOOR:
            raise Undecided
        highs.changeRowBounds(self._floor_row, self._floor, inf)

    def has_ray(self, held: Mask, z: Floats) -> bool:
        """Whether the stated objective falls without limit from `z`, with `held` staying at 0.

        It is straight along a ray if its Hessian turns that into a sum of the equations' rows.
        """
        size, problem = self._lifted.size, self.objective.stated
        lower, upper = self._lifted.holding(held)
        equations = problem.matrix[problem.low == problem.high]
        hessian = problem.hessian / (abs(problem.hessian).max() or 1.0)
        bends = sparse.hstack([hessian, equations.T], "csr")[(lower < upper)[:size]]
        lengths = np.sqrt(bends.power(2).sum(axis=1))
        bends = sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ bends
        rows = problem.matrix.copy()
        rows.resize((rows.shape[0], bends.shape[1]))
        reach, free = np.r_[np.ones(size), np.full(rows.shape[0], inf)], equations.shape[0]
        least, most = (
            np.r_[ends[:size], np.full(free, way * inf), ends[size:], 0 * lengths]
            for way, bounds in ((-1, lower), (1, upper))
            for ends in [np.where(np.isfinite(bounds), 0.0, way * reach)]
        )
        slope = problem.cost + problem.hessian @ z
        cost = np.r_[slope / (np.abs(slope).max() or 1.0), np.zeros(free)]
        program = LinearProgram(cost, sparse.vstack([rows, bends]), least, most, **_OPTIONS)
        outcome = program.run(self._subproblems.deadline)
        return bool(outcome == Outcome.kOptimal and cost @ program.point() < -_FALLING)

    def _hold(self, held: Mask) -> bool:
        """Whether the bounds allow it."""
        bounds = np.array(self._lifted.holding(held))[:, : self._lifted.size]
        if (bounds[0] > bounds[1]).any():
            return False
        changed = np.flatnonzero((bounds != self._bounds).any(axis=0))
        lower, upper = np.ascontiguousarray(bounds[:, changed])
        self._program.highs.changeColsBounds(len(changed), changed, lower, upper)
        self._bounds = bounds
        return True

    def _run_below_floor(self) -> Outcome:
        """A program may have points, though all of them are below the floor."""
        highs = self._program.highs
        highs.changeRowBounds(self._floor_row, -inf, inf)
        outcome = self._run()
        highs.changeRowBounds(self._floor_row, self._floor, inf)
        if outcome in _BEATEN:
            return outcome
        while (outcome := self._run()) == Outcome.kInfeasible:
            self.lower_floor()
        return outcome

    def _run(self) -> Outcome:
        self._subproblems.check_limits()
        highs, outcome = self._program.highs, self._program.run(self._subproblems.deadline)
        pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        self._subproblems.count_simplex(highs.getNumNz(), pivots)
        return outcome
