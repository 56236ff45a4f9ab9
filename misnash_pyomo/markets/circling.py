"""Of tied equilibria, picks one in which nothing goes round in a circle to no purpose.

An interior-point method ends in the middle of a tie: opposite arcs both carry flow, and a store
charges while it discharges.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from misnash_pyomo.markets.components import arcs, storage
from misnash_pyomo.markets.equations import Equations
from misnash_pyomo.mcp.problem import Problem
from misnash_pyomo.support.arrays import Floats, Indices

_ROUNDING = 1e-9  # Of typical sizes.
_LARGEST_FOR_SIMPLEX = 100_000  # Variables. Beyond it, the search would cost more than the solve.


def without_circling(equations: Equations, problem: Problem, x: Floats) -> Floats:
    """A point that should be a solution too, or `x` itself if nothing circles."""
    model, data = equations.model, equations.model.data
    if not any(name in model for name in ("shipment", "trade", "charge")):
        return x
    least, tidy = _ROUNDING * model.typical.per_node, x.copy()
    blocks = equations.split(tidy)
    if "shipment" in model:
        is_free = (data[arcs.COST] == 0) & (data[arcs.LOSS] == 0)
        is_free = is_free[..., None, :] if model.design.firms_sell else is_free
        spare = (blocks.shipment - model.variables["shipment"].lower) * is_free
        blocks.shipment[:] -= _cycles(spare, data[arcs.SOURCE], data[arcs.TARGET], least)
    if "trade" in model:
        ends = model.maps["pair_from"].indices, model.maps["pair_to"].indices
        both_ways = np.concatenate([blocks.trade, -blocks.trade], axis=-1).clip(0)
        forth, back = np.split(_cycles(both_ways, np.r_[ends], np.r_[ends[::-1]], least), 2, -1)
        blocks.trade[:] -= forth - back
    if "charge" in model:
        is_free = (data[storage.EFFICIENCY] == 1) & (
            data[storage.COST] == -data[storage.CHARGE_COST]
        )
        both = np.minimum(blocks.charge, blocks.discharge)
        both[both <= least] = 0.0
        blocks.charge[:] -= both * is_free
        blocks.discharge[:] -= both * is_free
        if (both * ~is_free).any() and problem.size <= _LARGEST_FOR_SIMPLEX:
            tidy = _least_charge(equations, problem, tidy)
    return x if np.array_equal(tidy, x) else np.clip(tidy, problem.lower, problem.upper, out=tidy)


def _cycles(flows: Floats, source: Indices, target: Indices, least: float) -> Floats:
    """The part of each flow that runs in a circle. Each row of `flows` is a network of its own."""
    left, count = flows.reshape(-1, len(source)).copy(), max(source.max(), target.max()) + 1
    while True:
        row, arc = np.nonzero(left > least)
        tail, head = row * count + source[arc], row * count + target[arc]
        graph = sparse.coo_array((np.ones(len(arc)), (tail, head)), (len(left) * count,) * 2)
        part = connected_components(graph, connection="strong")[1]
        if not (circling := part[tail] == part[head]).any():
            return flows - left.reshape(flows.shape)
        onward = np.zeros(len(part), np.intp)
        onward[tail[circling]] = arc[circling]
        # Each network follows one walk until it repeats, and then goes once round that cycle.
        rows, first = np.unique(row[circling], return_index=True)
        step = arc[circling][first]
        on_cycle = np.zeros((len(rows), len(source)), bool)
        longest = int(np.bincount(part).max())
        for taken in range(2 * longest):
            step = onward[rows * count + target[step]]
            on_cycle[np.arange(len(rows)), step] |= taken >= longest
        left[rows] -= on_cycle * np.where(on_cycle, left[rows], np.inf).min(axis=1, keepdims=True)


def _least_charge(equations: Equations, problem: Problem, x: Floats) -> Floats:
    """A store that wastes what is worthless needs others to supply less, which takes an LP."""
    from scipy.optimize import linprog

    rows, (sizes, row_sizes) = problem.evaluate(x), equations.units()
    is_decision, cost = np.zeros(len(x), bool), np.zeros(len(x))
    for block in equations.variables:
        is_decision[equations.part(block)] = block.owner is not None or block.total is not None
    cost[equations.slices.charge] = 1.0
    is_live, is_tight = problem.lower < problem.upper, np.abs(rows) <= 100 * _ROUNDING * row_sizes
    free = is_decision & is_live & is_tight
    matrix = (problem.jacobian(x).tocsr()[:, free] * sizes[free] / row_sizes[:, None]).tocsr()
    has_room = ~is_decision & ~is_tight & (problem.lower == 0)
    kept = is_live & ~has_room & (np.diff(matrix.indptr) > 0)
    result = linprog(
        cost[free], -matrix[has_room & is_live], (rows / row_sizes)[has_room & is_live],
        matrix[kept], np.zeros(kept.sum()),
        ((np.c_[problem.lower, problem.upper] - x[:, None]) / sizes[:, None])[free],
        options={"primal_feasibility_tolerance": _ROUNDING / 10},
    )  # fmt: skip
    moved = x.copy()
    if result.success and result.fun < -_ROUNDING:
        moved[free] += result.x * sizes[free]
    return moved
