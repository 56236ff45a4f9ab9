"""A market's periods as the axis of a chart, one by one or averaged in groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.tree import Tree
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.axis import Axis
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.tables.timestamps import timestamp_readings

_FEWEST_DATES = 20
_CALENDAR = {"D": "Daily means", "M": "Monthly means", "Y": "Yearly means"}


@dataclass(frozen=True)
class Timeline:
    """Each point of the axis stands for the periods from its entry in `starts` to the next.

    The periods are those that the user gave. Values may run along a `tree` of scenarios instead.
    """

    periods: Sequence[str]
    durations: Floats
    times: Any  # A `datetime64` per period, or None unless all are dates in order of time.
    starts: Indices
    title: str = "Every period"
    tree: Tree | None = None

    @classmethod
    def of(cls, market: Market) -> Timeline | None:
        """None for a market without periods."""
        axis = Axis(market)
        return (
            None
            if axis.calendar is None
            else cls.along(axis.calendar, axis.durations[axis.tree.nodes[0]], axis.tree)
        )

    @classmethod
    def along(cls, periods: Sequence[str], durations: Floats, tree: Tree | None = None) -> Timeline:
        reading, *others = timestamp_readings(periods)
        # The hour that comes twice in autumn goes back on the clock, and is still in order.
        in_order = (np.diff(reading.clock) >= -3600).all()
        dated = not others and reading.dated.all() and in_order
        times = reading.clock.astype(np.int64).astype("datetime64[s]") if dated else None
        return cls(periods, durations, times, np.arange(len(periods)), tree=tree)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def names(self) -> list[str]:
        return [self.periods[start] for start in self.starts.tolist()]

    def at_most(self, points: int) -> Timeline:
        """The finest axis with no more points: of periods, days, months or equal groups."""
        count = len(self.periods)
        if count <= points:
            return self
        for unit, title in _CALENDAR.items() if self.times is not None else ():
            dates = self.times.astype(f"datetime64[{unit}]")
            starts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])
            if _FEWEST_DATES <= len(starts) <= points:
                return replace(self, starts=starts, title=title)
        size = -(-count // points)
        starts, title = np.arange(0, count, size), f"Means of {size:,} periods"
        return replace(self, starts=starts, title=title)

    def means(self, values: Floats) -> Floats:
        """Of values with a first axis of periods, by duration and probability."""
        if self.tree is not None and self.tree.has_scenarios:
            values = np.tensordot(self.tree.probabilities, values[self.tree.nodes], 1)
        return self._grouped(values)

    def spread(self, values: Floats) -> tuple[Floats, Floats] | None:
        """The lowest and the highest scenario at each point, if there are several."""
        if self.tree is None or len(self.tree.nodes) == 1:
            return None
        each = self._grouped(values[self.tree.nodes].T)
        return np.fmin.reduce(each, axis=1), np.fmax.reduce(each, axis=1)

    def _grouped(self, values: Floats) -> Floats:
        """Values that are NaN are left out."""
        if len(self) == len(self.periods):
            return values
        known = ~np.isnan(values)
        weights = known * self.durations.reshape(-1, *[1] * (values.ndim - 1))
        sums = np.add.reduceat(np.where(known, values, 0) * weights, self.starts)
        time = np.add.reduceat(weights, self.starts)
        return sums / np.where(time > 0, time, np.nan)


def duration_curve(values: Floats, durations: Floats) -> tuple[Floats, Floats]:
    """The corners of a staircase: percentages of the time, and the values from the highest down.

    Each value holds from its percentage to the next.
    """
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    passed = 100 * np.r_[0, np.cumsum(durations[order])] / durations.sum()
    return passed, np.r_[values[order], values[order[-1]] if len(order) else np.nan]
