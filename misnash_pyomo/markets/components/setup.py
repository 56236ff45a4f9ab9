"""What every market has: its periods and scenarios, its design and the places of its nodes."""

import math
from collections.abc import Iterator

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    DURATION,
    NODES,
    SETTINGS,
    Column,
    Data,
    Rule,
    positive,
)
from misnash_pyomo.markets.declaration.tree import BRANCH, PARENT, PROBABILITY, tree_rules

DESIGN = Column(SETTINGS, "design", 0, choices=("bilateral", "pool", "zonal"))
LATITUDE = Column(NODES, "latitude", math.nan, constant=True, is_note=True)
LONGITUDE = Column(NODES, "longitude", math.nan, constant=True, is_note=True)


class Setup(Component):
    columns = (DURATION, DESIGN, LATITUDE, LONGITUDE, PROBABILITY, PARENT, BRANCH)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield positive(data, DURATION)
        yield from tree_rules(data)
