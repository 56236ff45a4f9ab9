"""A tax on emissions, and a cap on their total whose permits firms buy at a given price."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components.plants import MINIMUM, PLANTS
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    DURATION,
    PERIODS,
    SETTINGS,
    Column,
    Data,
    Rule,
    finite,
)
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.declaration.tree import tree_of

EMISSION = Column(PLANTS, "emission", 0.0)
CARBON_PRICE = Column(SETTINGS, "carbon_price", 0.0)
CAP = Column(SETTINGS, "emission_cap", math.inf, constant=True)

_ROUNDING = 1e-12


class Emissions(Component):
    columns = (EMISSION, CARBON_PRICE, CAP)

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from finite(data, EMISSION, CARBON_PRICE)
        yield Rule(CAP, ~(data[CAP] > -np.inf), "must be a number")

    def conflicts(self, data: Data) -> Iterator[Rule]:
        if data.has(CAP) and (data[EMISSION] >= 0).all():
            rates = (data[EMISSION] * data[MINIMUM]).sum(axis=-1)
            amounts = rates * (data[DURATION] if data.count(PERIODS) else np.ones(1))
            least = float(amounts[tree_of(data).nodes].sum(axis=1).max())
            cause = f"is below the {least:.6g} that the plants must emit at their minimum outputs"
            yield Rule(CAP, data[CAP] < least * (1 - _ROUNDING), cause)

    def cautions(self, data: Data) -> Iterator[str]:
        for setting in filter(data.has, (CARBON_PRICE, CAP)):
            if not data.has(EMISSION):
                yield f"The {setting.name} has no effect: no plant has an emission."

    def is_used(self, data: Data) -> bool:
        return data.has(EMISSION)

    def declare(self, model: Model) -> None:
        data, typical = model.data, model.typical
        emitted = model.named["emitted"] = model.column(EMISSION) * model["generation"]
        model.named["carbon_tax"] = model.column(CARBON_PRICE) * emitted
        model.cost(model["carbon_tax"], "taxes")
        if data.has(CAP):
            usual, hours = float(np.abs(data[EMISSION]).max()), model.horizon
            price = model.multiplier(
                "permit_price", "emission_limit", once=True, lower=0.0, is_price=True,
                size=typical.price / usual, row_size=usual * typical.traded * hours,
            )  # fmt: skip
            cap = model.parameter("emission_cap", data[CAP][0])
            model.constrain(price, cap - model.duration * emitted, "permit_rent")
