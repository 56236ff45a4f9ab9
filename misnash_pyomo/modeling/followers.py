"""Checks that players who foresee nothing are at their best, and not merely stationary."""

import time
from dataclasses import dataclass, field

from pyomo.opt import TerminationCondition

from misnash_pyomo.modeling.answer import CONDITIONS, Answer
from misnash_pyomo.modeling.compile.compiled import CompiledModel
from misnash_pyomo.modeling.compile.optimality import Seat
from misnash_pyomo.modeling.compile.statement import Statement, listed
from misnash_pyomo.modeling.deviations.curvature import Curvature
from misnash_pyomo.modeling.deviations.objection import find_objection
from misnash_pyomo.modeling.leader import CompiledLeader, PlayerProblem
from misnash_pyomo.modeling.replies import OutOfBudget, Replies
from misnash_pyomo.modeling.square.as_written import AsWritten
from misnash_pyomo.solvers.protocol import Settings
from misnash_pyomo.support import clock
from misnash_pyomo.support.arrays import Floats


@dataclass
class Check:
    kinds: dict[str, str] = field(default_factory=dict)  # By player: "global" or "local".
    fault: str = ""  # Completes "Their conditions hold, but".
    condition: TerminationCondition = TerminationCondition.noSolution  # If there is a fault.
    better: Floats | None = None  # The point, with a player's better reply.


def check_globally(game: CompiledModel, x: Floats, seats: list[Seat], replies: Replies) -> Check:
    """A convex quadratic program needs no search: there, stationary means best."""
    curvature, check = Curvature(game, x), Check()
    for seat in seats:
        name = seat.player.name
        check.kinds[name] = "global"
        if curvature.is_convex(seat):
            continue
        player = PlayerProblem(game, seat, [])
        try:
            reply = replies.best(player, x, is_feasible=True)
        except OutOfBudget as reached:
            fault = f"the {reached.status} came before the best reply of {name} was known"
            return Check(fault=fault, condition=CONDITIONS[reached.status])
        if reply.solution.unbounded:
            return Check(fault=f"{name} can improve without limit")
        if reply.solution.solved and reply.matters:
            better = player.with_multipliers(reply.solution.x, reply.solution.duals)
            return Check(fault=f"{name} can improve by {reply.gain:.6g}", better=better)
        if not reply.solution.is_best:
            check.kinds[name] = "local"
    return check


def settle_followers(
    answer: Answer,
    compiled: CompiledLeader,
    x: Floats,
    duals: list[Floats | None],
    settings: Settings,
    statement: Statement,
) -> bool:
    """Whether the followers are in equilibrium. Amends `answer`, and keeps the multipliers."""
    game, deadline = compiled.game, clock.deadline_after(settings.time_limit)
    whole, replies = x, Replies(settings)
    for leader, own in zip(compiled.leaders, duals, strict=True):
        whole = leader.with_multipliers(whole, own)
    check = Check(fault=find_objection(game, whole, compiled.followers, deadline).fault)
    if check.fault and time.monotonic() > deadline:
        check.condition = TerminationCondition.maxTimeLimit
    if not check.fault and answer.condition == TerminationCondition.globallyOptimal:
        check = check_globally(game, whole, compiled.followers, replies)
    if check.fault:
        answer.condition, answer.facts, answer.is_best_so_far = check.condition, {}, False
        answer.message = f"Not solved: the followers' conditions hold, but {check.fault}."
        return False
    if local := [name for name, kind in check.kinds.items() if kind == "local"]:
        answer.condition = TerminationCondition.locallyOptimal
        answer.caution([f"It was not proved that the followers {listed(local)} cannot gain."])
    answer.caution(AsWritten(game, settings.tolerance).loosened(x))
    game.keep_multipliers(whole, statement)
    for leader, own in zip(compiled.leaders, duals, strict=True):
        for constraint in leader.seat.player.constraints if own is None else ():
            statement.multipliers.pop(id(constraint), None)
    return True
