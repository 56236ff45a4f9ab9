"""Leaves out limits that tie periods, such as ramps, until a solution breaks them.

The cost of a step grows with the cube of the links, and most such limits never bind.
"""

from dataclasses import replace

import numpy as np

from misnash_pyomo.solvers.periodic.program import Program, Vector
from misnash_pyomo.support.arrays import Floats

_FEWEST = 20  # With fewer limits, solving again costs more than leaving them out saves.
_NEAR = 0.8  # A limit of which this share is used comes in with those that are broken.
_MOST_ROUNDS = 4


class Limits:
    """A limit is a link that is an inequality, or an equation with a two-way slack at no cost."""

    def __init__(self, program: Program) -> None:
        size, (rows, columns), entries = program.size, program.cells, program.entries
        lower, upper, constant, diagonal = (
            v.periods for v in (program.lower, program.upper, program.constant, program.diagonal)
        )
        self._program, self._rounds, self._out = program, 0, np.zeros(0, int)
        self._rows = links = program.links[program.dual.periods[program.links]]
        if len(links) < _FEWEST:
            return
        bent = np.isin(np.arange(size), program.curved.unknowns if program.curved else ())
        is_slack = program.simple & ~bent & (np.bincount(columns, minlength=size)[:size] == 1)
        is_slack &= np.bincount(rows, minlength=size)[:size] == 1
        single = np.flatnonzero(np.isin(entries.rows, links) & (entries.columns < size))
        single = np.setdiff1d(single[is_slack[entries.columns[single]]], entries.varying)
        slacks = entries.columns[single]
        costs = constant[:, slacks].any(axis=0) | diagonal[:, slacks].any(axis=0)
        single = single[~costs & (lower[:, slacks] < 0).any(axis=0)]
        slack, factor = np.full(size, -1), np.ones(size)
        slack[entries.rows[single]] = entries.columns[single]
        factor[entries.rows[single]] = -entries.values[single]

        low, high, has_slack = lower[:, links], upper[:, links], slack[links] >= 0
        void, floor = (low == 0) & (high == 0), np.where(has_slack, -np.inf, 0.0)
        fits = (void | ((low == floor) & (high == np.inf))).all(axis=0)
        fits &= ~(diagonal[:, links].any(axis=0) | bent[links])
        self._rows, self._void = links[fits], void[:, fits]
        self._slacks, self._factors = slack[self._rows], factor[self._rows]
        self._lower = np.where(self._slacks >= 0, lower[:, self._slacks], 0.0)
        self._upper = np.where(self._slacks >= 0, upper[:, self._slacks], np.inf)
        self._out = np.arange(len(self._rows) * (len(self._rows) >= _FEWEST))

    def __bool__(self) -> bool:
        """Whether any are left out."""
        return len(self._out) > 0

    def relaxed(self) -> Program:
        """The program without those. If that is all of it, it is handed over for good."""
        program = self._program
        if not self:
            del self._program
            return program
        gone = np.append(self._rows[self._out], self._slacks[self._out])
        left = ~np.isin(np.arange(program.size), gone)
        return replace(program, simple=program.simple & left, kept=program.kept & left)

    def admit(self, x: Vector | None) -> None:
        """Bring in the limits that `x` breaks or nearly does, or without it all."""
        self._rounds += 1
        if not self or x is None or self._rounds > _MOST_ROUNDS:
            self._out = self._out[:0]
            return
        needed, lower, upper = self._needed(x), self._lower, self._upper
        middle = np.clip(0.0, lower, upper) * (1 - _NEAR)
        near = (needed < middle + _NEAR * lower) | (needed > middle + _NEAR * upper)
        near = (near | (x.periods[:, self._rows] != 0)) & ~self._void
        self._out = self._out[~near.any(axis=0)[self._out]]

    def complete(self, x: Vector) -> bool:
        """Fill in the slacks that were left out. Returns whether `x` keeps within their limits."""
        if not self:
            return True
        needed, out = self._needed(x), self._out
        within = np.clip(needed, self._lower, self._upper)
        filled = out[self._slacks[out] >= 0]
        x.periods[:, self._slacks[filled]] = within[:, filled]
        return bool(((within == needed) | self._void)[:, out].all())

    def _needed(self, x: Vector) -> Floats:
        """The value that each slack must have, or an inequality's own."""
        program, size = self._program, self._program.size
        rows, columns = program.entries[:2]
        mine = np.isin(rows % size, self._rows) & (rows < 2 * size)
        entries = program.entries.select(mine & ~np.isin(columns, self._slacks))
        values = np.tile(entries.values, (program.periods, 1))
        values[:, entries.varying] = entries.series
        known = np.hstack([x.periods, np.tile(x.border, (program.periods, 1))])
        values *= known[:, entries.columns - size * (entries.columns >= size)]
        own, ahead = (values @ (entries.rows[:, None] == self._rows + n) for n in (0, size))
        follows = ~np.isin(np.arange(program.periods - 1), [j.parent for j in program.joins])
        own[1:] += ahead[:-1] * follows[:, None]
        for join in program.joins:
            own[join.child] += join.rows[self._rows] * ahead[join.parent]
        return (own + program.constant.periods[:, self._rows]) / self._factors
