"""Solves a compiled model, and checks what its square problem alone does not promise."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np
from pyomo.opt import TerminationCondition

from misnash_pyomo.mcp.solution import Solution, Status
from misnash_pyomo.modeling.answer import CONDITIONS, Answer, Levels, Readings
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.statement import Player, listed
from misnash_pyomo.modeling.deviations.best_reply import HERE, Deviations
from misnash_pyomo.modeling.deviations.objection import find_objection
from misnash_pyomo.modeling.diagnostics import describe_failure, headline
from misnash_pyomo.modeling.square.as_written import AsWritten
from misnash_pyomo.modeling.square.cautions import undefined_start, undetermined_variables
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support import clock
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.gc_pause import collection_paused

_LIMITS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT)
# How often to start again from a better point, after finding a maximum or a saddle.
_MOST_RESTARTS = 5
# The search through the pairs' cases may solve this many linear programs, and fewer of a large
# model: their number times its size is limited too. A nonlinear model shares that among rounds.
_MOST_PROGRAMS, _MOST_PROGRAM_VARIABLES, _LINEARISATIONS = 1_000, 40_000, 4
# Without a capacity a model may have no solution at all, so that attempt gets few iterations.
_LEAST_ITERATIONS, _ITERATION_FACTOR = 50, 2


class SquareSolve:
    """One solve of a model, which may run the solver several times within the user's limits."""

    def __init__(self, compiled: CompiledModel, session: Session, solver: str) -> None:
        self._compiled, self._problem = compiled, compiled.problem
        self._session, self._solver = session, solver
        self._deadline = clock.deadline_after(session.settings.time_limit)
        self._written = AsWritten(compiled, session.settings.tolerance)
        self._runs = self._iterations = 0
        self._notes: list[str] = []
        self._verdict: TerminationCondition | None = None  # More telling than the status.
        self.point: Floats | None = None
        self.dropped_rows: list[str] = []  # A note on those that do not hold there, if any.

    def answer(self) -> Answer:
        compiled, problem = self._compiled, self._problem
        solution = self._solve_as_written(problem.start.copy())
        if compiled.statement.objectives and not (solution.solved or solution.status in _LIMITS):
            solution = self._from_minimum(solution)
        if solution.solved and compiled.layout.seats:
            solution = self._settle_players(solution)

        cautions = undetermined_variables(compiled, solution.x) + self._written.ambiguities()
        notes = [*self._notes, *undefined_start(problem)]
        if solution.solved:
            cautions += self._written.loosened(solution.x)
            self.point, self.dropped_rows = solution.x, self._written.dropped(solution.x)
            notes += self.dropped_rows
            opening = f"Solved by {solution.solver}, to a residual of {solution.residual:.1e}."
        else:
            opening = headline(solution)
            if solution.residual > self._session.settings.tolerance:
                notes.append(describe_failure(problem, solution.x))
        condition = self._verdict or CONDITIONS.get(
            solution.status, TerminationCondition.noSolution
        )
        message = "\n".join([opening, *notes])
        answer = Answer(condition, message, solution.solver, self._iterations, solution.residual)
        answer.caution(cautions)
        if solution.solved:
            answer.variables, answer.constraints = _readings(compiled, solution.x)
        return answer

    def holds_to_the_letter(self) -> bool:
        """Whether all pairs hold at the answer, with no help from own bounds or from fixing."""
        x = self.point
        return x is not None and not (self._written.loosened(x) or self.dropped_rows)

    def _run(self, start: Floats, most_iterations: float = inf) -> Solution:
        """Run the solver, within what is left of the user's limits."""
        session, settings = self._session, self._session.settings
        left = min((settings.iteration_limit or inf) - self._iterations, most_iterations)
        if self._runs and (settings.time_limit or left < inf):
            limits = replace(
                settings,
                time_limit=clock.seconds_left(self._deadline),
                iteration_limit=max(int(left), 1) if left < inf else None,
            )
            session = Session(self._problem, self._solver, limits)
        solution = session.solve(start)
        self._runs += 1
        self._iterations += solution.iterations
        return solution

    def _solve_as_written(self, start: Floats) -> Solution:
        """A solution of the model as written; failing that, one that own bounds loosen."""
        written = self._written
        first = self._run(start)
        if first.status in _LIMITS:
            return first
        if first.solved and written.holds(first.x):
            return first
        loosened = first if first.solved and not written.fault(first.x) else None
        for other in self._other_solutions(start, first, loosened is None):
            if other.solved and not written.fault(other.x):
                if not written.loosened(other.x):
                    return other
                loosened = loosened or other
            if self._is_spent():
                break
        if loosened or not first.solved:
            return loosened or first
        status = Status.TIME_LIMIT if time.monotonic() > self._deadline else Status.FAILED
        return replace(first, status=status, message=written.fault(first.x))

    def _is_spent(self) -> bool:
        limit = self._session.settings.iteration_limit or inf
        return self._iterations >= limit or time.monotonic() > self._deadline

    def _other_solutions(
        self, start: Floats, first: Solution, any_will_do: bool
    ) -> Iterator[Solution]:
        """Further attempts, the likeliest first. `first` is none, or not one as written."""
        written, is_linear = self._written, self._problem.is_linear
        # An optimisation problem has its own cures, which tell a minimum from a saddle.
        may_search = bool(self._compiled.statement.pairs) or not self._compiled.layout.seats
        programs = min(_MOST_PROGRAMS, _MOST_PROGRAM_VARIABLES // len(start)) * may_search
        x = first.x if first.solved else start
        is_hopeless = False
        if is_linear and programs > 1:
            found = written.search(x, programs, self._deadline)
            if found.x is not None:
                yield self._from_search(found.x)
            is_hopeless = found.x is None and found.exhaustive
        if written.is_narrowed and not is_hopeless:
            most = max(_LEAST_ITERATIONS, _ITERATION_FACTOR * first.iterations)
            for origin in (x, start) if first.solved and not is_linear else (x,):
                with written.pair_bounds():
                    solution = self._run(origin, most)
                if solution.solved and not written.fault(solution.x):
                    yield self._run(solution.x, most)
        if is_hopeless and any_will_do and written.may_loosen:
            found = written.search(x, programs, self._deadline, loosely=True)
            if found.x is not None:
                yield self._from_search(found.x)
        if written.has_bounded_roots and not is_hopeless:
            yield from self._other_roots(start, first.x)
        if not is_linear and (written.is_narrowed or written.has_bounded_roots):
            for _ in range(_LINEARISATIONS if programs > _LINEARISATIONS else 0):
                found = written.search(x, programs // _LINEARISATIONS, self._deadline)
                if found.x is None:
                    break
                x = found.x
                yield self._run(x, _LEAST_ITERATIONS)

    def _from_search(self, x: Floats) -> Solution:
        """The solver's solution from `x`; or `x` itself, if it is one and the solver left it."""
        solution, residual = self._run(x), self._problem.residual(x)
        if not (solution.solved and self._written.holds(solution.x)):
            if not residual <= self._session.settings.tolerance:
                return solution
            solution = replace(solution, x=x, status=Status.SOLVED, residual=residual)
        self._notes.append("A search through the cases of the pairs found this point.")
        return solution

    def _other_roots(self, start: Floats, root: Floats) -> Iterator[Solution]:
        """Equations may have several roots. Look for another: with the bounds, then well inside."""
        compiled, problem, matched = self._compiled, self._problem, self._compiled.layout.matched
        low, high = compiled.own_lower[matched], compiled.own_upper[matched]
        problem.lower[matched], problem.upper[matched] = low, high
        try:
            bounded = self._run(start).x
        finally:
            problem.lower[matched], problem.upper[matched] = -inf, inf
        yield self._run(bounded)
        inside = start.copy()
        margin = np.minimum(np.maximum(np.abs(root[matched]), 1.0), (high - low) / 2)
        inside[matched] = np.clip(start[matched], low + margin, high - margin)
        yield self._run(inside)

    def _from_minimum(self, failed: Solution) -> Solution:
        """Newton's method knows no downhill, so let Ipopt find it a better start."""
        compiled = self._compiled
        search = Deviations(compiled, self._problem.start, self._deadline)
        reply = search.best_reply(compiled.layout.seats[0], HERE)
        if reply is None:
            if search.found_infeasible:
                self._verdict = TerminationCondition.infeasible
                self._notes.append("Ipopt found no point that meets the constraints either.")
            return failed
        if reply.gain == inf:
            return self._unbounded(failed)
        self._notes.append("Ipopt supplied the start, after a first attempt had failed.")
        return self._solve_as_written(reply.x)

    def _settle_players(self, solution: Solution) -> Solution:
        """Accept a stationary point only if no player is found to improve on it.

        A lone objective may rest at a local minimum. A game may not: that is no equilibrium.
        """
        compiled = self._compiled
        for restarts_left in range(_MOST_RESTARTS, -1, -1):
            objection = find_objection(compiled, solution.x, compiled.layout.seats, self._deadline)
            fault, reply = objection.fault, objection.reply
            if not fault:
                if not objection.is_proved:
                    self._note_local(objection.nonconvex)
                return solution
            if reply is not None and reply.gain == inf and compiled.statement.objectives:
                return self._unbounded(solution)
            if not restarts_left or reply is None or reply.gain == inf:
                break
            again = self._solve_as_written(reply.x)
            if not again.solved:
                break
            solution = again
        status = Status.TIME_LIMIT if time.monotonic() > self._deadline else Status.FAILED
        return replace(solution, status=status, message=f"The point is stationary, but {fault}.")

    def _note_local(self, bent: list[Player]) -> None:
        """`bent` are the players whose problems were seen not to be convex."""
        if bent:
            self._verdict = TerminationCondition.locallyOptimal
        doubt = f"Not convex: {listed(bent)}. So" if bent else "Unless the problem is convex,"
        self._notes.append(
            f"No small move improves on this point. {doubt} a better one may lie elsewhere."
        )

    def _unbounded(self, solution: Solution) -> Solution:
        self._verdict = TerminationCondition.unbounded
        name = self._compiled.statement.objectives[0].name
        return replace(solution, status=Status.FAILED, message=f"{name} improves without limit.")


@collection_paused()
def _readings(compiled: CompiledModel, x: Floats) -> tuple[Readings, Readings]:
    """The variables' values and the constraints' duals, with Pyomo's signs."""
    levels = np.clip(x, compiled.own_lower, compiled.own_upper) + 0.0
    own = ~(compiled.fixed | compiled.auxiliary)
    duals: dict[int, tuple[object, dict[str, float]]] = {}
    costs = None
    if compiled.statement.objectives:
        sign = compiled.layout.seats[0].player.sign
        costs = sign * compiled.problem.evaluate(x)[own]
        for k, limit in compiled.layout.limits.items():
            _, entry = duals.setdefault(id(limit.pair.owner), (limit.pair.owner, {"Dual": 0.0}))
            entry["Dual"] += sign * limit.direction * float(levels[k])
    variables = compiled.layout.pairs.bodies[own].tolist()
    return Levels(variables, levels[own], costs), list(duals.values())
