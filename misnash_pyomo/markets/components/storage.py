"""Batteries, gas stores and reservoirs."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components import plants
from misnash_pyomo.markets.declaration.algebra import Expression
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import (
    DURATION,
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

STORAGE = TableKey("storage", "storage")
FIRM = Column(STORAGE, "firm", refers=FIRMS, names_rows=True)
NODE = Column(STORAGE, "node", refers=NODES)
POWER = Column(STORAGE, "power")
ENERGY = Column(STORAGE, "energy")
CHARGE_POWER = Column(STORAGE, "charge_power", math.nan)
EFFICIENCY = Column(STORAGE, "efficiency", 1.0)
INFLOW = Column(STORAGE, "inflow", 0.0)
COST = Column(STORAGE, "cost", 0.0)
INITIAL = Column(STORAGE, "initial", math.nan, constant=True)
CHARGE_COST = Column(STORAGE, "charge_cost", 0.0)
STANDING_LOSS = Column(STORAGE, "standing_loss", 0.0)
MINIMUM_LEVEL = Column(STORAGE, "minimum_level", 0.0)
MAXIMUM_LEVEL = Column(STORAGE, "maximum_level", math.inf)


class Storage(Component):
    columns = (
        FIRM, NODE, POWER, ENERGY, CHARGE_POWER, EFFICIENCY, INFLOW, INITIAL, COST, CHARGE_COST,
        STANDING_LOSS, MINIMUM_LEVEL, MAXIMUM_LEVEL,
    )  # fmt: skip

    def rules(self, data: Data) -> Iterator[Rule]:
        yield from not_negative(data, POWER, ENERGY, CHARGE_POWER, INITIAL, STANDING_LOSS)
        yield from not_negative(data, MINIMUM_LEVEL, MAXIMUM_LEVEL)
        crossed = data[MINIMUM_LEVEL] > data[MAXIMUM_LEVEL]
        yield Rule(MINIMUM_LEVEL, crossed, "must not be above the maximum_level")
        yield from finite(data, INFLOW, COST, CHARGE_COST, MINIMUM_LEVEL)
        outside = ~((data[EFFICIENCY] > 0) & (data[EFFICIENCY] <= 1))
        yield Rule(EFFICIENCY, outside, "must be above 0 and at most 1")
        yield Rule(STANDING_LOSS, data[STANDING_LOSS] > 1, "must not be above 1: it is a share")

    def most_supply(self, data: Data) -> float:
        return float(data[POWER].sum(axis=-1).max())

    def declare(self, model: Model) -> None:
        data, duration = model.data, model.duration
        stores, owner, site = model.rows(STORAGE), model.link(FIRM), model.link(NODE)
        rate = model.typical.traded / (stores.size + data.count(plants.PLANTS))
        energy = rate * (float(data[DURATION].mean()) if model.time else 1.0)

        def flow(name: str, most: Floats) -> Expression:
            return model.decision(name, stores, owner=owner, size=rate, lower=0.0, upper=most)

        charge = flow("charge", data.either(CHARGE_POWER, POWER))
        discharge = flow("discharge", data[POWER])
        spill = flow("spill", np.maximum(data[INFLOW], 0)) if data.has(INFLOW) else 0.0
        level = model.decision(
            "level", stores, owner=owner, size=energy, lower=data[MINIMUM_LEVEL],
            upper=np.minimum(data[ENERGY], data[MAXIMUM_LEVEL]), is_rate=False,
        )  # fmt: skip
        value = model.multiplier(
            "stored_value", "level_law", stores, row_size=energy, is_rate=False
        )

        kept = (1 - data[STANDING_LOSS]) ** (data[DURATION][:, None] if model.time else 1)
        model.constrain(value, model.carried(level, data[INITIAL], kept) - level)
        for gain in model.column(EFFICIENCY) * charge, -discharge, model.column(INFLOW), -spill:
            model.constrain(value, duration * gain)
        model.cost(model.column(COST, "storage_cost") * discharge)
        model.cost(model.column(CHARGE_COST) * charge)
        model.supply(discharge - charge, site)
        model.report(
            "storage", storage=stores, firm=owner, node=site, charge=charge, discharge=discharge,
            level=level,
        )  # fmt: skip
