"""The fixed terms of a firm's system: the bounds on θ, and the units of the regularisation."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.markets.components.curves import DemandPoints
from misnash_pyomo.markets.declaration.model import Learning, Unknown
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

# By default the bounds reach this factor below and above the initial belief. Wider ones cost
# profit, since θ sits on a bound at most steps and has the weight 1/k in the plan.
_BOUND_FACTOR = 5.0
# At ε = 1, the default regularisation is this share of its row when variables have typical sizes.
_REGULARIZATION_SHARE = 0.01


def learning_terms(
    market: Market, unknown: Unknown, bounds: tuple[ArrayLike, ArrayLike] | None, *, scaled: bool
) -> Learning:
    """With `scaled`, ε takes the units of each row; without, it is applied as it is."""
    if not isinstance(market, Market):
        raise InputError(f"A firm's system needs a Market, not {type(market).__name__}.")
    if unknown not in ("intercept", "slope"):
        raise InputError(f"In a firm's system, unknown is intercept or slope, not {unknown!r}.")
    if market.scenarios:
        raise InputError("Firms cannot learn their demand in a market with scenarios.")
    if DemandPoints(market.data).isoelastic.any():
        raise InputError("Isoelastic demand has no intercept or slope that a firm could learn.")
    if bounds is None:
        bounds = default_bounds(market, unknown)
    low, high = _checked_bounds(market, unknown, bounds)
    ones = np.ones(len(low))
    terms = Learning(unknown, low, high, ones, 1.0, ones)
    if not scaled:
        return terms

    # Typical sizes come from what all firms share: the known parameter and the bounds.
    points = DemandPoints(market.data, terms)
    quantity = points.size.ravel()
    lever = quantity ** points.exponent.ravel()  # −dp/db
    price = lever * (high if unknown == "slope" else points.slope.ravel())
    plant_output = points.size.sum(axis=-1).mean() / max(len(market.plant_firm), 1)
    return replace(
        terms,
        sales_weight=_REGULARIZATION_SHARE * price / quantity,
        generation_weight=float(_REGULARIZATION_SHARE * price.mean() / plant_output),
        theta_weight=_REGULARIZATION_SHARE * (lever if unknown == "slope" else ones),
    )


def default_bounds(market: Market, unknown: str) -> tuple[Floats, Floats]:
    """δ and Δ per node, around the market's belief."""
    belief = getattr(market, unknown)
    ends = np.multiply.outer((1 / _BOUND_FACTOR, _BOUND_FACTOR), belief)
    # An intercept of 0 has no size of its own, so it borrows the largest.
    spare = np.where(belief == 0, np.nanmax(np.abs(belief)) or 1.0, 0.0)
    return ends.min(axis=0) - spare, ends.max(axis=0) + spare


def _checked_bounds(
    market: Market, unknown: Unknown, bounds: tuple[ArrayLike, ArrayLike]
) -> tuple[Floats, Floats]:
    nodes, points = len(market.nodes), DemandPoints(market.data)
    demand = points.nodes
    try:
        ends = [np.broadcast_to(np.asarray(end, float), market.intercept.shape) for end in bounds]
        # In a period without demand, θ goes with a stand-in curve, and has no effect.
        stand_in = np.multiply.outer((1 / _BOUND_FACTOR, _BOUND_FACTOR), getattr(points, unknown))
        low, high = (
            np.where(points.served, points.of(end), other).ravel()
            for end, other in zip(ends, stand_in, strict=True)
        )
    except (OverflowError, TypeError, ValueError):
        raise InputError(
            f"bounds must be a pair (low, high), each one number or one per node ({nodes})."
        ) from None
    for broken, cause in (
        (~(np.isfinite(low) & np.isfinite(high)), "they must be finite"),
        (low >= high, "the lower must be below the upper"),
        ((low <= 0) & (unknown == "slope"), "those of a slope must be positive"),
    ):
        if broken.any():
            w = broken.argmax()
            raise InputError(
                f"The bounds at node {market.nodes[demand[w % len(demand)]]!r} are {low[w]:g} and "
                f"{high[w]:g}: {cause}."
            )
    return low, high
