"""The operator's problem in one period, as a linear complementarity system around an outcome."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from misnash_pyomo.markets.congestion.network import Loading, adding
from misnash_pyomo.support.arrays import Floats, Indices


class Tangent(NamedTuple):
    """Straight lines in place of curved demand: 1/b, and the further sales at the old prices."""

    response: Floats
    shift: Floats


class Clearing:
    """Pairs `0 ≤ x ⟂ offsets + M·x ≥ 0`, with M positive semidefinite and made column by column.

    The first entries are no pairs: they are changes of the injection at each place, and their rows
    are the fall of its price. The pairs' variables are the arcs' flows, and then multipliers: of
    the arcs' capacities, of the lines' limits each way, of sales that cannot be negative, and each
    way of the balance of a part of the grid that has no demand. Other balances are solved for.

    `signs` is −1 for quantities and 1 for multipliers, and `M[i,j] = signs[i]·signs[j]·M[j,i]`.
    Prices are in units of `price`, and quantities of `quantity`.
    """

    def __init__(self, loading: Loading, period: int, tangent: Tangent | None = None) -> None:
        self.network = network = loading.network
        self.price = float(network.by_period(network.points.height)[period].mean())
        response, shift = tangent or (loading.response[period], np.zeros(len(network.point_place)))
        self.quantity = self.price * float(response.sum()) or 1.0
        self._response = response * (self.price / self.quantity)
        self._in_part = adding(network.ptdf.parts, network.parts).T.tocsr()
        self._at_place = adding(network.point_place, network.places).T.tocsr()
        total = self._in_part @ (self._at_place @ self._response)
        self._fall = np.divide(1.0, total, out=np.zeros(network.parts), where=total > 0)
        source, target = (adding(end, network.places) for end in network.arc_ends)
        self._carried = (target.multiply(network.arriving[period][:, None]) - source).tocsr()
        self._delivered = self._carried.T.tocsr()

        sent, margin = loading.can_fall[period], loading.margins[period] / self.price
        shadow, limit = loading.shadow_prices[period] / self.price, loading.limits[period]
        flow, nothing = loading.flows[period], np.zeros(network.places)
        balance = np.zeros(network.parts), np.where(total > 0, np.inf, 0.0)
        bought = np.where(response > 0, loading.sales[period], np.inf)
        blocks = [
            (nothing, nothing),
            (sent / self.quantity, -margin),
            (margin, loading.can_rise[period] / self.quantity),
            (shadow, (limit - flow) / self.quantity),
            (-shadow, (limit + flow) / self.quantity),
            (loading.excess[period] / self.price, bought / self.quantity),
            balance,
            balance,
        ]
        ends = np.cumsum([0, *(len(values) for values, _ in blocks)]).tolist()
        self._blocks = [slice(*pair) for pair in pairwise(ends)]
        self.signs = np.where(np.arange(ends[-1]) < ends[2], -1.0, 1.0)
        # Without the solver's rounding, the outcome solves the system exactly.
        values, slacks = (np.maximum(np.concatenate(part), 0) for part in zip(*blocks, strict=True))
        self.start = np.where(values > slacks, values, 0.0)
        self.offsets = (
            np.where(values > slacks, 0.0, slacks) - self.times(self.start[:, None])[:, 0]
        )
        self.sales_rows = self._blocks[5]
        if tangent:
            self.offsets -= self.injecting(self._at_place @ shift / self.quantity)
            self.offsets[self.sales_rows] += shift / self.quantity
        self._columns: dict[int, Floats] = {}

    def columns(self, wanted: Indices) -> Floats:
        """These columns of M, each as a row."""
        listed = wanted.tolist()
        if new := sorted(set(listed) - self._columns.keys()):
            units = np.zeros((len(self.signs), len(new)))
            units[new, np.arange(len(new))] = 1.0
            self._columns.update(zip(new, self.times(units).T.copy(), strict=True))
        return np.array([self._columns[index] for index in listed])

    def injecting(self, amounts: Floats) -> Floats:
        """How all rows change with these further injections at the places."""
        x = np.zeros((len(self.signs), 1))
        x[: len(amounts), 0] = amounts
        return self.times(x)[:, 0]

    def times(self, x: Floats) -> Floats:
        """M times a matrix."""
        network, ptdf = self.network, self.network.ptdf
        fed, sent, fee, forward, backward, excess, short, long = (x[part] for part in self._blocks)
        fed, shadow, response = fed + self._delivered @ sent, forward - backward, self._response
        full = np.flatnonzero(shadow.any(axis=1))
        prices = (short - long)[ptdf.parts] - ptdf.rows(full).T @ shadow[full]

        def sales() -> Floats:
            return response[:, None] * (excess - prices[network.point_place])

        surplus = self._in_part @ (fed - self._at_place @ sales())
        prices -= (self._fall[:, None] * surplus)[ptdf.parts]
        bought = sales()
        flows = ptdf.flows((fed - self._at_place @ bought).T).T
        loss = fee - self._carried @ prices
        return np.vstack([-prices, loss, -sent, -flows, flows, bought, surplus, -surplus])
