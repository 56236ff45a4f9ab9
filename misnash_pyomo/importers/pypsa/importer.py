"""Makes a pool of a PyPSA network, by PyPSA's own linear model of the grid."""

import os
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.importers.dealing import check_one_rule
from misnash_pyomo.importers.demand import Demand
from misnash_pyomo.importers.pypsa.branches import (
    add_impedances,
    arc_rows,
    freeze_unseen,
    grid_carriers,
    line_rows,
)
from misnash_pyomo.importers.pypsa.buses import (
    bus_loads,
    bus_zones,
    injection_rows,
    labels,
    node_rows,
)
from misnash_pyomo.importers.pypsa.emissions import carrier_emissions, emission_cap
from misnash_pyomo.importers.pypsa.folder.files import read_folder
from misnash_pyomo.importers.pypsa.generators import plant_rows
from misnash_pyomo.importers.pypsa.network import Network, quiet_pypsa, read_netcdf, tables_of
from misnash_pyomo.importers.pypsa.owners import owners_of
from misnash_pyomo.importers.pypsa.parts import Parts
from misnash_pyomo.importers.pypsa.rows import Rows, joined, with_series
from misnash_pyomo.importers.pypsa.storage import storage_unit_rows, store_rows
from misnash_pyomo.importers.record import FRINGE, INJECTIONS_FIRM, Record
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.left_out import leave_out

_KINDS = ("Bus", "Load", "Generator", "StorageUnit", "Store", "Line", "Transformer", "Link",
          "Carrier", "GlobalConstraint")  # fmt: skip
_MOST_AVERSION = 0.999  # At 1, a firm would not care what it does outside its tail.


def import_pypsa(
    network: Any,
    *,
    firms: int | None = None,
    owners: Any = None,
    price: float | None = None,
    elasticity: float | None = None,
    calibrate: bool = False,
    zones: str | bool = False,
) -> Market:
    """The pool on a PyPSA network. One warning counts all that was left out or changed.

    Args:
        network: A `pypsa.Network`, which is not changed, or its CSV folder or netCDF file.
        firms: Deal generators and storage to so many firms of nearly equal capacity. With
            neither this nor `owners`, a column `owner` or `firm` is used, or else 5 firms.
        owners: A column of the generators and storage; a dict of firms by their names; or a file
            or DataFrame with the columns `firm`, and `generator`, `bus` or `carrier`.
        price: The price at which each bus's demand is its load; 60 by default.
        elasticity: The size of demand's elasticity there; 0.3 by default.
        calibrate: In place of `price`, take the competitive price for the load, in each snapshot.
        zones: A column of the buses that names their zones, or True for `zone` or `country`.
            The design is then zonal.

    Example:
        ```python
        market = mn.import_pypsa("models/pypsa-coast", calibrate=True, elasticity=0.2)
        print(mn.solve(market).profits)
        ```
    """
    demand = Demand(price, elasticity, calibrate)
    return pypsa_market(network, firms, owners, zones, demand, Record())


def pypsa_market(
    given: Any, firms: int | None, owners: Any, zones: str | bool, demand: Demand, record: Record
) -> Market:
    check_one_rule(firms, owners)
    source = given if isinstance(given, str | os.PathLike) else "the network"
    with record.one_warning(source):
        with quiet_pypsa() as pypsa:
            network = _opened(pypsa, given, owners)
            tables = _tables(network, firms, owners, zones, demand, record)
        try:
            market = Market.from_tables(tables)
        except InputError as error:
            raise InputError(f"Cannot make a market of {source}. {error}") from None
    record.assumptions.append(f"Design: {'zonal' if zones else 'a pool'}")
    load = np.nan_to_num(market.column("nodes", "reference_quantity"))
    return demand.settled(market, np.broadcast_to(load, market.flat.intercept.shape), record)


def _opened(pypsa: Any, given: Any, owners: Any) -> Network:
    if isinstance(given, pypsa.Network):
        network = tables_of(given)
    elif not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A network is a folder, a netCDF file or a pypsa.Network, not {type(given).__name__}."
        )
    elif not (path := Path(given)).exists():
        raise InputError(f"{path} does not exist.")
    elif path.is_dir():
        network = read_folder(pypsa, path, [Path(owners)] if isinstance(owners, str | Path) else [])
    else:
        network = read_netcdf(pypsa, path)
    if len(network.components["Bus"].static) == 0:
        raise InputError("The network has no buses.")
    if not (network.weightings["objective"] > 0).all():
        raise InputError("Each snapshot's objective weighting must be positive: it is a duration.")
    add_impedances(pypsa, network)
    return network


def _tables(
    network: Network,
    firms: int | None,
    owners: Any,
    zones: str | bool,
    demand: Demand,
    record: Record,
) -> dict[str, Any]:
    parts = [Parts(network, kind, record) for kind in _KINDS]
    buses, loads, generators, units, stores, lines, transformers, links, carriers, limits = parts
    co2 = carrier_emissions(carriers, generators, units, stores)
    plants, consumed = plant_rows(generators, co2)
    storage = [storage_unit_rows(units), store_rows(stores)]
    sizes = _sizes(generators, plants, storage)
    firm = iter(owners_of([generators, units, stores], buses.names, sizes, firms, owners, record))
    for rows in plants, *storage:
        rows["firm"] = [next(firm) for _ in rows["name"]]
    load = bus_loads(buses, loads, generators, consumed)
    nodes = node_rows(buses, np.maximum(load, 0), *demand.reference())
    if zones:
        nodes["zone"] = bus_zones(buses, zones, record)
        freeze_unseen(
            dict(zip(buses.names, nodes["zone"], strict=True)), links, lines, transformers
        )
    kinds = grid_carriers(buses, [lines, transformers])
    found = {
        ("nodes", "node"): [nodes],
        ("plants", "plant"): [plants, injection_rows(buses, np.maximum(-load, 0))],
        ("storage", "storage"): storage,
        ("lines", "line"): [line_rows(lines, kinds), line_rows(transformers, kinds)],
        ("arcs", "arc"): arc_rows(links),
    }
    design = {"design": "zonal" if zones else "pool"}
    tables: dict[str, Any] = {"settings": design | labels(buses) | emission_cap(limits)}
    for (table, row), groups in found.items():
        tables |= with_series(table, row, joined(groups), network)
    durations = network.weightings["objective"]
    if len(durations) > 1 or durations[0] != 1 or "storage" in tables:
        tables["periods"] = {"period": network.snapshots, "duration": durations}
    tables["firms"] = _firms(tables)
    if network.scenarios:
        _add_scenarios(tables, network, record)

    for each in parts:
        each.name_the_rest()
    _name_other_kinds(network, record)
    if len(buses) > 1 and not ("lines" in tables or "arcs" in tables):
        raise InputError("No line or link joins the network's buses. Import each one by itself.")
    return tables


def _firms(tables: dict[str, Any]) -> dict[str, Any]:
    owners = (tables[name]["firm"] for name in ("plants", "storage") if name in tables)
    firms = list(dict.fromkeys(chain(*owners)))
    is_fringe = np.isin(firms, (FRINGE, INJECTIONS_FIRM))
    return {"firm": firms, "conduct": 1.0 - is_fringe, "fringe": 1.0 * is_fringe}


def _add_scenarios(tables: dict[str, Any], network: Network, record: Record) -> None:
    chances = network.scenarios
    tables["scenarios"] = {"scenario": list(chances), "probability": list(chances.values())}
    if network.risk and network.risk["omega"]:
        aversion, tail = min(network.risk["omega"], _MOST_AVERSION), 1 - network.risk["alpha"]
        tables["firms"]["risk_aversion"], tables["settings"]["risk_tail"] = aversion, tail
        record.count(
            f"firms given the risk_aversion {aversion:g} for their own profit in their own worst "
            f"{tail:.4g} of the scenarios, where PyPSA weighs the cost of the whole system",
            np.ones(len(tables["firms"]["firm"]), bool),
        )


def _sizes(generators: Parts, plants: Rows, storage: Sequence[Rows]) -> Floats:
    """What to deal by: NaN for a demand bid, and a usual size for what is unbuilt or unlimited."""
    stated = np.maximum(plants["capacity"], generators.series("p_nom") * generators.value("sign"))
    sizes = np.concatenate([size.max(axis=0) for size in (stated, *(r["power"] for r in storage))])
    grows = ~np.isnan(np.concatenate([rows["investment_cost"] for rows in (plants, *storage)]))
    usual = sizes[np.isfinite(sizes) & (sizes > 0)]
    sizes[np.isinf(sizes) | (grows & (sizes == 0))] = np.median(usual) if len(usual) else 1.0
    buys = (plants["minimum"] < 0).any(axis=0) | (plants["new_minimum"] < 0).any(axis=0)
    sizes[np.flatnonzero(buys & ~plants["availability"].any(axis=0))] = np.nan
    if not (sizes > 0).any():
        raise InputError("The network has no generator or storage that can supply anything.")
    return sizes


def _name_other_kinds(network: Network, record: Record) -> None:
    if processes := network.components.get("Process"):
        record.changes["processes, left out"] += len(processes.static)
    for kind in "ShuntImpedance", "Shape":
        if len((component := network.components[kind]).static):
            why = "no effect in PyPSA's optimum either"
            leave_out("the network", "table", component.plural, why=why)
