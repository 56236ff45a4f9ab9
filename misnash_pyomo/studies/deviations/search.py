"""A firm's best reply in one period, by branch and bound on the operator's complementarity.

Where every pair is complementary, the firm's gain equals that gain less the sum of the pairs'
products, and this is concave. So leaving complementarity out gives a convex program and a bound.
Each program holds only the pairs that have turned out to matter.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from misnash_pyomo.studies.deviations.clearing import Clearing
from misnash_pyomo.studies.deviations.small_qp import TOLERANCE, minimize
from misnash_pyomo.support.arrays import Floats, Indices, Mask

_ZERO = 10 * TOLERANCE
_SINGULAR = 1e-11
_SMALL = 50  # A program of up to so many variables is one unit of work.
_MOST_ADDED = 4  # Pairs that join a program at once.


class Choice(NamedTuple):
    """What a firm can change. A change `d` in a plant's output earns `margin·d − curvature·d²`
    at the old prices. `exposure` is what the firm gains from a higher price at each place.
    """

    places: Indices
    lower: Floats
    upper: Floats
    margin: Floats
    curvature: Floats
    exposure: Floats


class Reply(NamedTuple):
    gain: float
    changes: Floats
    sales: Floats | None  # At each node with demand. None if nothing was found.
    is_best: bool  # Otherwise the search was cut short.


@dataclass(frozen=True)
class _Branch:
    pairs: tuple[int, ...]  # Those in the program. The variables of all others are 0.
    tight: frozenset[int] = frozenset()  # Their rows are 0.
    idle: frozenset[int] = frozenset()  # Their variables are 0.
    bound: float = np.inf


def best_reply(
    clearing: Clearing, choice: Choice, precision: float, most_work: float, least: float = 0.0
) -> Reply:
    """The largest gain above `least`, to within `precision`, or the largest that the work finds."""
    if not len(choice.places):
        return Reply(least, np.zeros(0), None, True)
    return _Search(clearing, choice, precision, least).run(most_work)


class _Search:
    def __init__(self, clearing: Clearing, choice: Choice, precision: float, least: float) -> None:
        self.clearing, self.places = clearing, choice.places
        price, quantity, first = clearing.price, clearing.quantity, len(choice.exposure)
        self.money, self.precision = price * quantity, precision / (price * quantity)
        self.margin, self.curvature = choice.margin / price, choice.curvature * (quantity / price)
        self.lower, self.upper = choice.lower / quantity, choice.upper / quantity
        exposure = choice.exposure / quantity
        self.revenue = clearing.signs * clearing.injecting(exposure)
        self.linear = self.revenue - clearing.offsets
        self.constant = -float(clearing.offsets[:first] @ exposure)
        self.first_pair = first
        self.gain = least / self.money
        self.changes: Floats = np.zeros(len(self.places))
        self.sales: Floats | None = None
        self.is_sound = True

    def run(self, most_work: float) -> Reply:
        order, work = count(), 0.0
        waiting = [(0.0, 0, _Branch(tuple(np.flatnonzero(self.clearing.start).tolist())))]
        while waiting and work < most_work:
            # Each dive ends at a true outcome, or is cut off by one.
            branch: _Branch | None = heapq.heappop(waiting)[2]
            while branch and branch.bound > self.gain + self.precision:
                work += max(1.0, (len(branch.pairs) + len(self.places)) / _SMALL) ** 3
                left = self._explore(branch)
                branch = left[0] if left else None
                for other in left[1:]:
                    heapq.heappush(waiting, (-other.bound, next(order), other))
        is_open = any(rest.bound > self.gain + self.precision for *_, rest in waiting)
        changes = self.changes * self.clearing.quantity
        return Reply(self.gain * self.money, changes, self.sales, self.is_sound and not is_open)

    def _explore(self, branch: _Branch) -> list[_Branch]:
        """Solve the branch's program. What is left to explore, with the most promising first."""
        clearing, signs, plants = self.clearing, self.clearing.signs, len(self.places)
        pairs = np.array(branch.pairs, np.intp)
        is_free = np.array([pair not in branch.idle for pair in branch.pairs], bool)
        is_tight = np.array([pair in branch.tight for pair in branch.pairs], bool)
        chosen = np.append(self.places, pairs[is_free])
        columns, size = clearing.columns(chosen), len(chosen)

        square = columns[:, chosen]
        hessian, linear = square + square.T, self.linear[chosen]
        hessian[range(plants), range(plants)] += 2 * self.curvature
        linear[:plants] += self.margin
        capped = np.flatnonzero(self.upper < np.inf)
        rows = np.vstack([columns[:, pairs].T, np.eye(size), -np.eye(size)[capped]])
        offsets = np.concatenate(
            [clearing.offsets[pairs], -self.lower, np.zeros(size - plants), self.upper[capped]]
        )
        equal = np.append(is_tight, np.zeros(size + len(capped), bool))
        found = minimize(hessian, -linear, rows, offsets, equal, clearing.start[chosen])
        if found is None:
            self.is_sound = False
            return []

        # How the Lagrangian rises with each variable that the program leaves out.
        weights = signs[pairs] * found.multipliers[: len(pairs)]
        rise = signs * (weights @ clearing.columns(pairs)) if len(pairs) else np.zeros(len(signs))
        if (x := found.x) is None:
            rise[np.isinf(clearing.offsets)] = 0.0
            return self._widened(branch, rise / np.abs(found.multipliers).max())
        moved = x @ columns
        slacks = clearing.offsets + moved
        if wider := self._widened(branch, -slacks):
            return wider
        rise += self.linear - moved - signs * ((signs[chosen] * x) @ columns)
        gain = self.constant + float(linear @ x - x @ hessian @ x / 2)
        values = np.zeros(len(pairs))
        values[is_free] = x[plants:]
        breach = np.where(~is_tight & (np.minimum(values, slacks[pairs]) > _ZERO), values, 0.0)

        if not breach.any() and gain > self.gain + self.precision:
            # Where prices are not unique, only the limits of those at nearby outputs count.
            positive = pairs[values > _ZERO]
            doubtful = self._ray(positive, pairs[is_tight | (slacks[pairs] <= _ZERO)])
            if not doubtful and np.abs(x[:plants]).max() <= _ZERO:
                on_piece = np.concatenate([values > _ZERO, np.zeros(plants), x[plants:] <= _ZERO])
                held = np.append(on_piece, np.zeros(len(capped))) > 0
                active = held | (rows @ x + offsets <= _ZERO)
                if not _can_move(rows[active], held[active], plants):
                    return [replace(branch, idle=branch.idle | {p}) for p in positive.tolist()]
            if doubtful:
                return [replace(branch, idle=branch.idle | {pair}) for pair in doubtful]
            self.gain, self.changes = gain, x[:plants]
            self.sales = slacks[clearing.sales_rows] * clearing.quantity
        wider = self._widened(branch, rise)
        if not wider:
            branch = replace(branch, bound=min(gain, branch.bound))
        if not breach.any() or gain <= self.gain + self.precision:
            return wider
        if wider and not (branch.tight or branch.idle):
            return wider
        branch = wider[0] if wider else branch
        worst = int((breach * slacks[pairs]).argmax())
        pair = branch.pairs[worst]
        return [
            replace(branch, tight=branch.tight | {pair}),
            replace(branch, idle=branch.idle | {pair}),
        ]

    def _widened(self, branch: _Branch, merit: Floats) -> list[_Branch]:
        """The branch with the further pairs of most merit, if any has some."""
        merit[: self.first_pair] = merit[list(branch.pairs)] = 0.0
        worthy = np.flatnonzero(merit > _ZERO)
        added = worthy[np.argsort(-merit[worthy])[:_MOST_ADDED]].tolist()
        return [replace(branch, pairs=(*branch.pairs, *added))] if added else []

    def _ray(self, positive: Indices, tight: Indices) -> list[int]:
        """Pairs whose multipliers could rise together without end, to the firm's benefit."""
        if not len(positive):
            return []
        block = self.clearing.columns(positive)[:, tight].T
        _, sizes, directions = np.linalg.svd(block)
        flat = directions[np.count_nonzero(sizes > _SINGULAR) :].T
        direction = flat @ (self.revenue[positive] @ flat)
        return positive[np.abs(direction) > TOLERANCE].tolist()


def _can_move(rows: Floats, equal: Mask, plants: int) -> bool:
    """Whether a direction that these rows allow changes any of the first variables."""
    size, nothing = rows.shape[1], np.zeros(len(rows))
    is_plant = np.arange(size) < plants
    pull = is_plant * np.sqrt(2.0 + np.arange(size))  # At right angles to no plain direction.
    for way in pull, -pull:
        found = minimize(np.diag(1.0 * is_plant), way, rows, nothing, equal, np.zeros(size))
        if found is None or (found.x is not None and np.abs(found.x[:plants]).max() > 1e-5):
            return True
    return False
