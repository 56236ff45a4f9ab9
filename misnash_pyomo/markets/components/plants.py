"""Plants: an output `g` costs `cost·g + quadratic_cost·g²`."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    FIRMS,
    NODES,
    Column,
    Data,
    Rule,
    TableKey,
    finite,
    not_negative,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats

PLANTS = TableKey("plants", "plant")
FIRM = Column(PLANTS, "firm", refers=FIRMS, names_rows=True)
NODE = Column(PLANTS, "node", refers=NODES)
COST = Column(PLANTS, "cost", aliases=("c",))
CAPACITY = Column(PLANTS, "capacity", aliases=("cap",))
QUADRATIC_COST = Column(PLANTS, "quadratic_cost", 0.0)
MINIMUM = Column(PLANTS, "minimum", 0.0)
AVAILABILITY = Column(PLANTS, "availability", 1.0)


def available(data: Data) -> Floats:
    """What each plant can generate without investment."""
    if not data.has(AVAILABILITY):
        return data[CAPACITY]
    share = data[AVAILABILITY]
    return share * np.where(share > 0, data[CAPACITY], 0.0)


class Plants(Component):
    columns = (FIRM, NODE, COST, CAPACITY, QUADRATIC_COST, MINIMUM, AVAILABILITY)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from finite(data, COST, QUADRATIC_COST, MINIMUM)
        yield from not_negative(data, QUADRATIC_COST, CAPACITY, AVAILABILITY)
        yield Rule(AVAILABILITY, data[AVAILABILITY] > 1, "must not be above 1: it is a share")

    def is_used(self, data: Data) -> bool:
        return True

    def most_supply(self, data: Data) -> float:
        return float(available(data).sum(axis=-1).max())

    def declare(self, model: Model) -> None:
        plants, owner, site = model.rows(PLANTS), model.link(FIRM), model.link(NODE)
        output = model.decision(
            "generation", plants, owner=owner, size=model.typical.traded / max(plants.size, 1),
            lower=model.data[MINIMUM], upper=available(model.data),
        )  # fmt: skip
        model.cost(model.column(COST) * output + model.column(QUADRATIC_COST) * output**2)
        model.supply(output, site)
        model.report("generation", plant=plants, firm=owner, node=site, generation=output)
