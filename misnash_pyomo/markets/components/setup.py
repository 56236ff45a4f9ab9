"""What every market has: its periods, its design and the places of its nodes."""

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

DESIGN = Column(SETTINGS, "design", 0, choices=("bilateral", "pool"))
LATITUDE = Column(NODES, "latitude", math.nan, constant=True, is_note=True)
LONGITUDE = Column(NODES, "longitude", math.nan, constant=True, is_note=True)


class Setup(Component):
    columns = (DURATION, DESIGN, LATITUDE, LONGITUDE)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield positive(data, DURATION)
