"""A learner that can be saved and taken up again. See docs/state-format.md."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from misnash_pyomo.learning.algorithms.fixed_point import FixedPointLearner
from misnash_pyomo.learning.algorithms.plan import Plan
from misnash_pyomo.learning.algorithms.probing import Probing
from misnash_pyomo.learning.estimation.belief import Belief
from misnash_pyomo.learning.estimation.moments import BATCHES
from misnash_pyomo.learning.estimation.record import Record
from misnash_pyomo.learning.storage.state import packed, plain, stored_array, stored_count, unpacked
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.support.arrays import Floats

_BELIEF_ROWS = ("intercept", "slope", "planned_slope", "last_price", "outside")
# Without prices, plans soon swing between the same two. So only a gap's last steps are played.
_PLAYED_OF_A_GAP = 100


class StoredLearner(FixedPointLearner):
    """Adds what simulations and live states need, which is no part of the public interface."""

    # A simulation knows the true loss, and a live learner weighs the plans that are asked for.
    _weighed_steps: Container[int] = ()
    record: Record | None = None  # Only a live learner keeps one.

    def keep_record(self) -> None:
        self.record = Record(self._belief)

    def weigh_next_plan(self) -> None:
        """Warn if the paper's planning costs much in it."""
        self._weighed_steps = (self.step,)

    def _take_in(self, prices: Floats, totals: Floats) -> None:
        if self.record and not np.isinf(prices).any():
            self.record.score(prices, totals)
        super()._take_in(prices, totals)

    @property
    def solvers(self) -> set[str]:
        """All that have run."""
        return self._solvers

    @property
    def equations(self) -> Equations:
        """Those of the plans after the first."""
        return self._scheme.system.equations

    @property
    def unshifted(self) -> Plan | None:
        """The last plan as it would be without probing; None if there was no probe."""
        return self._scheme.unshifted if isinstance(self._scheme, Probing) else None

    @property
    def warns(self) -> bool:
        """Whether the next observation outside the bounds gets a warning."""
        return self._warns

    @warns.setter
    def warns(self, value: bool) -> None:
        self._warns = value

    def start_at(self, step: int) -> None:
        """Let this be the paper's step 0."""
        self.step = self._first_step = step

    def feed(self, prices: Floats, sales: Floats) -> None:
        """Play a step that has passed. It is solved only if something depends on its plan."""
        prices, sales = self._curves.take(prices), self._curves.take(sales)
        unknown = np.isnan(sales)
        # A probe's cost depends on its plan, whatever was sold.
        needs_plan = (~np.isnan(prices) if self.unknown == "both" else unknown).any()
        self._take_in(prices, np.where(unknown, self.decide().totals if needs_plan else 0, sales))

    def pass_over(self, steps: int) -> None:
        """As if this many steps were fed without prices."""
        skipped = max(steps - _PLAYED_OF_A_GAP, 0) // 2 * 2
        if skipped:
            for belief in self._belief, *(self._auto.candidates if self._auto else ()):
                belief.moments.skip(skipped)
            self._scheme.k += skipped
            self.step += skipped
        nothing = np.full(self._curves.shape, np.nan)
        for _ in range(steps - skipped):
            self.feed(nothing, nothing)

    def settings(self) -> dict[str, Any]:
        """The plain arguments that make this learner again from its market, defaults filled in."""
        return {
            "unknown": self.unknown,
            "bounds": self.bounds and [plain(end) for end in self.bounds],
            "planning": self.planning,
            "forgetting": self.forgetting,
            "probing": self.probing,
        }

    def snapshot(self) -> dict[str, Any]:
        """What changes during a run, as plain values. Take it after `observe`."""
        point, moments, auto = self._scheme.system.session.point, self._belief.moments, self._auto
        return {
            "step": self.step,
            "first_step": self._first_step,
            "solvers": sorted(self._solvers),
            "tally": {name: row.tolist() for name, row in _rows(self._belief).items()},
            "batches": {
                "length": moments.length,
                "filled": moments.filled,
                "clock": moments.clock,
                "ends": moments.ends[: moments.used],
                "sums": packed(moments.batches[: moments.used]),
            },
            "probing_cost": self.probing_cost.tolist(),
            "point": None if point is None else point.tolist(),
            "record": self.record and plain(self.record.table),
            "candidates": auto
            and {
                "scores": auto.scores.tolist(),
                "tallies": [packed(np.array([*_rows(one).values()])) for one in auto.candidates],
            },
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Version 1 started at step 0. The batches and record that a version lacks start here."""
        self.step, self._plan = stored_count(saved["step"]), None
        self._first_step = stored_count(saved.get("first_step", 0))
        self._scheme.k = max(stored_count(self.step - self._first_step) - 1, 0)
        self._solvers = set(map(str, saved["solvers"]))
        for name, row in _rows(self._belief).items():
            row[:] = stored_array(saved["tally"][name], len(row))
        if "batches" in saved:
            self._restore_batches(saved["batches"])
        if self.record and saved.get("record") is not None:
            self.record.table[:] = stored_array(saved["record"], self.record.table.shape, np.nan)
        if auto := self._auto:
            auto.scores[:] = stored_array(saved["candidates"]["scores"], len(auto.scores))
            for belief, tally in zip(auto.candidates, saved["candidates"]["tallies"], strict=True):
                rows = _rows(belief).values()
                for row, values in zip(rows, unpacked(tally).reshape(len(rows), -1), strict=True):
                    row[:] = values
            auto.choose()
        self._warns = not self.outside.any()
        if isinstance(self._scheme, Probing):
            self._scheme.cost = stored_array(saved["probing_cost"], len(self.market.firms))
        # The point is only a warm start, so one of another layout can be done without.
        system = self._scheme.system
        if saved["point"] is not None and len(saved["point"]) == system.problem.size:
            system.session.point = stored_array(saved["point"], len(saved["point"]))

    def _restore_batches(self, saved: Mapping[str, Any]) -> None:
        moments = self._belief.moments
        moments.length, moments.filled, moments.clock = (
            stored_count(saved[name]) for name in ("length", "filled", "clock")
        )
        if moments.filled >= BATCHES * moments.length or len(saved["ends"]) != moments.used:
            raise ValueError("its batches do not match their count")
        used = moments.batches[: moments.used]
        used[:] = unpacked(saved["sums"]).reshape(used.shape)
        moments.ends[: moments.used] = map(stored_count, saved["ends"])


def _rows(belief: Belief) -> dict[str, Floats]:
    """The belief's own come last: before any price, one of them overwrites `mean_y`."""
    return belief.moments.sums._asdict() | {name: getattr(belief, name) for name in _BELIEF_ROWS}
