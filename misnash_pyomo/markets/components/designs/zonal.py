"""The zonal design: a pool in which each zone has one price, and the market sees no lines."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.components import arcs, grid, investment
from misnash_pyomo.markets.components.designs.pool import Pool
from misnash_pyomo.markets.components.setup import DESIGN
from misnash_pyomo.markets.declaration.algebra import IndexMap
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    NODES,
    Column,
    Data,
    Rule,
    TableKey,
    not_negative,
    repeated,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats, Indices, Mask

ZONES = TableKey("zones", "zone")
ZONE = Column(NODES, "zone", -1, refers=ZONES, names_rows=True)
BORDERS = TableKey("borders", "border")
SOURCE = Column(BORDERS, "from", refers=ZONES)
TARGET = Column(BORDERS, "to", refers=ZONES)
CAPACITY = Column(BORDERS, "capacity")


class Borders(NamedTuple):
    """Each pair of zones that may trade, with the most that goes each way."""

    source: Indices
    target: Indices
    forth: Floats
    back: Floats


def borders(data: Data) -> Borders:
    """A direction that is not listed has the sum of the limits of the lines that cross there."""
    zone, listed = data[ZONE], data.count(BORDERS)
    source = np.r_[data[SOURCE], zone[data[grid.SOURCE]]]
    target = np.r_[data[TARGET], zone[data[grid.TARGET]]]
    ends = np.sort([source, target], axis=0)
    pairs = np.unique(ends[:, source != target], axis=1)
    periods = np.broadcast_shapes(data[CAPACITY].shape[:-1], data[grid.LIMIT].shape[:-1])
    limits = np.zeros((2, *periods, pairs.shape[1]))
    for k, pair in enumerate(pairs.T):
        crosses = (pair == ends.T).all(axis=1)
        limits[..., k] = data[grid.LIMIT][..., crosses[listed:]].sum(axis=-1)
        for row in np.flatnonzero(crosses[:listed]):
            limits[int(source[row] > target[row]), ..., k] = data[CAPACITY][..., row]
    return Borders(*pairs, *limits)


def within_zones(data: Data) -> Mask:
    """The arcs that the market does not see."""
    return data[ZONE][data[arcs.SOURCE]] == data[ZONE][data[arcs.TARGET]]


class Zones(Component):
    """The tables, which a market may have in any design."""

    columns = (ZONE, SOURCE, TARGET, CAPACITY)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from not_negative(data, CAPACITY)
        known = (data[SOURCE] >= 0) & (data[TARGET] >= 0)
        yield Rule(
            TARGET, known & (data[SOURCE] == data[TARGET]), "must differ from the other zone"
        )
        yield Rule(TARGET, known & repeated(data[SOURCE], data[TARGET]), "is listed twice")

    def cautions(self, data: Data) -> Iterator[str]:
        if self.is_used(data) and DESIGN.choices[data[DESIGN][0]] != Zonal.name:
            given = "zones and borders" if data.count(BORDERS) else "zones"
            yield f"The {given} are not used. To use them, set the design to zonal."


class Zonal(Pool):
    name, sees_lines = "zonal", False
    summary = "Each zone has one price. The operator then moves plants until the flows fit."

    def rules(self, data: Data) -> Iterator[Rule]:
        yield Rule(ZONE, data[ZONE] < 0, "must name a zone, since the design is zonal")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        yield from super().conflicts(data)
        cause = "would never be paid, since a zonal market does not see this"
        for table, unseen in (grid.LINES, True), (arcs.ARCS, within_zones(data)):
            cost = investment.COSTS[table]
            yield Rule(cost, np.isfinite(data[cost]) & unseen, f"{cause} {table.row}")

    def cautions(self, data: Data) -> Iterator[str]:
        if not data.count(grid.LINES) and (unseen := within_zones(data)).any():
            yield (
                f"The arc {data.names(arcs.ARCS)[int(unseen.argmax())]!r} is not used: it lies "
                "within a zone, and without lines there is no redispatch."
            )

    def islands(self, data: Data) -> Indices:
        zone, trade = data[ZONE], borders(data)
        source = np.r_[trade.source, zone[data[arcs.SOURCE]]]
        target = np.r_[trade.target, zone[data[arcs.TARGET]]]
        return grid.connected(data.count(ZONES), source, target)[zone]

    def price_places(self, model: Model) -> IndexMap:
        return model.link(ZONE)

    def declare(self, model: Model) -> None:
        super().declare(model)
        if model.data.count(grid.LINES):
            model.notes.append("This is the zonal market alone, without the redispatch after it.")
        found, zones = borders(model.data), model.rows(ZONES)
        model.report("prices", zone=model.link(ZONE))
        if not len(found.source):
            return
        pairs = model.numbered_set("zone_pairs", len(found.source))
        source = model.index_map("pair_from", pairs, zones, found.source)
        target = model.index_map("pair_to", pairs, zones, found.target)
        trade = model.decision(
            "trade", pairs, owner=grid.OPERATOR, lower=-found.back, upper=found.forth
        )
        price = model["nodal_price"]
        model.constrain(price.at(source), -trade)
        model.constrain(price.at(target), trade)
        rent = model.duration * trade * (price.at(target) - price.at(source))
        model.report("trade", **{"from": source}, to=target, flow=trade, congestion_rent=rent)

    def finish(self, model: Model) -> None:
        super().finish(model)
        if sent := model.variables.get("shipment"):
            unseen = within_zones(model.data)
            sent.lower, sent.upper = (
                np.where(unseen, 0.0, end) for end in (sent.lower, sent.upper)
            )
