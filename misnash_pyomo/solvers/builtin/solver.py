"""The built-in solver: quick methods first, then those for hard problems."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

import misnash_pyomo
from misnash_pyomo.mcp.problem import NewtonSystem, Problem
from misnash_pyomo.mcp.solution import Attempt, Status
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.solvers.builtin.active_set import ActiveSet, Found
from misnash_pyomo.solvers.builtin.crossover import best_solution, first_solution, is_accurate
from misnash_pyomo.solvers.builtin.interior import Iterate, Start, interior_path
from misnash_pyomo.solvers.builtin.interior_start import mehrotra_start, typical_start
from misnash_pyomo.solvers.builtin.linear import SparseSystem
from misnash_pyomo.solvers.builtin.options import read_options
from misnash_pyomo.solvers.builtin.progress import Progress
from misnash_pyomo.solvers.builtin.small_norm import small_norm_solution
from misnash_pyomo.solvers.protocol import Availability, Settings, Solver
from misnash_pyomo.support.arrays import Floats

# In a large problem, active-set steps are tried only if the pairs' mean error is below this.
_LARGE = 2_000
_NEAR = 0.05
# A path jams if its multipliers must grow far beyond the start's. It then starts this much wider.
_WIDER = 1e3


class Builtin(Solver):
    """After each run, `checked_residual` is the residual of its point, if that was computed."""

    name = "builtin"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.options = read_options(settings.options)
        self.checked_residual: float | None = None
        self._small = problem.size <= _LARGE

    @classmethod
    def availability(cls) -> Availability:
        return Availability(True, misnash_pyomo.__version__, "none needed, no size limit")

    @cached_property
    def _units(self) -> Units:
        problem = self.problem
        if problem.known_units is not None:
            return problem.known_units
        return problem.units(np.clip(problem.start, problem.lower, problem.upper))

    @cached_property
    def _system(self) -> NewtonSystem:
        return self.problem.newton_system() or SparseSystem(self.problem)

    @cached_property
    def _sparse(self) -> SparseSystem | None:
        """The system, unless it is the problem's own."""
        return self._system if isinstance(self._system, SparseSystem) else None

    @cached_property
    def _active_set(self) -> ActiveSet:
        return ActiveSet(self.problem, self._system)

    def run(self, start: Floats, deadline: float) -> Attempt:
        self.checked_residual, self._last = None, start
        progress = Progress(self.settings, deadline)
        found = (self._from_nearby if self._small else self._from_nearby_if_large)(start, progress)
        if found is None and "interior_point" in self.options.methods:
            found = self._from_inside(start, progress)
        if found is not None:
            if self._small and self.problem.known_units is None:
                found = self._with_small_norm(found, start, progress)
            self.checked_residual = found.residual
            return Attempt(found.x, Status.SOLVED, progress.iterations)
        if limit := progress.limit_reached():
            return Attempt(self._last.copy(), limit, progress.iterations)

        from misnash_pyomo.solvers.builtin.robust import solve_hard

        return solve_hard(self.problem, start, progress, self.options)

    def _from_nearby(self, start: Floats, progress: Progress) -> Found | None:
        """Active-set steps on a small problem. Typical sizes serve for every run."""
        if "active_set" not in self.options.methods:
            return None
        if self._sparse is not None and self._sparse.units is not self._units:
            self._sparse.use_units(self._units)
        return self._active_set.run(start, self.options.active_set_steps, progress)

    def _from_nearby_if_large(self, start: Floats, progress: Progress) -> Found | None:
        """By the problem's own method if it has one, and by active-set steps if they may work."""

        def go_on(error: float) -> bool:
            progress.count("shortcut", 1, error)
            return progress.limit_reached() is None

        def is_solved(x: Floats) -> bool:
            if (residual := problem.residual(x)) <= self.settings.tolerance:
                solutions.append(Found(x.copy() if x is start else x, residual))
            return bool(solutions)

        problem = self.problem
        solutions: list[Found] = []
        near = problem._approach(start, go_on, is_solved)
        if solutions or (near is not None and is_solved(near)):
            return solutions[0]
        if near is None and _is_near(problem, start):
            near = start
        if near is None or "active_set" not in self.options.methods:
            return None
        if self._sparse is not None:
            self._sparse.equilibrate(near, self.options.regularization)
            if problem.is_linear and _is_equations(problem):
                near = _newton_step(problem, self._sparse, near)
        return self._active_set.run(near, self.options.active_set_steps, progress)

    def _from_inside(self, start: Floats, progress: Progress) -> Found | None:
        """By interior paths: from Mehrotra's start, then from the variables' typical sizes."""
        problem, system, rough = self.problem, self._system, None
        known = problem.known_units is not None
        if isinstance(system, SparseSystem):
            if not self._small or (problem.is_linear and not known):
                rough = self._from_mehrotra_start(system, start, progress)
                # Typical sizes suit a problem in wild units better. A small one can afford both.
                if rough and (not self._small or is_accurate(rough, self.settings.tolerance)):
                    return rough
            system.use_units(self._units)
        for careful in (False, True):
            if progress.limit_reached():
                break
            # Where all pairs are in one currency, as a potential's are, one weight is quicker.
            first = typical_start(problem, system, self._units, start, not (known or careful))
            path = self._path(first, progress, careful=careful)
            if found := first_solution(path, self._active_set, progress):
                return rough if rough and rough.residual < found.residual else found
        return rough

    def _from_mehrotra_start(
        self, system: SparseSystem, start: Floats, progress: Progress
    ) -> Found | None:
        for width in (1.0, _WIDER):
            if progress.limit_reached():
                break
            first = mehrotra_start(self.problem, system, start, width, self.options.regularization)
            if first is None:
                break
            path = self._path(first, progress, impatient=width < _WIDER)
            if found := best_solution(path, first.row_sizes, self._active_set, progress):
                return found
        return None

    def _path(self, first: Start, progress: Progress, **manner: Any) -> Iterator[Iterate]:
        path = interior_path(self.problem, self._system, first, **manner)
        for iterate in islice(path, self.options.interior_point_steps):
            self._last = iterate.x
            if progress.limit_reached():
                return
            progress.count("interior point", 1, iterate.error)
            yield iterate

    def _with_small_norm(self, found: Found, start: Floats, progress: Progress) -> Found:
        """Where solutions are unbounded, the one that was found may be needlessly huge."""
        x = small_norm_solution(self.problem, found.x, start, self._units, progress)
        return found if x is found.x else Found(x, self.problem.residual(x))


def _is_near(problem: Problem, start: Floats) -> bool:
    """Whether active-set steps stand a chance. For equations they are just Newton's method."""
    if _is_equations(problem):
        return True
    is_given = not np.array_equal(start, np.clip(0.0, problem.lower, problem.upper))
    return is_given and bool(problem.errors(start).mean() < _NEAR)


def _is_equations(problem: Problem) -> bool:
    lower, upper = problem.lower, problem.upper
    return bool(((lower == upper) | (np.isinf(lower) & np.isinf(upper))).all())


def _newton_step(problem: Problem, system: NewtonSystem, x: Floats) -> Floats:
    """A first step, which regularisation leaves too rough to be worth checking."""
    values, step = system.move_to(x), np.zeros(len(x))
    if system.refactor(np.where(problem.lower < problem.upper, 0.0, np.inf)):
        system.solve(values, step)
    return x - step if np.isfinite(step).all() else x
