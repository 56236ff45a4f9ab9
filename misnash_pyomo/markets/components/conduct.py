"""How far each firm reckons with its effect on prices: 1 is Cournot, and 0 takes them as given."""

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
    repeated,
)
from misnash_pyomo.markets.declaration.model import Model

CONDUCT = Column(FIRMS, "conduct", 1.0)
FRINGE = Column(FIRMS, "fringe", 0.0, constant=True, is_note=True)
OVERRIDES = TableKey("conduct", "override")
FIRM = Column(OVERRIDES, "firm", refers=FIRMS)
NODE = Column(OVERRIDES, "node", refers=NODES)
AT_NODE = Column(OVERRIDES, "conduct")


class Conduct(Component):
    """Names `conduct`: by firm, or by firm and node with demand."""

    columns = (CONDUCT, FRINGE, FIRM, NODE, AT_NODE)

    def rules(self, data: Data) -> Iterator[Rule]:
        for column in CONDUCT, AT_NODE:
            outside = ~((data[column] >= 0) & (data[column] <= 1))
            yield Rule(column, outside, "must be between 0 (price taker) and 1 (Cournot)")
        yield Rule(FRINGE, ~np.isin(data[FRINGE], (0, 1)), "must be 1 (many small owners) or 0")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if data.count(OVERRIDES):
            yield Rule(NODE, repeated(data[FIRM], data[NODE]), "is listed twice for this firm")

    def is_used(self, data: Data) -> bool:
        return True

    def declare(self, model: Model) -> None:
        data = model.data
        if not data.count(OVERRIDES):
            model.named["conduct"] = model.column(CONDUCT)
            return
        among, overrides = model.maps["demand_nodes_among"], data[AT_NODE]
        periods = np.broadcast_shapes(data[CONDUCT].shape[:-1], overrides.shape[:-1])
        values = data[CONDUCT][..., None] + np.zeros((*periods, 1, model.nodes.size))
        values[..., data[FIRM], data[NODE]] = overrides
        at_points = values[..., among.indices]
        model.named["conduct"] = model.parameter("conduct", at_points, model.firms, among.source)
