"""What every design says about itself."""

from typing import Any, ClassVar

from misnash_pyomo.markets.declaration.algebra import Expression, IndexMap, IndexSet
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Indices


class Design(Component):
    """It names each firm's `position` at each place, its `markup_rate`, `prices` and `demand`.

    The map `node_place` leads from the nodes to those places.
    """

    name: ClassVar[str]
    firms_sell: ClassVar[bool]  # Firms sell and ship by themselves. Otherwise an operator clears.
    sees_lines: ClassVar[bool] = True  # Otherwise a redispatch follows the market.
    position: ClassVar[str]  # The name of the variable.
    quantity: ClassVar[str]  # The word for it, for readers.
    summary: ClassVar[str]  # One sentence, for readers.

    def islands(self, data: Data) -> Indices:
        """For each node, the number of the part of the market whose prices move together."""
        raise NotImplementedError

    def total_sales(self, model: Model, nodes: IndexSet, is_bounded: Any, **terms: Any) -> Any:
        """Declare what is bought at each node with demand."""
        raise NotImplementedError

    def line_prices(self, model: Model) -> Expression:
        """What the grid pays for one more unit at each node."""
        raise NotImplementedError

    def spot_price(self, model: Model, site: IndexMap, has_node: Any) -> Expression:
        """The price against which a contract at `site` is settled."""
        raise NotImplementedError
