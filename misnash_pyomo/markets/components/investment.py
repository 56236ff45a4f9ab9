"""New capacity for plants, stores, lines and arcs. It is paid for once, and chosen with output."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components import arcs, grid, plants, storage
from misnash_pyomo.markets.declaration.algebra import IndexMap, Reference
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    Column,
    Data,
    Rule,
    TableKey,
    finite,
    not_negative,
    per_row,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.declaration.rows import Party
from misnash_pyomo.support.arrays import Floats, Indices, Mask

# The limits that investment raises.
_CAPACITIES = {
    plants.PLANTS: (plants.CAPACITY,),
    arcs.ARCS: (arcs.CAPACITY,),
    storage.STORAGE: (storage.POWER, storage.ENERGY),
    grid.LINES: (grid.LIMIT,),
}
COSTS = {t: Column(t, "investment_cost", math.nan, constant=True) for t in _CAPACITIES}
LIMITS = {t: Column(t, "investment_limit", math.inf, constant=True) for t in _CAPACITIES}
# What one new unit adds.
NEW_MINIMUM = Column(plants.PLANTS, "new_minimum", 0.0)
NEW_POWER = Column(storage.STORAGE, "new_power", 1.0)
NEW_CHARGE_POWER = Column(storage.STORAGE, "new_charge_power", math.nan)
NEW_ENERGY = Column(storage.STORAGE, "new_energy", math.nan)
NEW_LIMIT = Column(grid.LINES, "new_limit", 1.0)
NEW_CAPACITY = Column(arcs.ARCS, "new_capacity", 1.0)
_PER_UNIT = (NEW_POWER, NEW_CHARGE_POWER, NEW_ENERGY, NEW_LIMIT, NEW_CAPACITY)
TWIN = Column(arcs.ARCS, "twin", -1, refers=arcs.ARCS)


def expandable(data: Data, table: TableKey) -> Mask:
    limited = [per_row(data[column] < np.inf) for column in _CAPACITIES[table]]
    return np.isfinite(data[COSTS[table]]) & np.any(limited, axis=0)


def built_as(data: Data) -> Indices:
    """For each arc, the one whose new capacity it has: its twin, or itself."""
    return np.where(data[TWIN] < 0, np.arange(data.count(arcs.ARCS)), data[TWIN])


@np.errstate(all="ignore")
def storage_per_unit(data: Data) -> dict[str, Floats]:
    """What a new unit adds to each of a store's limits. By default its hours stay the same."""
    hours = np.nan_to_num(data[storage.ENERGY] / data[storage.POWER], posinf=0)
    return {
        "discharge": data[NEW_POWER],
        "charge": data.either(NEW_CHARGE_POWER, NEW_POWER),
        "level": np.where(np.isnan(data[NEW_ENERGY]), hours * data[NEW_POWER], data[NEW_ENERGY]),
    }


class Investment(Component):
    columns = (*COSTS.values(), *LIMITS.values(), *_PER_UNIT, NEW_MINIMUM, TWIN)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from not_negative(data, *COSTS.values(), *LIMITS.values(), *_PER_UNIT)
        yield from finite(data, *_PER_UNIT, NEW_MINIMUM)
        # Only here is it known whether a capacity is the last word.
        if data.has(plants.MINIMUM):
            most = plants.available(data)
            can_grow = np.isfinite(data[COSTS[plants.PLANTS]]) & (data[plants.AVAILABILITY] > 0)
            above = (data[plants.MINIMUM] > most) & (most >= 0) & ~can_grow
            share = " times the availability" if data.has(plants.AVAILABILITY) else ""
            yield Rule(plants.MINIMUM, above, f"must not be above the capacity{share}")
        if data.count(storage.STORAGE):
            initial, can_grow = data[storage.INITIAL], expandable(data, storage.STORAGE)
            above = (initial > np.atleast_2d(data[storage.ENERGY]).max(axis=0)) & ~can_grow
            cause = "must be finite, and not above the energy"
            yield Rule(storage.INITIAL, above | np.isinf(initial), cause)
            above = (data[storage.MINIMUM_LEVEL] > data[storage.ENERGY]) & ~can_grow
            yield Rule(storage.MINIMUM_LEVEL, above, "must not be above the energy")
            is_new = per_row((data[storage.POWER] == 0) & np.isnan(data[NEW_ENERGY]))
            cause = "needs a new_energy, since the store has no power yet to tell its hours by"
            empty = ~per_row(data[storage.ENERGY] > 0)
            yield Rule(COSTS[storage.STORAGE], can_grow & is_new & empty, cause)

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if data.has(TWIN):
            twin, grows = data[TWIN], expandable(data, arcs.ARCS)
            cause = "must name an arc with an investment_cost, and this arc must have none"
            yield Rule(TWIN, (twin >= 0) & (grows | ~grows[twin]), cause)

    def cautions(self, data: Data) -> Iterator[str]:
        for table, cost in COSTS.items():
            grows = expandable(data, table) if data.has(cost) else np.zeros(data.count(table), bool)
            if data.has(cost) and (needless := np.isfinite(data[cost]) & ~grows).any():
                yield (
                    f"The {table.row} {data.names(table)[needless.argmax()]!r} has an "
                    "investment_cost but no limit on its capacity, so nothing is built. For a new "
                    "one, give the capacity 0."
                )
            for column in filter(data.has, (LIMITS[table], *_PER_UNIT, NEW_MINIMUM)):
                if column.table == table and not data.has(cost):
                    yield f"The {column.name} of {table.name} is not used without investment_cost."

    def most_supply(self, data: Data) -> float:
        tables = (t for t in (plants.PLANTS, storage.STORAGE) if data.has(COSTS[t]))
        return math.inf if any(expandable(data, table).any() for table in tables) else 0.0

    def declare(self, model: Model) -> None:
        expansions = self._plants, self._arcs, self._storage, self._lines
        for table, expand in zip(COSTS, expansions, strict=True):
            if (chosen := expandable(model.data, table)).any():
                expand(model, model.subset(f"expandable_{table.name}", model.rows(table), chosen))

    def _plants(self, model: Model, among: IndexMap) -> None:
        output = model.variables["generation"]
        new = _new(model, plants.PLANTS, among, among.then(model.link(plants.FIRM)), output.size)
        _raise_bound(model, "capacity", "generation", among, new, model.data[plants.AVAILABILITY])
        if model.data.has(NEW_MINIMUM):
            _raise_bound(model, "minimum", "generation", among, new, -model.data[NEW_MINIMUM], -1)

    def _storage(self, model: Model, among: IndexMap) -> None:
        owner, size = among.then(model.link(storage.FIRM)), model.variables["charge"].size
        new = _new(model, storage.STORAGE, among, owner, size)
        level = model.variables["level"]
        level.upper = model.data[storage.ENERGY]
        for name, per_unit in storage_per_unit(model.data).items():
            _raise_bound(model, name, name, among, new, per_unit)
        level.upper = np.minimum(level.upper, model.data[storage.MAXIMUM_LEVEL])

    def _lines(self, model: Model, among: IndexMap) -> None:
        new = _new(model, grid.LINES, among, grid.OPERATOR, model.typical.per_node)
        for name, sign in ("forward", 1), ("backward", -1):
            _raise_bound(model, name, "flow", among, new, model.data[NEW_LIMIT], sign)
        added = model.column(NEW_LIMIT) * model["new_lines"]
        model.report("flows", limit=model["line_limit"] + added)

    def _arcs(self, model: Model, among: IndexMap) -> None:
        new = _new(model, arcs.ARCS, among, arcs.OPERATOR, model.typical.per_node)
        limited = model.maps["limited_arcs_among"]
        built = built_as(model.data)[limited.indices]
        grown = model.subset("growing_arcs", limited.source, np.isin(built, among.indices))
        places = np.searchsorted(among.indices, built[grown.indices])
        shared = model.index_map("arc_built_as", grown.source, among.source, places)
        per_unit = model.column(NEW_CAPACITY).at(grown.then(limited))
        model.constrain(model["arc_fee"].at(grown), per_unit * new.at(shared))


def _new(
    model: Model, table: TableKey, among: IndexMap, owner: Party, size: Floats | float
) -> Reference:
    data, kind, hours = model.data, table.row, model.horizon
    new = model.decision(
        f"new_{kind}_capacity", among.source, once=True, owner=owner, size=size, lower=0.0,
        upper=data[LIMITS[table]][among.indices], price_factor=hours,
    )  # fmt: skip
    price = model.parameter(
        f"{kind}_investment_cost", data[COSTS[table]][among.indices], among.source
    )
    model.cost(price * new)
    model.named[f"new_{table.name}"] = model.total(f"new_{table.name}", new, among)
    firm = "" if isinstance(owner, str) else owner
    model.report("investment", kind=kind, name=among, firm=firm, investment=new, cost=price * new)
    return new


def _raise_bound(
    model: Model,
    name: str,
    variable: str,
    among: IndexMap,
    new: Reference,
    per_unit: Floats,
    sign: int = 1,
) -> None:
    """A constraint takes the place of a variable's bound, wherever new capacity moves that."""
    block, side, chosen = model.variables[variable], "upper" if sign > 0 else "lower", among.indices
    old = sign * getattr(block, side)
    moves = np.isin(np.arange(among.target.size), chosen) & (per_unit != 0) & (old < np.inf)
    setattr(block, side, sign * np.where(moves, np.inf, old))
    value = model.multiplier(
        f"{name}_value", f"{name}_limit", among.source, row_size=block.size, lower=0.0,
        upper=np.where(moves[..., chosen], np.inf, 0.0),
    )  # fmt: skip
    room = model.parameter(f"old_{name}", np.where(moves, old, 0)[..., chosen], among.source)
    added = model.parameter(f"{name}_per_unit", per_unit[..., chosen], among.source) * new
    model.constrain(value, room + added - sign * block.whole().at(among))
