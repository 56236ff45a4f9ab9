"""Fused passes over a market's two large blocks: sales (firms by nodes) and generation.

Plants come in runs that belong to one firm: run `r` is the plants `runs[r]:runs[r + 1]`.
"""

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit, jit_sums


def plant_runs(owners: Indices) -> tuple[Indices, Indices]:
    """Where each run starts, and its firm."""
    starts = np.append(0, np.flatnonzero(owners[1:] != owners[:-1]) + 1)
    return np.append(starts, len(owners)).astype(np.uint64), owners[starts]


@jit_sums
def sales_rows(
    sales: Floats,
    conduct: Floats,
    marginal_cost: Floats,
    net_price: Floats,
    price_drop: Floats,
    damping: Floats,
    rows: Floats,
    firm_sums: Floats,
    node_sums: Floats,
) -> None:
    """Write the sales rows, and subtract the sales from each firm's and node's sum."""
    for f in range(len(conduct)):
        sold, row, share, cost, total = sales[f], rows[f], conduct[f], marginal_cost[f], 0.0
        for w in range(len(sold)):
            row[w] = (share * price_drop[w] + damping[w]) * sold[w] - net_price[w] + cost
            node_sums[w] -= sold[w]
            total += sold[w]
        firm_sums[f] -= total


@jit_sums
def generation_rows(
    generation: Floats,
    runs: Indices,
    run_firms: Indices,
    marginal_cost: Floats,
    cost: Floats,
    quadratic_cost: Floats,
    damping: float,
    rows: Floats,
    firm_sums: Floats,
) -> None:
    """Write the generation rows without fees, and add the generation to each firm's sum."""
    for r, f in enumerate(run_firms):
        worth, total = marginal_cost[f], 0.0
        for j in range(runs[r], runs[r + 1]):
            rows[j] = cost[j] + (2.0 * quadratic_cost[j] + damping) * generation[j] - worth
            total += generation[j]
        firm_sums[f] += total


@jit_sums
def sales_pivots(
    sales: Floats,
    shift: Floats,
    conduct: Floats,
    price_drop: Floats,
    damping: Floats,
    least: Floats,
    total_effect: Floats,
    own_effect: Floats,
    gain: Floats,
    coupling: Floats,
    firm_sums: Floats,
    node_sums: Floats,
) -> None:
    """Write how far each sale answers its row and its node's total; add up both."""
    for f in range(len(conduct)):
        sold, held, share, total = sales[f], shift[f], conduct[f], 0.0
        gains, couples = gain[f], coupling[f]
        for w in range(len(sold)):
            inverse = 1.0 / max(share * price_drop[w] + damping[w] + held[w], least[w])
            coupled = inverse * (total_effect[w] + share * sold[w] * own_effect[w])
            gains[w], couples[w] = inverse, coupled
            node_sums[w] += coupled
            total += inverse
        firm_sums[f] += total


@jit_sums
def generation_pivots(
    shift: Floats,
    runs: Indices,
    run_firms: Indices,
    quadratic_cost: Floats,
    damping: float,
    least: float,
    gain: Floats,
    firm_sums: Floats,
) -> None:
    for r, f in enumerate(run_firms):
        total = 0.0
        for j in range(runs[r], runs[r + 1]):
            gain[j] = 1.0 / max(2.0 * quadratic_cost[j] + damping + shift[j], least)
            total += gain[j]
        firm_sums[f] += total


@jit_sums
def gather_sales(right: Floats, gain: Floats, firm_sums: Floats, node_sums: Floats) -> None:
    """Carry the sales' right-hand side into the rows of firms and nodes."""
    for f in range(len(firm_sums)):
        row, gains, total = right[f], gain[f], 0.0
        for w in range(len(row)):
            carried = gains[w] * row[w]
            node_sums[w] += carried
            total += carried
        firm_sums[f] += total


@jit_sums
def gather_generation(
    right: Floats, gain: Floats, runs: Indices, run_firms: Indices, firm_sums: Floats
) -> None:
    for r, f in enumerate(run_firms):
        total = 0.0
        for j in range(runs[r], runs[r + 1]):
            total += gain[j] * right[j]
        firm_sums[f] -= total


@jit
def sales_steps(
    right: Floats,
    gain: Floats,
    coupling: Floats,
    cost_steps: Floats,
    total_steps: Floats,
    fee_steps: Floats,
    steps: Floats,
) -> None:
    for f in range(len(cost_steps)):
        row, gains, couples, step, cost_step = (
            right[f],
            gain[f],
            coupling[f],
            steps[f],
            cost_steps[f],
        )
        for w in range(len(row)):
            step[w] = gains[w] * (row[w] - cost_step - fee_steps[w]) - couples[w] * total_steps[w]


@jit
def generation_steps(
    right: Floats,
    gain: Floats,
    runs: Indices,
    run_firms: Indices,
    cost_steps: Floats,
    steps: Floats,
) -> None:
    for r, f in enumerate(run_firms):
        cost_step = cost_steps[f]
        for j in range(runs[r], runs[r + 1]):
            steps[j] = gain[j] * (right[j] + cost_step)
