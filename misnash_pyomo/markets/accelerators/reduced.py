"""What is left of a market's Newton system once sales, generation and θ are eliminated.

In the steps of the marginal costs λ, the totals S and the fees y, it reads

    firms·λ + coupling·S + (gain + plant gain)·y = the firms' rows
    gainᵀ·λ + nodes·S    + (Σ gain)·y            = the nodes' rows

and the grid's rows follow, where there is a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from misnash_pyomo.markets.accelerators.block_laplacian import BlockLaplacian
from misnash_pyomo.markets.declaration.evaluation import sum_by
from misnash_pyomo.markets.equations import Blocks
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.jit import jit

# Short lines magnify the rounding error of a tiny pivot, so a grid needs more than other systems.
GRID_REGULARIZATION = 3e-8


class Pivots(NamedTuple):
    firms: Floats  # The diagonals; infinite where a variable is held.
    nodes: Floats
    gain: Floats  # Firms by nodes: the inverse of each sale's diagonal entry.
    coupling: Floats  # Firms by nodes: how far a sale falls per unit of its node's total.
    plant_gain: Floats


class Dense:
    """Solves with `diag(1 / gain) − matrix`, in a form that lets `gain` be 0."""

    def factor(self, gain: Floats, matrix: Floats) -> bool:
        self._gain = gain
        matrix *= -gain[:, None]
        matrix.flat[:: len(matrix) + 1] += 1
        finite = np.isfinite(matrix).all()
        self._factors, self._swaps, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        return bool(finite and not singular)

    def solve(self, right: Floats) -> Floats:
        return lapack.dgetrs(self._factors, self._swaps, self._gain * right, trans=1)[0]


class WithoutGrid:
    """Eliminates the more numerous of firms and nodes, and factors the dense rest."""

    def __init__(self, firms: int, nodes: int) -> None:
        self._direction = 1 if firms <= nodes else -1
        self._scaled = np.empty((firms, nodes)) if firms <= nodes else np.empty((firms, nodes)).T
        self._dense = Dense()

    def factor(self, pivots: Pivots, held: Blocks) -> bool:
        sides = [(1 / pivots.firms, pivots.coupling), (1 / pivots.nodes, pivots.gain.T)]
        (kept, across), (self._gone, self._back) = sides[:: self._direction]
        np.multiply(across, self._gone, out=self._scaled)
        return self._dense.factor(kept, self._scaled @ self._back)

    def solve(self, right: Blocks, step: Blocks) -> None:
        sides = [(right.marginal_cost, step.marginal_cost), (right.total_sales, step.total_sales)]
        (kept_row, kept), (gone_row, gone) = sides[:: self._direction]
        kept[:] = self._dense.solve(kept_row - self._scaled @ gone_row)
        gone[:] = self._gone * (gone_row - self._back @ kept)


class WithGrid:
    """Eliminates the totals, then each line's flow and loop price, then the nodes' fees and angles.

    A dense system in the firms' marginal costs is left.
    """

    def __init__(self, market: Market, least: Blocks) -> None:
        assert market.lines is not None
        self._market, self._lines, self._least = market, market.lines, least
        self._dense = Dense()
        self._laplacian = BlockLaplacian(market.lines, len(market.nodes))
        self._plant_cells = market.plant_node * len(market.firms) + market.plant_firm

    def factor(self, pivots: Pivots, held: Blocks) -> bool:
        demand, least = self._market.demand_nodes, self._least
        self._gain, self._node_gain = gain, node_gain = pivots.gain, 1 / pivots.nodes
        self._gain_sums = gain.sum(axis=0)
        self._scaled = pivots.coupling * node_gain
        # The share of a push on a node's sales that its price absorbs, and the share that is left.
        self._absorbed = self._scaled.sum(axis=0)
        left = np.where(node_gain != 0, node_gain * (1 + np.nan_to_num(held.total_sales)), 1.0)

        nodes, firms = len(held.fee), len(pivots.firms)
        plants = sum_by(self._plant_cells, pivots.plant_gain, nodes * firms).reshape(nodes, firms)
        diagonal = np.stack([np.maximum(held.fee, least.fee) + plants.sum(axis=1), held.angle], 1)
        diagonal[demand, 0] += left * self._gain_sums
        if not self._laplacian.factor(self._line_weights(held), diagonal):
            return False
        # How the fees and angles answer a step in each firm's marginal cost.
        self._response, self._firm_by_fee = np.empty((nodes, 2, firms)), plants
        _couple(demand, gain, left, self._scaled, self._gain_sums, plants, self._response)
        self._laplacian.solve(self._response)
        return self._dense.factor(
            1 / pivots.firms, self._scaled @ gain.T + self._firm_by_fee.T @ self._response[:, 0]
        )

    def _line_weights(self, held: Blocks) -> Floats:
        """The inverse of each line's own block, by rows."""
        flow, loop, least = held.flow, held.loop_price, self._least
        # Once one of the two is all but held, the other needs a diagonal entry of its own.
        stiff = 1 / GRID_REGULARIZATION**2
        flow, loop = (
            np.maximum(flow, np.where(loop > stiff * least.loop_price, least.flow, 0)),
            np.maximum(loop, np.where(flow > stiff * least.flow, least.loop_price, 0)),
        )
        reactance = self._lines.reactance
        square = reactance**2
        across = reactance / (flow * loop + square)
        self._weights = np.stack(
            [1 / (flow + square / loop), -across, across, 1 / (loop + square / flow)]
        )
        return np.ascontiguousarray(self._weights.T)

    def solve(self, right: Blocks, step: Blocks) -> None:
        demand, lines, weights = self._market.demand_nodes, self._lines, self._weights
        line_rows = np.stack([right.flow, right.loop_price])

        def through_lines(pushes: Floats) -> Floats:
            return weights[::2] * pushes[0] + weights[1::2] * pushes[1]

        grid = np.stack([right.fee, right.angle], axis=1)
        grid[demand, 0] -= self._absorbed * right.total_sales
        for side, carried in enumerate(through_lines(line_rows)):
            grid[:, side] += sum_by(lines.source, carried, len(grid))
            grid[:, side] -= sum_by(lines.target, carried, len(grid))
        self._laplacian.solve(grid.reshape(-1, 2, 1))
        firms = right.marginal_cost - self._scaled @ right.total_sales
        step.marginal_cost[:] = self._dense.solve(firms - grid[:, 0] @ self._firm_by_fee)

        grid -= (self._response.reshape(grid.size, -1) @ step.marginal_cost).reshape(-1, 2)
        step.fee[:], step.angle[:] = sides = grid.T
        differences = sides.take(lines.source, axis=1) - sides.take(lines.target, axis=1)
        step.flow[:], step.loop_price[:] = through_lines(line_rows - differences)
        pushed = step.marginal_cost @ self._gain + self._gain_sums * step.fee[demand]
        step.total_sales[:] = self._node_gain * (right.total_sales - pushed)


@jit
def _couple(
    demand: Indices,
    gain: Floats,
    left: Floats,
    scaled: Floats,
    gain_sums: Floats,
    firm_by_fee: Floats,
    pushes: Floats,
) -> None:
    """Link firms and fees both ways, through sales. `firm_by_fee` holds the plants' part."""
    for node in range(len(firm_by_fee)):
        for firm in range(len(gain)):
            pushes[node, 0, firm], pushes[node, 1, firm] = firm_by_fee[node, firm], 0.0
    for k, node in enumerate(demand):
        for firm in range(len(gain)):
            pushes[node, 0, firm] += gain[firm, k] * left[k]
            firm_by_fee[node, firm] += gain[firm, k] - scaled[firm, k] * gain_sums[k]
