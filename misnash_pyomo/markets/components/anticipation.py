"""Firms that foresee which lines and arcs are full: the setting, and mark-ups for given beliefs."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components import conduct, contracts
from misnash_pyomo.markets.components.arcs import has_network
from misnash_pyomo.markets.components.curves import curves, demand_points
from misnash_pyomo.markets.components.designs.choice import design_of
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import SETTINGS, Column, Data, Rule, per_row
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

CONGESTION = Column(SETTINGS, "congestion", 0, choices=("given", "anticipated"))
_HELD_BELIEFS = (
    "Congestion is anticipated. What the firms believe of the lines and arcs is held at its final "
    "values, in the parameters direction and direction_rate, and does not follow a change of data."
)


def can_be_congested(data: Data) -> bool:
    return has_network(data) or not design_of(data).sees_lines


def anticipates(data: Data) -> bool:
    """Whether the setting bears on the equilibrium."""
    return data.has(CONGESTION) and can_be_congested(data) and bool(data[conduct.CONDUCT].any())


def contracted(data: Data, sold: Floats, response: Floats) -> Floats:
    """By period and node, the sums of amounts by contract.

    One without a node is spread over the nodes with demand in proportion to their `response`.
    """
    node, points = data[contracts.NODE], demand_points(data)
    sums, total = np.zeros((len(sold), len(points.chosen))), response.sum(axis=1, keepdims=True)
    spread = sold[:, node < 0].sum(axis=1, keepdims=True) / np.where(total > 0, total, 1.0)
    sums[:, points.nodes] = spread * response
    np.add.at(sums.T, node[node >= 0], sold[:, node >= 0].T)
    return sums


class Anticipation(Component):
    """`model.beliefs` is W, by period, direction and node. One more unit at v lowers the price at w
    by `(W'W)[w,v]`, so a firm's mark-ups follow from its `exposure` in each direction.
    """

    columns = (CONGESTION,)

    def conflicts(self, data: Data) -> Iterator[Rule]:
        wanted, demand, firms_sell = data[CONGESTION] == 1, curves(data), design_of(data).firms_sell
        cause = (
            "cannot be anticipated in the bilateral design: there a firm sells at each node's own "
            "demand, and takes the fees for lines and arcs as given. Set the design to pool"
        )
        yield Rule(CONGESTION, wanted & firms_sell, cause)
        is_curved = ((demand.exponent != 1) & ~np.isnan(demand.intercept)).any()
        cause = "can be anticipated only with linear demand: the firms' beliefs need fixed slopes"
        yield Rule(CONGESTION, wanted & (not firms_sell) & is_curved, cause)

    def cautions(self, data: Data) -> Iterator[str]:
        if data.has(CONGESTION) and not can_be_congested(data):
            yield "Anticipated congestion has no effect: the market has no lines or arcs."

    def is_used(self, data: Data) -> bool:
        return anticipates(data)

    def declare(self, model: Model) -> None:
        if model.beliefs is None:
            raise InputError(
                "This cannot be done with congestion anticipated. Learning and fitting vary one "
                "fixed system of equations, and the firms' beliefs about full lines would change "
                "with every step. Set congestion to given."
            )
        model.notes.append(_HELD_BELIEFS)
        firms, count = model.firms, model.beliefs.shape[1]
        directions = model.index_set(
            "directions", count, lambda: [f"direction{k + 1}" for k in range(count)]
        )
        # Each direction weighs some node by 1, so that an exposure is an ordinary quantity.
        lengths = np.abs(model.beliefs).max(axis=2)
        lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)
        weights, each = model.beliefs / lengths[..., None], slice(None) if model.time else 0
        weight = model.parameter("direction", weights.mT[each], model.nodes, directions)
        rate = model["conduct"] * model.parameter("direction_rate", lengths[each] ** 2, directions)

        matters = per_row(model.data[conduct.CONDUCT] > 0)
        if model.interests is not None:
            matters = matters @ model.interests > 0
        size = model.typical.traded / firms.size
        exposure = model.decision("exposure", firms, directions, owner=firms, size=size)
        effect = model.multiplier(
            "exposure_effect", "exposure_sum", firms, directions, row_size=size
        )
        model.balance(effect, weight=model.parameter("is_exposed", matters, firms) * weight)
        model.constrain(effect, -exposure)
        model.mark_up(exposure, rate, exposure)
        if model.data.count(contracts.CONTRACTS):
            hedged = _hedged(model.data, weights)[each]
            model.mark_up(exposure, rate, -model.parameter("hedged", hedged, firms, directions))
        model.named["markup"] = model.total("markup", -effect * weight, firms, model.nodes)


def _hedged(data: Data, weights: Floats) -> Floats:
    """By period, firm and direction: what the firm has sold forward."""
    points, periods, owner = demand_points(data), len(weights), data[contracts.FIRM]
    sold = np.broadcast_to(data[contracts.QUANTITY], (periods, len(owner)))
    response = np.atleast_2d(points.served / points.slope)
    hedged = np.zeros((periods, data[conduct.CONDUCT].shape[-1], weights.shape[1]))
    for firm in np.unique(owner):
        hedged[:, firm] = (weights @ contracted(data, sold * (owner == firm), response)[..., None])[
            ..., 0
        ]
    return hedged
