"""Reads a market's declared rows as the optimality conditions of a periodic quadratic program.

Decisions become its variables, and multipliers its rows. An inequality gains a slack variable.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.algebra import (
    ONE,
    ZERO,
    Constant,
    Expression,
    IndexSet,
    Reference,
    Variable,
    shape_of,
)
from misnash_pyomo.markets.declaration.evaluation import gather, positions
from misnash_pyomo.markets.equations import Entry, Equations
from misnash_pyomo.solvers.periodic.program import Entries, Program, Variables, Vector
from misnash_pyomo.support.arrays import Floats, Indices, Mask

_ROUNDING = 1e-15


class _Layout:
    """Blocks side by side: in each period, or in the border if they have no periods."""

    def __init__(
        self, blocks: Iterable[Variable], time: Sequence[IndexSet], width: int = 0, border: int = 0
    ) -> None:
        self.periods = shape_of(time)[0]
        self.width, self.border = width, border
        self.parts: dict[Variable, slice] = {}
        self.in_border: set[Variable] = set()
        for block in blocks:
            size = math.prod(block.shape)
            if time and time[0] not in block.sets:
                self.in_border.add(block)
                self.parts[block] = slice(self.border, self.border + size)
                self.border += size
            else:
                self.parts[block] = slice(self.width, self.width + size // self.periods)
                self.width += size // self.periods

    def zeros(self) -> Vector:
        return Vector(np.zeros((self.periods, self.width)), np.zeros(self.border))

    def view(self, vector: Vector, block: Variable) -> Floats:
        part = self.parts[block]
        found = vector.border[part] if block in self.in_border else vector.periods[:, part]
        return found.reshape(block.shape)


def has_potential(equations: Equations) -> bool:
    """Whether the rows are linear, each decision's cost is its own, and lags are of one period."""
    model = equations.model
    time = model.time[0] if model.time else None
    for block in equations.variables:
        is_total = block.weight is None and block.owner is None
        if time in block.sets[1:] or (is_total and block.name != "total_sales"):
            return False
    for term, variable, value in equations.entries:
        row, column = _block(term.target), _block(variable)
        if value.variables or (row.weight is not None and column.weight is not None):
            return False
        is_cost = row.weight is None and column.weight is None
        if is_cost and variable != term.target and "total_sales" not in (row.name, column.name):
            return False
        for reference in term.target, variable:
            for index in reference.maps:
                if time not in (index.source, index.target) or index.is_identity:
                    continue
                is_lag = index.source is index.target and _block(reference).weight is None
                earlier = np.roll(np.arange(index.source.size), 1)
                both_timed = time in row.sets and time in column.sets
                if not (is_lag and both_timed and np.array_equal(index.indices, earlier)):
                    return False
    return True


class Potential:
    """For a market with linear demand, at its problem's present parameters."""

    def __init__(self, problem: MarketProblem) -> None:
        self._problem, self._model = problem, problem.equations.model
        equations, time = problem.equations, self._model.time
        self._values = problem.values(problem.start)
        self._lower, self._upper = equations.split(problem.lower), equations.split(problem.upper)
        blocks = equations.variables
        # The bilateral design's total sales are both: their row defines them.
        self._totals = [b for b in blocks if b.weight is None and b.owner is None]
        multipliers = [block for block in blocks if block.weight is not None]
        self._rows = _Layout(multipliers + self._totals, time)
        self._columns = columns = _Layout((b for b in blocks if b.weight is None), time)
        signed = (
            block for block in multipliers if np.all(block.lower == 0) and np.any(block.upper)
        )
        self._slacks = _Layout(signed, time, columns.width, columns.border)
        columns.width, columns.border = self._slacks.width, self._slacks.border
        self._limits: dict[Variable, Floats] = {}

    def program(self) -> Program:
        columns, rows, values = self._columns, self._rows, self._values
        curvature, cost, lower, upper = (columns.zeros() for _ in Variables._fields)
        right = rows.zeros()
        for block in columns.parts:
            columns.view(lower, block)[:] = getattr(self._lower, block.name)
            columns.view(upper, block)[:] = getattr(self._upper, block.name)
        for block in self._totals:
            fall = self._model.duration * self._model["price_drop"]
            columns.view(curvature, block)[:] = values.of(fall, block.sets)
        for target, value in self._model.terms:
            block, constant = _block(target), _at_origin(value)
            if constant != ZERO and 0 not in block.shape:
                sums = rows.view(right, block) if block in rows.parts else columns.view(cost, block)
                values.add(sums, target.maps, constant)
        for block in rows.parts:
            rows.view(right, block)[:] *= -self._row_factor(block)
        decisions = columns.parts.keys() - rows.parts.keys()
        # A slack is its row's whole sum, so a huge limit is only a far bound, and rounds nothing.
        for block in self._slacks.parts:
            self._limits[block] = limit = rows.view(right, block).copy()
            self._slacks.view(lower, block)[:], rows.view(right, block)[:] = limit, 0.0
            self._slacks.view(upper, block)[:] = block.upper
        for term, variable, value in self._problem.equations.entries:
            if variable.symbol is term.target.symbol and variable.symbol in decisions:
                values.add(columns.view(curvature, variable.symbol), variable.maps, value)

        shared, corner = rows.zeros(), np.zeros((rows.border, columns.border))
        pieces = list(self._entries(shared))
        for block, part in self._slacks.parts.items():
            places = np.r_[rows.parts[block]], np.r_[part]
            if block in rows.in_border:
                corner[places] = -1.0
            else:
                pieces.append((*places, np.full((1, len(places[0])), -1.0)))
        variables, border = map(Variables._make, zip(curvature, cost, lower, upper, strict=True))
        return Program(
            variables, border, right, _joined(pieces, rows.periods), corner, shared.periods[0] > 0
        )

    def point(self, x: Vector, y: Vector) -> Floats:
        """The program's solution as a point of the problem."""
        point = np.empty(self._problem.size)
        blocks = self._problem.equations.split(point)
        for block in self._problem.equations.variables:
            found = getattr(blocks, block.name)
            if block.weight is None:
                found[:] = self._columns.view(x, block)
            else:
                np.multiply(self._rows.view(y, block), self._row_factor(block), out=found)
            if block in self._slacks.parts:
                found[self._slacks.view(x, block) > self._limits[block]] = 0.0
        return np.clip(point, self._problem.lower, self._problem.upper, out=point)

    def _row_factor(self, block: Variable) -> Any:
        """Takes the durations out of a row, and voids it where its multiplier is fixed."""
        return ~_void(block) / self._values.of(block.weight or ONE, block.sets)

    def _entries(self, shared: Vector) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Rows, columns, and coefficients for one or all periods. Marks the rows that tie firms."""
        rows, columns, time = self._rows, self._columns, self._model.time
        for entry in self._problem.equations.entries:
            target, variable = entry.term.target, entry.variable
            if target.symbol not in rows.parts or variable.symbol not in columns.parts:
                continue
            sets = [index for index in entry.term.sets if index not in time]
            row, column = self._places(rows, target, sets), self._places(columns, variable, sets)
            coefficients = self._coefficients(entry, sets)
            if target.symbol in rows.in_border:
                row += 2 * rows.width
            elif self._model.firms in sets and self._model.firms not in target.symbol.sets:
                shared.periods[0, row] = 1.0
            if variable.symbol in columns.in_border:
                column += columns.width
            elif time and not variable.maps[0].is_identity:
                row, coefficients = row + rows.width, np.roll(coefficients, -1, axis=0)
            yield row, column, coefficients

    def _places(self, layout: _Layout, reference: Reference, sets: list[IndexSet]) -> Indices:
        maps = [index for index in reference.maps if index.source in sets]
        within = np.broadcast_to(positions(maps, sets), shape_of(sets))
        return within.ravel() + layout.parts[_block(reference)].start

    def _coefficients(self, entry: Entry, sets: list[IndexSet]) -> Floats:
        term, block = entry.term, _block(entry.term.target)
        found = self._values.of(entry.value / (block.weight or ONE), term.sets)
        if (void := _void(block)).any():
            found = found * ~gather(np.broadcast_to(void, block.shape), term.target.maps, term.sets)
        found = np.asarray(found)
        periods = len(found) if self._model.time and found.ndim else 1
        shape = (periods, *(index.size for index in sets)) if self._model.time else shape_of(sets)
        return np.broadcast_to(found, shape).reshape(periods, -1)


def _block(reference: Reference) -> Variable:
    return cast(Variable, reference.symbol)


def _void(block: Variable) -> Mask:
    return np.equal(block.lower, block.upper) & (block.weight is not None)


def _at_origin(value: Expression) -> Expression:
    return value.fold(lambda found: ZERO if isinstance(found.symbol, Variable) else found, Constant)


def _joined(pieces: list[tuple[Indices, Indices, Floats]], periods: int) -> Entries:
    """Keeps a series only for the entries that differ between periods."""
    rows, columns, coefficients = zip(*pieces, strict=True)
    varies = [np.ptp(part, axis=0) > _ROUNDING * np.abs(part[0]) for part in coefficients]
    series = [
        np.broadcast_to(part[:, some], (periods, some.sum()))
        for part, some in zip(coefficients, varies, strict=True)
    ]
    values = np.concatenate([part[0] for part in coefficients])
    return Entries(
        np.concatenate(rows),
        np.concatenate(columns),
        values,
        np.flatnonzero(np.concatenate(varies)),
        np.hstack(series),
    )
