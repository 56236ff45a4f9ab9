"""A complementarity problem in which all periods have one pattern, tied by lags and a border."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from misnash_pyomo.support.arrays import Floats, Indices, Mask

_ROUNDING = 1e-13


class Vector(NamedTuple):
    """A value for each unknown: by period, and for the border, which belongs to no period."""

    periods: Floats
    border: Floats


class Marks(NamedTuple):
    """Some of a period's unknowns, and of the border's."""

    periods: Mask
    border: Mask


class Entries(NamedTuple):
    """One period's part of the Jacobian, beside the diagonal. Entries at the same place add up.

    Rows and columns count the period's unknowns, then the next period's, then the border's. One
    of the two is always the period's own. The entries listed in `varying` take their values from
    the columns of `series`, which has a row for each period.
    """

    rows: Indices
    columns: Indices
    values: Floats
    varying: Indices
    series: Floats

    def at(self, period: int) -> Floats:
        values = self.values.copy()
        values[self.varying] = self.series[period]
        return values

    def select(self, kept: Mask) -> Entries:
        still = kept[self.varying]
        varying = (np.cumsum(kept) - 1)[self.varying[still]]
        series = self.series if still.all() else self.series[:, still]
        return Entries(self.rows[kept], self.columns[kept], self.values[kept], varying, series)

    def extended(self, rows: Indices, columns: Indices, values: Floats) -> Entries:
        """With further entries that are the same in all periods."""
        rows, columns = np.append(self.rows, rows), np.append(self.columns, columns)
        return self._replace(rows=rows, columns=columns, values=np.append(self.values, values))


class Join(NamedTuple):
    """Makes `child` a next period of `parent`, with a factor on each of its rows and columns."""

    parent: int
    child: int
    rows: Floats
    columns: Floats


class Curved(NamedTuple):
    """Nonlinear terms, which read and add to only these `unknowns` of their own period.

    From the unknowns' values, `linearize` gives the terms, their derivatives on the diagonal, and
    those at `rows` and `columns`. All have a row for each period, as has a defined `start`.
    """

    unknowns: Indices
    rows: Indices
    columns: Indices
    start: Floats
    linearize: Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Program:
    """The rows are `constant + diagonal·x + entries·x + curved(x)`, in units that make ordinary
    numbers near 1. `corner` has the entries within the border.

    Each period is followed by the one after it, unless it is a parent in `joins`. So a ring has
    one join, and a tree one for each branch.

    A `dual` unknown is a constraint's multiplier. No entry ties two `simple` unknowns, or reaches
    one in the next period, so they are eliminated at once. That leaves the `kept` ones; any others
    are 0. `shared` is a hint: it marks those without which a period falls into many blocks.
    """

    constant: Vector
    diagonal: Vector
    lower: Vector
    upper: Vector
    entries: Entries
    corner: Floats
    joins: list[Join]
    dual: Marks
    simple: Mask
    kept: Mask
    shared: Mask
    curved: Curved | None = None

    @property
    def periods(self) -> int:
        return len(self.constant.periods)

    @property
    def size(self) -> int:
        """The number of unknowns in a period."""
        return len(self.simple)

    @cached_property
    def cells(self) -> tuple[Indices, Indices]:
        """The rows and columns of the entries, and then those of the curved terms."""
        rows, columns = self.entries[:2]
        if self.curved is None:
            return rows, columns
        return np.append(rows, self.curved.rows), np.append(columns, self.curved.columns)

    @cached_property
    def links(self) -> Indices:
        """The unknowns that are tied to the period before."""
        ahead = np.concatenate(self.cells) - self.size
        return np.unique(ahead[(ahead >= 0) & (ahead < self.size)])

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether these are the optimality conditions of a program whose costs are separable."""
        entries, dual = self.entries, np.concatenate([self.dual.periods, *self.dual])
        if self.curved and len(self.curved.rows):
            return False
        if (self.kept & ~self.dual.periods).any():
            return False
        if not (dual[entries.rows] | dual[entries.columns]).all():
            return False
        signs, values = np.where(dual, 1.0, -1.0), entries.values.copy()
        values[entries.varying] = (2 + np.cos(np.arange(self.periods))) @ entries.series
        values[entries.varying] /= (2 + np.cos(np.arange(self.periods))).sum()
        matrix = sparse.csr_array((signs[entries.rows] * values, entries[:2]), (len(dual),) * 2)
        corner = signs[2 * self.size :, None] * self.corner
        pairs = [(corner, corner.T), *((join.rows, join.columns) for join in self.joins)]
        return not (abs(matrix - matrix.T) > _ROUNDING * abs(matrix)).nnz and all(
            np.allclose(*pair, _ROUNDING, 0) for pair in pairs
        )

    def places(self, order: Indices) -> Indices:
        """Where each row or column of the entries is in a period's *front*.

        The front has the kept unknowns in this `order`, which ends with the links. Then come the
        next period's links, room for another set of links, and the border. The simple unknowns
        stand before the front, at negative places.
        """
        size, links, width = self.size, len(self.links), np.count_nonzero(self.simple)
        places = np.zeros(2 * size + len(self.corner), int)
        places[:size][self.simple] = np.arange(-width, 0)
        places[order] = np.arange(len(order))
        places[size + order] = places[order] + links
        places[2 * size :] = len(order) + 2 * links + np.arange(len(self.corner))
        return places

    def front_terms(self, places: Indices) -> tuple[Indices, ...]:
        """The terms of the front once the simple unknowns are eliminated: for each, a row, a
        column, a simple unknown and two entries. One past the last unknown or entry stands for 1.
        """
        rows, columns = (places[part] for part in self.cells)
        width, direct = np.count_nonzero(self.simple), np.flatnonzero((rows >= 0) & (columns >= 0))
        leaving, entering = np.flatnonzero(columns < 0), np.flatnonzero(rows < 0)
        entering = entering[np.argsort(rows[entering], kind="stable")]
        firsts = np.searchsorted(rows[entering], columns[leaving])
        counts = np.searchsorted(rows[entering], columns[leaving], "right") - firsts
        a = np.repeat(leaving, counts)
        b = entering[np.arange(len(a)) + np.repeat(firsts - np.cumsum(counts) + counts, counts)]
        return (
            np.append(rows[a], rows[direct]),
            np.append(columns[b], columns[direct]),
            np.append(columns[a] + width, np.full(len(direct), width)),
            np.append(a, direct),
            np.append(b, np.full(len(direct), len(rows))),
        )
