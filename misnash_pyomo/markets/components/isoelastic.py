"""Says why isoelastic demand leaves a market without an equilibrium.

Its price has a pole at no sales and an asymptote at endless ones. Near either, the rows are all
but satisfied although nothing is in equilibrium.
"""

import numpy as np

from misnash_pyomo.markets.components import conduct, plants
from misnash_pyomo.markets.components.curves import DemandPoints
from misnash_pyomo.markets.declaration.data import FIRMS, NODES, PERIODS, Data, per_row
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats, Mask

# No point counts whose price or sales are further than this factor from the reference.
_FARTHEST = 1e7


def has_costly_supply(model: Model) -> bool:
    """Whether no firm can want to be rid of goods: all that it decides is a plant's free output."""
    data, blocks = model.data, model.variables.values()
    chosen = {block.name for block in blocks if block.owner is not None}
    is_plain = chosen <= {"generation", "new_plant_capacity", "total_sales", model.design.position}
    is_forced = data.has(plants.MINIMUM) or "minimum_value" in model or "emitted" in model
    return (
        is_plain and len(model.markups) == 1 and not (is_forced or "components" in data.given_names)
    )


def too_inelastic(data: Data, points: DemandPoints) -> str | None:
    """A firm that gains by selling more has a share below E/κ, and the shares add up to 1."""
    with np.errstate(divide="ignore"):
        reach = (1 / data[conduct.CONDUCT]).sum(axis=-1, keepdims=True)
    stuck = points.isoelastic & (reach <= -points.exponent)
    if not stuck.any() or data.count(conduct.OVERRIDES) or (data[plants.COST] <= 0).any():
        return None
    first = np.unravel_index(stuck.argmax(), stuck.shape)
    firms, least = data.count(FIRMS), 1 / np.broadcast_to(reach, stuck.shape)[first]
    return (
        f"Demand at {_place(data, points, stuck)} is too inelastic for {firms} "
        f"firm{'s' * (firms > 1)}: they always gain by selling less. Its elasticity is "
        f"{-1 / points.exponent[first]:g}, and must be above {least:.4g}. Use linear demand, "
        "contracts, price takers or a lower conduct."
    )


def unbounded_supply(data: Data) -> str | None:
    free = (data[plants.COST] <= 0) & (data[plants.QUADRATIC_COST] == 0)
    if not (endless := per_row(free & np.isinf(plants.available(data)))).any():
        return None
    return (
        f"Plant {data.names(plants.PLANTS)[int(endless.argmax())]!r} has no cost and no limit, and "
        "isoelastic demand buys without end at a price of 0."
    )


def far_out(data: Data, points: DemandPoints, sales: Floats) -> str | None:
    """Where total `sales` have run off along the curve, what that means."""
    with np.errstate(all="ignore"):
        distance = np.log(sales / points.size) * np.maximum(1, -points.exponent) / np.log(_FARTHEST)
    for lost, cause in (~(distance > -1), "rises without end"), (distance > 1, "falls to 0"):
        if (lost := lost & points.isoelastic).any():
            return f"The isoelastic price at {_place(data, points, lost)} {cause}."
    return None


def dumping(data: Data, points: DemandPoints, markups: Floats, prices: Floats) -> str | None:
    """Where a firm that must sell has its revenue at a trough, and a choice of where to sell.

    `markups` are the largest at each node. Above the price, marginal revenue is negative.
    """
    convex = points.isoelastic & (markups * (1 - 1 / points.exponent) > 2 * prices)
    if len(points.nodes) == 1 or not (convex := convex & (markups > prices)).any():
        return None
    return (
        f"A firm that must sell more than it wants to could gain by selling less at "
        f"{_place(data, points, convex)}, where demand is isoelastic."
    )


def _place(data: Data, points: DemandPoints, marked: Mask) -> str:
    *period, point = map(int, np.unravel_index(marked.argmax(), marked.shape))
    when = f" in period {data.names(PERIODS)[period[0]]!r}" if period else ""
    return f"node {data.names(NODES)[points.nodes[point]]!r}{when}"
