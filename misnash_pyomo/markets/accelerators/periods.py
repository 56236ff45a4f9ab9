"""Reads a market's declared rows as a periodic program, whatever components they come from."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from misnash_pyomo.markets.accelerators.pieces import Piece, Unsuited, joined, pieces_of
from misnash_pyomo.markets.backends.problem import MarketProblem
from misnash_pyomo.markets.declaration.algebra import (
    ONE,
    ZERO,
    Constant,
    Expression,
    Parameter,
    Reference,
    Variable,
    shape_of,
)
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.equations import Entry
from misnash_pyomo.solvers.periodic.program import Curved, Marks, Program, Vector
from misnash_pyomo.support.arrays import Floats, Indices

_SAMPLE = 50  # Periods from which the typical cost is judged.


class Periods:
    """For the problem's present parameters and bounds. Raises `Unsuited` if it has no such form.

    Each block of variables is a run of a period's unknowns, or of the border's if it has no period.
    """

    def __init__(self, problem: MarketProblem) -> None:
        self._problem, self._equations = problem, problem.equations
        self._model = model = problem.equations.model
        self.time = model.time[0] if model.time else None
        self.count, self.values = shape_of(model.time)[0], problem.values(problem.start)
        self.parts: dict[Variable, slice] = {}
        self._sizes = [0, 0]
        for block in self._equations.variables:
            if self.time in block.sets[1:]:
                raise Unsuited
            first = self._sizes[outer := self.in_border(block)]
            self._sizes[outer] += math.prod(block.shape) // (1 if outer else self.count)
            self.parts[block] = slice(first, self._sizes[outer])
        self.size = self._sizes[0]
        self._terms = [t for t in model.terms if 0 not in shape_of(t.sets)]
        self._entries = [e for e in self._equations.entries if 0 not in shape_of(e.term.sets)]
        self._curved = dict.fromkeys(e.term for e in self._entries if e.value.variables)
        self._units: dict[Variable, tuple[Expression, Expression]] = {}
        self._duals: set[Variable] = set()

    def in_border(self, block: Variable) -> bool:
        return self.time is not None and self.time not in block.sets

    def _zeros(self) -> Vector:
        return Vector(np.zeros((self.count, self.size)), np.zeros(self._sizes[1]))

    def _view(self, vector: Vector, block: Variable) -> Floats:
        part = self.parts[block]
        found = vector.border[part] if self.in_border(block) else vector.periods[:, part]
        return found.reshape(block.shape)

    def _unit(self, block: Variable, of_row: bool = False) -> Any:
        return self.values.of(self._units[block][of_row], block.sets)

    def scaled(self, x: Floats) -> Vector:
        """A point of the problem as one of the program."""
        vector, blocks = self._zeros(), self._equations.split(x)
        for block in self.parts:
            np.divide(getattr(blocks, block.name), self._unit(block), out=self._view(vector, block))
        return vector

    def point(self, vector: Vector) -> Floats:
        """A point of the program as one of the problem."""
        x = np.empty(self._problem.size)
        blocks = self._equations.split(x)
        for block in self.parts:
            np.multiply(
                self._view(vector, block), self._unit(block), out=getattr(blocks, block.name)
            )
        return np.clip(x, self._problem.lower, self._problem.upper, out=x)

    def program(self) -> Program:
        constant, diagonal, values = self._zeros(), self._zeros(), self.values
        for term in self._terms:
            if term not in self._curved and (value := term.value.at_origin()) != ZERO:
                values.add(self._view(constant, _block(term.target)), term.target.maps, value)
        self._choose_units(constant)
        for block in self.parts:
            self._view(constant, block)[:] /= self._unit(block, of_row=True)

        pieces: list[Piece] = []
        corner = np.zeros((self._sizes[1],) * 2)
        for entry in (e for e in self._entries if e.term not in self._curved):
            (target, _), variable, value = entry.term, entry.variable, self._in_units(entry)
            sets = entry.term.sets
            if variable == target:
                # A sum over a set that the derivative lacks still counts each of its members.
                lacking = {*sets} - {*value.sets, *target.sets}
                value *= math.prod(index.size for index in lacking)
                values.add(self._view(diagonal, _block(target)), target.maps, value)
            elif self.in_border(_block(target)) and self.in_border(_block(variable)):
                ends = (self.places(found, sets) for found in (target, variable))
                *cells, numbers = np.broadcast_arrays(*ends, values.spread(value, sets))
                np.add.at(corner, tuple(cells), numbers)
            else:
                pieces += pieces_of(self, entry, value)
        entries, joins = joined(pieces, self.count, self.size)

        dual, kept, shared = (Marks(*(np.zeros(n, bool) for n in self._sizes)) for _ in range(3))
        for mask, blocks in (dual, self._duals), (kept, self._kept()), (shared, self._shared()):
            for block in blocks:
                mask[self.in_border(block)][self.parts[block]] = True
        ahead = np.concatenate(entries[:2]) - self.size
        kept.periods[ahead[(ahead >= 0) & (ahead < self.size)]] = True
        return Program(
            constant, diagonal, self.scaled(self._problem.lower), self.scaled(self._problem.upper),
            entries, corner, joins, dual, ~kept.periods, kept.periods, shared.periods,
            self._curved_terms() if self._curved else None,
        )  # fmt: skip

    def places(self, reference: Reference, sets: Any) -> Indices:
        """Where a reference leads within its period or the border, with an axis for each set."""
        maps = [index for index in reference.maps if index.target is not self.time]
        return np.array(
            positions(maps, sets) + self.parts[_block(reference)].start, ndmin=len(sets)
        )

    def _kept(self) -> set[Variable]:
        """The blocks that are no decisions, and so many others that no entry ties the rest."""
        kept = {block for block in self.parts if block.weight is not None or block.owner is None}
        for term, variable, _ in self._entries:
            pair = _block(term.target), _block(variable)
            if variable != term.target and not any(b in kept or self.in_border(b) for b in pair):
                kept.add(min(pair, key=lambda block: math.prod(block.shape)))
        return kept

    def _shared(self) -> set[Variable]:
        """The rows that sum over the firms."""
        firms = self._model.firms
        rows = (_block(term.target) for term in self._terms if firms in term.sets)
        return {block for block in rows if firms not in block.sets}

    def _choose_units(self, constant: Vector) -> None:
        """A variable's unit times its row's is one sum of money, which keeps any symmetry.

        A multiplier's unit takes the durations out of its constraint.
        """
        model, values = self._model, self.values
        sizes = {block: self._steady(block, block.size) for block in self.parts}
        hours = float(np.mean(values.of(model.weight, model.time)))
        sample = slice(None, None, 1 + self.count // _SAMPLE)
        costs = [
            np.abs(self._view(constant, block)[sample if self.time else ...]).ravel()
            for block in self.parts
            if block.weight is None and block.owner is not None and not self.in_border(block)
        ]
        paid = np.concatenate([np.zeros(0), *costs])
        price = np.median(paid[paid > 0]) if paid.any() else model.typical.price * hours
        money = float(_power_of_two(price) * _power_of_two(model.typical.per_node))
        level = float(_power_of_two(price / model.typical.price))
        for block, size in sizes.items():
            if block.weight is not None:
                self._duals.add(block)
                unit = size * (level if block.weight != ONE else level / _power_of_two(hours))
                self._units[block] = unit / block.weight, block.weight * money / unit
            elif block.owner is not None:
                self._units[block] = size, Constant(money) / size
            else:
                row = self._steady(block, block.row_size)
                if (ratio := self._ratio(block)) is not None:
                    self._duals.add(block)
                    size = Constant(money) / (ratio * row)
                self._units[block] = size, row

    def _steady(self, block: Variable, sizes: Any) -> Expression:
        """Typical sizes that are the same in all periods, and rescale without rounding."""
        if np.ndim(sizes) == 0:
            return Constant(float(_power_of_two(sizes)))
        sizes, sets = np.broadcast_to(sizes, block.shape), block.sets
        if self.time in sets:
            sizes, sets = sizes.mean(axis=0), sets[1:]
        return Parameter("unit", sets, _power_of_two(sizes).reshape(shape_of(sets))).whole()

    def _ratio(self, block: Variable) -> Expression | None:
        """What would make a defined variable the multiplier of its own row, as a node's total sales
        are once they are multiplied by the slope.
        """
        column, row = np.zeros((2, *block.shape))
        for term, variable, value in self._entries:
            for found, sums in (variable, column), (term.target, row):
                if found.symbol is block and variable.symbol is not term.target.symbol:
                    if term in self._curved:
                        return None
                    where = np.broadcast_to(positions(found.maps, term.sets), shape_of(term.sets))
                    numbers = self.values.spread(value, term.sets)
                    sums += np.bincount(where.ravel(), numbers.ravel(), sums.size).reshape(
                        sums.shape
                    )
        ratio = np.where(column == 0, 1.0, -column / np.where(row == 0, np.nan, row))
        is_usable = column.any() and ((ratio > 0) & (ratio < np.inf)).all()
        return Parameter("ratio", block.sets, ratio).whole() if is_usable else None

    def _in_units(self, entry: Entry) -> Expression:
        target, variable = entry.term.target, entry.variable
        unit = self._units[_block(variable)][0].at(*variable.maps)
        return entry.value * (unit / self._units[_block(target)][1].at(*target.maps))

    def _curved_terms(self) -> Curved:
        entries = [entry for entry in self._entries if entry.term in self._curved]
        references = [found for e in entries for found in (e.term.target, e.variable)]
        for found in references:
            timed = [index for index in found.maps if self.time in (index.source, index.target)]
            if self.time and timed != [self.time.itself]:
                raise Unsuited
        blocks = list(dict.fromkeys(map(_block, references)))
        unknowns = np.concatenate([np.r_[self.parts[block]] for block in blocks])
        cuts = np.cumsum([len(np.r_[self.parts[block]]) for block in blocks])[:-1]
        derivatives = [(entry, self._in_units(entry)) for entry in entries]
        others = [(e, value) for e, value in derivatives if e.variable != e.term.target]
        cells = [np.zeros((2, 0), int)]
        for (term, variable, _), _ in others:
            sets = [index for index in term.sets if index is not self.time]
            ends = (self.places(found, sets) for found in (term.target, variable))
            cells.append(np.array([np.broadcast_to(end, shape_of(sets)).ravel() for end in ends]))

        def side_by_side(parts: Any) -> Floats:
            columns = (part.reshape(self.count, -1) for part in parts)
            return np.hstack([np.zeros((self.count, 0)), *columns])

        def linearize(x: Floats) -> tuple[Floats, Floats, Floats]:
            values = Values(self.values)
            for block, part in zip(blocks, np.split(x, cuts, axis=1), strict=True):
                values[block] = part.reshape(block.shape) * self._unit(block)
            rows, slopes = ({block: np.zeros(block.shape) for block in blocks} for _ in range(2))
            for target, value in self._curved:
                values.add(rows[_block(target)], target.maps, value)
            for ((target, _), variable, _), value in derivatives:
                if variable == target:
                    values.add(slopes[_block(target)], target.maps, value)
            return (
                side_by_side(rows[block] / self._unit(block, of_row=True) for block in blocks),
                side_by_side(slopes.values()),
                side_by_side(values.spread(value, entry.term.sets) for entry, value in others),
            )

        start = side_by_side(self.values[block] / self._unit(block) for block in blocks)
        rows, columns = np.hstack(cells)
        return Curved(unknowns, rows, columns, start, linearize)


def _block(reference: Reference) -> Variable:
    return cast(Variable, reference.symbol)


def _power_of_two(values: Any) -> Any:
    return np.exp2(np.round(np.log2(values)))
