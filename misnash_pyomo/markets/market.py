"""A market's data, under the names that users know."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from misnash_pyomo.markets.components.designs.choice import design_of
from misnash_pyomo.markets.components.designs.design import Design
from misnash_pyomo.markets.components.registry import (
    declared_column,
    declared_columns,
    declared_table,
    naming_components,
    packed_components,
    register,
)
from misnash_pyomo.markets.declaration.data import (
    DURATION,
    PERIODS,
    Data,
    per_row,
)
from misnash_pyomo.markets.declaration.tree import CALENDAR, SCENARIOS, tree_of, weights
from misnash_pyomo.markets.files.plain import data_from_plain, plain_data
from misnash_pyomo.markets.files.reading import data_from_frames
from misnash_pyomo.markets.files.schemas import IMPORT_WARNINGS
from misnash_pyomo.markets.files.writing import data_tables
from misnash_pyomo.markets.horizon import part_of_horizon
from misnash_pyomo.markets.market_checks import check_data
from misnash_pyomo.markets.members import Lines, data_of, members_of
from misnash_pyomo.markets.summaries import market_html
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.limits import check_market_size
from misnash_pyomo.tables.writer import data_frame

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Market:
    """Firms that own plants and stores, and sell at nodes.

    Get one from `read_market`, `Market.from_tables` or `Market.from_arrays`. It is checked when
    it is made, so treat its arrays as read-only. One that has a series has the periods as its
    first axis, after any scenarios; `intercept` and `slope` always do.

    Example:
        ```python
        market = mn.read_market("models/three-towns")
        dearer = market.with_demand(intercept=1.1 * market.intercept)
        ```
    """

    nodes: Sequence[str]
    """The nodes' names, in the order of all arrays."""
    intercept: Floats
    """Per node, NaN without demand. The price is `intercept − slope · sales ** exponent`."""
    slope: Floats
    """Per node, NaN without demand. Isoelastic demand has a negative slope and exponent."""
    exponent: Floats
    """Per node."""
    firms: Sequence[str]
    """The firms' names."""
    conduct: Floats
    """Per firm: 1 is Cournot, and 0 takes prices as given."""
    plant_firm: Indices
    """Per plant, an index into `firms`."""
    plant_node: Indices
    """Per plant, an index into `nodes`."""
    cost: Floats
    """Per plant. An output `g` costs `cost·g + quadratic_cost·g²`."""
    quadratic_cost: Floats
    """Per plant."""
    minimum: Floats
    """Per plant."""
    capacity: Floats
    """Per plant."""
    plant_names: Sequence[str] | None = None
    lines: Lines | None = None
    """None, or `names`, `source`, `target` (node indices), `reactance` and `limit` per line."""
    # All that the members above do not hold. Where both have a column, the member counts.
    _source: Data = field(default_factory=lambda: Data({}, {}))

    _is_flat: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        check_data(self.data)

    @cached_property
    def data(self) -> Data:
        return naming_components(data_of(self, self._source))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_components": packed_components()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if packed := state.pop("_components", b""):
            for component in pickle.loads(packed):
                register(component)
        vars(self).update(state)

    @classmethod
    def from_data(cls, data: Data, *, is_flat: bool = False) -> Market:
        """The market of data that has been checked."""
        data, members = members_of(naming_components(data), is_flat=is_flat)
        market = object.__new__(cls)  # The constructor would derive and check the data again.
        vars(market).update(members, _source=data, data=data, _is_flat=is_flat)
        return market

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any] | None = None, /, **more: Any) -> Market:
        """A market from pandas tables that are shaped like its files.

        Args:
            tables: DataFrames by name, such as `"nodes"` and `"plants-availability"`. A table may
                also be a dict of columns, and `"settings"` a dict of settings.
            **more: The same, as keywords. A series is then written `plants_availability`.

        Example:
            ```python
            market = mn.Market.from_tables(
                nodes={"node": ["town"], "intercept": [100], "slope": [1]},
                plants={"firm": ["A", "B"], "node": "town", "cost": 10, "capacity": 50},
                settings={"design": "pool"},
            )
            ```
        """
        if tables is not None and not isinstance(tables, Mapping):
            raise InputError(
                f"The tables must be a dict of DataFrames, not {type(tables).__name__}."
            )
        return cls.from_data(data_from_frames({**(tables or {}), **more}))

    def tables(self) -> dict[str, pandas.DataFrame]:
        """The market as the pandas tables that `from_tables` takes."""
        return {name: data_frame(table) for name, table in data_tables(self.data).items()}

    @classmethod
    def from_arrays(
        cls,
        intercept: ArrayLike,
        slope: ArrayLike,
        cost: ArrayLike,
        capacity: ArrayLike,
        *,
        exponent: ArrayLike = 1.0,
        quadratic_cost: ArrayLike = 0.0,
        minimum: ArrayLike = 0.0,
        conduct: ArrayLike = 1.0,
    ) -> Market:
        """The paper's market, with one plant for each firm and node.

        `cost` sets the shape, and any other argument may be one number. The names are `node1`,
        `firm1`, `plant1` and so on.

        Args:
            intercept: Per node, NaN without demand.
            slope: Per node, NaN without demand.
            cost: Firms by nodes.
            capacity: Firms by nodes.
            exponent: Per node.
            quadratic_cost: Firms by nodes.
            minimum: Firms by nodes.
            conduct: Per firm.

        Example:
            ```python
            market = mn.Market.from_arrays([100, 80], [1, 0.5], [[10, 30], [25, 15]], 40)
            ```
        """
        shape = np.shape(_numbers("cost", cost))
        if len(shape) != 2:
            raise InputError(f"cost must have the shape (firms, nodes), not {shape}.")
        firms, nodes = shape
        check_market_size(firms, nodes)
        return cls(
            nodes=[f"node{w + 1}" for w in range(nodes)],
            intercept=_spread("intercept", intercept, (nodes,)),
            slope=_spread("slope", slope, (nodes,)),
            exponent=_spread("exponent", exponent, (nodes,)),
            firms=[f"firm{f + 1}" for f in range(firms)],
            conduct=_spread("conduct", conduct, (firms,)),
            plant_firm=np.repeat(np.arange(firms), nodes),
            plant_node=np.tile(np.arange(nodes), firms),
            cost=_spread("cost", cost, shape),
            quadratic_cost=_spread("quadratic_cost", quadratic_cost, shape),
            minimum=_spread("minimum", minimum, shape),
            capacity=_spread("capacity", capacity, shape),
        )

    def with_demand(
        self, *, intercept: ArrayLike | None = None, slope: ArrayLike | None = None
    ) -> Market:
        """The same market with another intercept or slope at each node that has demand.

        Args:
            intercept: One number, one per node, or one per period and node.
            slope: Likewise.
        """
        if (self.exponent < 0).any():
            raise InputError("Isoelastic demand has no intercept or slope to change.")

        def changed(name: str, given: ArrayLike | None) -> Floats:
            if given is None:
                return getattr(self, name)
            shape = self.intercept.shape[-max(np.ndim(_numbers(name, given)), 1) :]
            values = _spread(name, given, shape).reshape(shape)
            return np.where(np.isnan(self.intercept), np.nan, values)

        return replace(
            self, intercept=changed("intercept", intercept), slope=changed("slope", slope)
        )

    def with_columns(self, changes: Mapping[tuple[str, str], Any]) -> Market:
        """A copy with other values, by table and column: as `column` gives them, or one for all."""
        made = {}
        for key, given in changes.items():
            column = declared_column(*key)
            if isinstance(given, str) and given in column.choices:
                given = column.choices.index(given)
            values = _numbers(", ".join(key), given).astype(float if column.is_number else np.intp)
            made[key] = values if values.ndim else np.full(self.data.count(column.table), values)
        return self.from_data(check_data(self.data.changed(made)))

    def between(self, first: str | None = None, last: str | None = None) -> Market:
        """The market over a part of its horizon, with both ends included.

        Args:
            first: The name of a period, or its time in any usual spelling. None is the first.
            last: Likewise. A date alone stands for the whole day.
        """
        return self.from_data(check_data(part_of_horizon(self.data, first, last)))

    def column(self, table: str, column: str) -> Any:
        """A value per row, or per period and row. A name of another table's row is its index."""
        return self.data[declared_column(table, column)]

    def names(self, table: str) -> Sequence[str]:
        if table == IMPORT_WARNINGS.name:
            return self.data.given_names.get(table, [])
        if table == PERIODS.name:
            return self.periods or []
        return self.data.names(declared_table(table))

    def count(self, table: str) -> int:
        if table == PERIODS.name:
            return len(self.periods or ())
        return self.data.count(declared_table(table))

    @property
    def periods(self) -> Sequence[str] | None:
        """The periods' names, or None in a market without periods."""
        names = self.data.given_names
        return (
            names.get(PERIODS.name if self._is_flat or CALENDAR not in names else CALENDAR) or None
        )

    @property
    def durations(self) -> Floats:
        """Per period. A market without periods has one of 1."""
        if self._is_flat or not self.periods:
            return weights(self.data) if self._is_flat else np.ones(1)
        return self.data[DURATION][tree_of(self.data).nodes[0]]

    @property
    def scenarios(self) -> Sequence[str] | None:
        """The scenarios' names, or None in a market without scenarios."""
        return self.data.given_names.get(SCENARIOS.name)

    @property
    def probabilities(self) -> Floats:
        """Per scenario. A market without scenarios has one of 1."""
        return tree_of(self.data).probabilities

    @property
    def flat(self) -> Market:
        """The market with its tree as one axis of periods, whose `durations` count probability."""
        return self._flat if self.scenarios and not self._is_flat else self

    @cached_property
    def _flat(self) -> Market:
        return self.from_data(self.data, is_flat=True)

    def by_scenario(self, values: Any) -> Any:
        """An array along the tree's axis, in the shape of this market's own arrays."""
        return values if self._is_flat else tree_of(self.data).by_scenario(values)

    @property
    def design(self) -> str:
        """`"bilateral"`, `"pool"` or `"zonal"`."""
        return self.clearing.name

    @property
    def clearing(self) -> Design:
        return design_of(self.data)

    @property
    def currency(self) -> str | None:
        """The label of money, such as `"EUR"`, from the settings or the headings."""
        return self.data.given_names.get("currency", [None])[0]

    @property
    def unit(self) -> str | None:
        """The label of quantities, such as `"MW"`, from the settings or the headings."""
        return self.data.given_names.get("unit", [None])[0]

    @cached_property
    def islands(self) -> Indices:
        return self.clearing.islands(self.data)

    @property
    def features(self) -> frozenset[str]:
        """`periods`, and each `table.column` that says more than its default."""
        columns = (column for column in declared_columns().values() if not column.is_note)
        used = [".".join(column.key) for column in columns if self.data.has(column)]
        return frozenset(used + ["periods"] * bool(self.data.count(PERIODS)))

    @cached_property
    def demand_nodes(self) -> Indices:
        """The indices of the nodes that have demand, in any period."""
        return np.flatnonzero(per_row(~np.isnan(self.flat.intercept)))

    @cached_property
    def plants(self) -> Sequence[str]:
        """The plants' names: `plant1`, `plant2` and so on where the user gave none."""
        return self.names("plants")

    def plain(self) -> dict[str, Any]:
        """The market for JSON."""
        return plain_data(self.data)

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> Market:
        return cls.from_data(check_data(data_from_plain(saved)))

    def _repr_html_(self) -> str:
        return market_html(self)

    def __repr__(self) -> str:
        tables = "firms", "nodes", "plants", "lines", "storage", "arcs", "periods", "scenarios"
        counts = [f"{self.count(table)} {table}" for table in tables if self.count(table)]
        return f"<Market: {', '.join(counts).replace('storage', 'stores')}>"


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None


def _spread(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A flat copy of `given`, which is one number or has exactly `shape`."""
    values = _numbers(name, given)
    if values.shape not in (shape, ()):
        raise InputError(f"{name} must have the shape {shape}, not {values.shape}.")
    return np.broadcast_to(values, shape).flatten()
