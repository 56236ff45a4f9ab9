"""Joins the series of a history by node, and by the overlap of their intervals in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories.clocks import UNKNOWN, on_one_clock, time_line
from misnash_pyomo.learning.estimation.histories.intervals import MONTH, lengths_text, nominal
from misnash_pyomo.learning.estimation.histories.overlaps import longest_apart, overlaps
from misnash_pyomo.learning.estimation.histories.series import Series
from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments
from misnash_pyomo.learning.estimation.histories.units import is_amount
from misnash_pyomo.learning.estimation.histories.zones import EVERY_NODE, LEFT_OUT
from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.time_spellings import DAY


class Entries(NamedTuple):
    """The values of one quantity. `place` is the node, after a block of nodes for each period."""

    intervals: Moments
    written: Moments
    place: Indices
    values: Floats
    is_amount: Mask


class Joined(NamedTuple):
    """`times` are distinct and in order, and `step` indexes them."""

    times: Moments
    marks_ends: bool
    step: Indices
    place: Indices
    price: Floats
    sales: Floats
    extra: dict[str, Floats]


def join(series: Sequence[Series], places: Sequence[Indices], *, as_rates: bool) -> Joined:
    """Prices and sales, at any time at the longer of their steps, and the other series there.

    Amounts stay amounts if all steps are equally long, unless they are wanted `as_rates`.
    """
    intervals = on_one_clock(series)
    groups: dict[tuple[str, bool], list[int]] = {}
    for k, each in enumerate(series):
        groups.setdefault((each.name, each.is_extra), []).append(k)
    entries = {
        key: _distinct(
            [series[k] for k in own], [intervals[k] for k in own], [places[k] for k in own]
        )
        for key, own in groups.items()
    }
    main = [entries[kind, False] for kind in ("price", "sales") if (kind, False) in entries]
    marks_ends = all(each.part.marks_ends for each in series if not each.is_extra)
    steps, times, is_coarsened = _steps(main, marks_ends)
    width = max(int(each.place.max(initial=0)) for each in entries.values()) + 1 - EVERY_NODE

    found = [_means(each, steps, width, by_overlap=len(main) > 1) for each in main]
    keys = np.unique(np.concatenate([own for own, _ in found])) if found[1:] else found[0][0]
    price, sales = (_at(keys, *found[k]) if found[k:] else np.nan * keys for k in (0, 1))
    step, place = keys // width, keys % width + EVERY_NODE
    if is_coarsened:
        warn(
            "Prices and sales have steps that differ, and were brought to steps of "
            f"{lengths_text(steps.length)}: each is a mean, or for energy a sum."
        )
    if main[1:] and main[1].is_amount.any() and not as_rates:
        heading = next(
            series[k].column for k in groups["sales", False] if is_amount(series[k].unit)
        )
        priced = ~np.isnan(price + sales)
        sales *= _hours_of_amounts(main[1], heading, steps, step[priced], width, keys)
    elif main[-1].is_amount.any() and (main[-1].intervals.length == UNKNOWN).any():
        warn("Nothing shows how long the only row lasts, so its energy is taken as an hour's.")
    extra = {}
    for (name, is_extra), given in entries.items():
        if is_extra:
            is_text = bool(series[groups[name, True][0]].labels)
            means = _means(_as_written(given), steps, width, is_text=is_text)
            everywhere = _at(step * width, *means)
            extra[name] = np.where(np.isin(keys, means[0]), _at(keys, *means), everywhere)
    _name_unmatched(series, intervals, main[0].intervals)
    return Joined(times, marks_ends, step, place, price, sales, extra)


def _steps(main: Sequence[Entries], marks_ends: bool) -> tuple[Moments, Moments, bool]:
    """The common intervals, their times as they are reported, and whether any holds several."""
    every = _stacked([each.intervals for each in main])
    chosen: Indices
    is_coarsened = False
    if len(main) == 1:
        chosen = np.unique(every.order(), return_index=True)[1]
    else:
        start, size = time_line(every), nominal(every.length)
        rank = np.repeat([0, 1], [len(each.place) for each in main])
        chosen = longest_apart(start, start + every.length, size, rank)
        own = chosen[np.searchsorted(start[chosen], start).clip(max=len(chosen) - 1)]
        is_coarsened = bool(((start[own] != start) | (size[own] != size)).any())
    steps, written = every.take(chosen), _stacked([each.written for each in main]).take(chosen)
    is_kept = marks_ends | ((nominal(steps.length) == MONTH) & (not is_coarsened))
    times = steps._replace(clock=np.where(is_kept, written.clock, steps.clock))
    return steps, times if is_coarsened else times._replace(length=written.length), is_coarsened


def _shared_time(entries: Entries, steps: Moments) -> tuple[Indices, Indices, Floats]:
    start, own = np.split(time_line(_stacked([steps, entries.intervals])), [len(steps.clock)])
    return overlaps(start, start + steps.length, own, own + entries.intervals.length)


def _means(
    entries: Entries, steps: Moments, width: int, *, by_overlap: bool = True, is_text: bool = False
) -> tuple[Indices, Floats]:
    """Keys of step and place, and the mean over time of the values that there are.

    An amount becomes so much an hour. Of text, the one that lasts longest is taken.
    """
    values = entries.values
    if entries.is_amount.any():
        values = np.where(entries.is_amount, values / _hours(entries.intervals.length), values)
    if not by_overlap:  # The entries are in order already.
        at = np.searchsorted(steps.order(), entries.intervals.order())
        return at * width + entries.place - EVERY_NODE, values
    step, entry, seconds = _shared_time(entries, steps)
    keys, group = np.unique(step * width + entries.place[entry] - EVERY_NODE, return_inverse=True)
    weights = seconds / steps.length[step] * ~np.isnan(values[entry])
    if is_text:
        order = np.lexsort((-weights, group))
        return keys, values[entry[order[np.unique(group[order], return_index=True)[1]]]]
    with np.errstate(invalid="ignore"):
        totals = np.bincount(group, weights * np.nan_to_num(values[entry]))
        return keys, totals / np.bincount(group, weights)


def _at(wanted: Indices, keys: Indices, values: Floats) -> Floats:
    at = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[at] == wanted, np.append(values, np.nan)[at], np.nan)


def _as_written(entries: Entries) -> Entries:
    """An instrument's or control's amounts need to become rates only if their steps change."""
    if entries.is_amount.all() and len(np.unique(nominal(entries.intervals.length))) == 1:
        return entries._replace(is_amount=~entries.is_amount)
    return entries


def _hours_of_amounts(
    sales: Entries, heading: str, steps: Moments, used: Indices, width: int, keys: Indices
) -> Floats:
    """What turns each rate back into the amount of its step, if those can be compared."""
    lengths = np.unique(nominal(steps.length[used]))
    if len(lengths) > 1 or not sales.is_amount.all():
        warn(
            f"The sales {quoted(heading)} are amounts, in steps of {lengths_text(lengths)}. They "
            "were turned into rates: so much an hour."
        )
        return np.ones(len(keys))
    if len(lengths) and UNKNOWN < lengths[0] < HOUR:
        warn(
            f"The sales {quoted(heading)} are energy per {lengths_text(lengths)}, and a market's "
            "quantities are rates. Slopes are per unit of that energy."
        )
    # A day has 23 or 25 hours where the clocks change.
    step, entry, seconds = _shared_time(sales, steps)
    own, group = np.unique(step * width + sales.place[entry] - EVERY_NODE, return_inverse=True)
    covered = _at(keys, own, np.bincount(group, seconds).astype(float))
    length = steps.length[keys // width]
    return _hours(np.where((length >= DAY) & (np.abs(covered - length) == HOUR), covered, length))


def _hours(length: Floats) -> Floats:
    return np.where(length == UNKNOWN, 1.0, length / HOUR)


def _name_unmatched(
    series: Sequence[Series], intervals: Sequence[Moments], priced: Moments
) -> None:
    if not len(priced.clock):
        return
    first, last = priced.clock.min(), (priced.clock + priced.length).max()
    for each, own in zip(series, intervals, strict=True):
        slack = DAY / 2 * bool(own.offset.any() or priced.offset.any())  # Clocks may differ.
        if ((own.clock + own.length <= first - slack) | (own.clock >= last + slack)).all():
            why = "there are no prices at its times"
            if each.is_extra:
                leave_out(each.part.table.source, "column", each.column, why=why)
            elif each.name == "sales":
                warn(f"{each.part.table.source}: {quoted(each.column)} has sales, but {why}.")


def _stacked(moments: Sequence[Moments]) -> Moments:
    return (
        moments[0]
        if len(moments) == 1
        else Moments(*map(np.concatenate, zip(*moments, strict=True)))
    )


def _distinct(
    series: Sequence[Series], intervals: Sequence[Moments], places: Sequence[Indices]
) -> Entries:
    """The entries of several series, once each. Two that disagree are refused."""
    labels = sorted({label for each in series for label in each.labels})

    def values_of(each: Series) -> Floats:
        if not each.labels:
            return each.values
        codes = np.append(np.searchsorted(labels, each.labels), np.nan)
        return codes[np.nan_to_num(each.values, nan=-1).astype(np.intp)]

    moments = _stacked(intervals)
    place, values = np.concatenate(places), np.concatenate(list(map(values_of, series)))
    owner = np.repeat(np.arange(len(series)), [len(each.values) for each in series])
    time = moments.order()
    order = np.lexsort((np.isnan(values), place, time))
    order = order[place[order] != LEFT_OUT]
    again = np.flatnonzero((np.diff(time[order]) == 0) & (np.diff(place[order]) == 0)) + 1
    one, other = order[again - 1], order[again]
    # A gap yields to a value from another table, and to that of the hour after a skipped one.
    is_same = (owner[one] == owner[other]) & (moments.clock[one] == moments.clock[other])
    differs = np.where(
        np.isnan(values[other]), is_same & ~np.isnan(values[one]), values[one] != values[other]
    )
    if differs.any():
        pairs = np.sort([one[differs], other[differs]], axis=0)
        earlier, later = pairs[:, pairs[1].argmin()]
        raise _conflict(series, owner, earlier, later, int(differs.sum()))
    kept = np.delete(order, again)
    written = _stacked([each.part.moments for each in series]).take(kept)
    amounts = np.array([is_amount(each.unit) and bool(each.part.time_heading) for each in series])
    return Entries(moments.take(kept), written, place[kept], values[kept], amounts[owner[kept]])


def _conflict(
    series: Sequence[Series], owner: Indices, earlier: int, later: int, count: int
) -> InputError:
    def row(entry: int) -> int:
        part = series[owner[entry]].part
        return int(part.table.rows[part.rows[entry - np.searchsorted(owner, owner[entry])]])

    first, second = (series[owner[entry]] for entry in (earlier, later))
    is_apart = first.part.table is not second.part.table
    where = f"{first.part.table.source}, row" if is_apart else "row"
    more = f" So do {count - 1:,} more." if count > 1 else ""
    cure = ""
    if is_apart and first.name == "price":
        cure = " If one table holds sales, give it with --sales (in Python, sales=)."
    elif second.part.nodes is None and count > 1:
        cure = " If a column tells the nodes apart, name it with --column node=HEADING."
    return InputError(
        f"{second.part.table.source}, row {row(later)}, column {second.column}: it conflicts with "
        f"{where} {row(earlier)}, of the same step and node.{more}{cure}"
    )
