"""What each firm earns in each period of an outcome, and what it could change there."""

from __future__ import annotations

import numpy as np

from misnash_pyomo.markets.components import conduct, contracts, investment, plants, storage
from misnash_pyomo.markets.congestion.network import Loading
from misnash_pyomo.markets.declaration.algebra import IndexMap
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.studies.deviations.search import Choice
from misnash_pyomo.support.arrays import Floats


class Firms:
    """Arrays have the periods as their first axis, and money is per unit of time."""

    def __init__(self, outcome: Outcome, loading: Loading) -> None:
        self._outcome, self._loading = outcome, loading
        network = self._network = loading.network
        data = self._data = network.data
        self.conduct = network.by_period(data[conduct.CONDUCT])
        self.weights = np.eye(self.conduct.shape[1])
        self.owner, self.site = data[plants.FIRM], network.place[data[plants.NODE]]
        self.output = network.by_period(outcome.generation)
        self.own_profits, self.margins = self._earnings()
        self.profits = self.own_profits @ self.weights.T
        self.down, self.up = self._room()

    def exposure(self, firm: int) -> Floats:
        """What the firm gains from a higher price at each place: net output less contracts."""
        network, data, weights = self._network, self._data, self.weights[firm]
        exposure = network.at_places(self.output * weights[self.owner], data[plants.NODE])
        if self._outcome.level is not None:
            released = network.by_period(self._outcome.discharge - self._outcome.charge)
            exposure += network.at_places(
                released * weights[data[storage.FIRM]], data[storage.NODE]
            )
        return exposure - network.contracted(weights[data[contracts.FIRM]], self._loading.response)

    def choice(self, firm: int, period: int, exposure: Floats) -> Choice:
        """Money is divided by the firm's conduct, the share of a price's change that it sees."""
        own = np.flatnonzero((self.owner == firm) & (self.up[period] > self.down[period]))
        curvature = self._network.by_period(self._data[plants.QUADRATIC_COST])[period, own]
        # Plants at one place with the same constant cost count as one.
        kinds = [self.site[own], self.margins[period, own], curvature, (curvature > 0) * own]
        kinds, kind = np.unique(np.column_stack(kinds), axis=0, return_inverse=True)
        down, up = (np.bincount(kind, side[period, own]) for side in (self.down, self.up))
        margin, curvature = kinds[:, 1:3].T / self.conduct[period, firm]
        return Choice(kinds[:, 0].astype(np.intp), down, up, margin, curvature, exposure)

    def _earnings(self) -> tuple[Floats, Floats]:
        """Each firm's profit, and each plant's on one more unit at the outcome's prices."""
        equations = self._outcome.equations
        model, values = equations.model, equations.values(equations.split(self._outcome.x))
        output, time = model.variables["generation"], [index.itself for index in model.time]
        profits, margins = np.zeros((*output.shape[:-1], model.firms.size)), np.zeros(output.shape)
        for payment in model.payments:
            if not set(model.time) <= {*payment.amount.sets, *payment.sets}:
                continue  # Investment is sunk by then.
            rate = payment.amount / model.duration
            for party, signed in (payment.payer, -rate), (payment.payee, rate):
                if isinstance(party, IndexMap):
                    values.add(profits, [*time, party], signed)
                    for chosen in (found for found in rate.variables if found.symbol is output):
                        values.add(margins, chosen.maps, signed.derivative(chosen))
        return np.atleast_2d(profits), np.atleast_2d(margins)

    def _room(self) -> tuple[Floats, Floats]:
        """How far each plant can move while its output in the other periods stays."""
        data, outcome, model = self._data, self._outcome, self._outcome.equations.model
        least, most = data[plants.MINIMUM], plants.available(data)
        if (built := outcome.new_plant_capacity) is not None:
            least = least + data[investment.NEW_MINIMUM] * built
            most = most + data[plants.AVAILABILITY] * built
        down, up = least - self.output, most - self.output
        if "change" in model:
            change, block = outcome.value("change"), model.variables["change"]
            holds = model.variables["ramp_price"].upper > 0
            less = np.where(holds, block.lower - change, -np.inf)
            more = np.where(holds, block.upper - change, np.inf)
            ramped = model.maps["ramped_plants_among"].indices
            now, before = (slice(None), ramped), np.ix_(model.maps["previous"].indices, ramped)
            down[now], up[now] = np.maximum(down[now], less), np.minimum(up[now], more)
            np.maximum.at(down, before, -more)
            np.minimum.at(up, before, -less)
        return np.minimum(down, 0.0), np.maximum(up, 0.0)
