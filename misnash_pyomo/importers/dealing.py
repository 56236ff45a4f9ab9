"""Gives plants to firms where nothing says who owns them."""

import heapq

import numpy as np

from misnash_pyomo.importers.record import Record, origin
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.names import factorize
from misnash_pyomo.tables.table import Table

DEFAULT_FIRMS = 5


def check_one_rule(firms: object, owners: object) -> None:
    if firms is not None and owners is not None:
        raise InputError("Give a number of firms or an owners table, not both.")


def key_of(owners: Table, *keys: str) -> str | None:
    """The first of `keys` that a table of owners has. It says whose each unit is."""
    given = [key for key in keys if key in owners.names]
    for other in given[1:]:
        leave_out(owners.source, "column", other, why="the owners go by another column")
    return next(iter(given), None)


def dealt_owners(capacities: Floats, firms: int | None, record: Record) -> list[str]:
    """Firms of nearly equal size: each generator, largest first, goes to the smallest firm."""
    units = int(np.count_nonzero(capacities))
    default = origin(firms, "--firms, --owners")
    firms = min(DEFAULT_FIRMS, units) if firms is None else firms
    if isinstance(firms, bool) or not isinstance(firms, int | np.integer) or not 0 < firms <= units:
        raise InputError(
            f"firms must be a whole number from 1 to {units:,}, the number of generators that "
            f"can produce, not {firms!r}."
        )
    record.assumptions.append(f"Owners: {counted(firms, 'firm')} of nearly equal capacity{default}")
    sizes = [(0.0, firm) for firm in range(firms)]
    owners = [""] * len(capacities)
    for unit in np.argsort(-capacities, kind="stable").tolist():
        size, firm = sizes[0]
        heapq.heapreplace(sizes, (size + capacities[unit], firm))
        owners[unit] = str(firm)
    # Firms are numbered in the order in which the plants first name them.
    return [f"firm{code + 1}" for code in factorize(owners).codes]
