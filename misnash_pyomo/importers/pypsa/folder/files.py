"""Tells which file of a folder is which table, and reads them all."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.importers.pypsa.folder.series import read_series
from misnash_pyomo.importers.pypsa.folder.sheet import Sheet, letters
from misnash_pyomo.importers.pypsa.folder.static import Snapshots, read_snapshots, read_static
from misnash_pyomo.importers.pypsa.network import Component, Network, empty_network
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.folder import unused_files
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.reader import table_files
from misnash_pyomo.tables.schema import near_miss
from misnash_pyomo.tables.table import Table, quoted, raise_faults
from misnash_pyomo.tables.units import same_currency

# PyPSA's notes of its own. Investment periods count only where the snapshots have them too.
_BOOKKEEPING = ("network", "investment_periods", "sub_networks", "meta", "crs")
_NOW = Snapshots(["now"], ["0"], dict.fromkeys(("objective", "stores", "generators"), np.ones(1)))


def read_folder(pypsa: Any, folder: Path, used_elsewhere: Collection[Path]) -> Network:
    empty = [c for c in empty_network(pypsa).components.values() if c.name != "SubNetwork"]
    stems = {c.name: c.list_name for c in empty if c.name != "Shape"}
    components = {
        c.name: Component(plural := c.list_name.replace("_", " "), c.defaults, c.static[:0], plural)
        for c in empty
    }
    series = {
        f"{stem}-{attribute}": (kind, attribute)
        for kind, stem in stems.items()
        for attribute in components[kind].attributes.query("varying").index
    }
    files = _files(folder, ["snapshots", *stems.values(), *series], used_elsewhere)
    if "buses" not in files:
        raise InputError(f"{folder} is not a PyPSA network: it has no buses.csv.")
    stated: dict[str, str] = {}
    texts = [path for path in files.values() if path.suffix.lower() == ".csv"]
    opened = partial(Sheet, siblings=texts, stated=stated)

    tables = {
        kind: read_static(opened, files[stem], kind, components[kind])
        for kind, stem in stems.items()
        if stem in files
    }
    for kind, table in tables.items():
        _find_buses(table, components[kind], list(components["Bus"].static.index))
    raise_faults(*tables.values())
    snapshots = read_snapshots(opened, files["snapshots"]) if "snapshots" in files else _NOW
    read = []
    for stem in filter(series.__contains__, files):
        kind, attribute = series[stem]
        if components[kind].is_result(attribute):
            components[kind].results.append(attribute)
        elif kind not in tables:
            leave_out(folder, "file", files[stem].name, why=f"there is no {stems[kind]}.csv")
        else:
            read.append(read_series(opened, files[stem], attribute, components[kind], snapshots))
    raise_faults(*read)
    return Network(components, snapshots.labels, snapshots.weightings, currency=_currency(stated))


def _files(folder: Path, stems: list[str], used_elsewhere: Collection[Path]) -> dict[str, Path]:
    """The file of each table that has one. All other files are named."""

    def stem(name: str) -> str:
        # Windows hides a known suffix, so people type it again.
        return Path(name.lower()).stem.removesuffix(".csv")

    known = {letters(name): name for name in stems}
    claims: dict[str, list[str]] = {}
    for name in table_files(folder):
        if table := known.get(letters(stem(name))):
            claims.setdefault(table, []).append(name)
    files = {}
    for table, names in claims.items():
        if len(names) > 1 and f"{table}.csv" not in names:
            listed = " and ".join(map(quoted, names))
            raise InputError(f"{folder}: {listed} could each be {table}.csv. Keep one.")
        files[table] = folder / (names[0] if len(names) == 1 else f"{table}.csv")
    used = {path.resolve() for path in used_elsewhere}
    absent = [name for name in stems if name not in files]
    for name in unused_files(folder, [path.name for path in files.values()]):
        if stem(name) not in _BOOKKEEPING and (folder / name).resolve() not in used:
            why = "piecewise curves do not carry over" if stem(name).endswith("-pw") else ""
            meant = near_miss(stem(name), absent)
            leave_out(folder, "file", name, meant=meant and f"{meant}.csv", why=why)
    return files


def _find_buses(table: Table, component: Component, buses: list[str]) -> None:
    for column in component.attributes.index.intersection(["bus", "bus0", "bus1"]):
        if "required" not in component.attributes.at[column, "status"] or not len(table):
            continue
        if column not in table.names:
            table.add_fault(f"the column {column} is missing.")
        elif ((found := table.look_up(column, buses, "buses.csv")) >= 0).all():
            component.static[column] = np.array(buses, object)[found]


def _currency(stated: dict[str, str]) -> str:
    """`stated` has a heading for each currency."""
    for one, heading in stated.items():
        for other in stated:
            if not same_currency(one, other):
                raise InputError(f"{heading} and {stated[other]} differ in currency. Use one.")
    return max(stated, key=len, default="")
