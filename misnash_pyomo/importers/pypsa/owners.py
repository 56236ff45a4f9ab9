"""Gives a network's generators and storage to firms."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.importers.dealing import dealt_owners, key_of
from misnash_pyomo.importers.pypsa.parts import Parts
from misnash_pyomo.importers.record import FRINGE, Record
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import counted, listed
from misnash_pyomo.tables.frames import table_from_frame
from misnash_pyomo.tables.names import tidy
from misnash_pyomo.tables.reader import read_table
from misnash_pyomo.tables.schema import Column, Schema
from misnash_pyomo.tables.table import raise_faults

_USUAL_COLUMNS = ("owner", "firm")
_SHEDS_LOAD = re.compile(r"(?i)load([ _-]?shed\w*)?")
_OWNERS = Schema(
    "owners",
    (
        Column("name", "name", False, aliases=("generator", "plant", "unit", "storage")),
        Column("bus", "name", required=False, aliases=("node",)),
        Column("carrier", "name", required=False),
        Column("firm", "name", aliases=("owner",)),
    ),
)


def owners_of(
    units: Sequence[Parts],
    buses: list[str],
    sizes: Floats,
    firms: int | None,
    owners: Any,
    record: Record,
) -> list[str]:
    """The firm of each unit in turn. `FRINGE` takes those that have none, or no size to deal by."""
    usual = [name for name in _USUAL_COLUMNS if any(parts.heading(name) for parts in units)]
    if owners is None and firms is None and usual:
        found = _owner_column(units, usual, record)
    elif owners is None:
        # Dealt to a firm, a generator that stands for lost load would outweigh its real plants.
        real = np.array([not _SHEDS_LOAD.fullmatch(c) for c in _texts(units, "carrier")], bool)
        real &= ~np.isnan(sizes)
        dealt = iter(dealt_owners(sizes[real], firms, record))
        found = [next(dealt) if is_real else "" for is_real in real]
    elif isinstance(owners, str | os.PathLike) and not Path(owners).exists():
        if not any(parts.heading(str(owners)) for parts in units):
            own = [name for name in units[0].static if units[0].static[name].dtype.kind == "O"]
            raise InputError(
                f"{str(owners)!r} is neither a file of owners nor a column of the generators, "
                f"whose columns of text are {listed(own)}."
            )
        found = _owner_column(units, [str(owners)], record)
    else:
        found = _listed_owners(units, buses, owners)
        is_file = isinstance(owners, str | os.PathLike)
        record.assumptions.append(f"Owners: {owners if is_file else 'the table'}")
    if not any(found):
        raise InputError("No generator or storage has an owner.")
    if unowned := found.count(""):
        record.assumptions.append(
            f"With no owner, and given to the price taker {FRINGE}: {counted(unowned, 'unit')}"
        )
    return [firm or FRINGE for firm in found]


def _owner_column(units: Sequence[Parts], headings: list[str], record: Record) -> list[str]:
    """Each kind of unit has its owners under the first of `headings` that it has."""
    record.assumptions.append(f"Owners: the column {' or '.join(headings)}")
    return [
        firm
        for parts in units
        for firm in _texts([parts], next(filter(parts.heading, headings), headings[0]))
    ]


def _texts(units: Sequence[Parts], column: str) -> list[str]:
    texts = [p.text(own) if (own := p.heading(column)) else [""] * len(p) for p in units]
    return [tidy(text) for each in texts for text in each]


def _listed_owners(units: Sequence[Parts], buses: list[str], owners: Any) -> list[str]:
    if isinstance(owners, str | os.PathLike):
        table = read_table(owners, _OWNERS)
    else:
        if isinstance(owners, Mapping) or getattr(owners, "ndim", 0) == 1:
            owners = {"name": list(owners.keys()), "firm": [firm for _, firm in owners.items()]}
        table = table_from_frame(owners, _OWNERS)
    key = key_of(table, "name", "bus", "carrier")
    if key is None:
        table.add_fault("it needs a column generator, bus or carrier.")
    else:
        names = [name for parts in units for name in parts.names]
        own = list(map(tidy, names if key == "name" else _texts(units, key)))
        everything = [name for parts in units for name in parts.every_name]
        known = list(dict.fromkeys(map(tidy, {"name": everything, "bus": buses}.get(key, own))))
        table.reject_duplicates(key)
        found = table.look_up(key, known, "the network")
    raise_faults(table)
    table.warn_of_look_alikes("firm")
    firm = dict(zip((known[k] for k in found), table.names["firm"].tolist(), strict=True))
    return [firm.get(each, "") for each in own]
