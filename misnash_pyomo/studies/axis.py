"""A market's periods as one flat axis with weights, which every study computes along."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.tables.table import Names


class Axis:
    """A market without periods has one, with the weight 1."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.weights = self.durations = market.durations

    def __len__(self) -> int:
        return len(self.weights)

    def flat(self, values: Any) -> Any:
        """One of the model's arrays, with this axis first."""
        return values[None] if self.market.periods is None else values

    def as_given(self, values: Any) -> Any:
        """An array along this axis, in the shape that users see."""
        return values[0] if self.market.periods is None else values

    def column(self, table: str, column: str) -> Floats:
        """One of the market's columns of numbers, by period and row."""
        values = self.market.column(table, column)
        return np.broadcast_to(values, (len(self), values.shape[-1]))

    def total(self, rates: Floats) -> Floats:
        return np.tensordot(self.weights, rates, 1)

    def share(self, holds: Any) -> Floats:
        """The share of the time in which a condition holds. Exactly 1 if it always does."""
        return np.where(holds.all(axis=0), 1.0, self.total(holds) / self.weights.sum())

    def labels(self, periods: Indices) -> dict[str, Names]:
        """The first columns of a table whose rows belong to these periods."""
        names = self.market.periods
        return {} if names is None else {"period": Names(names, periods)}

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
        return self.labels(period) | named | {name: v.ravel() for name, v in values.items()}
