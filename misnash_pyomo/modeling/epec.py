"""Seeks an equilibrium among several leaders, who take turns to make their best replies.

While the rounds close in, Anderson's method extrapolates from them. Replies may also circle around
an equilibrium, so a cycle is followed by a second attempt from its middle.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from misnash_pyomo.mcp.mpec import SMALLEST_SIZE
from misnash_pyomo.modeling.leader import PlayerProblem
from misnash_pyomo.modeling.replies import BestReply, Replies
from misnash_pyomo.support.arrays import Floats

_MOST_ROUNDS, _ROUNDS_FROM_MIDDLE = 60, 12
_PATIENCE, _CALM_ROUNDS = 15, 3  # Rounds without progress: in all, and in which nobody gains.
_MEMORY, _PROGRESS = 12, 0.999
# As shares of the variables: no move, the same point, and a jump to a reply that is no better.
_SETTLED, _SAME, _JUMP = 1e-8, 1e-7, 1e-3
_TIE = 1e-10  # As a share of the objective's size.


@dataclass(frozen=True)
class Move:
    leader: PlayerProblem
    x: Floats  # Where it led.
    gain: float


@dataclass
class Outcome:
    """At an equilibrium `x`, `replies` has each leader's best reply to that very point."""

    x: Floats | None = None
    replies: list[BestReply] = field(default_factory=list)
    cycle: list[Move] = field(default_factory=list)
    stuck: tuple[PlayerProblem, BestReply] | None = None  # A leader who has no best reply.


class Rounds:
    def __init__(
        self, leaders: list[PlayerProblem], replies: Replies, log: Callable[[str], None] | None
    ) -> None:
        self._leaders, self._replies, self._log = leaders, replies, log
        self._columns = np.concatenate([leader.seat.columns for leader in leaders])
        self._moves: list[Move] = []  # Those that gained, since the last extrapolation.
        self._last: list[BestReply] = []
        self.count = 0

    def run(self, x: Floats) -> Outcome:
        first = self._iterate(x, _MOST_ROUNDS, always_extrapolates=False)
        passed = first.cycle or self._moves
        if first.x is not None or first.stuck or not passed:
            return first
        middle = np.mean([move.x for move in passed], axis=0)
        second = self._iterate(middle, _ROUNDS_FROM_MIDDLE, always_extrapolates=True)
        return first if second.x is None else second

    def _iterate(self, x: Floats, most_rounds: int, *, always_extrapolates: bool) -> Outcome:
        history: list[tuple[Floats, Floats]] = []
        shortest, idle, calm, self._moves = inf, 0, 0, []
        for _ in range(most_rounds):
            before, gains = x, len(self._moves)
            x = self._round(x, refines=True)
            step = self._distance(before, x)
            is_closer = step < _PROGRESS * shortest
            shortest, idle = min(step, shortest), 0 if is_closer else idle + 1
            calm = 0 if is_closer or len(self._moves) > gains else calm + 1
            if is_checked := step <= _SETTLED or calm >= _CALM_ROUNDS:
                x, replies = self._round(x, refines=False), self._last
                if not any(reply.matters and reply.solution.solved for reply in replies):
                    pairs = zip(self._leaders, replies, strict=True)
                    stuck = next((pair for pair in pairs if not pair[1].solution.solved), None)
                    return Outcome(stuck=stuck) if stuck else Outcome(x, replies)
                history, shortest = [], inf
            if cycle := self._cycle():
                return Outcome(cycle=cycle)
            if idle >= _PATIENCE:
                break
            if is_checked or not (is_closer or always_extrapolates):
                history = []
                continue
            history = [*history[-_MEMORY:], (before[self._columns], x[self._columns])]
            if len(history) > 1:
                x, self._moves = self._extrapolated(x, history), []
        return Outcome()

    def _round(self, x: Floats, *, refines: bool) -> Floats:
        """Each leader in turn moves if it gains. To `refine`, it follows the least gain too."""
        self.count += 1
        self._last = []
        for leader in self._leaders:
            reply = self._replies.best(leader, x)
            self._last.append(reply)
            if not reply.solution.solved:
                continue
            distance = self._distance(x, reply.solution.x)
            is_tie = reply.gain <= _TIE * reply.size and distance > _JUMP
            if reply.matters or (refines and not is_tie):
                x = reply.solution.x
            if reply.matters and (reply.gain < inf or distance > 10 * _SAME):
                self._moves.append(Move(leader, x, reply.gain))
        if self._log:
            gains = zip(self._leaders, self._last, strict=True)
            told = ", ".join(f"{leader.name} {max(reply.gain, 0):.3g}" for leader, reply in gains)
            self._log(f"Round {self.count}. Gains: {told}\n")
        return x

    def _cycle(self) -> list[Move]:
        """The last moves, if they lead back to where the same leader had moved before."""
        moves = self._moves
        for k in reversed(range(len(moves) - 2)):
            last = moves[-1]
            if moves[k].leader is last.leader and self._distance(moves[k].x, last.x) <= _SAME:
                return moves[k + 1 :]
        return []

    def _extrapolated(self, x: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
        """The mix of the rounds' ends whose steps come closest to cancelling."""
        starts, ends = np.array(history).transpose(1, 2, 0)
        steps = (ends - starts) / self._sizes(x)[:, None]
        weights = np.linalg.lstsq(np.diff(steps), steps[:, -1], rcond=1e-9)[0]
        x = x.copy()
        x[self._columns] -= np.diff(ends) @ weights
        for leader in self._leaders:
            leader.face(x)
            x[leader.seat.columns] = leader.problem.start[leader.seat.columns]  # Within bounds.
        return x

    def _sizes(self, x: Floats) -> Floats:
        levels = np.abs(x[self._columns])
        return np.maximum(levels, SMALLEST_SIZE * (min(np.abs(x).max(), 1.0) or 1.0))

    def _distance(self, x: Floats, other: Floats) -> float:
        sizes = np.maximum(self._sizes(x), self._sizes(other))
        return float((np.abs(x - other)[self._columns] / sizes).max(initial=0.0))
