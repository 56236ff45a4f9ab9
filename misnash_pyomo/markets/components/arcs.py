"""Pipelines, shipping routes and DC links. Each carries goods one way, and may lose some."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components import grid
from misnash_pyomo.markets.declaration.algebra import ZERO, Expression
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    NODES,
    Column,
    Data,
    Rule,
    TableKey,
    finite,
    not_negative,
    per_row,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Indices

ARCS = TableKey("arcs", "arc")
SOURCE = Column(ARCS, "from", refers=NODES)
TARGET = Column(ARCS, "to", refers=NODES)
COST = Column(ARCS, "cost", 0.0)
CAPACITY = Column(ARCS, "capacity", math.inf)
LOSS = Column(ARCS, "loss", 0.0)
MINIMUM = Column(ARCS, "minimum", 0.0)
OPERATOR = "arc_rent"


def has_network(data: Data) -> bool:
    return grid.has_grid(data) or data.count(ARCS) > 0


def islands(data: Data) -> Indices:
    """The island of each node. Lines and arcs join nodes; without any, all are one island."""
    if not has_network(data):
        return np.zeros(data.count(NODES), np.intp)
    source, target = np.r_[data[grid.SOURCE], data[SOURCE]], np.r_[data[grid.TARGET], data[TARGET]]
    return grid.connected(data.count(NODES), source, target)


class Arcs(Component):
    columns = (SOURCE, TARGET, COST, CAPACITY, LOSS, MINIMUM)

    def rules(self, data: Data) -> Iterator[Rule]:
        loop = (data[SOURCE] == data[TARGET]) & (data[SOURCE] >= 0)
        yield Rule(TARGET, loop, "must differ from the arc's start")
        yield from finite(data, COST, MINIMUM)
        yield from not_negative(data, CAPACITY, LOSS, MINIMUM)
        yield Rule(LOSS, data[LOSS] >= 1, "must be below 1: it is the share that does not arrive")

    def declare(self, model: Model) -> None:
        data, arcs, size = model.data, model.rows(ARCS), model.typical.per_node
        # In a pool one operator runs the arcs. Otherwise each firm has flows of its own.
        firms = (model.firms,) if model.design.firms_sell else ()
        sent = model.decision(
            "shipment", *firms, arcs, owner=model.firms.itself if firms else OPERATOR,
            size=size / (model.firms.size if firms else 1), lower=0.0 if firms else data[MINIMUM],
        )  # fmt: skip
        model.cost(model.column(COST, "arc_cost") * sent)
        model.supply(-sent, model.link(SOURCE))
        model.supply(model.parameter("arriving", 1 - data[LOSS], arcs) * sent, model.link(TARGET))

        fees: Expression = ZERO
        if data.has(CAPACITY):
            among = model.subset("limited_arcs", arcs, per_row(data[CAPACITY] < np.inf))
            capacity = data[CAPACITY][..., among.indices]
            fee = model.multiplier(
                "arc_fee", "arc_limit", among.source, row_size=size, is_price=True, lower=0.0,
                upper=np.where(capacity < np.inf, np.inf, 0.0),
            )  # fmt: skip
            room = model.parameter("arc_capacity", np.nan_to_num(capacity, posinf=0), among.source)
            model.constrain(fee, room - sent.at(among), OPERATOR)
            fees = model.total("arc_fees", fee, among)
        model.named["arc_fees"] = fees
        model.report("shipments", arc=arcs, firm=model.firms if firms else "", flow=sent, fee=fees)
