"""How nodes and plants answer the firms' marginal costs, each solved exactly on its own.

Matrices here are nodes by firms. Plants are sorted by firm, and firm f's begin at `firsts[f]`.
"""

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit, jit_sums

_MOST_STEPS = 100
_ROUNDING = 3e-16


@jit
def _next_guess(guess: float, excess: float, rise: float, low: float, high: float) -> float:
    """Newton's step to the root of a rising function, or the middle if that leaves the bracket."""
    target = guess - excess / rise
    return target if low < target < high else 0.5 * (low + high)


@jit
def _demand(total: float, node: Floats) -> tuple[float, float, float, float, float]:
    """At this total: θ, the price, its drop, and how fast the total moves the last two."""
    base_intercept, intercept_share, base_slope, slope_share = node[0], node[1], node[2], node[3]
    exponent, shift, seen, theta_damping = node[4], node[5], node[6], node[7]
    low, high = node[8], node[9]
    power, lever, bend = total, 1.0, 0.0  # S^σ and its two derivatives.
    if exponent != 1.0:
        power = (total + shift) ** exponent
        lever = exponent * power / (total + shift)
        bend = (exponent - 1.0) * lever / (total + shift)
    theta = theta_rate = 0.0
    effect = intercept_share - slope_share * power  # Of θ on the price.
    if low < high:
        pivot = effect + (theta_damping if intercept_share > 0.0 else -theta_damping)
        theta = min(max((seen - base_intercept + base_slope * power) / pivot, low), high)
        if low < theta < high:
            theta_rate = (base_slope + slope_share * theta) * lever / pivot
    slope = base_slope + slope_share * theta
    price = base_intercept + intercept_share * theta - slope * power
    fall_rate = slope * lever - effect * theta_rate
    return theta, price, slope * lever, fall_rate, slope * bend + slope_share * theta_rate * lever


@jit_sums
def clear_nodes(
    marginal_cost: Floats,
    conduct: Floats,
    nodes: Floats,
    totals: Floats,
    outcomes: Floats,
    firm_sales: Floats,
) -> None:
    """Move each node's total to where the firms' sales add up to it, and add up each firm's.

    `nodes` has a row per node: `_demand`'s terms, then its damping and typical size. `outcomes`
    gets a row too: `_demand`'s results, the damping, and how fast the excess rises with the total.
    """
    gains = np.empty(len(conduct))
    firm_sales[:] = 0.0
    for w in range(len(nodes)):
        damping, size = nodes[w, 10], nodes[w, 11]
        total, low, high, last_drop = totals[w], -1.0, np.inf, np.nan
        for _ in range(_MOST_STEPS):
            theta, price, drop, fall_rate, drop_rate = _demand(total, nodes[w])
            if drop != last_drop:
                for f in range(len(gains)):
                    gains[f] = 1.0 / (conduct[f] * drop + damping)
            wanted, all_gain, pivot, last_drop = 0.0, 0.0, 1.0, drop
            for f in range(len(gains)):
                margin = price - marginal_cost[f]
                gain = gains[f] if margin > 0.0 else 0.0
                wanted += gain * margin
                all_gain += gain
                pivot += gain * (fall_rate + conduct[f] * gain * margin * drop_rate)
            totals[w], excess = total, total - wanted
            if not abs(excess) > _ROUNDING * (total * (2.0 + abs(pivot)) + abs(price) * all_gain):
                break
            low, high = (low, total) if excess > 0.0 else (total, high)
            # Until both sides are known, the total may drop to 0 or a little more than double.
            floor, ceiling = low if low >= 0.0 else -high, min(high, 2.0 * total + size)
            total = max(_next_guess(total, excess, pivot, floor, ceiling), 0.0)
        for k, outcome in enumerate((theta, price, drop, fall_rate, drop_rate, damping, pivot)):
            outcomes[w, k] = outcome
        for f in range(len(gains)):
            margin = price - marginal_cost[f]
            firm_sales[f] += gains[f] * margin if margin > 0.0 else 0.0


@jit
def sales_slopes(
    marginal_cost: Floats,
    conduct: Floats,
    outcomes: Floats,
    gain: Floats,
    absorbed: Floats,
    firm_gains: Floats,
) -> None:
    """Write how far each sale answers its firm's cost, and takes up what others drop."""
    for w in range(len(outcomes)):
        outcome, gains, takes = outcomes[w], gain[w], absorbed[w]
        price, drop, damping = outcome[1], outcome[2], outcome[5]
        fall_share, drop_share = outcome[3] / outcome[6], outcome[4] / outcome[6]
        for f in range(len(conduct)):
            margin = price - marginal_cost[f]
            gains[f] = inverse = 1.0 / (conduct[f] * drop + damping) if margin > 0.0 else 0.0
            takes[f] = inverse * (fall_share + conduct[f] * inverse * margin * drop_share)
            firm_gains[f] += inverse


@jit
def write_sales(marginal_cost: Floats, conduct: Floats, outcomes: Floats, sales: Floats) -> None:
    """`sales` is firms by nodes."""
    price, drop, damping = outcomes[:, 1].copy(), outcomes[:, 2].copy(), outcomes[:, 5].copy()
    for f in range(len(conduct)):
        sold, cost, share = sales[f], marginal_cost[f], conduct[f]
        for w in range(len(sold)):
            margin = price[w] - cost
            sold[w] = margin / (share * drop[w] + damping[w]) if margin > 0.0 else 0.0


@jit
def set_plants(
    data: Floats, order: Indices, generation: Floats, damping: float, least: float, plants: Floats
) -> None:
    """Turn `data`'s cost and curvature into cost and gain.

    A plant with a flat cost gets the slope `least`, about its last generation.
    """
    for j in range(len(order)):
        plants[1, j] = 1.0 / max(data[1, j] + damping, least)
    if damping < least:
        for j in range(len(order)):
            added = max(least - data[1, j] - damping, 0.0)
            plants[0, j] = data[0, j] - added * generation[order[j]]
    else:
        for j in range(len(order)):
            plants[0, j] = data[0, j]


@jit_sums
def _supply(price: float, plants: Floats, start: np.uint64, end: np.uint64) -> tuple[float, float]:
    cost, gain, minimum, capacity = plants[0], plants[1], plants[2], plants[3]
    total = rise = 0.0
    for j in range(start, end):
        output = (price - cost[j]) * gain[j]
        total += min(max(output, minimum[j]), capacity[j])
        rise += gain[j] if (minimum[j] < output) & (output < capacity[j]) else 0.0
    return total, rise


@jit
def dispatch(
    levels: Floats,
    weights: Floats,
    plants: Floats,
    firsts: Indices,
    marginal_cost: Floats,
    output: Floats,
    rises: Floats,
) -> None:
    """Move each firm's marginal cost to where `weight · cost + output` reaches its level.

    `plants` has the rows cost, gain, minimum and capacity.
    """
    for f in range(len(levels)):
        cost, low, high = marginal_cost[f], -np.inf, np.inf
        for _ in range(_MOST_STEPS):
            output[f], rises[f] = _supply(cost, plants, firsts[f], firsts[f + 1])
            marginal_cost[f], rise = cost, weights[f] + rises[f]
            excess = weights[f] * cost + output[f] - levels[f]
            if not abs(excess) > _ROUNDING * (abs(cost) * rise + 4.0 * output[f]):
                break
            # Output never falls as the cost rises, so the root is well within this reach.
            reach = cost - 2.0 * excess / weights[f]
            low, high = (max(low, reach), cost) if excess > 0.0 else (cost, min(high, reach))
            cost = _next_guess(cost, excess, rise, low, high)
        if rises[f] > weights[f]:  # On a tread, the last digit of the cost is a lot of output.
            output[f] = levels[f] - weights[f] * marginal_cost[f]


@jit
def write_generation(
    marginal_cost: Floats, plants: Floats, firsts: Indices, order: Indices, generation: Floats
) -> None:
    cost, gain, minimum, capacity = plants[0], plants[1], plants[2], plants[3]
    for f, price in enumerate(marginal_cost):
        for j in range(firsts[f], firsts[f + 1]):
            generation[order[j]] = min(max((price - cost[j]) * gain[j], minimum[j]), capacity[j])
