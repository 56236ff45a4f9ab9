"""The terms of a market's rows, and those that follow from a cost or a constraint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    ONE,
    Constant,
    Expression,
    IndexMap,
    IndexSet,
    Reference,
    Total,
    Variable,
    ranked,
)
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.symbols import Symbols, unused
from misnash_pyomo.support.arrays import Floats

Party = IndexMap | str  # Firms, through a map to them, or the name of an account.


class Term(NamedTuple):
    """`value` is added to the row of `target`, summed over the sets that `target` lacks."""

    target: Reference
    value: Expression

    @property
    def sets(self) -> tuple[IndexSet, ...]:
        return ranked(*self.target.sets, *self.value.sets)


class Rows(Symbols):
    """No term holds a sum of variables: each such sum becomes a variable with a row of its own."""

    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.terms: list[Term] = []
        # The weight that one firm gives to another's profit, if that is ever more than 0.
        self.interests: Floats | None = None
        self.defined: dict[Total, Variable] = {}
        self.sums_across_periods = False  # Whether any derivative ran through such a sum.

    def append(self, target: Reference, value: Expression, over: Sequence[IndexSet] = ()) -> None:
        """Each summand is summed over its own sets, and counts for each member of those `over`."""
        if any(isinstance(f.symbol, Total) and f.is_variable for f in value.references):
            value = value.fold(self._as_variable, Constant)
        for part in value.summands():
            self.terms.append(Term(target, part * repeats(over, target, part)))

    def derive(
        self, amount: Expression, factor: Expression, over: Sequence[IndexSet], payer: Party | None
    ) -> None:
        """Add `factor` times the derivative of `Σ amount` to the rows of decisions.

        Those of the `payer` count it, or everyone's if there is none. Prices are taken as given.
        """
        for found in filter(lambda found: found.is_variable, amount.references):
            slope, symbol = amount.derivative(found) * factor, found.symbol
            if (
                total := symbol if isinstance(symbol, Total) else block_of(found).total
            ) is not None:
                self._derive_within(total, found.maps, slope, over, payer)
            elif block_of(found).owner is not None:
                self._count(found, slope, over, payer)

    def equate(self, block: Variable, sums: Expression) -> None:
        """Make variables equal a sum, and stand for it in other rows."""
        total = sums.references[0].symbol
        assert isinstance(total, Total)
        self.defined[total], block.total = block, total
        self.append(block.whole(), block.whole())
        self.append(Reference(block, total.maps), -total.summed, total.summed.sets)

    def _as_variable(self, found: Reference) -> Reference:
        total = found.symbol
        if not isinstance(total, Total) or not found.is_variable:
            return found
        if total not in self.defined:
            name = unused(f"total_{total.name}", self.named)
            with np.errstate(all="ignore"):
                sums = np.zeros(total.shape)
                self._at(lambda block: block.size).add(sums, total.maps, total.summed, sizes=True)
                start = np.nan_to_num(
                    self._at(lambda block: block.start)[total], posinf=0, neginf=0
                )
            size = float(np.max(sums, initial=0, where=np.isfinite(sums))) or 1.0
            sizes = {"size": size, "row_size": size, "start": start}
            block = block_of(self.define(name, f"{name}_sum", *total.sets, once=True, **sizes))
            self.equate(block, total.whole())
        return Reference(self.defined[total], found.maps)

    def _at(self, numbers: Any) -> Values:
        blocks = self.variables.values()
        return Values({b: np.broadcast_to(np.asarray(numbers(b), float), b.shape) for b in blocks})

    @cached_property
    def _payers(self) -> tuple[IndexMap, IndexMap]:
        """Maps to a copy of the firms and back, since a sum may run through the firms as well."""
        back = self.subset("payers", self.firms, np.ones(self.firms.size, bool))
        return self.index_map("firm_payer", self.firms, back.source, back.indices), back

    def _derive_within(
        self,
        total: Total,
        maps: tuple[IndexMap, ...],
        slope: Expression,
        over: Sequence[IndexSet],
        payer: Party | None,
    ) -> None:
        """The chain rule: what one more unit of each sum does, times what adds to that sum."""
        inner = [*(index.source for index in total.maps), *total.summed.sets]
        back = []
        shifts = (m for m in (*maps, *total.maps) if m.target in self.time and not m.is_identity)
        self.sums_across_periods |= any(shifts) or {*self.time} <= {*slope.sets} - {*total.sets}
        if isinstance(payer, IndexMap):
            maps, payer = (*maps, payer.then(self._payers[0])), self._payers[1]
            inner.append(payer.source)
            back = [payer] if maps[-1] is self._payers[0] else []
        sources = [index.source for index in maps]
        slope *= repeats([index for index in over if index not in sources], slope)
        is_plain = all(index.is_identity for index in maps[: len(maps) - len(back)])
        if is_plain and len(set(sources)) == len(sources) and {*slope.sets} <= {*sources}:
            effect = slope.at(*back)  # There is nothing to sum.
        else:
            sets = tuple(index.target for index in maps)
            effect = Total(f"{total.name}_effect", sets, slope, maps).whole()
        self.derive(total.summed, effect.at(*total.maps), ranked(*inner), payer)

    def _count(
        self, chosen: Reference, slope: Expression, over: Sequence[IndexSet], payer: Party | None
    ) -> None:
        owner = owner_of(chosen)
        if payer is None or owner == payer:
            self.append(chosen, slope, over)
        elif isinstance(owner, str) or isinstance(payer, str):
            return
        elif self.interests is None and payer.source is self.sets.get("payers"):
            own = slope.at(owner.then(self._payers[0]))
            self.append(chosen, own, [index for index in over if index is not payer.source])
        else:
            sets = tuple(dict.fromkeys((owner.source, payer.source)))
            pairs = owner.indices.reshape(-1, *[1] * (len(sets) - 1)), payer.indices
            weights = np.equal(*pairs) if self.interests is None else self.interests[pairs]
            if weights.any():
                self.append(chosen, self.parameter("interest", weights, *sets) * slope, over)

    def fix_empty_rows(self) -> None:
        """A balance of nothing, as at a node without a line, leaves its multiplier adrift."""
        for block in self.variables.values():
            targets = [term.target for term in self.terms if term.target.symbol is block]
            if block.weight is not None and block.whole() not in targets:
                uses = np.zeros(block.shape)
                for target in targets:
                    Values().add(uses, target.maps, ONE)
                if not uses.all():
                    block.lower = np.where(uses > 0, block.lower, 0.0)
                    block.upper = np.where(uses > 0, block.upper, 0.0)


def repeats(over: Sequence[IndexSet], *expressions: Expression) -> int:
    """How often a value counts in a sum `over` sets, for those that it does not depend on."""
    return math.prod(s.size for s in set(over) if all(s not in e.sets for e in expressions))


def block_of(reference: Reference) -> Variable:
    assert isinstance(reference.symbol, Variable)
    return reference.symbol


def owner_of(chosen: Reference) -> Party:
    owner = block_of(chosen).owner
    assert owner is not None
    if isinstance(owner, str):
        return owner
    return next(index for index in chosen.maps if index.target is owner.source).then(owner)
