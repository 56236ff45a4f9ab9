"""Pipelines, shipping routes and DC links. Each carries goods one way, and may lose some."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components.grid import has_grid
from misnash_pyomo.markets.components.setup import is_pool
from misnash_pyomo.markets.declaration.algebra import ZERO, Expression
from misnash_pyomo.markets.declaration.data import (
    NODES,
    Column,
    Data,
    Rule,
    Table,
    finite,
    not_negative,
    per_row,
)
from misnash_pyomo.markets.declaration.model import Component, Model

ARCS = Table("arcs", "arc")
SOURCE = Column(ARCS, "from", refers=NODES)
TARGET = Column(ARCS, "to", refers=NODES)
COST = Column(ARCS, "cost", 0.0)
CAPACITY = Column(ARCS, "capacity", math.inf)
LOSS = Column(ARCS, "loss", 0.0)
MINIMUM = Column(ARCS, "minimum", 0.0)
OPERATOR = "arc_rent"


class Arcs(Component):
    columns = (SOURCE, TARGET, COST, CAPACITY, LOSS, MINIMUM)

    def rules(self, data: Data) -> Iterator[Rule]:
        loop = (data[SOURCE] == data[TARGET]) & (data[SOURCE] >= 0)
        yield Rule(TARGET, loop, "must differ from the arc's start")
        yield from finite(data, COST, MINIMUM)
        yield from not_negative(data, CAPACITY, LOSS, MINIMUM)
        yield Rule(LOSS, data[LOSS] >= 1, "must be below 1: it is the share that does not arrive")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if not is_pool(data):
            yield Rule(MINIMUM, data[MINIMUM] > 0, "needs one operator of the arcs, as in a pool")
        if has_grid(data) and not is_pool(data):
            cause = "starts an arc, and the bilateral design cannot have both lines and arcs"
            first = np.arange(data.count(ARCS)) == 0
            yield Rule(SOURCE, first, f"{cause}. Set the design to pool in settings")

    def declare(self, model: Model) -> None:
        data, arcs, size = model.data, model.rows(ARCS), model.typical.per_node
        # In a pool one operator runs the arcs. Otherwise each firm has flows of its own.
        firms = () if is_pool(data) else (model.firms,)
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
