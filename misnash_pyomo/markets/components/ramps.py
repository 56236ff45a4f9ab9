"""Limits on how fast a plant's output changes, from the second period on."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components.plants import FIRM, PLANTS
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    DURATION,
    Column,
    Data,
    Rule,
    not_negative,
    per_row,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.declaration.tree import tree_of

RAMP = Column(PLANTS, "ramp", math.inf)
RAMP_UP = Column(PLANTS, "ramp_up", math.nan)
RAMP_DOWN = Column(PLANTS, "ramp_down", math.nan)


class Ramps(Component):
    columns = (RAMP, RAMP_UP, RAMP_DOWN)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from not_negative(data, *self.columns)

    def is_used(self, data: Data) -> bool:
        return super().is_used(data) and not tree_of(data).is_first.all()

    def declare(self, model: Model) -> None:
        data, size = model.data, model.variables["generation"].size
        rates = np.broadcast_arrays(data.either(RAMP_UP, RAMP), data.either(RAMP_DOWN, RAMP))
        ramped = per_row(np.minimum(*rates) < np.inf)
        among = model.subset("ramped_plants", model.rows(PLANTS), ramped)
        up, down = (rate[..., among.indices] * data[DURATION][:, None] for rate in rates)
        # Where no limit holds, the change and its multiplier are fixed, which voids their rows.
        holds = np.minimum(up, down) < np.inf
        holds[model.tree.is_first] = False
        up, down, free = (np.where(holds, most, 0.0) for most in (up, down, np.inf))
        owner = among.then(model.link(FIRM))
        change = model.decision(
            "change", among.source, owner=owner, size=size, lower=-down, upper=up
        )
        price = model.multiplier(
            "ramp_price", "ramp_law", among.source, row_size=size, lower=-free, upper=free
        )
        output = model["generation"].at(among)
        model.constrain(price, change - output + model.previous(output))
