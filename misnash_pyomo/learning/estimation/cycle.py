"""Where a time of day falls among a market's periods."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import timestamp_readings

_HOUR = 3600


class Cycle(NamedTuple):
    """The day, or the whole days, that a market's periods fill, in seconds on the clock.

    `edges` count from `start`. They are where each period starts, and where the last one ends.
    """

    start: float
    length: float
    edges: Floats

    @classmethod
    def of(cls, market: Market) -> Cycle:
        assert market.periods is not None
        durations = market.durations * _HOUR
        for names in timestamp_readings(market.periods):
            starts = names.clock - names.clock[0]
            if not names.dated.any():
                starts %= DAY  # A gas day goes on past midnight.
            if names.valid.all() and (np.diff(starts) > 0).all():
                end = starts[-1] + np.nanmax(
                    [durations[-1], names.length[-1], *np.diff(starts)[-1:]]
                )
                length = (starts[-1] // DAY + 1) * DAY
                return cls(names.clock[0], length, np.append(starts, min(end, length)))
        if not math.isclose(durations.sum(), DAY):
            raise InputError(
                "Timestamps cannot be matched with the market's periods: those are not named by "
                f"their times, and last {durations.sum() / _HOUR:g} hours in all, not 24. Give the "
                "prices with the columns `step` and `period`."
            )
        return cls(0, DAY, np.append(0, durations.cumsum().round()))

    @property
    def is_named_by_ends(self) -> bool:
        """Whether the first period is named by its own length, as in 00:30, 01:00 and so on."""
        return bool(self.start % DAY == self.edges[1])

    def within(self, clock: Floats, marks_ends: bool) -> Floats:
        """Times that `locate` puts in the periods of the intervals that these times mark."""
        return clock - (marks_ends and not self.is_named_by_ends)

    def locate(self, clock: Floats) -> tuple[Indices, Floats]:
        """Each time's period, or −1 if it is in none; and how far into its cycle it is."""
        into = (clock - self.start) % self.length
        return np.where(
            into < self.edges[-1], np.searchsorted(self.edges, into, "right") - 1, -1
        ), into
