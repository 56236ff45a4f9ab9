"""Solves the games whose players' best replies are problems of their own: those with several
leaders, and any game under the global search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyomo.opt import TerminationCondition

from misnash_pyomo.modeling.answer import CONDITIONS, Answer
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.statement import Statement, listed
from misnash_pyomo.modeling.epec import Move, Outcome, Rounds
from misnash_pyomo.modeling.followers import check_globally, settle_followers
from misnash_pyomo.modeling.leader import CompiledLeader
from misnash_pyomo.modeling.mpec_solve import free_levels, mpec_solver
from misnash_pyomo.modeling.replies import OutOfBudget, Replies
from misnash_pyomo.solvers.mpec.scope import read_scope
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.support import clock, wording
from misnash_pyomo.support.arrays import Floats

_MOST_RESTARTS = 5
_MOST_MOVES_SHOWN = 12


def solve_epec(
    compiled: CompiledLeader, settings: Settings, statement: Statement, solver: str
) -> Answer:
    """Solve a game with several leaders, from the model's values."""
    from misnash_pyomo.solvers.mpec.checked import duals_at

    deadline, is_global = clock.deadline_after(settings.time_limit), _is_global(settings)
    replies = Replies(settings, mpec_solver(solver))
    rounds, name = Rounds(compiled.leaders, replies, settings.log), ("ipopt", "scip")[is_global]
    try:
        outcome = rounds.run(compiled.game.problem.start.copy())
    except OutOfBudget as reached:
        message = f"Not solved: the {reached.status} came in round {rounds.count} of best replies."
        return Answer(CONDITIONS[reached.status], message, name, replies.iterations, np.inf)
    answer = Answer(TerminationCondition.noSolution, "", name, replies.iterations, np.inf)
    if (x := outcome.x) is None:
        answer.message = _failure(compiled, outcome, rounds.count)
        if outcome.cycle:
            answer.facts["cycle"] = [_named(compiled, move.x) for move in outcome.cycle]
        return answer

    kinds, duals = {}, []
    for leader, reply in zip(compiled.leaders, outcome.replies, strict=True):
        kinds[leader.name] = "global" if reply.solution.is_best else "local"
        leader.face(x)
        duals.append(duals_at(leader.problem, x, settings.tolerance))
    answer.residual = max(leader.problem.residual(x) for leader in compiled.leaders)
    answer.facts["replies"] = kinds
    is_proved = is_global and "local" not in kinds.values()
    answer.condition = TerminationCondition["globallyOptimal" if is_proved else "locallyOptimal"]
    answer.message = (
        f"Solved in {rounds.count} rounds of best replies, to a residual of {answer.residual:.1e}. "
        f"{_checks(kinds, is_global)} The game may have other equilibria."
    )
    left = replace(settings, time_limit=clock.seconds_left(deadline))
    if settle_followers(answer, compiled, x, duals, left, statement):
        answer.variables = free_levels(compiled.variables, x)
    return answer


def prove_equilibrium(
    compiled: CompiledModel, settings: Settings, solve: Callable[[], tuple[Answer, Floats | None]]
) -> Answer:
    """Solve a game without a leader, and go on from any better reply that SCIP finds."""
    replies, seats = Replies(settings), compiled.layout.seats
    for _ in range(_MOST_RESTARTS + 1):
        answer, x = solve()
        if x is None:
            return answer
        check = check_globally(compiled, x, seats, replies)
        if check.better is None:
            break
        compiled.problem.start[:] = check.better
    answer.iterations += replies.iterations
    if check.fault:
        message = f"Not solved: the players' conditions hold, but {check.fault}."
        return Answer(check.condition, message, answer.solver, answer.iterations, answer.residual)
    answer.facts["replies"] = check.kinds
    is_proved = "local" not in check.kinds.values()
    answer.condition = TerminationCondition["globallyOptimal" if is_proved else "locallyOptimal"]
    opening = answer.message.splitlines()[0]
    answer.message = "\n".join([f"{opening} {_checks(check.kinds, True)}", *answer.warnings])
    return answer


def _is_global(settings: Settings) -> bool:
    return read_scope(settings.options)[0].is_global


def _checks(kinds: dict[str, str], is_global: bool) -> str:
    proved, local = ([name for name in kinds if kinds[name] == k] for k in ("global", "local"))
    told = [f"It was checked globally that {listed(proved)} cannot gain."] if proved else []
    if local:
        advice = "" if is_global else " The option search=global checks it."
        told.append(
            f"Only a local search found no gain for {listed(local)}: a better reply may exist."
            f"{advice}"
        )
    return " ".join(told)


def _failure(compiled: CompiledLeader, outcome: Outcome, rounds: int) -> str:
    if outcome.stuck:
        leader, reply = outcome.stuck
        return (
            f"Not solved: {leader.name} has no best reply to the other leaders' last choices: "
            f"{reply.solution.status}. {reply.solution.message}"
        ).strip()
    doubt = "The game may have no equilibrium, or another start may find one."
    if not outcome.cycle:
        return f"Not solved: the leaders' best replies did not settle in {rounds} rounds. {doubt}"
    lines = _cycle_lines(compiled, outcome.cycle)
    return "\n".join(
        [f"Not solved: the leaders' best replies go round in a cycle. {doubt}", *lines]
    )


def _cycle_lines(compiled: CompiledLeader, cycle: list[Move]) -> list[str]:
    """Each move, with the variables that change along the cycle, the leaders' first."""
    points = [_named(compiled, move.x) for move in cycle]
    own = [compiled.variables[k].name for one in compiled.leaders for k in one.seat.columns]
    moving = [
        name
        for name in dict.fromkeys([*own, *points[0]])
        if name in points[0] and not np.allclose([point[name] for point in points], points[0][name])
    ]
    lines = []
    for move, point in zip(cycle[:_MOST_MOVES_SHOWN], points, strict=False):
        levels = wording.listed([f"{name} = {point[name]:.6g}" for name in moving], str)
        gain = f"gains {move.gain:.6g} by moving" if move.gain < np.inf else "has to move"
        lines.append(f"  {move.leader.name} {gain} to {levels}")
    if not set(moving) & set(own):
        lines.append(
            "The followers have several equilibria, and the leaders prefer different ones."
        )
    return lines


def _named(compiled: CompiledLeader, x: Floats) -> dict[str, float]:
    return {part.name: entry["Value"] for part, entry in free_levels(compiled.variables, x)}
