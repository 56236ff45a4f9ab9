"""Makes a pool of a PyPSA network, by PyPSA's own linear model of the grid."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.importers.dealing import check_one_rule
from misnash_pyomo.importers.demand import Demand
from misnash_pyomo.importers.pypsa.branches import Rows, arc_rows, chosen, line_rows
from misnash_pyomo.importers.pypsa.network import Parts, open_network, quiet_pypsa
from misnash_pyomo.importers.pypsa.owners import FRINGE, owners_of
from misnash_pyomo.importers.pypsa.units import plant_rows, storage_unit_rows, store_rows
from misnash_pyomo.importers.record import INJECTIONS_FIRM, Record
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.names import cell_text

_KINDS = ("Bus", "Load", "Generator", "StorageUnit", "Store", "Line", "Transformer", "Link")
_ROW_NAMES = {
    "nodes": "node", "plants": "plant", "storage": "storage", "lines": "line", "arcs": "arc"
}  # fmt: skip


def import_pypsa(
    network: Any,
    *,
    firms: int | None = None,
    owners: Any = None,
    price: float | None = None,
    elasticity: float | None = None,
    calibrate: bool = False,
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

    Example:
        ```python
        market = mn.import_pypsa("models/pypsa-coast", calibrate=True, elasticity=0.2)
        print(mn.solve(market).profits)
        ```
    """
    return pypsa_market(network, firms, owners, Demand(price, elasticity, calibrate), Record())


def pypsa_market(
    given: Any, firms: int | None, owners: Any, demand: Demand, record: Record
) -> Market:
    check_one_rule(firms, owners)
    with quiet_pypsa() as pypsa:
        tables, load = _tables(open_network(pypsa, given), firms, owners, demand, record)
    source = given if isinstance(given, str | os.PathLike) else "the network"
    try:
        market = Market.from_tables(tables)
    except InputError as error:
        raise InputError(f"Cannot make a market of {source}. {error}") from None
    record.warn_of_changes(source)
    record.assumptions.append("Design: a pool")
    return demand.settled(market, load.reshape(market.intercept.shape), record)


def _tables(
    network: Any, firms: int | None, owners: Any, demand: Demand, record: Record
) -> tuple[dict[str, Any], Floats]:
    """The market's tables, and the load by snapshot and node."""
    weights = network.snapshot_weightings
    if not (weights["objective"] > 0).all():
        raise InputError("Each snapshot's objective weighting must be positive: it is a duration.")
    parts = [Parts(network, kind, record) for kind in _KINDS]
    buses, loads, generators, units, stores, lines, transformers, links = parts
    known, carriers = set(buses.names), dict(zip(buses.names, buses.text("carrier"), strict=True))
    co2 = network.components["Carrier"].static["co2_emissions"].fillna(0).to_dict()

    plants = plant_rows(generators, known, weights, co2)
    storage = [storage_unit_rows(units, known, weights), store_rows(stores, known, weights)]
    sizes = _sizes(generators, plants, storage)
    if not sizes.any():
        raise InputError("The network has no generator or storage that can supply anything.")
    firm = iter(owners_of([generators, units, stores], buses.names, sizes, firms, owners, record))
    for rows in plants, *storage:
        rows["firm"] = [next(firm) for _ in rows["name"]]
    load = _load(loads, buses.names, len(weights))
    found = {
        "nodes": [_node_rows(buses, np.maximum(load, 0), *demand.reference())],
        "plants": [plants, _injections(buses, np.maximum(-load, 0), plants)],
        "storage": storage,
        "lines": [line_rows(lines, carriers), line_rows(transformers, carriers)],
        "arcs": arc_rows(links, known),
    }
    joined = {name: _joined(each) for name, each in found.items()}
    if len(buses) > 1 and not len(joined["lines"]["name"]) + len(joined["arcs"]["name"]):
        raise InputError("No line or link joins the network's buses. Import each one by itself.")

    periods = list(map(cell_text, network.snapshots))
    tables: dict[str, Any] = {"settings": {"design": "pool"} | _emission_cap(network, record)}
    if len(periods) > 1 or weights["objective"].iloc[0] != 1 or len(joined["storage"]["name"]):
        tables["periods"] = {"period": periods, "duration": weights["objective"].to_numpy(float)}
    for name, rows in joined.items():
        tables |= _with_series(name, rows, periods)
    owning = dict.fromkeys([*joined["plants"]["firm"], *joined["storage"]["firm"]])
    conduct = [float(name not in (FRINGE, INJECTIONS_FIRM)) for name in owning]
    tables["firms"] = {"firm": list(owning), "conduct": conduct}

    _count_the_rest(network, parts, co2, record)
    return tables, np.maximum(load, 0)


def _sizes(generators: Parts, plants: Rows, storage: Sequence[Rows]) -> Floats:
    """What to deal by. A plant that is yet to be built, or has no limit, counts as a usual one."""
    stated = np.maximum(plants["capacity"], generators.value("p_nom") * generators.value("sign"))
    stated[(stated == 0) & ~np.isnan(plants["investment_cost"])] = np.inf
    sizes = np.concatenate([stated, *(np.atleast_2d(r["power"]).max(axis=0) for r in storage)])
    usual = sizes[np.isfinite(sizes) & (sizes > 0)]
    return np.where(np.isfinite(sizes), sizes, np.median(usual) if len(usual) else 1.0)


def _load(loads: Parts, buses: list[str], snapshots: int) -> Floats:
    position = {name: index for index, name in enumerate(buses)}
    places = np.array([position[bus] for bus in loads.buses("bus", set(buses))], np.intp)
    total = np.zeros((len(buses), snapshots))
    np.add.at(total, places, (-loads.value("sign") * loads.series("p_set")).T)
    if not (total > 0).any():
        raise InputError("No bus of the network has a positive load.")
    return total.T


def _node_rows(buses: Parts, load: Floats, price: float, elasticity: float) -> Rows:
    nowhere = np.where((load > 0).any(axis=0), 0, np.nan)
    rows = {
        "name": buses.names,
        "reference_price": price + nowhere,
        "reference_quantity": load + nowhere,
        "elasticity": elasticity + nowhere,
    }
    x, y = buses.value("x"), buses.value("y")
    if (x.any() or y.any()) and not ((np.abs(x) > 180) | (np.abs(y) > 90)).any():
        rows |= {"latitude": y, "longitude": x}
    return rows


def _injections(buses: Parts, surplus: Floats, plants: Rows) -> Rows:
    buses.count(f"with a negative load, made a must-run plant of {INJECTIONS_FIRM}", surplus > 0)
    count, peak = len(buses), surplus.max(axis=0)
    share = surplus / np.where(peak > 0, peak, 1)
    rows: Rows = dict.fromkeys(plants, np.zeros(count)) | {
        "name": [f"{bus} injection" for bus in buses.names], "node": buses.names,
        "firm": [INJECTIONS_FIRM] * count, "capacity": peak, "availability": share,
        "minimum": share * peak, "ramp": np.full(count, np.inf),
        "investment_cost": np.full(count, np.nan), "investment_limit": np.full(count, np.inf),
    }  # fmt: skip
    return chosen(rows, peak > 0)


def _emission_cap(network: Any, record: Record) -> dict[str, float]:
    limits = network.components["GlobalConstraint"].static
    is_cap = (limits["type"] == "primary_energy") & (limits["sense"] != ">=")
    is_cap &= limits["carrier_attribute"] == "co2_emissions"
    record.count("global constraints other than a CO2 limit, left out", ~is_cap)
    record.count("CO2 targets (==), made upper limits", is_cap & (limits["sense"] == "=="))
    return {"emission_cap": float(limits["constant"][is_cap].min())} if is_cap.any() else {}


def _count_the_rest(
    network: Any, parts: Sequence[Parts], co2: dict[str, float], record: Record
) -> None:
    buses, _, generators, units, stores, *_, links = parts
    is_other = [carrier not in ("AC", "DC", "") for carrier in buses.text("carrier")]
    if len(set(buses.text("carrier"))) > 1:
        buses.count("of other carriers than AC and DC, whose good is traded as power", is_other)
    for each in units, stores:
        each.count(
            "whose carrier's CO2 is left out", [bool(co2.get(c)) for c in each.text("carrier")]
        )
    for each in parts[1:]:
        each.count_the_rest()
    if "processes" in network.components.keys():  # noqa: SIM118
        record.changes["processes, left out"] += len(network.components["processes"].static)
    for each in generators, links:
        unbuilt = (each.value("p_nom") != each.value("p_nom_min")) & each.flag("p_nom_extendable")
        each.count(
            "that are extendable from p_nom_min, where PyPSA's objective takes off the capital "
            "cost of p_nom",
            unbuilt & (each.capital_cost() != 0),
        )


def _joined(groups: Sequence[Rows]) -> Rows:
    """One table of several, with names made distinct: a line and a transformer may share one."""
    joined: Rows = {}
    for heading in groups[0]:
        values = [np.atleast_2d(rows[heading]) for rows in groups]
        length = max(map(len, values))
        values = [np.broadcast_to(each, (length, each.shape[1])) for each in values]
        joined[heading] = np.concatenate([v for v in values if v.size] or values[:1], axis=1)
    names: dict[str, None] = {}
    for name in joined["name"][0].tolist():
        while name in names:
            name += "'"
        names[name] = None
    firms = {"firm": joined["firm"][0].tolist()} if "firm" in joined else {}
    return joined | firms | {"name": list(names)}


def _with_series(table: str, rows: Rows, periods: list[str]) -> dict[str, Any]:
    """The table, with a series for each column in which some row varies."""
    import pandas

    names = rows["name"]
    if not names and table != "plants":
        return {}
    static, found = {_ROW_NAMES[table]: names}, {}
    for heading, given in rows.items():
        values = np.atleast_2d(given)
        if heading != "name":
            static[heading] = values[0]
        if (
            len(values) > 1
            and (varies := (values != values[0]).any(0) & ~np.isnan(values[0])).any()
        ):
            series = pandas.DataFrame(values[:, varies], columns=np.array(names)[varies])
            found[f"{table}-{heading}"] = series.set_axis(pandas.Index(periods, name="period"))
    return {table: static} | found
