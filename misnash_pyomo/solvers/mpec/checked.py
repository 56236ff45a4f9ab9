"""Runs one solver on an MPEC, and decides from its point alone whether it solved it."""

import time
from typing import Any

import numpy as np

from misnash_pyomo.mcp.mpec import Mpec, MpecSolution
from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.solvers.mpec.highs import threads_released
from misnash_pyomo.solvers.mpec.lifted import Lifted
from misnash_pyomo.solvers.mpec.solver import Findings, MpecSolver
from misnash_pyomo.solvers.mpec.stationarity import is_endless, objective_worth, verify
from misnash_pyomo.solvers.mpec.subproblems import GRACE
from misnash_pyomo.solvers.protocol import Settings, Solver, sound_attempt
from misnash_pyomo.support.arrays import Floats

# As a share of the objective: how far SCIP's tolerance of 1e-6 on constraints may move its bound.
_SCIPS_ERROR = 5e-5


class CheckedMpecSolver:
    """A point is a solution if it is feasible and stationary, whatever the solver claims."""

    def __init__(self, solver: type[Solver], problem: Any, settings: Settings) -> None:
        self.name = solver.name
        self._mpec: Mpec = problem
        self._settings, self._solver = settings, solver(problem, settings)

    @threads_released()
    def solve(self, start: Floats, deadline: float) -> MpecSolution:
        mpec, tolerance = self._mpec, self._settings.tolerance
        attempt = sound_attempt(self._solver, start, deadline)
        x = np.clip(attempt.x, mpec.lower, mpec.upper)
        residual, objective = mpec.residual(x), float(mpec.evaluate(x)[-1])
        solution = MpecSolution(
            x, attempt.status, residual, self.name, attempt.iterations, 0.0, attempt.message
        )
        solution.objective = objective
        fault = f"its residual is {residual:.1e} and the tolerance {tolerance:.1e}"
        findings = self._solver.findings if type(self._solver) is MpecSolver else Findings()
        if residual <= tolerance and (findings.has_ray or is_endless(x, mpec.sign * objective)):
            solution.status, solution.unbounded = Status.FAILED, True
            solution.message = f"{mpec.row_names[-1]} improves without limit."
        elif residual <= tolerance:
            fault = "its point could not be shown to be stationary"
            if np.isfinite(objective):
                self._add_verdict(solution, findings, deadline)
                solution.is_best = findings.is_exhaustive and solution.solved
        if findings.bound is not None:
            self._add_bound(solution, findings.bound)
        if solution.solved and solution.stationarity is None and not solution.is_best:
            solution.status = Status.INACCURATE
            solution.message = f"{self.name} claimed a solution, but {fault}."
        if self._settings.progress:
            self._settings.progress(solution.iterations, residual)
        return solution

    def _add_bound(self, solution: MpecSolution, bound: float) -> None:
        """The point is proved best if the objective, as the model states it, meets the bound."""
        assert isinstance(self._solver, MpecSolver)
        mpec, lifted = self._mpec, Lifted(self._mpec)
        solution.solver, solution.bound = "scip", mpec.sign * bound
        if not (solution.residual <= self._settings.tolerance and np.isfinite(solution.objective)):
            return
        size = max(
            abs(solution.objective), min(objective_worth(lifted, lifted.lift(solution.x)), 1.0)
        )
        gap = (mpec.sign * solution.objective - bound) / size
        if gap < -_SCIPS_ERROR:  # A feasible point beyond the bound refutes it.
            solution.bound, gap = -mpec.sign * np.inf, np.inf
            solution.message = "SCIP's bound was wrong: a sign of numbers of very different sizes."
        elif gap < 0:
            solution.bound, gap = solution.objective, 0.0
        solution.gap = gap
        if solution.solved:
            solution.is_best = gap <= self._solver.scope.gap + _SCIPS_ERROR

    def _add_verdict(self, solution: MpecSolution, findings: Findings, deadline: float) -> None:
        mpec, lifted, verdict = self._mpec, Lifted(self._mpec), findings.verdict
        if verdict is None:  # Our own method ends with the very same check.
            deadline = max(deadline, time.monotonic() + GRACE)
            verdict = verify(lifted, lifted.lift(solution.x), self._settings.tolerance, deadline)
        if verdict.kind is None or verdict.multipliers is None:
            return
        if not solution.solved and findings.bound is None:
            solution.status, solution.message = Status.SOLVED, ""
        duals = _by_row(lifted, verdict.multipliers)
        solution.stationarity, solution.duals = verdict.kind, duals
        solution.reduced_costs = mpec.linearize(solution.x)[1].T @ np.r_[-duals, 1.0]


@threads_released()
def duals_at(mpec: Mpec, x: Floats, tolerance: float) -> Floats | None:
    """Those of a feasible point, if it is stationary."""
    lifted = Lifted(mpec)
    multipliers = verify(lifted, lifted.lift(x), tolerance, np.inf).multipliers
    return None if multipliers is None else _by_row(lifted, multipliers)


def objective_size(mpec: Mpec, x: Floats) -> float:
    """The size against which a change of the objective is judged. A constant does not add to it."""
    lifted = Lifted(mpec)
    worth = objective_worth(lifted, lifted.lift(x))
    return min(worth, max(abs(float(mpec.evaluate(x)[-1])), 1.0))


def _by_row(lifted: Lifted, multipliers: Floats) -> Floats:
    return np.asarray(lifted.mpec.sign * (lifted.selection.T @ multipliers)[:-1] + 0.0)
