"""Takes a model to the route that solves it, and keeps it compiled for the next solve."""

import time
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.opt import TerminationCondition

import misnash_pyomo
from misnash_pyomo.modeling.answer import Answer
from misnash_pyomo.modeling.any_model import Compiled, compile_any, is_up_to_date
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.pairs import is_variable
from misnash_pyomo.modeling.compile.statement import (
    Statement,
    read_statement,
)
from misnash_pyomo.modeling.game_solve import prove_equilibrium, solve_epec
from misnash_pyomo.modeling.leader import CompiledLeader
from misnash_pyomo.modeling.mpec import CompiledMpec
from misnash_pyomo.modeling.mpec_solve import fall_back, solve_mpec
from misnash_pyomo.modeling.plugin.options import without_foreign
from misnash_pyomo.modeling.plugin.strictness import Strict, strict_inequalities, tight_inequalities
from misnash_pyomo.modeling.square.sensitivity import solution_derivative
from misnash_pyomo.modeling.square.solve import SquareSolve
from misnash_pyomo.solvers.mpec.scope import read_scope
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.registry import AUTO
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support import clock
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.gc_pause import collection_paused

_LIMITS = (TerminationCondition.maxTimeLimit, TerminationCondition.maxIterations)
_FINAL = (*_LIMITS, TerminationCondition.unbounded)


@dataclass(frozen=True)
class Report:
    answer: Answer
    statement: Statement
    variable_count: int
    compile_seconds: float
    solve_seconds: float


class ModelSolver:
    """What both of Pyomo's interfaces call. It changes nothing in the model."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._compiled: Compiled | None = None
        self._is_global = False  # Whether it was compiled for the global search.
        self._strict: list[Strict] = []
        self._session: tuple[str, Settings, Session, list[str]] | None = None
        self._point: Floats | None = None

    def solve(self, model: Any, name: str, settings: Settings) -> Report:
        began, deadline = time.monotonic(), clock.deadline_after(settings.time_limit)
        self._point = None
        scope, options = read_scope(settings.options)
        with collection_paused():
            statement = read_statement(model)
            statement.multipliers.clear()
            if scope.is_global and not statement.players:
                raise InputError("The global search needs an objective, or a game's players.")
            compiled, reused = self._compile(statement, scope.is_global)
        ready = time.monotonic()
        if settings.log:
            how = "reusing the compiled model" if reused else "compiled the model"
            settings.log(f"misnash {misnash_pyomo.__version__}: {how}.\n")
        plain = replace(settings, options=options)
        if not isinstance(compiled, CompiledModel):
            chosen = settings if scope.is_global else plain
            answer = _solve_mpec(compiled, statement, name, chosen, deadline)
        elif scope.is_global:
            answer = prove_equilibrium(
                compiled,
                replace(settings, options={"search": "global", "gap": scope.gap}),
                lambda: (self._solve_square(compiled, statement, name, plain), self._point),
            )
        else:
            answer = self._solve_square(compiled, statement, name, plain)
        if not answer.has_point:
            self._point = None
            statement.multipliers.clear()
        answer.caution(tight_inequalities(self._strict, answer, settings.tolerance))
        if settings.log:
            settings.log(f"{answer.message}\n")
        count = sum(map(is_variable, compiled.variables))
        return Report(answer, statement, count, ready - began, time.monotonic() - ready)

    def sensitivity(self, parameter: Any) -> ComponentMap:
        if isinstance(self._compiled, CompiledMpec | CompiledLeader):
            raise InputError("Sensitivities are not available for an MPEC.")
        if self._compiled is None or self._point is None:
            raise InputError("There is no solution to differentiate. Solve a model first.")
        return solution_derivative(self._compiled, self._point, parameter)

    def _compile(self, statement: Statement, is_global: bool) -> tuple[Compiled, bool]:
        """The compiled model, and whether it is that of the last solve."""
        is_same_route = is_global == self._is_global or not statement.objectives
        if self._compiled and is_same_route and is_up_to_date(self._compiled, statement):
            self._compiled.refresh()
            return self._compiled, True
        self.forget()  # Its memory is free before the next one's is taken.
        self._compiled = compile_any(statement, keeps_objective=is_global)
        self._is_global = is_global
        self._strict = list(strict_inequalities(statement))
        return self._compiled, False

    def _solve_square(
        self, compiled: CompiledModel, statement: Statement, name: str, settings: Settings
    ) -> Answer:
        deadline = clock.deadline_after(settings.time_limit)
        if self._session is None or self._session[:2] != (name, settings):
            self._session = (name, settings, *_open_session(compiled, name, settings))
        session, warnings = self._session[2:]
        solve = SquareSolve(compiled, session, name)
        answer = solve.answer()
        answer.caution(warnings)
        if statement.is_mpec:  # Its objective is constant. An MPEC's pairs hold to the letter.
            answer.constraints = [(part, {"Dual": 0.0}) for part in compiled.statement.constraints]
            if answer.condition not in _LIMITS and not solve.holds_to_the_letter():
                other = _solve_mpec(
                    CompiledMpec(statement),
                    statement,
                    AUTO,
                    replace(settings, options={}),
                    deadline,
                )
                if other.solved:
                    return other
                answer.warnings += solve.dropped_rows  # They are in its message already.
        elif statement.objectives and not (answer.solved or answer.condition in _FINAL):
            left = replace(settings, time_limit=clock.seconds_left(deadline))
            return fall_back(statement, left, answer)
        self._point = solve.point
        if solve.point is not None:
            compiled.keep_multipliers(solve.point, statement)
        return answer


def _open_session(
    compiled: CompiledModel, name: str, settings: Settings
) -> tuple[Session, list[str]]:
    """A session, and warnings on other solvers' options that had to be left out for it."""
    others = [solver for solver in ("Ipopt", "PATH") if solver.lower() != name.lower()]
    for count in range(len(others) + 1):
        fewer, warnings = without_foreign(settings, ["mpec_nlp", "mpec_minlp", *others[:count]])
        try:
            return Session(compiled.problem, name, fewer), warnings
        except InputError as error:
            refusal = error
    raise refusal


def _solve_mpec(
    compiled: CompiledMpec | CompiledLeader,
    statement: Statement,
    name: str,
    settings: Settings,
    deadline: float,
) -> Answer:
    settings, warnings = without_foreign(settings, ("mpec_minlp", "PATH"))
    left = replace(settings, time_limit=clock.seconds_left(deadline))
    if isinstance(compiled, CompiledLeader) and len(compiled.leaders) > 1:
        answer = solve_epec(compiled, left, statement, name)
    else:
        answer = solve_mpec(compiled, left, statement, name)
    answer.caution(warnings)
    return answer
