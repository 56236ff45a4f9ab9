"""A market's declarations as indexed algebra. GAMS and AMPL differ only in how they spell it."""

from collections.abc import Iterable, Sequence
from itertools import chain
from textwrap import wrap
from typing import Any, ClassVar

import numpy as np

from misnash_pyomo.formats.names import NameRule
from misnash_pyomo.formats.text import number, texts
from misnash_pyomo.markets.declaration import algebra
from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap, IndexSet, Symbol
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.support.arrays import Floats

TITLE = "A market's equilibrium as a mixed complementarity problem, written by misnash-pyomo."
# For each set that is being run through: its dummy index, and how many periods to go on from it.
PRICE = Symbol("price", ())  # What is shown after the solve.
Scope = dict[Any, tuple[str, int]]
Conditions = Sequence[tuple[IndexSet, str]]  # Each on the members of one set.
Lookups = dict[int, tuple[IndexMap, str]]  # By place in a subscript: a map, and its argument.


class IndexedWriter:
    """Writing an expression notes the `maps`, `data` and `totals` that have to be declared."""

    names: ClassVar[NameRule]
    label_rule: ClassVar[NameRule]
    spelling: ClassVar[dict[str, str]]  # A format string for each construct.
    largest: ClassVar[float] = np.inf

    def __init__(self, equations: Equations) -> None:
        self.equations, self.model = equations, equations.model
        self.title = [TITLE, *(line for note in self.model.notes for line in wrap(note, 96))]
        self.maps: dict[IndexMap, None] = {}
        self.data: dict[Symbol, Floats] = {}
        self.totals: dict[Symbol, str] = {}  # Each with its formula, in the order of need.
        self.dummies: dict[IndexSet, list[str]] = {}
        self._written: dict[Any, str] = {}
        for block in equations.variables:  # They have the first claim to their names.
            self.name(block), self.name(block.pair)
        # A subset that leaves nothing out is written as the whole set.
        self.whole = {index: index for index in self.model.sets.values()}
        for among in self.model.maps.values():
            if among.name == f"{among.source.name}_among" and among.keeps_order:
                self.whole[among.source] = self.whole[among.target]
        # GAMS keeps one list of labels for all sets, so a name has one label wherever it is used.
        given = {index: list(index.labels()) for index in self.whole.values()}
        distinct = list(dict.fromkeys(chain(*given.values())))
        legal = self.label_rule.apply(distinct)
        changed = {old: new for old, new in zip(distinct, legal, strict=True) if old != new}
        self.name_groups = {s.name: (list(map(changed.get, n, n)), n) for s, n in given.items()}
        self.labels = {s: texts(self.name_groups[whole.name][0]) for s, whole in self.whole.items()}

    def summed(self, over: Scope, conditions: Conditions, body: str) -> str:
        raise NotImplementedError

    def looked_up(self, symbol: Symbol, places: list[str], lookups: Lookups, scope: Scope) -> str:
        raise NotImplementedError

    def name(self, thing: Any, wish: str = "") -> str:
        if isinstance(thing, IndexSet):
            thing, wish = self.whole[thing], self.whole[thing].name.upper()
        if thing not in self._written:
            wish = wish or getattr(thing, "name", thing)
            self._written[thing] = self.names.apply([*self._written.values(), wish])[-1]
        return self._written[thing]

    def scope(self, sets: Iterable[IndexSet], taken: Iterable[tuple[str, int]] = ()) -> Scope:
        """A dummy index for each set, none of them taken."""
        scope, used = {}, {dummy for dummy, _ in taken}
        for index in sets:
            known = self.dummies.setdefault(whole := self.whole[index], [])
            if used.issuperset(known):
                letter = "t" if whole in self.model.time else whole.name[0]
                known.append(self.name((whole, len(known)), letter * (len(known) + 1)))
            used.add(dummy := next(dummy for dummy in known if dummy not in used))
            scope[index] = dummy, 0
        return scope

    def subscript(self, places: Sequence[str]) -> str:
        return self.spelling["subscript"].format(",".join(places)) if places else ""

    def indexed(self, thing: Any, sets: Sequence[IndexSet], suffix: str = "") -> str:
        taken: list[tuple[str, int]] = []
        for index in sets:  # A map may have one set twice.
            taken += self.scope([index], taken).values()
        return self.name(thing) + suffix + self.subscript([dummy for dummy, _ in taken])

    def leads_to(self, index: IndexMap, source: str, target: str) -> str:
        self.maps[index] = None
        return self.spelling["leads to"].format(self.name(index), source, target)

    def row(self, block: algebra.Variable) -> str:
        terms = (term for term in self.model.terms if term.target.symbol is block)
        return self._sum(block, [(term.target.maps, term.value) for term in terms])

    def setting(self, block: algebra.Variable, attribute: str) -> str:
        """A block's `lower`, `upper` or `start`. It is data over the sets along which it varies."""
        values, sets = np.broadcast_to(getattr(block, attribute), block.shape), list(block.sets)
        for axis in reversed(range(len(sets))):
            if (values == values.take([0], axis)).all():
                values, sets = values.take(0, axis), sets[:axis] + sets[axis + 1 :]
        values = np.where(np.abs(values) < self.largest, values, np.copysign(np.inf, values))
        if not sets:
            return number(values.item())
        self.data[symbol := Symbol(f"{block.name}_{attribute}", tuple(sets))] = values
        return self.text(symbol.whole(), self.scope(block.sets))

    def report(self) -> list[tuple[Any, Sequence[IndexSet], str, str]]:
        """What to work out after the solve, the prices last: sets, formula and any divisor."""
        prices, scope = self.model["prices"], self.scope((*self.model.time, self.model.nodes))
        is_ratio = isinstance(prices, algebra.Operation) and prices.operator == "/"
        last = self.text(prices, scope), self.text(prices.right, scope) if is_ratio else ""
        totals = [(total, total.sets, formula, "") for total, formula in self.totals.items()]
        return [*totals, (PRICE, list(scope), *last)]

    def text(self, value: Expression, scope: Scope, *, as_one: bool = False) -> str:
        """Text that may be a factor, or with `as_one` a divisor or either side of a power."""
        parts = [algebra.split_factor(part) for part in value.summands()]
        if len(parts) > 1 or (parts and parts[0][0] < 0):
            return f"({_joined([(f, self.text(rest * abs(f), scope)) for f, rest in parts], ' ')})"
        if isinstance(value, algebra.Constant):
            return number(value.value)
        if isinstance(value, algebra.Operation):
            if value.operator == "**" and _is_whole(value.right) and "power" in self.spelling:
                return self.spelling["power"].format(
                    *(self.text(v, scope) for v in (value.left, value.right))
                )
            left = self.text(value.left, scope, as_one=value.operator == "**")
            right = self.text(value.right, scope, as_one=value.operator != "*")
            both = left + self.spelling.get(value.operator, value.operator) + right
            return f"({both})" if as_one else both
        assert isinstance(value, algebra.Reference)
        symbol, places, lookups = value.symbol, list[str](), {}
        if isinstance(symbol, algebra.Total) and value.is_variable:
            self.totals.setdefault(symbol, self._sum(symbol, [(symbol.maps, symbol.summed)]))
        elif not isinstance(symbol, algebra.Variable) and symbol not in self.data:
            self.data[symbol] = Values()[symbol]
        for axis, index in enumerate(value.maps):
            (dummy, lead), lag = scope[index.source], self._lag(index)
            places.append(self.spelling[f"lead {lead - (lag or 0)}"].format(dummy))
            if lag is None:
                self.maps[index], lookups[axis] = None, (index, places[-1])
        return self.looked_up(symbol, places, lookups, scope)

    def _sum(self, symbol: Symbol, terms: list[tuple[Sequence[IndexMap], Expression]]) -> str:
        """Each value is added where its maps lead, and so is summed over all that leads here."""
        own, parts = self.scope(symbol.sets), []
        for maps, value in terms:
            sets = algebra.ranked(*(index.source for index in maps), *value.sets)
            if not all(index.size for index in sets):
                continue
            sources = [index.source for index in maps]
            others = [m for m in maps if self._lag(m) is None or sources.count(m.source) > 1]
            scope: Scope = {place: place for place in own.values()}  # These dummies are taken.
            scope |= {m.source: (own[m.target][0], self._lag(m) or 0) for m in {*maps} - {*others}}
            over = self.scope((index for index in sets if index not in scope), own.values())
            tests = [
                (m.source, self.leads_to(m, over[m.source][0], own[m.target][0])) for m in others
            ]
            factor, rest = algebra.split_factor(value)
            body = self.text(rest * abs(factor), scope | over)
            parts.append((factor, self.summed(over, tests, body) if over else body))
        return _joined(parts, "\n    ") or "0"

    def _lag(self, index: IndexMap) -> int | None:
        """By how many members a map goes back, if it stays in place or is the periods' lag."""
        if self.whole[index.source] is not self.whole[index.target]:
            return None
        if index.keeps_order:
            return 0
        is_lag = np.array_equal(index.indices, np.roll(index.source.itself.indices, 1))
        return 1 if is_lag and self.whole[index.source] in self.model.time else None


def _is_whole(exponent: Expression) -> bool:
    numbers = Values().of(exponent, exponent.sets)
    return bool(np.all(numbers == np.round(numbers)))


def _joined(parts: Sequence[tuple[float, str]], gap: str) -> str:
    return gap.join(f"{'+-'[factor < 0]} {text}" for factor, text in parts).removeprefix("+ ")
