"""Firms that weigh their worst scenarios: `(1 − ω)·E[profit] + ω·CVaR`.

Each firm's rows in a period are divided by its own weight of that period. So the weights show only
in terms that reach from one period into another, or into an investment.
"""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.declaration.algebra import ONE, Expression, IndexMap, Reference
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import FIRMS, SETTINGS, Column, Data, Rule
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.declaration.rows import block_of, owner_of
from misnash_pyomo.markets.declaration.tree import SCENARIOS
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

AVERSION = Column(FIRMS, "risk_aversion", 0.0, constant=True)
TAIL = Column(SETTINGS, "risk_tail", 0.1, constant=True)


class Risk(Component):
    """The `tail_weight` of a scenario is its share in a firm's tail, over its probability.

    It is a variable, unless it is `given` by scenario and firm.
    """

    columns = (AVERSION, TAIL)

    def __init__(self, given: Floats | None = None) -> None:
        self._given = given

    def rules(self, data: Data) -> Iterator[Rule]:
        outside = ~((data[AVERSION] >= 0) & (data[AVERSION] < 1))
        yield Rule(AVERSION, outside, "must be at least 0 and below 1")
        yield Rule(TAIL, ~((data[TAIL] > 0) & (data[TAIL] <= 1)), "must be above 0 and at most 1")

    def cautions(self, data: Data) -> Iterator[str]:
        if data.has(AVERSION) and not data.count(SCENARIOS):
            yield "The risk_aversion has no effect: the market has no scenarios."
        elif data.has(TAIL) and not data.has(AVERSION):
            yield "The risk_tail has no effect: no firm has a risk_aversion."

    def is_used(self, data: Data) -> bool:
        return data.has(AVERSION) and data.count(SCENARIOS) > 1 and data[TAIL][0] < 1

    def finish(self, model: Model) -> None:
        if model.sums_across_periods:
            raise InputError("A cost on a sum across periods cannot be weighed by risk_aversion.")
        (scenarios,), aversion = model.scenarios, model.column(AVERSION)
        if self._given is None:
            tail = self._tail_weights(model)
        else:
            tail = model.parameter("tail_weight", self._given, scenarios, model.firms)
        self._weigh_terms(model, 1 - aversion + aversion * tail)

    def _tail_weights(self, model: Model) -> Expression:
        """They fill the tail with the scenarios whose profit is below the value at risk."""
        (scenarios,), firms, data = model.scenarios, model.firms, model.data
        money = model.typical.price * model.typical.traded / firms.size
        profit = model.define("period_profit", "period_account", firms, size=money, row_size=money)
        money *= model.horizon
        total = model.define(
            "scenario_profit", "scenario_account", scenarios, firms, once=True, size=money,
            row_size=money,
        )  # fmt: skip
        model.append(profit, profit)
        model.append(total, total - model.path * model.duration * profit)
        for amount, party, over in model.receipts():
            if isinstance(party, str):
                continue
            if scenarios in over:
                model.append(total.at(party), -amount / model.chance, over)
            elif model.time[0] in over:
                model.append(profit.at(party), -amount / model.weight, over)
            else:
                model.append(total.at(party), -amount, over)

        is_averse = data[AVERSION] > 0
        tail = model.define(
            "tail_weight", "tail_order", scenarios, firms, once=True, size=1.0, row_size=money,
            start=1.0, lower=1.0 - is_averse, upper=np.where(is_averse, 1 / data[TAIL], 1.0),
        )  # fmt: skip
        free = np.where(is_averse, np.inf, 0.0)
        threshold = model.define(
            "value_at_risk", "tail_total", firms, once=True, size=money, row_size=1.0, lower=-free,
            upper=free,
        )  # fmt: skip
        model.append(tail, total - threshold)
        if "holdings" in model.sets:  # A holder's worst scenarios count what it holds.
            holder, held = model.maps["holding_holder"], model.maps["holding_firm"]
            model.append(tail.at(holder), model["holding_weight"] * total.at(held))
        model.append(threshold, model.chance * tail - 1)
        return tail

    def _weigh_terms(self, model: Model, by_scenario: Expression) -> None:
        (time,), (scenarios,), tree = model.time, model.scenarios, model.tree
        # A stage is a run of periods that the same scenarios pass through.
        members, stage_of = np.unique(tree.paths, axis=0, return_inverse=True)
        stages = model.numbered_set("stages", len(members))
        stage = model.index_map("period_stage", time, stages, stage_of.ravel())
        shares = members * tree.probabilities / (members @ tree.probabilities)[:, None]
        mix = model.parameter("stage_share", shares, stages, scenarios) * by_scenario
        by_period = model.total("stage_weight", mix, stages, model.firms).at(stage)

        def weighed(target: Reference, sets: tuple[object, ...]) -> Expression:
            owner = block_of(target).owner and owner_of(target)
            when = next((index for index in target.maps if index.target is time), None)
            if not isinstance(owner, IndexMap) or (
                when is None and {time, scenarios}.isdisjoint(sets)
            ):
                return ONE
            is_lag = when and when.source is time and scenarios not in sets
            if when and is_lag and np.array_equal(stage.indices[when.indices], stage.indices):
                return ONE
            source = by_scenario if scenarios in sets else by_period if time in sets else ONE
            return source.at(owner) / (by_period.at(owner, when) if when else ONE)

        terms, model.terms = model.terms, []
        for term in terms:
            if (factor := weighed(term.target, term.sets)) is ONE:
                model.terms.append(term)
            else:
                model.append(term.target, term.value * factor)
