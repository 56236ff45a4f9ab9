"""Checks a market's data against its components' rules and the limits on size."""

from collections.abc import Iterator

import numpy as np

from misnash_pyomo.markets.components.arcs import ARCS
from misnash_pyomo.markets.components.curves import curves
from misnash_pyomo.markets.components.designs.choice import design_of
from misnash_pyomo.markets.components.plants import PLANTS
from misnash_pyomo.markets.components.registry import (
    components,
    declared_columns,
    require_components,
)
from misnash_pyomo.markets.components.storage import STORAGE
from misnash_pyomo.markets.declaration.data import FIRMS, NODES, PERIODS, Data, Rule
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.limits import check_horizon, check_market_size


def check_size(data: Data) -> None:
    require_components(data.given_names.get("components", ()))
    firms, nodes = data.count(FIRMS), data.count(NODES)
    check_market_size(firms, nodes)
    rows = sum(
        map(data.count, {column.table for column in declared_columns().values()} - {PERIODS})
    )
    own = firms * (nodes + data.count(ARCS)) if design_of(data).firms_sell else 0
    check_horizon(data.count(PERIODS), rows + own)


def broken_rules(data: Data, *, between_tables: bool) -> list[Rule]:
    with np.errstate(all="ignore"):
        found = (c.conflicts(data) if between_tables else c.rules(data) for c in components(data))
        return [Rule(*rule) for rules in found for rule in rules if rule[1].any()]


def check_data(data: Data) -> Data:
    """Return the data, or raise an `InputError` with the first entry that breaks each rule."""
    faults = list(_misfits(data))
    if not faults and not data.count(PLANTS) and not data.count(STORAGE):
        faults.append("The market has no plants.")
    if not faults:
        check_size(data)
        rules = broken_rules(data, between_tables=False) or broken_rules(data, between_tables=True)
        for column, broken, cause in rules:
            *period, row = map(int, np.unravel_index(broken.argmax(), broken.shape))
            when = f" in period {data.names(PERIODS)[period[0]]!r}" if period else ""
            faults.append(f"{column.table.name}, entry {row}{when}, {column.name}: {cause}.")
    if faults:
        raise InputError("\n".join(faults))
    if np.isnan(curves(data).intercept).all():
        raise InputError("No node of the market has demand.")
    return data


def _misfits(data: Data) -> Iterator[str]:
    """Arrays of the wrong shape, and indices that lead nowhere."""
    columns, periods = declared_columns(), data.count(PERIODS)
    for key, column in columns.items():
        rows, name = data.count(column.table), ", ".join(key)
        if key not in data.columns:
            if rows and column.default is None:
                yield f"{name}: the column is missing."
            continue
        values = data[column]
        shapes = [(rows,), *[(periods, rows)] * bool(periods and column.may_vary)]
        among = data.count(column.refers) if column.refers else len(column.choices)
        if values.shape not in shapes:
            yield f"{name}: the shape must be {' or '.join(map(str, shapes))}, not {values.shape}."
        elif not column.is_number and ((values < (column.default or 0)) | (values >= among)).any():
            yield f"{name}: an index is not among the {among} that there are."
