"""One part of a market: its columns, the rules for their cells, and what it declares."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar

from misnash_pyomo.markets.declaration.data import Column, Data
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Mask


class Component:
    """A rule of a market. Subclass it, and `register` the class.

    Its rows, payments, results and exports are all derived from what it declares.

    Example:
        ```python
        class SalesTax(mn.Component):
            columns = (tax := mn.Column("nodes", "sales_tax", default=0.0),)

            def declare(self, model):
                rate = model.column(self.tax).at(model.maps["demand_nodes_among"])
                model.cost(rate * model["sales"], "taxes")
        ```
    """

    columns: ClassVar[tuple[Column, ...]] = ()
    """The columns that it adds to a market's tables."""

    def is_used(self, data: Data) -> bool:
        """Whether it takes part. By default it does where a column says more than its default."""
        return not self.columns or any(map(data.has, self.columns))

    def rules(self, data: Data) -> Iterable[tuple[Column, Mask, str]]:
        """What its own cells must satisfy: a column, the cells that break a rule, and the cause."""
        return ()

    def conflicts(self, data: Data) -> Iterable[tuple[Column, Mask, str]]:
        """Likewise, what must hold between tables. It is asked only once all `rules` hold."""
        return ()

    def cautions(self, data: Data) -> Iterable[str]:
        """Warnings of what is allowed, but may not be what the user meant."""
        return ()

    def declare(self, model: Model) -> None:
        """Add its variables, costs, constraints and reports."""

    def most_supply(self, data: Data) -> float:
        """The most that it can add to supply, which helps to judge typical sizes."""
        return 0.0

    def finish(self, model: Model) -> None:
        """Add what rests on the declarations of all components."""
