"""How firms reckon that prices answer their output, given what they believe of each limit.

A belief is 1 for a limit that holds its quantity fast, and 0 for one that has room. Between them
it is `1/(1 + s)`, where the room is expected to close by `s` for each unit that the worth rises.
"""

from __future__ import annotations

import numpy as np

from misnash_pyomo.markets.congestion.network import Network
from misnash_pyomo.support.arrays import Floats, Indices

_RIDGE = 1e-10  # Parts limits that say the same, and gives a place without demand a finite slope.
_FLATTEST, _STEEPEST = 1e-7, 1e6  # Of the whole market's β.
_MOST_NUMBERS = 2e7  # In one batch of periods.


def diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


class Operator:
    """The operator's linear answer in some periods, each with its own list of `limits`.

    Its variables are the price level of each part of the grid, the arcs' flows, and the worth of
    each limit. Their rows are each part's surplus, what each arc loses, and each limit's room.
    A variable moves the prices by its row of `prices`, and an injection moves the rows by the same
    numbers. Prices and quantities are in the network's units.
    """

    def __init__(self, network: Network, periods: Indices, limits: Indices) -> None:
        arcs, (source, target) = np.arange(network.arcs), network.arc_ends
        free = network.parts + network.arcs
        size = free + limits.shape[1]
        response = network.response()[periods] * (network.price / network.quantity)
        self.prices, fed = np.zeros((2, len(periods), size, network.places))
        self.prices[:, network.ptdf.parts, np.arange(network.places)] = 1.0
        fed[:, network.parts + arcs, source] = -1.0
        fed[:, network.parts + arcs, target] += network.arriving[periods]
        self.matrix = matrix = diagonal(np.full((len(periods), size), _RIDGE))

        def members(kind: slice) -> tuple[Indices, Indices, Indices]:
            row, column = np.nonzero((kind.start <= limits) & (limits < kind.stop))
            return row, free + column, limits[row, column] - kind.start

        kinds = network.limits
        for kind, sign in (kinds.forward, -1), (kinds.backward, 1):
            row, column, line = members(kind)
            distinct, which = np.unique(line, return_inverse=True)
            self.prices[row, column] = sign * network.ptdf.rows(distinct)[which]
        for kind, sign in (kinds.full, -1), (kinds.empty, 1):
            row, column, arc = members(kind)
            matrix[row, column, network.parts + arc] = sign
            matrix[row, network.parts + arc, column] = -sign
        row, column, point = members(kinds.priced_out)
        fed[row, column, network.point_place[point]] = -response[row, point]
        matrix[row, column, column] += response[row, point]

        demand = network.at_places(response, network.points.nodes)
        crossed = self.prices @ fed.mT
        signs = np.where(np.arange(size) < free, -1.0, 1.0)[:, None]
        matrix += (self.prices * demand[:, None]) @ self.prices.mT + crossed + signs * crossed.mT


def believed(matrix: Floats, beliefs: Floats) -> tuple[Floats, Floats]:
    """The inverse of the system that firms believe in, and C in `R = prices'·C·prices`.

    A limit's equation is `belief·room + (1 − belief)·worth = 0`, in their changes.
    """
    shares = np.hstack([np.ones((len(beliefs), matrix.shape[1] - beliefs.shape[1])), beliefs])
    inverse = np.linalg.inv(shares[..., None] * matrix + diagonal(1 - shares))
    return inverse, inverse * shares[:, None]


def directions(network: Network, beliefs: Floats) -> Floats:
    """Periods by directions by nodes: W, such that one more unit at v lowers w's price by W'W."""
    most = np.count_nonzero(beliefs, axis=1).max()
    size = network.parts + network.arcs + most
    batches = np.ceil(len(beliefs) * size * (size + network.places) / _MOST_NUMBERS)
    found = np.zeros((len(beliefs), min(size, network.places), network.places))
    for periods in np.array_split(np.arange(len(beliefs)), min(int(batches), len(beliefs))):
        limits = np.argsort(-beliefs[periods], axis=1, kind="stable")[:, :most]
        operator = Operator(network, periods, limits)
        core = believed(operator.matrix, np.take_along_axis(beliefs[periods], limits, 1))[1]
        basis, spans = np.linalg.qr(operator.prices.mT)
        square = spans @ core @ spans.mT
        sizes, axes = np.linalg.eigh(-(square + square.mT) / 2)  # The steepest come first.
        usual = network.places / len(network.point_place)
        sizes = np.where(-sizes > _FLATTEST * usual, np.minimum(-sizes, _STEEPEST * usual), 0.0)
        found[periods] = (basis @ axes * np.sqrt(sizes)[:, None]).mT
    rank = max(np.count_nonzero(found.any(axis=(0, 2))), 1)
    return found[:, :rank, network.place] * np.sqrt(network.price / network.quantity)
