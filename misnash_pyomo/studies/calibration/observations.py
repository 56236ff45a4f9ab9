"""Observed prices and outputs, matched with a market's periods, nodes and firms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from misnash_pyomo.learning.estimation.cycle import Cycle
from misnash_pyomo.learning.estimation.price_history import PriceHistory, read_history
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted, listed
from misnash_pyomo.tables.time_spellings import DAY
from misnash_pyomo.tables.timestamps import (
    Timestamps,
    match_periods,
    occurrences,
    timestamp_readings,
    written,
)


@dataclass(frozen=True, eq=False)
class Observations:
    """A row for each time, in order, with each node's price and then each firm's output.

    A gap is NaN. Several rows have one period where the market stands for any day.
    """

    market: Market
    period: Indices
    values: Floats
    within: Mask  # The rows that the fit may see.
    notes: Sequence[str]

    @property
    def is_price(self) -> Mask:
        """Of each column."""
        return np.arange(self.values.shape[1]) < len(self.market.nodes)

    @property
    def has_outputs(self) -> bool:
        return not np.isnan(self.values[self.within][:, ~self.is_price]).all()


def read_observations(
    market: Market,
    prices: Any,
    output: Any,
    columns: Mapping[str, str] | None,
    day_first: bool | None,
    hold_out: float,
) -> Observations:
    history = read_history(prices, market, columns=columns, day_first=day_first)
    parts = [_placed(history, market, "prices")]
    if output is not None:
        outputs = read_history(output, market, day_first=day_first, of="firms")
        slot, firm, value = _placed(outputs, market, "outputs")
        parts.append((slot, firm + len(market.nodes), value))
    slot, column, value = map(np.concatenate, zip(*parts, strict=True))
    slots, row = np.unique(slot, return_inverse=True)
    shape = len(slots), len(market.nodes) + len(market.firms)
    cell, size = np.ravel_multi_index((row, column), shape), shape[0] * shape[1]
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, value, size) / np.bincount(cell, minlength=size)

    priced = np.unique(parts[0][0])
    kept = len(priced) - round(hold_out * len(priced))
    if hold_out and not 0 < kept < len(priced):
        raise InputError(
            f"Holding out {hold_out:g} of {counted(len(priced), 'observed period')} leaves none "
            f"{'outside' if kept else 'within'} the sample."
        )
    within = slots <= (priced[kept - 1] if hold_out else slots[-1])
    period = slots % len(market.durations)
    return Observations(market, period, means.reshape(shape), within, history.notes)


def drop_unpredicted(observed: Observations, predicted: Floats) -> None:
    """In the bilateral design a node without demand has no price."""
    lacking = np.isnan(predicted[observed.period]) & ~np.isnan(observed.values)
    if not lacking.any():
        return
    nodes = listed([observed.market.nodes[w] for w in np.flatnonzero(lacking.any(0)).tolist()])
    observed.values[lacking] = np.nan
    if np.isnan(observed.values[observed.within][:, observed.is_price]).all():
        raise InputError(f"The market has no demand at {nodes}, so no price to set beside these.")
    warn(f"Prices at {nodes} are left out where the market has no demand, and so no price.")


def times_of_day(market: Market) -> Floats:
    """Of each period in seconds, or 0 for all if they are not named by times."""
    names = timestamp_readings(market.periods or [])[0]
    return names.clock % DAY if names.valid.all() else np.zeros(len(market.durations))


def _placed(history: PriceHistory, market: Market, noun: str) -> tuple[Indices, Indices, Floats]:
    """The slot, column and value of each entry. A slot counts periods, on through repeats."""
    periods, given = list(market.periods or ()), ~np.isnan(history.price)
    step, column, value = history.step[given], history.node[given], history.price[given]
    if not given.any():
        raise InputError(f"The {noun} are all gaps.")
    if history.period is not None:
        repeat = step if history.times is None else history.times.clock[step] // DAY
        return repeat.astype(np.intp) * len(periods) + history.period[given], column, value
    steps, step = np.unique(step, return_inverse=True)
    if history.times is None:
        labels = list(map(str, steps.tolist()))
        slots = match_periods(labels, periods)
    else:
        times = Timestamps(*(part[steps] for part in history.times))
        labels = list(map(written, times.clock))
        slots = _slots(times, market, noun, marks_ends=history.marks_ends)
    span = f"The market's periods run from {periods[0]!r} to {periods[-1]!r}."
    if (slots < 0).all():
        raise InputError(
            f"None of the {noun} matches a period: they run from {labels[0]!r} to "
            f"{labels[-1]!r}. {span}"
        )
    if len(outside := np.flatnonzero(slots < 0)):
        warn(
            f"The {noun} at {counted(len(outside), 'time')} match no period, and are left out. "
            f"The first is {labels[outside[0]]!r}. {span}"
        )
    matched = slots[step] >= 0
    return slots[step][matched], column[matched], value[matched]


def _slots(times: Timestamps, market: Market, noun: str, *, marks_ends: bool) -> Indices:
    """The slot in which each time falls, or -1."""
    readings = timestamp_readings(market.periods or [])
    if readings[0].dated.all():
        found = [_dated_slots(times, names, marks_ends) for names in readings]
        slots, into, length = max(found, key=lambda each: (each[0] >= 0).sum())
    else:
        cycle, count = Cycle.of(market), len(market.durations)
        clock = cycle.within(times.clock, marks_ends)
        period, into = cycle.locate(clock)
        repeat = ((clock - cycle.start) // cycle.length).astype(np.intp)
        slots = np.where(period < 0, -1, repeat * count + period)
        into, length = into - cycle.edges[period], float(np.diff(cycle.edges).max())
    if (times.length > length).any():
        raise InputError(
            f"The {noun} are each for {np.nanmax(times.length) / 60:g} minutes, which is longer "
            "than the market's periods. Give a market with periods as long."
        )
    if len(gaps := np.diff(np.unique(times.clock))) > 1 and gaps.min() > length:
        warn(
            f"The {noun} are further apart than the market's periods. Each is set beside the one "
            "period of its time, and not beside a mean."
        )
    if (is_inside := (slots >= 0) & (into != 0)).any():
        first, periods = is_inside.argmax(), market.periods or []
        warn(
            f"The times of the {noun} are not those of the periods: {written(times.clock[first])} "
            f"is taken to {'end an interval' if marks_ends else 'lie'} in the period "
            f"{periods[slots[first] % len(periods)]!r}. Each period gets the mean of what is in it."
        )
    return slots


def _dated_slots(
    times: Timestamps, names: Timestamps, marks_ends: bool
) -> tuple[Indices, Floats, float]:
    """Also how far each time is from its period's own, and how long a period lasts."""
    ours, theirs = times.clock, names.clock
    gaps, is_span = np.diff(np.unique(theirs)), not np.isnan(names.length).any()
    length = float(names.length.max() if is_span else np.median(gaps) if len(gaps) else DAY)
    # Whole days of periods show whether they are named by their starts or by their ends.
    first, last = theirs.min() % DAY, theirs.max() % DAY
    by_starts = is_span or (first == 0 and last == -length % DAY and ours.min() != theirs.min())
    by_ends = not by_starts and (marks_ends or (first == length and last == 0))
    if not np.isnan(np.concatenate([times.offset, names.offset])).any():
        ours, theirs = ours - times.offset, theirs - names.offset
    ours, theirs = (-ours, -theirs) if by_ends else (ours - marks_ends, theirs)
    order = np.argsort(theirs, kind="stable")
    latest = np.searchsorted(theirs[order], ours, "right") - 1
    into = ours - theirs[order][latest]
    # The hour that daylight saving repeats is matched in the order of its appearances.
    earliest = np.searchsorted(theirs[order], theirs[order][latest])
    period = order[np.minimum(earliest + occurrences(ours), latest)]
    return np.where((latest >= 0) & (into < length), period, -1), into, length
