"""Follows the smoothed market while its gap closes, and reads the beliefs off at the end.

Each round takes one step in all periods together. A period that cannot keep up, as where a belief
swings from 0 to 1, then takes further steps by itself.
"""

from __future__ import annotations

import time
from contextlib import suppress

import numpy as np

from misnash_pyomo.markets.congestion.barrier import LEAST_PRODUCT, TO_BOUNDARY
from misnash_pyomo.markets.congestion.newton import Direction, Ties, direction
from misnash_pyomo.markets.congestion.smoothed import Residuals, Smoothed
from misnash_pyomo.support.arrays import Floats, Indices, Mask

_LAST_GAP, _CLOSING = 1e-11, 0.25
_MOST_ROUNDS, _MOST_OWN_STEPS = 60, 25
_MOST_TIED_STEPS = 6  # These overlook ramps and levels, so more of them do harm.
_LAGGING = 0.3  # The share of the periods that a common step may leave behind.
_STOPPED = 0.02  # Per period, how many levels and the like it may hold back from their bounds.
_MOST_CHANGE = 0.5  # Of a belief in one step.
_COMMON_STIFFNESS, _OWN_STIFFNESS = 3.0, 0.03  # Of tied variables. The first is times √gap.
_CLEAR = 1e5  # With this ratio between its worth and its room, a limit's case is beyond doubt.


class Path:
    def __init__(
        self, market: Smoothed, ties: Ties | None, periods: Indices, gap: float, damping: float
    ) -> None:
        """`damping` is the share of the usual stiffness that tied variables get."""
        self._market, self._ties, self._periods, self._gap = market, ties, periods, gap
        self._damping = damping

    @np.errstate(all="ignore")
    def follow(self, deadline: float) -> Floats:
        """By period, the beliefs of the limits that the market watches."""
        market = self._market
        # A breakdown leaves the beliefs as they are. The solve that follows judges them anyway.
        with suppress(np.linalg.LinAlgError, RuntimeError):
            for _ in range(_MOST_ROUNDS):
                if self._gap < _LAST_GAP or time.monotonic() > deadline:
                    break
                self._catch_up(self._common_step())
                market.watch(self._gap)
            return self._limit()
        return _snapped(market.beliefs, market.worth, market.room, 0.0, 0.0)[self._periods]

    def _direction(
        self,
        periods: Indices,
        found: Residuals,
        gap: float,
        products: Floats | float,
        stiffness: float,
        ties: Ties | None,
    ) -> Direction:
        is_tied = self._ties.is_tied[self._market.supply.feeding[periods]] if self._ties else 0.0
        step = direction(
            self._market, periods, found, gap=gap, products=products, ties=ties,
            stiffness=self._damping * stiffness * is_tied,
        )  # fmt: skip
        if not all(np.isfinite(part).all() for part in step):
            raise np.linalg.LinAlgError
        return step

    def _common_step(self) -> Mask:
        """Which periods fell short of it."""
        market, periods, ties, gap = self._market, self._periods, self._ties, _CLOSING * self._gap
        stiffness = _COMMON_STIFFNESS * np.sqrt(self._gap)
        step = self._direction(periods, market.residuals(periods, gap), gap, gap, stiffness, ties)
        share = 1.0
        if ties:
            move = market.bounded.move(ties.rest, step.rest, gap)
            stopped = min(int(_STOPPED * len(periods)), len(ties.rest) - 1)
            share = TO_BOUNDARY / max(-np.partition(-move.overshoot, stopped)[stopped], TO_BOUNDARY)
        share, is_short = self._advance(periods, step, gap, share, _LAGGING)
        if ties:
            market.bounded.advance(ties.rest, move, share, gap)
            market.couple()
        self._gap -= share * (self._gap - gap)
        return is_short

    def _catch_up(self, is_short: Mask) -> None:
        """Steps of single periods, at the present values of what ties them."""
        market, periods, gap, ties = self._market, self._periods, self._gap, self._ties
        common = market.bounded.x.copy()
        for _ in range(_MOST_TIED_STEPS if ties else _MOST_OWN_STEPS):
            found, which = market.residuals(periods, gap), market.supply.feeding[periods]
            if ties:
                drift = ties.is_tied[which] * (market.bounded.x[which] - common[which])
                found = found._replace(supply=found.supply + self._damping * _OWN_STIFFNESS * drift)
            errors = np.abs(found.beliefs).max(axis=1)
            errors = np.maximum(errors, np.abs(found.supply - market.bounded.force(which)).max(1))
            behind = is_short | (errors > np.sqrt(gap))
            periods, found = periods[behind], Residuals(*(part[behind] for part in found))
            if not len(periods):
                break
            step = self._direction(periods, found, gap, gap, _OWN_STIFFNESS, None)
            is_short = self._advance(periods, step, gap, 1.0, 1.0)[1]
        if ties:
            market.couple()

    def _advance(
        self, periods: Indices, step: Direction, gap: float, most: float, lagging: float
    ) -> tuple[float, Mask]:
        """Each period goes as far as it can, up to a common share. That, and who fell short."""
        market, which = self._market, self._market.supply.feeding[periods]
        move = market.bounded.move(which, step.feeding, gap)
        overshoots = (
            move.overshoot,
            move.dual_overshoot,
            -step.room / market.room[periods],
            -step.variables[:, market.free :] / market.worth[periods],
            np.abs(step.beliefs) * (TO_BOUNDARY / _MOST_CHANGE),
        )
        worst = np.max([part.max(axis=1, initial=TO_BOUNDARY) for part in overshoots], axis=0)
        reach = TO_BOUNDARY / worst
        common = min(most, float(np.quantile(reach, lagging))) if lagging < 1 else most
        shares = np.minimum(reach, common)[:, None]

        market.bounded.advance(which, move, shares, gap)
        market.variables[periods] += shares * step.variables
        market.beliefs[periods] = np.clip(market.beliefs[periods] + shares * step.beliefs, 0, 1)
        room = market.room[periods] + shares * step.room
        lift = np.sqrt(np.maximum(LEAST_PRODUCT * gap / (room * market.worth[periods]), 1.0))
        market.room[periods] = lift * room
        market.worth[periods] *= lift
        return common, reach < common

    def _limit(self) -> Floats:
        """The beliefs at a gap of 0, by extrapolation.

        Where both room and worth tend to 0, Newton's step would only halve them, so it is doubled.
        """
        market, periods = self._market, self._periods
        worth, room, beliefs = market.worth[periods], market.room[periods], market.beliefs[periods]
        found = market.residuals(periods, 0.0)
        step = self._direction(periods, found, 0.0, -worth * room, 0.0, self._ties)
        beliefs = beliefs + step.beliefs * (np.abs(step.beliefs) < 0.05)
        return _snapped(beliefs, worth, room, step.variables[:, market.free :], step.room)


def _snapped(
    beliefs: Floats, worth: Floats, room: Floats, rise: Floats | float, opening: Floats | float
) -> Floats:
    """1 where the worth lasts, and 0 where the room does."""
    is_full = (worth > room) & ((rise > -worth / 2) | (worth > _CLEAR * room))
    is_slack = (room > worth) & ((opening > -room / 2) | (room > _CLEAR * worth))
    return np.where(is_full, 1.0, np.where(is_slack, 0.0, beliefs.clip(0, 1)))
