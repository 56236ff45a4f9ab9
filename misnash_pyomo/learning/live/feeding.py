"""Feeds entries to a learner: repeats are checked, gaps passed over, and whole steps played."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.live.calendar import LATE, Feed
from misnash_pyomo.learning.storage.database import Database, Entry
from misnash_pyomo.learning.storage.stored_learner import StoredLearner
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import counted, listed
from misnash_pyomo.tables.timestamps import written

# A number fed again is the same if it differs by no more than a spreadsheet's 15 digits do.
_SAME = 1e-14


class Fed(NamedTuple):
    """The steps that were played, and whether anything was new: a step may wait for periods."""

    steps: list[int]
    changed: bool
    notes: Sequence[str] = ()  # From the reader.


def feed(state: Database, learner: StoredLearner, given: Feed) -> Fed:
    """Commits the state if anything was new."""
    market, first = learner.market, learner.step
    waiting = {_slot(entry): entry for entry in state.from_step(first)}
    changed = False
    for entry in _at_demand_nodes(given.entries, market):
        if entry.step < first:
            _check_repeat(entry, _fed_before(entry, state), market)
        elif before := waiting.get(_slot(entry)):
            merged = np.where(np.isnan(before.numbers), entry.numbers, before.numbers)
            _check_repeat(entry, merged, market)
            changed |= not np.array_equal(merged, before.numbers, equal_nan=True)
            waiting[_slot(entry)] = before._replace(numbers=merged)
        else:
            waiting[_slot(entry)], changed = entry, True
    if not changed:
        return Fed([], False)

    entries = [waiting[slot] for slot in sorted(waiting)]
    if state.is_empty():
        learner.start_at(entries[0].step)
    is_whole = given.is_whole and given.entries[-1].step == entries[-1].step
    learner.warns = True  # A real price far off may be a slip, so every feed may warn.
    steps = _play(learner, entries, is_whole)
    state.replace_from(first, entries)
    state.set_document("learner", learner.snapshot())
    state.commit()
    return Fed(steps, True)


def _play(learner: StoredLearner, entries: list[Entry], is_whole: bool) -> list[int]:
    steps, gaps, shape = [], [], learner.market.intercept.shape
    for step, group in groupby(entries, attrgetter("step")):
        of_step = list(group)
        if step > learner.step:
            gaps.append((step - learner.step, of_step[0]))
            learner.pass_over(step - learner.step)
        if is_whole or step < entries[-1].step:
            numbers = np.full((2, len(learner.market.periods or [None]), shape[-1]), np.nan)
            for period, of_period in groupby(of_step, attrgetter("period")):
                numbers[:, period] = _mean(list(of_period))
            learner.feed(*numbers.reshape(2, *shape))
            steps.append(step)
    if gaps:
        places = listed(gaps, lambda gap: f"{gap[0]:,} before {_named(gap[1])}")
        missing = counted(sum(count for count, _ in gaps), "step")
        warn(f"The prices have a gap, so {missing} had to be passed over: {places}.")
    return steps


def _slot(entry: Entry) -> tuple[int, int, float]:
    return entry.step, entry.period, entry.time.key if entry.time else -np.inf


def _named(entry: Entry) -> str:
    if entry.time is None:
        return f"step {entry.step}"
    when = written(entry.time.clock)
    return f"the time {when}" if entry.step == LATE else f"step {entry.step} ({when})"


def _mean(entries: Sequence[Entry]) -> Floats:
    """Of the numbers that are there: a period may hold several timestamps."""
    if len(entries) == 1:
        return entries[0].numbers
    numbers = np.array([entry.numbers for entry in entries])
    with np.errstate(invalid="ignore"):
        return np.nansum(numbers, axis=0) / (~np.isnan(numbers)).sum(axis=0)


def _fed_before(entry: Entry, state: Database) -> Floats | None:
    same_time = entry.time and state.at_time(entry.time.key)
    before = [same_time] if same_time else state.in_period(entry.step, entry.period)
    return _mean(before) if before else None


def _check_repeat(entry: Entry, before: Floats | None, market: Market) -> None:
    given, name = ~np.isnan(entry.numbers), _named(entry)
    name = name[0].upper() + name[1:]
    if before is None:
        if given.any():
            raise InputError(
                f"{name} has passed without prices, and later plans were made without them, so "
                "it cannot be fed now. Nothing was changed. To use it, start a new state and feed "
                "it the whole history."
            )
        return
    conflicts = given & ~(np.abs(entry.numbers - before) <= _SAME * np.abs(before))
    if conflicts.any():
        row, w = np.argwhere(conflicts)[0]
        what = ("price", "sales")[row]
        was = f"no {what}" if np.isnan(before[row, w]) else f"the {what} {before[row, w]}"
        period = f" in {market.periods[entry.period]}" if market.periods else ""
        raise InputError(
            f"{name} was already fed with {was} at node {market.nodes[w]!r}{period}, and "
            f"{entry.numbers[row, w]} conflicts with that. Nothing was changed."
        )


def _at_demand_nodes(entries: list[Entry], market: Market) -> list[Entry]:
    """A grid's published prices cover every node, but only those with demand teach anything."""
    idle = np.isnan(market.intercept).reshape(-1, len(market.nodes)).all(axis=0)
    if not (idle.any() and entries):
        return entries
    priced = np.any([~np.isnan(entry.numbers[0]) for entry in entries], axis=0)
    if stray := [market.nodes[w] for w in np.flatnonzero(idle & priced).tolist()]:
        warn(f"The prices at {listed(stray)} were left out: the market has no demand there.")
    return [entry._replace(numbers=np.where(idle, np.nan, entry.numbers)) for entry in entries]
