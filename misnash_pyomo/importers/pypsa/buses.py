"""PyPSA's buses and loads, as a market's nodes and their demand."""

import re

import numpy as np

from misnash_pyomo.importers.pypsa.parts import Parts
from misnash_pyomo.importers.pypsa.rows import Rows, chosen
from misnash_pyomo.importers.record import INJECTIONS_FIRM, Record
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.names import tidy


def bus_loads(buses: Parts, loads: Parts, generators: Parts, consumed: Floats) -> Floats:
    """By period and bus, with what generators must have `consumed`."""
    total = np.zeros((len(buses), len(buses.network.weighting("objective"))))
    drawn = -loads.value("sign") * loads.series("p_set")
    loads.reject("p_set", np.isinf(drawn), "must be finite.")
    for parts, amounts in (loads, drawn), (generators, consumed):
        np.add.at(total, buses.static.index.get_indexer(parts.buses("bus")), amounts.T)
    if not (total > 0).any():
        raise InputError(
            "No bus of the network has a positive load. Demand curves pass through the loads, and "
            "firms reckon with those curves, so demand bids alone are not enough."
        )
    return total.T


def node_rows(buses: Parts, load: Floats, price: float, elasticity: float) -> Rows:
    nowhere = np.where((load > 0).any(axis=0), 0, np.nan)
    rows = {
        "name": buses.names,
        "reference_price": price + nowhere,
        "reference_quantity": load + nowhere,
        "elasticity": elasticity + nowhere,
    }
    x, y = buses.value("x"), buses.value("y")
    is_off_earth = (np.abs(x) > 180) | (np.abs(y) > 90)
    buses.count("whose x and y are not in degrees, so that there is no map", is_off_earth)
    if (x.any() or y.any()) and not is_off_earth.any():
        rows |= {"latitude": y, "longitude": x}
    if len(set(carriers := buses.text("carrier"))) > 1:
        is_other = [carrier not in ("AC", "DC", "") for carrier in carriers]
        buses.count("of other carriers than AC and DC, whose good is traded as power", is_other)
    for column in buses.static.filter(regex="^nom_(min|max)_"):
        buses.count(f"whose limit {column} is left out", list(map(bool, buses.text(column))))
    return rows


def bus_zones(buses: Parts, zones: str | bool, record: Record) -> list[str]:
    """From the column that `zones` names, or else from a usual one."""
    wanted = [zones] if isinstance(zones, str) else ["zone", "country"]
    if not (column := next(filter(None, map(buses.heading, wanted)), None)):
        own = [name for name in buses.static if buses.static[name].dtype.kind == "O"]
        raise InputError(
            f"The buses have no column {' or '.join(map(repr, wanted))} to take zones from. Their "
            f"columns of text are {listed(own[::-1])}."
        )
    found = [tidy(zone) for zone in buses.text(column)]
    buses.reject(column, [not zone for zone in found], "is empty, and each bus needs a zone.")
    record.assumptions.append(f"Zones: {len(set(found)):,}, from the column {column}")
    return found


def labels(buses: Parts) -> dict[str, str]:
    """The settings `unit` and `currency`, as far as they are known. PyPSA's own unit is MW."""
    stated = set(buses.text("unit")) - {"", "None"}
    buses.count("whose units differ, which are all taken as one", [len(stated) > 1] * len(buses))
    unit = "" if len(stated) > 1 else next(iter(stated), "MW")
    found = {"unit": re.sub(r"(?<=W)h(_\w+)?$", "", unit), "currency": buses.network.currency}
    return {setting: text for setting, text in found.items() if text}


def injection_rows(buses: Parts, surplus: Floats) -> Rows:
    buses.count(f"with a negative load, made a must-run plant of {INJECTIONS_FIRM}", surplus > 0)
    peak = surplus.max(axis=0)
    share = surplus / np.where(peak > 0, peak, 1)
    rows = {
        "name": [f"{bus} injection" for bus in buses.names], "node": buses.names,
        "firm": [INJECTIONS_FIRM] * len(buses), "cost": np.zeros(len(buses)), "capacity": peak,
        "availability": share, "minimum": share * peak,
    }  # fmt: skip
    return chosen(rows, peak > 0)
