"""What each firm earns in each period of an outcome, and what it could change there."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from misnash_pyomo.markets.components import conduct, contracts, investment, plants, stakes, storage
from misnash_pyomo.markets.components.anticipation import contracted
from misnash_pyomo.markets.congestion.network import Loading
from misnash_pyomo.markets.declaration.algebra import IndexMap
from misnash_pyomo.markets.equilibrium import Outcome
from misnash_pyomo.support.arrays import Floats, Indices


class Firms:
    """Arrays have the periods as their first axis, and money is per unit of time."""

    def __init__(self, outcome: Outcome, loading: Loading) -> None:
        self._outcome, self._loading = outcome, loading
        network = self._network = loading.network
        data = self._data = network.data
        self.conduct = network.by_period(data[conduct.CONDUCT])
        self.weights = stakes.interests(data)
        self.owner, self.site = data[plants.FIRM], network.place[data[plants.NODE]]
        self.output = self._of("generation")
        self.curvature = network.by_period(data[plants.QUADRATIC_COST])
        self.down, self.up = self._room()

    @property
    def own_profits(self) -> Floats:
        return self._earnings[0]

    @cached_property
    def profits(self) -> Floats:
        """With what each firm's stakes in others earn."""
        return self.own_profits @ self.weights.T

    @property
    def margins(self) -> Floats:
        """What one more unit earns each plant at the outcome's prices."""
        return self._earnings[1]

    def exposure(self, firm: int, periods: Indices | slice = slice(None)) -> Floats:
        """What the firm gains from a higher price at each place: net output less contracts."""
        network, data, weights = self._network, self._data, self.weights[firm]
        exposure = network.at_places(self.output[periods] * weights[self.owner], data[plants.NODE])
        if data.count(storage.STORAGE):
            released = self._of("discharge")[periods] - self._of("charge")[periods]
            exposure += network.at_places(
                released * weights[data[storage.FIRM]], data[storage.NODE]
            )
        sold = network.by_period(data[contracts.QUANTITY])[periods] * weights[data[contracts.FIRM]]
        sold = contracted(data, sold, self._loading.response[periods])
        return exposure - network.at_places(sold, np.arange(sold.shape[1]))

    def _of(self, name: str) -> Floats:
        return self._network.by_period(self._outcome.value(name))

    @cached_property
    def _earnings(self) -> tuple[Floats, Floats]:
        model, values = self._outcome.equations.model, self._outcome.values
        output, time = model.variables["generation"], [index.itself for index in model.time]
        profits, margins = np.zeros((*output.shape[:-1], model.firms.size)), np.zeros(output.shape)
        for payment in model.payments:
            if not set(model.time) <= {*payment.amount.sets, *payment.sets}:
                continue  # Investment is sunk by then.
            rate = payment.amount / model.weight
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
