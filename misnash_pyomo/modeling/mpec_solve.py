"""Solves a compiled MPEC, and gives the outcome in the model's own terms."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from math import inf
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition

from misnash_pyomo.mcp.mpec import MpecSolution, Stationarity
from misnash_pyomo.modeling.answer import CONDITIONS, Answer, Levels
from misnash_pyomo.modeling.compile.auxiliary import Auxiliary
from misnash_pyomo.modeling.compile.statement import Statement, listed
from misnash_pyomo.modeling.diagnostics import headline
from misnash_pyomo.modeling.followers import settle_followers
from misnash_pyomo.modeling.leader import CompiledLeader
from misnash_pyomo.modeling.mpec import CompiledMpec
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.solvers.registry import AUTO, find_solver
from misnash_pyomo.solvers.session import Session
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.clock import deadline_after, seconds_left
from misnash_pyomo.support.errors import warn

_UNPROVED = (
    "The point is only weakly stationary: it was not proved that no branch through it descends."
)


def solve_mpec(
    compiled: CompiledMpec | CompiledLeader,
    settings: Settings,
    statement: Statement | None = None,
    solver: str = AUTO,
) -> Answer:
    """Solve from the model's values. A game's multipliers are left in `statement`."""
    problem, deadline = compiled.problem, deadline_after(settings.time_limit)
    solution = Session(problem, mpec_solver(solver), settings).solve(problem.start)
    assert isinstance(solution, MpecSolution)
    answer = Answer(
        _condition(solution),
        _account(compiled, solution, settings.tolerance),
        solution.solver,
        solution.iterations,
        solution.residual,
        is_best_so_far=solution.is_best_so_far,
    )
    if solution.bound is not None:
        answer.facts = {"bound": solution.bound, "gap": solution.gap}
        reached = problem.sign * inf if solution.gap is None else solution.objective
        answer.objective_range = (solution.bound, reached)[:: int(problem.sign)]
    if not answer.has_point:
        return answer

    if isinstance(compiled, CompiledLeader):
        left = replace(settings, time_limit=seconds_left(deadline))
        statement = statement or compiled.statement
        if not settle_followers(answer, compiled, solution.x, [solution.duals], left, statement):
            return answer
    if solution.gap is not None and not solution.is_best:
        answer.warnings.append(f"The global search gave no proof. {solution.proof}")
    elif solution.stationarity is Stationarity.WEAK and not solution.is_best:
        answer.caution([_UNPROVED])
    answer.stationarity = solution.stationarity and str(solution.stationarity)
    answer.variables = free_levels(compiled.variables, solution.x)
    if isinstance(compiled, CompiledMpec) and solution.duals is not None:
        answer.variables = free_levels(compiled.variables, solution.x, solution.reduced_costs)
        answer.constraints = _duals(compiled, solution.duals)
    return answer


def mpec_solver(name: str) -> str:
    """The solver that runs when the user names this one."""
    if name in (AUTO, "ipopt") or find_solver(name).takes_mpecs:
        return name
    warn(f"The model is an MPEC, which {name} cannot take. Ipopt solves it instead.")
    return AUTO


def free_levels(variables: Sequence[Any], x: Floats, costs: Floats | None = None) -> Levels:
    """The readings of the model's own variables, but for the fixed ones."""
    own = np.array([not (isinstance(part, Auxiliary) or part.fixed) for part in variables], bool)
    return Levels(
        list(compress(variables, own)), x[own] + 0.0, None if costs is None else costs[own]
    )


def fall_back(statement: Statement, settings: Settings, failed: Answer) -> Answer:
    """Give Ipopt an optimisation model whose KKT conditions were not solved."""
    left = settings.iteration_limit and settings.iteration_limit - failed.iterations
    if left is not None and left <= 0:
        return failed
    if settings.log:
        settings.log(f"{failed.message}\nTrying Ipopt on the model itself.\n")
    # The options were in another solver's words.
    settings = replace(settings, options={}, iteration_limit=left)
    answer = solve_mpec(CompiledMpec(statement), settings)
    answer.iterations += failed.iterations
    if answer.solved or answer.condition == TerminationCondition.unbounded:
        answer.message += f"\n{failed.solver} was tried first, on the KKT conditions."
        return answer
    if answer.condition != TerminationCondition.noSolution:
        failed.condition = answer.condition
    failed.message += f"\nIpopt was tried too. {answer.message.splitlines()[0]}"
    return failed


def _condition(solution: MpecSolution) -> TerminationCondition:
    if solution.unbounded:
        return TerminationCondition.unbounded
    if not solution.solved:
        return CONDITIONS.get(solution.status, TerminationCondition.noSolution)
    if solution.is_best and solution.bound is not None:
        return TerminationCondition.globallyOptimal
    return TerminationCondition.locallyOptimal


def _account(
    compiled: CompiledMpec | CompiledLeader, solution: MpecSolution, tolerance: float
) -> str:
    problem = compiled.problem
    if solution.solved:
        kind = " of an MPEC" if len(problem.bodies) else ""
        others = f"This is a local solution{kind}: another start may find a better one."
        if solution.is_best and kind:
            others = f"This is a local solution{kind}, and no branch has a better one."
        standing = solution.proof or f"The point is {solution.stationarity}. {others}"
        return (
            f"Solved by {solution.solver}, to a residual of {solution.residual:.1e}. {standing} "
            f"{solution.message}"
        ).strip()
    opening = f"{headline(solution)} {solution.proof}".strip()
    errors, names = problem.errors(solution.x), [*problem.variable_names, *problem.row_names]
    worst = [names[k] for k in np.argsort(-errors, kind="stable") if errors[k] > tolerance]
    if not worst:
        return opening
    return f"{opening}\nFurthest from holding at the last point: {listed(worst)}."


def _duals(compiled: CompiledMpec, duals: Floats) -> list[tuple[Any, dict[str, float]]]:
    """By constraint, with Pyomo's signs."""
    readings: dict[int, tuple[Any, dict[str, float]]] = {}
    for (constraint, side), dual in zip(compiled.sides, duals.tolist(), strict=False):
        _, entry = readings.setdefault(id(constraint), (constraint, {"Dual": 0.0}))
        entry["Dual"] += -dual if side.low is None else dual
    return list(readings.values())
