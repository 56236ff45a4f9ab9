"""A market's periods and scenarios as one flat axis, which every study computes along."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.backends.results import by_scenario
from misnash_pyomo.markets.declaration.tree import CALENDAR, tree_of
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.tables.table import Names


class Axis:
    """A period's weight is its duration times its probability. Without periods there is one."""

    def __init__(self, market: Market) -> None:
        self.market = market = market.flat
        self.tree, self.weights = tree_of(market.data), market.durations
        self.durations = market.column("periods", "duration") if market.periods else self.weights
        # The periods as the user gave them, or None.
        self.calendar = market.data.given_names.get(CALENDAR, market.periods) or None

    def __len__(self) -> int:
        return len(self.weights)

    def flat(self, values: Any) -> Any:
        """One of the model's arrays, with this axis first."""
        return values[None] if self.market.periods is None else values

    def as_given(self, values: Any) -> Any:
        """An array along this axis, in the shape that users see."""
        return values[0] if self.market.periods is None else self.tree.by_scenario(values)

    def column(self, table: str, column: str) -> Floats:
        """One of the market's columns of numbers, by period and row."""
        values = self.market.column(table, column)
        return np.broadcast_to(values, (len(self), values.shape[-1]))

    def total(self, rates: Floats) -> Floats:
        """Over the horizon, and expected over the scenarios."""
        return np.tensordot(self.weights, rates, 1)

    def scenario_totals(self, rates: Floats) -> Floats:
        """Over the horizon, with a first axis of scenarios."""
        return np.tensordot(self.tree.paths.T * self.durations, rates, 1)

    def share(self, holds: Any) -> Floats:
        """The share of the time in which a condition holds. Exactly 1 if it always does."""
        return np.where(holds.all(axis=0), 1.0, self.total(holds) / self.weights.sum())

    def labelled(self, periods: Indices, columns: Mapping[str, Any]) -> dict[str, Any]:
        """A table whose rows belong to these periods, after its `scenario` and `period`."""
        if self.market.periods is None:
            return dict(columns)
        first = {"period": Names(self.market.periods, periods)}
        return by_scenario(self.market.data, {**first, **columns})

    def table(
        self, rows: Mapping[str, Sequence[str] | Names], values: Mapping[str, Any]
    ) -> dict[str, Any]:
        """A table of `values` by period and row. `rows` has the columns that name a row."""
        shape = next(iter(values.values())).shape
        period, row = np.indices(shape, np.int32).reshape(2, -1)
        named = {
            heading: Names(n.labels, n.codes[row]) if isinstance(n, Names) else Names(n, row)
            for heading, n in rows.items()
        }
        return self.labelled(period, named | {name: v.ravel() for name, v in values.items()})
