"""Between a market's data and the arrays that `Market` shows under its members' names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from misnash_pyomo.markets.components import conduct, curves, grid, plants
from misnash_pyomo.markets.declaration.data import FIRMS, NODES, Column, Data
from misnash_pyomo.markets.declaration.tree import CALENDAR, tree_of
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError

# The columns that are members of `Market` and of `Lines` too.
_MEMBERS = {
    "conduct": conduct.CONDUCT, "plant_firm": plants.FIRM, "plant_node": plants.NODE,
    "cost": plants.COST, "quadratic_cost": plants.QUADRATIC_COST, "minimum": plants.MINIMUM,
    "capacity": plants.CAPACITY,
}  # fmt: skip
_LINE_MEMBERS = {
    "source": grid.SOURCE, "target": grid.TARGET, "reactance": grid.REACTANCE, "limit": grid.LIMIT
}  # fmt: skip
_VARYING = [c for c in (*_MEMBERS.values(), *_LINE_MEMBERS.values()) if c.may_vary]


@dataclass(frozen=True, eq=False)
class Lines:
    """Transmission lines. `source` and `target` index the nodes; no limit is an infinite one."""

    names: Sequence[str]
    source: Indices
    target: Indices
    reactance: Floats
    limit: Floats

    def __len__(self) -> int:
        return len(self.source)


def members_of(data: Data, *, is_flat: bool) -> tuple[Data, dict[str, Any]]:
    """The members are the returned data's own arrays, so an edit in place is never overlooked."""
    has_grid = grid.has_grid(data)
    own = [*_MEMBERS.values(), *curves.STATED, *(_LINE_MEMBERS.values() if has_grid else ())]
    data = data.changed({c.key: np.require(data[c], None, ("C", "W")) for c in own})

    def shown(values: Any) -> Any:
        if is_flat or values.ndim == 1 or CALENDAR not in data.given_names:
            return values
        values = tree_of(data).by_scenario(values)
        values.flags.writeable = False  # It is a copy, so an edit would be lost.
        return values

    def members(columns: Mapping[str, Column]) -> dict[str, Any]:
        return {name: shown(data[column]) for name, column in columns.items()}

    return data, {
        "nodes": data.names(NODES),
        "firms": data.names(FIRMS),
        "plant_names": data.given_names.get("plants"),
        "lines": Lines(data.names(grid.LINES), **members(_LINE_MEMBERS)) if has_grid else None,
        **{name: shown(part) for name, part in curves.as_members(data)._asdict().items()},
        **members(_MEMBERS),
    }


def data_of(market: Any, source: Data) -> Data:
    """`source`, with the market's members in the places of their columns."""
    lines = market.lines
    own = {"nodes": market.nodes, "firms": market.firms, "plants": market.plant_names}
    names = {**source.given_names, **own, "lines": None if lines is None else lines.names}
    columns = {k: v for k, v in source.columns.items() if lines is not None or k[0] != "lines"}
    for holder, members in (market, _MEMBERS), (lines, _LINE_MEMBERS):
        if holder is not None:
            columns |= {c.key: np.asarray(getattr(holder, name)) for name, c in members.items()}
    demand = curves.Curves(market.intercept, market.slope, market.exponent)
    if CALENDAR in source.given_names:
        columns |= {c.key: _on_axis(source, columns[c.key]) for c in _VARYING if c.key in columns}
        demand = curves.Curves(*(_on_axis(source, part) for part in demand))
    columns = curves.with_curves(Data(source.given_names, columns), demand)
    return Data({table: rows for table, rows in names.items() if rows is not None}, columns)


def _on_axis(source: Data, values: Any) -> Any:
    """A member of a market with scenarios, along the axis of its tree."""
    tree, values = tree_of(source), np.asarray(values)
    if values.ndim < 2 + tree.has_calendar:
        return (
            values[tree.time] if values.ndim == 2 and len(values) == tree.nodes.shape[1] else values
        )
    if values.shape[:-1] != tree.nodes.shape[: values.ndim - 1]:
        raise InputError(f"An array of the shape {values.shape} does not fit the scenarios.")
    if tree.contradictions(values.reshape(*tree.nodes.shape, -1)).any():
        raise InputError("A scenario must have its parent's data until it branches.")
    return tree.on_axis(values)
