"""Sorts the blocks of a market's Jacobian into one period's entries, and joins between periods."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.declaration.algebra import (
    Expression,
    IndexSet,
    Reference,
    Variable,
    shape_of,
)
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.equations import Entry
from misnash_pyomo.solvers.periodic.program import Entries, Join
from misnash_pyomo.support.arrays import Floats, Indices

_ROUNDING = 1e-14
_MOST_JOINS = 2_000


class Unsuited(Exception):
    """The rows do not have the pattern of a periodic program."""


class Layout(Protocol):
    time: IndexSet | None
    size: int
    values: Values

    def in_border(self, block: Variable) -> bool: ...

    def places(self, reference: Reference, sets: Any) -> Indices: ...


class Piece(NamedTuple):
    """Entries with a row of `values` for each of `periods`, or one for all."""

    rows: Indices
    columns: Indices
    values: Floats
    periods: Indices
    children: Indices | None  # Of a lag: the period that each reaches.


def pieces_of(layout: Layout, entry: Entry, value: Expression) -> Iterator[Piece]:
    """A piece for each pattern that the entry has. `value` is in the program's units."""
    ends: Any = entry.term.target, entry.variable
    times = [
        None if layout.in_border(end.symbol) or not layout.time else end.maps[0] for end in ends
    ]
    leading = list({index.source for index in times if index})  # The set that leads to the periods.
    if len(leading) > 1:
        raise Unsuited
    sets = [*leading, *(index for index in entry.term.sets if index not in leading)]
    within = [index.size for index in sets[len(leading) :]]

    def table(numbers: Any) -> Any:
        count = len(numbers) if leading and np.ndim(numbers) == len(sets) else 1
        shape = (count, *within) if leading else shape_of(sets)
        return np.broadcast_to(numbers, shape).reshape(count, -1)

    values = table(layout.values.of(value, sets))
    cells = [table(layout.places(end, sets)) for end in ends]
    cells = [
        c + 2 * layout.size * layout.in_border(e.symbol) for c, e in zip(cells, ends, strict=True)
    ]
    # The entry belongs to the period that a lag leads to, or else to the decision's.
    ranks = [
        (t is not None, t is not None and not t.is_identity, e.symbol.weight is None)
        for t, e in zip(times, ends, strict=True)
    ]
    own = int(ranks[1] >= ranks[0])
    periods = np.zeros(1, int) if (mine := times[own]) is None else mine.indices
    children = periods if (theirs := times[1 - own]) is None else theirs.indices
    kinds = (2 * cells[0][:, 0] * (cells[1].max() + 1) + 2 * cells[1][:, 0]) + (children != periods)
    for kind in np.unique(kinds):
        chosen = np.flatnonzero(kinds == kind)
        found = [part[chosen[0] % len(part)] for part in cells]
        if is_lag := bool(kind % 2):
            found[1 - own] = found[1 - own] + layout.size
        some = values if len(values) == 1 or len(chosen) == len(values) else values[chosen]
        if some.any():
            yield Piece(
                found[0], found[1], some, periods[chosen], children[chosen] if is_lag else None
            )


def joined(pieces: list[Piece], count: int, size: int) -> tuple[Entries, list[Join]]:
    """Keeps a series only for the entries that differ between periods."""
    lags = [piece for piece in pieces if piece.children is not None]
    pieces = [piece for piece in pieces if piece.children is None]
    series = [_summed(piece.values, piece.periods, count) for piece in pieces]
    joins: list[Join] = []
    if lags:
        by_period, joins = _joins(lags, count, size)
        series.append(by_period)
    none, firsts = np.zeros(0, int), [part[0] for part in series]
    varies = [np.ptp(part, axis=0) > _ROUNDING * np.abs(part[0]) for part in series]
    series = [
        np.broadcast_to(part[:, some], (count, some.sum()))
        for part, some in zip(series, varies, strict=True)
    ]
    rows, columns = (np.concatenate([none, *(p[end] for p in pieces + lags)]) for end in (0, 1))
    values, varying = np.concatenate([[], *firsts]), np.flatnonzero(np.concatenate([[], *varies]))
    return Entries(
        rows, columns, values, varying, np.hstack([np.zeros((count, 0)), *series])
    ), joins


def _summed(values: Floats, places: Indices, count: int) -> Floats:
    """The sum of the rows of `values` at each of `count` places, or one row for all."""
    if len(values) == 1:
        uses = np.bincount(places, minlength=count)
        return values if (uses == 1).all() else uses[:, None] * values
    if np.array_equal(places, np.arange(count)):
        return values
    members = np.arange(len(places))
    return (
        sparse.csr_array((np.ones(len(places)), (places, members)), (count, len(places))) @ values
    )


def _joins(lags: list[Piece], count: int, size: int) -> tuple[Floats, list[Join]]:
    """The lags' values by period. Those for each next period must be multiples, link by link."""
    keys = [piece.periods * count + piece.children for piece in lags]  # type: ignore[operator]
    edges = np.unique(np.concatenate(keys))
    parts = [
        _summed(piece.values, np.searchsorted(edges, key), len(edges))
        for piece, key in zip(lags, keys, strict=True)
    ]
    values = np.hstack([np.broadcast_to(part, (len(edges), part.shape[1])) for part in parts])
    parents, children = np.divmod(edges, count)
    by_period = _summed(values, parents, count)
    by_period = np.broadcast_to(by_period, (count, values.shape[1]))
    irregular = np.flatnonzero((children != parents + 1) | (np.bincount(parents)[parents] > 1))
    if len(irregular) > _MOST_JOINS:
        raise Unsuited
    rows, columns = (np.concatenate([piece[end] for piece in lags]) for end in (0, 1))
    links, joins = np.where(rows >= size, rows - size, columns), []
    for edge in irregular:
        mine, whole = values[edge], by_period[parents[edge]]
        norms = np.bincount(links, whole * whole, 2 * size)
        factors = np.bincount(links, mine * whole, 2 * size) / np.where(norms > 0, norms, 1.0)
        if not np.allclose(factors[links] * whole, mine, 100 * _ROUNDING, 0):
            raise Unsuited
        joins.append(Join(int(parents[edge]), int(children[edge]), factors[:size], factors[size:]))
    return by_period, joins
