"""Finds players' best replies by solving their own problems, within one budget for them all."""

import time
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from misnash_pyomo.mcp.mpec import MpecSolution
from misnash_pyomo.mcp.solution import Status
from misnash_pyomo.modeling.leader import PlayerProblem
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.registry import AUTO
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support import clock
from misnash_pyomo.support.arrays import Floats

# As a share of the objective's size: a gain that is more than the error of the search.
_REAL_GAIN = 1e-6


class OutOfBudget(Exception):
    """The user's time or iterations have run out."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class BestReply:
    solution: MpecSolution
    gain: float  # In the objective's units. Infinite from a point that the player cannot keep.
    size: float  # Of the objective, in which a large constant does not count.

    @property
    def matters(self) -> bool:
        return self.gain > _REAL_GAIN * self.size


class Replies:
    def __init__(self, settings: Settings, solver: str = AUTO) -> None:
        self._settings, self._solver = settings, solver
        self._deadline = clock.deadline_after(settings.time_limit)
        self.iterations = 0

    def best(self, player: PlayerProblem, x: Floats, *, is_feasible: bool = False) -> BestReply:
        """To the point `x`, perhaps known to be feasible. A search that is cut short raises."""
        from misnash_pyomo.solvers.mpec.checked import objective_size

        settings, problem = self._settings, player.problem
        most = settings.iteration_limit or inf
        limits = replace(
            settings,
            time_limit=clock.seconds_left(self._deadline),
            iteration_limit=None if most == inf else max(int(most) - self.iterations, 1),
            log=None,
        )
        player.face(x)
        solution = Session(problem, self._solver, limits).solve(problem.start)
        assert isinstance(solution, MpecSolution)
        self.iterations += solution.iterations
        if time.monotonic() > self._deadline or solution.status is Status.TIME_LIMIT:
            raise OutOfBudget(Status.TIME_LIMIT)
        if self.iterations >= most:
            raise OutOfBudget(Status.ITERATION_LIMIT)
        if not solution.solved:
            return BestReply(solution, inf, 1.0)
        gain = problem.sign * float(problem.evaluate(problem.start)[-1] - solution.objective)
        if np.isnan(gain) or not (
            is_feasible or problem.residual(problem.start) <= settings.tolerance
        ):
            gain = inf
        return BestReply(solution, gain, objective_size(problem, solution.x))
