"""Joins the series of a history by time and node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.learning.estimation.histories.resolution import (
    floored,
    length_text,
    step_length,
    to_one_clock,
)
from misnash_pyomo.learning.estimation.histories.series import Series
from misnash_pyomo.learning.estimation.histories.times import HOUR, Moments
from misnash_pyomo.learning.estimation.histories.zones import EVERY_NODE, LEFT_OUT
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.table import quoted
from misnash_pyomo.tables.time_spellings import DAY


class Entries(NamedTuple):
    """The values of one quantity. `place` is the node, after a block of nodes for each period."""

    moments: Moments
    place: Indices
    values: Floats


class Joined(NamedTuple):
    """`times` are distinct and in order, and `step` indexes them."""

    times: Moments
    step: Indices
    place: Indices
    price: Floats
    sales: Floats
    extra: dict[str, Floats]


def join(series: Sequence[Series], places: Sequence[Indices]) -> Joined:
    """Prices and sales at the longer of their steps, and the other series at the same times."""
    is_plain = len({id(each.part) for each in series}) == 1 and not series[0].part.time_heading
    lengths = [0.0 if is_plain else step_length(each) for each in series]
    to_one_clock(series, lengths)

    def members(name: str, *, is_extra: bool) -> list[int]:
        return [k for k, s in enumerate(series) if (s.name, s.is_extra) == (name, is_extra)]

    def gathered(chosen: list[int]) -> Entries:
        return _distinct([series[k] for k in chosen], [places[k] for k in chosen])

    def longest(chosen: list[int]) -> tuple[float, float]:
        """The longest step among these series, and when one such step starts."""
        k = max(chosen, key=lengths.__getitem__)
        return lengths[k], float(series[k].part.moments.clock[:1].sum())

    priced, sold = members("price", is_extra=False), members("sales", is_extra=False)
    step = longest(priced + sold)
    main = [gathered(chosen) for chosen in (priced, sold) if chosen]
    if sold:
        shortest = min(filter(None, (lengths[k] for k in priced + sold)), default=0)
        is_energy = all(words.ENERGY.search(series[k].column) for k in sold)
        own = longest(sold)[0]
        if shortest < step[0]:
            main = [_averaged(entries, *step) for entries in main]
            if is_energy and own:
                main[1] = main[1]._replace(values=main[1].values * step[0] / own)
            warn(
                "Prices and sales have steps of different lengths, and were brought to steps of "
                f"{length_text(step[0])}: each is a mean, or for energy a sum."
            )
        if is_energy and 0 < step[0] < HOUR:
            warn(
                f"The sales {quoted(series[sold[0]].column)} are energy per "
                f"{length_text(step[0])}, and a market's quantities are rates. Slopes are per "
                "unit of that energy."
            )

    moments = _stacked([entries.moments for entries in main])
    _, first, time = np.unique(moments.order(), return_index=True, return_inverse=True)
    place = np.concatenate([entries.place for entries in main])
    width = int(place.max(initial=0)) + 1
    keys, entry = np.unique(time * width + place, return_inverse=True)
    price, sales = np.full((2, len(keys)), np.nan)
    for target, entries, where in zip(
        (price, sales), main, np.split(entry, [len(main[0].place)]), strict=False
    ):
        target[where] = entries.values
    joined = Joined(moments.take(first), keys // width, keys % width, price, sales, {})
    for name in dict.fromkeys(each.name for each in series if each.is_extra):
        chosen = members(name, is_extra=True)
        joined.extra[name] = _looked_up(
            gathered(chosen), longest(chosen), joined, step, is_text=bool(series[chosen[0]].labels)
        )
    return joined


def _stacked(moments: Sequence[Moments]) -> Moments:
    return (
        moments[0]
        if len(moments) == 1
        else Moments(*map(np.concatenate, zip(*moments, strict=True)))
    )


def _distinct(series: Sequence[Series], places: Sequence[Indices]) -> Entries:
    """The entries of several series, once each. Two that disagree are refused."""
    labels = sorted({label for each in series for label in each.labels})

    def values_of(each: Series) -> Floats:
        if not each.labels:
            return each.values
        codes = np.append(np.searchsorted(labels, each.labels), np.nan)
        return codes[np.nan_to_num(each.values, nan=-1).astype(np.intp)]

    moments = _stacked([each.part.moments for each in series])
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
    return Entries(moments.take(kept), place[kept], values[kept])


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


def _averaged(entries: Entries, length: float, origin: float, *, is_text: bool = False) -> Entries:
    """The mean of the values that there are in each longer step; of text, the first."""
    moments = floored(entries.moments, length, origin)
    time = np.unique(moments.order(), return_inverse=True)[1]
    keys = time * (entries.place.max(initial=0) + 1 - EVERY_NODE) + entries.place
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    known = ~np.isnan(entries.values)
    with np.errstate(invalid="ignore"):
        means = np.bincount(group, np.nan_to_num(entries.values)) / np.bincount(group, known)
    return Entries(
        moments.take(first), entries.place[first], entries.values[first] if is_text else means
    )


def _looked_up(
    entries: Entries,
    own_step: tuple[float, float],
    joined: Joined,
    step: tuple[float, float],
    *,
    is_text: bool,
) -> Floats:
    """A series at the joined entries. One with longer steps holds throughout each of them."""
    times = joined.times
    if own_step[0] != step[0] or step[0] >= DAY:
        longer = max(own_step, step, key=lambda each: each[0])
        entries, times = _averaged(entries, *longer, is_text=is_text), floored(times, *longer)
    count = len(times.clock)
    time = np.unique(_stacked([times, entries.moments]).order(), return_inverse=True)[1]
    width = max(joined.place.max(initial=0), entries.place.max(initial=0)) + 1 - EVERY_NODE
    keys = time[count:] * width + entries.place
    order = np.argsort(keys)
    keys, values = np.append(keys[order], np.iinfo(np.intp).max), entries.values[order]
    found = np.full(len(joined.step), np.nan)
    for place in EVERY_NODE, joined.place:
        wanted = time[joined.step] * width + place
        at = np.searchsorted(keys, wanted)
        found[keys[at] == wanted] = values[at[keys[at] == wanted]]
    return found
