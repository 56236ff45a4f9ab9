"""Transmission lines, with a lossless DC power flow."""

import math
from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import NODES, Column, Data, Rule, TableKey, finite
from misnash_pyomo.markets.declaration.evaluation import sum_by
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats, Indices

LINES = TableKey("lines", "line")
SOURCE = Column(LINES, "from", refers=NODES)
TARGET = Column(LINES, "to", refers=NODES)
REACTANCE = Column(LINES, "reactance", constant=True)
LIMIT = Column(LINES, "limit", math.inf, needs_heading=True)
OPERATOR = "congestion_rent"

_ROUNDING = 1e-9


def has_grid(data: Data) -> bool:
    return SOURCE.key in data.columns


def connected(count: int, source: Indices, target: Indices) -> Indices:
    """For each of `count` places, the number of the part that these links hold together."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    joined = sparse.coo_array((np.ones(len(source)), (source, target)), (count, count))
    return connected_components(joined, directed=False)[1].astype(np.intp)


def loop_prices(data: Data, flows: Floats, worth: Floats) -> Floats:
    """Those that go with these flows and nodal values: only a full line has a shadow price."""
    source, target, nodes = data[SOURCE], data[TARGET], np.arange(data.count(NODES))[:, None]
    found = (worth[..., target] - worth[..., source]) / data[REACTANCE]
    is_full = np.abs(flows) >= data[LIMIT] * (1 - _ROUNDING)
    for prices, full in zip(np.atleast_2d(found), np.atleast_2d(is_full), strict=True):
        excess = sum_by(target, prices, len(nodes)) - sum_by(source, prices, len(nodes))
        prices[full] -= np.linalg.lstsq(
            1.0 * (nodes == target[full]) - (nodes == source[full]), excess
        )[0]
    return found


class Grid(Component):
    columns = (SOURCE, TARGET, REACTANCE, LIMIT)

    def rules(self, data: Data) -> Iterator[Rule]:
        loop = (data[SOURCE] == data[TARGET]) & (data[SOURCE] >= 0)
        yield Rule(TARGET, loop, "must differ from the line's start")
        yield from finite(data, REACTANCE)
        yield Rule(REACTANCE, data[REACTANCE] == 0, "must not be 0")
        yield Rule(LIMIT, ~(data[LIMIT] >= 0), "must not be negative")

    def is_used(self, data: Data) -> bool:
        return has_grid(data)

    def declare(self, model: Model) -> None:
        if not model.design.sees_lines:
            return
        data, nodes, duration = model.data, model.nodes, model.duration
        lines, source, target = model.rows(LINES), model.link(SOURCE), model.link(TARGET)
        price, size = model.typical.price, model.typical.per_node
        reactance, length = model.column(REACTANCE), np.abs(data[REACTANCE])
        usual = float(np.median(length)) if lines.size else 1.0

        limit, owner = data[LIMIT], OPERATOR
        flow = model.decision("flow", lines, owner=owner, size=size, lower=-limit, upper=limit)
        loop_price = model.multiplier(
            "loop_price", "flow_law", lines, size=price / length, row_size=size * length,
            row_scales=(reactance * flow, reactance * size),
        )  # fmt: skip
        # Angles are fixed up to a constant per island, and fees up to one constant.
        free = np.full(nodes.size, np.inf)
        free[
            np.unique(connected(nodes.size, source.indices, target.indices), return_index=True)[1]
        ] = 0
        ends = np.concatenate([source.indices, target.indices])
        admittance = model.parameter(
            "admittance", sum_by(ends, np.tile(1 / length, 2), nodes.size), nodes
        )
        angle = model.decision(
            "angle", nodes, owner=owner, size=size * usual, price_factor=1 / usual, lower=-free,
            upper=free, row_scales=(price * admittance,),
        )  # fmt: skip
        model.constrain(loop_price, angle.at(source) - angle.at(target) - reactance * flow)
        model.supply(-flow, source)
        model.supply(flow, target)

        worth = model.design.line_prices(model)
        shown = model.parameter("shown_limit", np.where(np.isinf(limit), np.nan, limit), lines)
        spread = worth.at(target) - worth.at(source)
        shadow_price = ((spread - reactance * loop_price) ** 2) ** 0.5  # Its size, either way.
        model.named |= {"line_limit": shown, "shadow_price": shadow_price}
        model.report(
            "flows", line=lines, **{"from": source}, to=target, flow=flow, limit=shown,
            congestion_rent=duration * flow * spread, shadow_price=shadow_price,
        )  # fmt: skip
