"""All components, in the order in which they declare: each may build on those before it."""

import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TypeVar

from misnash_pyomo.markets.components import (
    anticipation,
    arcs,
    conduct,
    contracts,
    demand,
    emissions,
    grid,
    investment,
    plants,
    ramps,
    regularization,
    risk,
    stakes,
    storage,
)
from misnash_pyomo.markets.components.designs.choice import DESIGNS, design_of
from misnash_pyomo.markets.components.designs.zonal import Zones
from misnash_pyomo.markets.components.setup import Setup
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import Column, Data, TableKey
from misnash_pyomo.support.errors import InputError, warn

ENTRY_POINT_GROUP = "misnash_pyomo.components"
Kind = TypeVar("Kind", bound=type[Component])

_BEFORE_DESIGN = (Setup(), demand.Demand(), conduct.Conduct(), stakes.Stakes(), Zones())
_AFTER_DESIGN = (
    plants.Plants(),
    ramps.Ramps(),
    storage.Storage(),
    grid.Grid(),
    arcs.Arcs(),
    investment.Investment(),
    contracts.Contracts(),
    emissions.Emissions(),
    anticipation.Anticipation(),
    regularization.Regularization(),
    risk.Risk(),
)
_REGISTERED: dict[str, Component] = {}


def register(component: Kind) -> Kind:
    """Make a subclass of `Component` part of every market that has its columns.

    It takes the place of an earlier class of the same name. It may be used as a decorator.

    Args:
        component: The class.

    Example:
        ```python
        @mn.register
        class Levy(mn.Component):
            columns = (mn.Column("plants", "levy", default=0.0),)
        ```
    """
    _register(component, _REGISTERED, _installed().values())
    return component


def added_components() -> dict[str, Component]:
    """Those of users and of their packages, by name."""
    return _installed() | _REGISTERED


def components(data: Data) -> list[Component]:
    return [*_BEFORE_DESIGN, design_of(data), *_AFTER_DESIGN, *added_components().values()]


def declared_columns() -> dict[tuple[str, str], Column]:
    return _columns(added_components().values())


def declared_column(table: str, column: str) -> Column:
    if (found := declared_columns().get((table, column))) is None:
        raise InputError(f"A market has no column {column!r} in a table {table!r}.")
    return found


def declared_table(name: str) -> TableKey:
    tables = {column.table.name: column.table for column in declared_columns().values()}
    if name not in tables:
        raise InputError(f"A market has no table {name!r}.")
    return tables[name]


def naming_components(data: Data) -> Data:
    """The data with the names of the added components that it uses, to be stored with it."""
    used = [name for name, part in added_components().items() if part.is_used(data)]
    names = {table: rows for table, rows in data.given_names.items() if table != "components"}
    if used:
        names["components"] = [", ".join(used)]
    return data if names == data.given_names else Data(names, data.columns)


def require_components(stored: Iterable[str]) -> None:
    needed = {name.strip() for names in stored for name in names.split(",")} - {""}
    if missing := sorted(needed - added_components().keys()):
        raise InputError(
            f"This market needs the component {' and '.join(missing)}, which is not registered. "
            "Install its package, call mn.register, or run misnash --component FILE."
        )


def load_components(file: Path) -> None:
    """Run a user's script, which registers its components."""
    from importlib.util import module_from_spec, spec_from_file_location

    spec = spec_from_file_location(f"misnash_components_{file.stem}", file)
    if spec is None or spec.loader is None or not file.is_file():
        raise InputError(f"{file} is not a Python file.")
    before, module = dict(_REGISTERED), module_from_spec(spec)
    sys.modules[spec.name] = module
    spec.loader.exec_module(module)
    if before == _REGISTERED:
        raise InputError(f"{file} registers no component. Put @mn.register above its class.")


def packed_components() -> bytes:
    """The registered classes by value, for a process that has not run the user's script."""
    if not _REGISTERED:
        return b""
    import cloudpickle

    kinds = [type(part) for part in _REGISTERED.values()]
    names = {kind.__module__ for kind in kinds} - {*cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(kinds)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@cache
def _installed() -> dict[str, Component]:
    from importlib.metadata import entry_points

    found: dict[str, Component] = {}
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            _register(point.load(), found, ())
        except Exception as error:  # One broken package should not stop every other market.
            warn(f"The component {point.name!r} of an installed package cannot be used: {error}")
    return found


def _register(
    kind: type[Component], home: dict[str, Component], others: Iterable[Component]
) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Component)):
        raise InputError(f"register takes a subclass of mn.Component, not {kind!r}.")
    name, columns = kind.__name__, kind.columns
    if not isinstance(columns, tuple | list) or not all(isinstance(c, Column) for c in columns):
        raise InputError(f"The columns of {name} must be a tuple of mn.Column.")
    taken = _columns(part for part in (*others, *home.values()) if type(part).__name__ != name)
    tables = {table for table, _ in taken}
    for column in columns:
        table = column.table.name
        if taken.setdefault(column.key, column) is not column:
            raise InputError(f"{name} adds the column {column.name!r}, which {table} already has.")
        if column.default is None and table in tables:
            raise InputError(
                f"{name} must give {column.name!r} a default, for markets whose {table} lack it."
            )
    home[name] = kind()


def _columns(added: Iterable[Component]) -> dict[tuple[str, str], Column]:
    parts = *_BEFORE_DESIGN, *DESIGNS.values(), *_AFTER_DESIGN, *added
    return {column.key: column for part in parts for column in part.columns}
