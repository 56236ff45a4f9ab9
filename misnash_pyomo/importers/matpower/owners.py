"""Gives a case's generators to firms."""

import os

import numpy as np

from misnash_pyomo.importers.dealing import key_of
from misnash_pyomo.support.arrays import Indices, Mask
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.reader import read_table
from misnash_pyomo.tables.schema import Column, Schema, folded
from misnash_pyomo.tables.table import Names, raise_faults

OWNERS = Schema(
    "owners",
    (
        Column("generator", "name", required=False, aliases=("gen", "plant", "unit")),
        Column("bus", "name", required=False, aliases=("node",)),
        Column("firm", "name", aliases=("owner",)),
    ),
)


def listed_owners(
    path: str | os.PathLike[str], buses: list[str], generator_bus: Indices, needed: Mask
) -> list[str]:
    """The owner of each `needed` generator, from a table by generator or by bus."""
    table = read_table(path, OWNERS)
    owned: Indices  # Each generator's index among the names that the table may give.
    if (key := key_of(table, "generator", "bus")) == "generator":
        labels, codes = table.names["generator"]
        rows = [folded(label).removeprefix("gen").strip() for label in labels]
        known = [str(row) for row in range(1, len(needed) + 1)]
        owned = np.arange(len(needed))
        table.names[key] = Names(rows, codes)
        where = f"the rows of mpc.gen, 1 to {len(needed)}"
    elif key == "bus":
        owned, known, where = generator_bus, buses, "mpc.bus"
    else:
        raise InputError(f"{table.source}: it needs a column generator, or a column bus.")
    found = table.look_up(key, known, where)
    row_of = np.full(len(known) + 1, -1)  # The last entry takes the names that are unknown.
    row_of[found[::-1]] = np.arange(len(table))[::-1]
    repeated = (found >= 0) & (row_of[found] != np.arange(len(table)))
    table.reject(key, repeated, "is a duplicate")
    chosen = row_of[owned[needed]]
    if missing := list(dict.fromkeys(known[k] for k in owned[needed][chosen < 0])):
        table.add_fault(f"no firm owns {key} {listed(missing, str)}.")
    raise_faults(table)
    table.warn_of_look_alikes("firm")
    firms = table.names["firm"].tolist()
    return [firms[row] for row in chosen]
