"""The sets, maps, numbers, sums and variables that a market's components have named."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Container, Sequence
from itertools import count
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    ONE,
    Constant,
    Expression,
    IndexMap,
    IndexSet,
    Operand,
    Parameter,
    Reference,
    Total,
    Variable,
    expression,
    require,
    shape_of,
)
from misnash_pyomo.markets.declaration.data import FIRMS, NODES, PERIODS, Column, Data, TableKey
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.tree import SCENARIOS, tree_of
from misnash_pyomo.support.arrays import Indices, Mask

# Results are looked up under these names, also in a market that lacks the part.
_RESERVED = {
    "sales", "marginal_cost", "theta", "flow", "loop_price", "angle", "fee", "charge", "discharge",
    "spill", "level", "stored_value", "shipment", "permit_price", "emitted", "carbon_tax",
    "firm_sales", "shadow_price", "new_plants", "new_arcs", "new_storage", "new_lines",
    "nodal_price", "net_output", "trade", "change", "tail_weight", "arc_fees",
}  # fmt: skip


class Symbols:
    """`model[name]` is a variable or a named expression.

    With periods, variables and sums have them as their first set without being told to.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        self.sets: dict[str, IndexSet] = {}
        self.maps: dict[str, IndexMap] = {}
        self.named: dict[str, Expression] = {}
        self.parameters: dict[str, Parameter] = {}
        self.variables: dict[str, Variable] = {}
        # Set while a user's component declares. Its numbers are checked, and never simplified to a
        # constant, which would have no set to be summed over.
        self.is_strict = False
        self.time: tuple[IndexSet, ...] = (self.rows(PERIODS),) if data.count(PERIODS) else ()
        self.tree = tree_of(data)
        self.scenarios: tuple[IndexSet, ...] = (
            (self.rows(SCENARIOS),) if self.tree.has_scenarios else ()
        )
        self.firms, self.nodes = self.rows(FIRMS), self.rows(NODES)

    def __getitem__(self, name: str) -> Any:
        if name not in self.named and self.is_strict:
            require(False, f"This market has no {name!r}. It has {', '.join(self.named)}.")
        return self.named[name]

    def __contains__(self, name: str) -> bool:
        return name in self.named

    def index_set(self, name: str, size: int, labels: Callable[[], Sequence[str]]) -> IndexSet:
        require(name not in self.sets, f"Two sets are named {name!r}.")
        self.sets[name] = IndexSet(name, size, labels, len(self.sets))
        return self.sets[name]

    def numbered_set(self, name: str, size: int) -> IndexSet:
        row = name.removesuffix("s")
        return self.index_set(name, size, lambda: [f"{row}{k + 1}" for k in range(size)])

    def rows(self, table: TableKey | str) -> IndexSet:
        """The set of a table's rows."""
        kind = TableKey.named(table) if isinstance(table, str) else table
        if kind.name not in self.sets:
            self.index_set(kind.name, self.data.count(kind), lambda: self.data.names(kind))
        return self.sets[kind.name]

    def index_map(self, name: str, source: IndexSet, target: IndexSet, places: Indices) -> IndexMap:
        """Gives each member of `source` the member of `target` that has its number in `places`."""
        places = np.asarray(places) if len(places) else np.zeros(0, np.intp)
        if (known := self.maps.get(name)) is not None:
            same = known.source is source and known.target is target
            require(same and np.array_equal(known.indices, places), f"Two maps are named {name!r}.")
            return known
        require(
            not (self.is_strict and self.scenarios and {source, target} & {*self.time}),
            f"With scenarios the periods form a tree, which the map {name!r} would not follow.",
        )
        fits = places.shape == (source.size,) and places.dtype.kind in "iu"
        require(
            fits and places.min(initial=0) >= 0 and places.max(initial=-1) < target.size,
            f"The map {name!r} needs one of the {target.name} for each of the {source.name}.",
        )
        self.maps[name] = IndexMap(name, source, target, places.astype(np.intp, copy=False))
        return self.maps[name]

    def link(self, column: Column) -> IndexMap:
        """The map of a column that names another table's rows, such as `plant_firm`."""
        require(column.refers is not None, f"The column {column.name!r} refers to no table.")
        assert column.refers is not None
        source, target = self.rows(column.table), self.rows(column.refers)
        name = f"{column.table.row}_{column.name}"
        return self.index_map(name, source, target, self.data[column])

    def subset(self, name: str, whole: IndexSet, chosen: Mask) -> IndexMap:
        """A new set of the chosen members, as the `source` of its map into `whole`."""
        chosen = np.asarray(chosen)
        fits = chosen.shape == (whole.size,) and chosen.dtype == bool
        require(fits, f"The subset {name!r} needs True or False for each of the {whole.name}.")
        kept = np.flatnonzero(chosen)
        part = self.index_set(
            name, len(kept), lambda: np.array(whole.labels(), object)[kept].tolist()
        )
        return self.index_map(f"{name}_among", part, whole, kept)

    def previous(self, value: Expression) -> Expression:
        """The value in the period before. The last period comes before the first."""
        for periods in self.time:
            lag = IndexMap("previous", periods, periods, self.tree.previous)
            return value.at(self.maps.setdefault("previous", lag))
        return value

    @property
    def is_first(self) -> Expression:
        """1 in the first period, and 0 in the others."""
        return self.parameter("is_first", self.tree.is_first) if self.time else ONE

    def parameter(
        self, name: str, values: Any, *sets: IndexSet, mutable: bool = False
    ) -> Expression:
        """`values` have the shape of `sets`, after an axis of periods if they vary."""
        values = np.asarray(values, float)
        sets = _distinct(name, (*self.time, *sets) if values.ndim > len(sets) else sets)
        first = values.flat[0] if values.size else np.nan
        if self.is_strict:
            require(not mutable, f"{name!r} cannot be mutable: only demand is.")
        elif not mutable and first in (0, 1) and (values == first).all():
            return Constant(float(first))
        name = unused(name, self.parameters)
        self.parameters[name] = Parameter(name, sets, _fitted(name, values, sets), mutable)
        return self.parameters[name].whole()

    def column(self, column: Column, name: str | None = None) -> Expression:
        """A column of numbers as a parameter. A setting is one number."""
        require(column.is_number, f"The column {column.name!r} holds no numbers. Use link.")
        if column.key not in self.data.columns and not self.is_strict:
            return Constant(column.default or 0.0)
        if column.table.name == "settings":
            return self.parameter(name or column.name, self.data[column][..., 0])
        return self.parameter(name or column.name, self.data[column], self.rows(column.table))

    def total(self, name: str, summed: Operand, *maps: IndexMap | IndexSet) -> Reference:
        """The sums of an expression, in each period and at each place that `maps` lead to.

        A set stands for the map to itself, and so is kept. All other sets are summed over.
        """
        summed, given = expression(summed), as_maps(maps)
        if not any(index.target in self.time for index in given):
            given = (*(index.itself for index in self.time if index in summed.sets), *given)
        given = tuple(sorted(given, key=lambda index: index.target not in self.time))
        return Total(name, _distinct(name, [m.target for m in given]), summed, given).whole()

    def define(
        self, name: str, pair: str, *sets: IndexSet, once: bool = False, **rest: Any
    ) -> Reference:
        """Variables whose rows `add` fills. With `once`, one serves the whole horizon."""
        taken = name in self.named or (self.is_strict and name in _RESERVED)
        require(not taken, f"The name {name!r} is taken.")
        for word in name, pair:
            is_word = isinstance(word, str) and word.isidentifier() and word.isascii()
            is_word = is_word and not keyword.iskeyword(word) and word[0] != "_"
            require(is_word, f"The name {word!r} must be of letters, digits and underscores.")
        pairs = [block.pair for block in self.variables.values()]
        require(pair not in pairs, f"The name {pair!r} is taken.")
        sets = _distinct(name, sets if once else (*self.time, *sets))
        require(not set(sets[1:]) & set(self.time), f"The periods must come first in {name!r}.")
        for end in rest.keys() & {"lower", "upper", "start"}:
            if isinstance(given := rest[end], Expression):
                known = not given.is_variable and set(given.sets) <= set(sets)
                require(known, f"The {end} of {name!r} may hold only numbers by its own sets.")
                rest[end] = Values().spread(given, sets)
        block = Variable(name, sets, pair=pair, is_once=once, **rest)
        if self.is_strict:
            _check_numbers(block)
        self.variables[name], self.named[name] = block, block.whole()
        return block.whole()

    def _finite(self, value: Operand) -> Expression:
        """The expression, once its numbers are known to be fit for a row or a payment."""
        value = expression(value)
        for found in value.references if self.is_strict else ():
            if isinstance(found.symbol, Total):
                self._finite(found.symbol.summed)
            elif isinstance(found.symbol, Parameter):
                numbers = Values().of(found, found.sets)
                require(np.isfinite(numbers).all(), f"{found.symbol.name!r} is not always finite.")
        return value

    def _by_period(self, weight: Expression, axes: int) -> Any:
        """An expression of periods or scenarios, to multiply an array with `axes` more axes."""
        values = 1.0 if weight is ONE else Values().of(weight, weight.sets)
        return np.reshape(values, (-1,) + (1,) * axes) if np.ndim(values) else values


def as_maps(given: Sequence[IndexMap | IndexSet]) -> tuple[IndexMap, ...]:
    maps = tuple(index.itself if isinstance(index, IndexSet) else index for index in given)
    require(all(isinstance(index, IndexMap) for index in maps), "Sets or maps are needed here.")
    return maps


def unused(name: str, taken: Container[str]) -> str:
    return next(n for k in count(1) if (n := f"{name}_{k}" if k > 1 else name) not in taken)


def _distinct(name: str, sets: Sequence[IndexSet]) -> tuple[IndexSet, ...]:
    require(all(isinstance(index, IndexSet) for index in sets), f"{name!r} needs sets to span.")
    require(len(set(sets)) == len(sets), f"{name!r} has one set twice. A subset can be its copy.")
    return tuple(sets)


def _fitted(name: str, values: Any, sets: Sequence[IndexSet]) -> Any:
    try:
        return np.broadcast_to(values, shape_of(sets))
    except ValueError:
        require(False, f"{name!r} needs the shape {shape_of(sets)}, not {np.shape(values)}.")


def _check_numbers(block: Variable) -> None:
    name = block.name
    for attribute in "lower", "upper", "start", "size", "row_size":
        setattr(
            block,
            attribute,
            _fitted(name, np.asarray(getattr(block, attribute), float), block.sets),
        )
    has_room = (block.lower <= block.upper) & (block.lower < np.inf) & (block.upper > -np.inf)
    require(np.all(has_room), f"No number lies between the bounds of {name!r}.")
    sizes = block.size * block.row_size
    usable = np.isfinite(block.start + sizes) & (block.size > 0) & (sizes > 0)
    require(np.all(usable), f"{name!r} needs a finite start, and sizes that are positive.")
