"""What a redispatch changed, and its part in the tables of results."""

from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.markets.components import grid, plants
from misnash_pyomo.markets.declaration.data import DURATION, NODES, PERIODS, TableKey
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names


class Redispatch(NamedTuple):
    """Arrays are rates, with the axis of periods first if there is one."""

    change: Floats  # Per plant.
    plant_costs: Floats
    flows: Floats
    shadow_prices: Floats
    shipments: Floats | None
    resources: float  # What the changes cost in all, with the worth of sales that were cut.
    taxes: float
    emissions: float
    cautions: list[str]


def add_redispatch(tables: dict[str, Any], model: Model, prices: Floats, moved: Redispatch) -> None:
    data, nodes = model.data, model.data.names(NODES)
    duration = data[DURATION][:, None] if model.time else 1.0

    def table(kind: TableKey, **columns: Any) -> dict[str, Any]:
        shape = max(data.count(PERIODS), 1), data.count(kind)
        period, row = np.indices(shape).reshape(2, -1)
        made: dict[str, Any] = {"period": Names(data.names(PERIODS), period)} if model.time else {}
        made[kind.row] = Names(data.names(kind), row)
        for heading, cells in columns.items():
            is_nodes = heading in ("from", "to")
            made[heading] = (
                Names(nodes, cells[row]) if is_nodes else np.broadcast_to(cells, shape).ravel()
            )
        return made

    source, target, limit = data[grid.SOURCE], data[grid.TARGET], data[grid.LIMIT]
    tables["flows"] = table(
        grid.LINES, **{"from": source}, to=target, flow=moved.flows,
        limit=np.where(np.isinf(limit), np.nan, limit),
        congestion_rent=duration * moved.flows * (prices[..., target] - prices[..., source]),
        shadow_price=moved.shadow_prices,
    )  # fmt: skip
    tables["redispatch"] = table(
        plants.PLANTS, change=moved.change, cost=duration * moved.plant_costs
    )
    if moved.shipments is not None:
        tables["shipments"]["after_redispatch"] = moved.shipments.ravel()
