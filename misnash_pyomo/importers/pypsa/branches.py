"""PyPSA's lines, transformers and links, as a market's lines and arcs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.importers.pypsa.generators import dispatch_range
from misnash_pyomo.importers.pypsa.network import Network
from misnash_pyomo.importers.pypsa.parts import Parts
from misnash_pyomo.importers.pypsa.rows import Rows, chosen, only, times
from misnash_pyomo.support.errors import InputError

_TINY_REACTANCE = 1e-9  # Per unit on 1 MVA; below that of any real line.
# What PyPSA works out an impedance from.
_ELECTRICAL = ("type", "x", "r", "g", "b", "length", "num_parallel", "model", "tap_ratio",
               "tap_side", "tap_position")  # fmt: skip


def add_impedances(pypsa: Any, network: Network) -> None:
    """Let PyPSA apply the branches' types and voltages, in a network that has nothing else."""
    import pandas

    branches = {kind: network.components[kind] for kind in ("Line", "Transformer")}
    if not any(len(component.static) for component in branches.values()):
        return
    grid = pypsa.Network()
    for kind in "Bus", *branches:
        own = grid.components[kind]
        own.static = network.components[kind].static.reindex(columns=own.static.columns)
    for kind in "LineType", "TransformerType":
        own, given = grid.components[kind], network.components[kind].static
        if len(given):
            own.static = pandas.concat([own.static.drop(given.index, errors="ignore"), given])
    try:
        with np.errstate(all="ignore"):
            grid.calculate_dependent_values()
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"PyPSA finds the network inconsistent: {error}") from None
    for kind, component in branches.items():
        found = grid.components[kind].static
        derived = found.filter(["x_pu_eff", "r_pu_eff", "s_nom", "phase_shift", "carrier"])
        component.static = component.static.assign(**derived)


def grid_carriers(buses: Parts, branches: Sequence[Parts]) -> dict[str, str]:
    """For each bus, the carrier of its sub-network, which PyPSA takes from the first bus in it."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    ends = tuple(
        buses.static.index.get_indexer([bus for parts in branches for bus in parts.buses(end)])
        for end in ("bus0", "bus1")
    )
    links = sparse.coo_array((np.ones(len(ends[0])), ends), (len(buses),) * 2)
    part = connected_components(links, directed=False)[1]
    carriers = np.array(buses.text("carrier"))[np.unique(part, return_index=True)[1][part]]
    return dict(zip(buses.names, carriers.tolist(), strict=True))


def freeze_unseen(zones: dict[str, str], links: Parts, *lines: Parts) -> None:
    """Nobody would pay to expand what a zonal market does not see."""
    why = "a zonal market does not see them"
    for parts in lines:
        parts.freeze("s_nom", True, why)
    ends = zip(links.buses("bus0"), links.buses("bus1"), strict=True)
    links.freeze("p_nom", np.array([zones[one] == zones[other] for one, other in ends], bool), why)


def line_rows(lines: Parts, carriers: dict[str, str]) -> Rows:
    """Of lines or transformers. `carriers` is from `grid_carriers`."""

    def impedance() -> Any:
        is_ac = np.array([carriers[bus] == "AC" for bus in lines.buses("bus0")], bool)
        return np.where(is_ac, lines.value("x_pu_eff"), lines.value("r_pu_eff"))

    lines.use(_ELECTRICAL)
    lines.leave_out("from a bus to itself", lines.static.bus0 == lines.static.bus1)
    lines.leave_out("without a circuit, and so of infinite impedance", ~np.isfinite(impedance()))
    source, reactance, new = lines.buses("bus0"), impedance(), lines.expansion("s_nom")
    is_other = [carriers[bus] not in ("AC", "DC") for bus in source]
    lines.count("whose buses' carrier is not AC, where flows divide by r as in PyPSA", is_other)
    lines.count(f"with an impedance of 0, set to {_TINY_REACTANCE:g}", reactance == 0)
    reactance = np.where(reactance == 0, _TINY_REACTANCE, reactance)

    share, angle = lines.series("s_max_pu"), np.radians(lines.value("v_ang_max"))
    is_ac = np.array([carriers[bus] == "AC" for bus in source], bool)
    lines.count("whose v_ang_max is left out", (angle < np.inf) & (new.grows | ~is_ac))
    most = np.where(is_ac & ~new.grows, angle / abs(reactance), np.inf)
    return {
        "name": lines.names,
        "from": source,
        "to": lines.buses("bus1"),
        "reactance": reactance,
        "limit": np.fmin(times(share, new.size), most),
        "investment_cost": new.cost,
        "investment_limit": new.room,
        "new_limit": only(new.grows & (share != 1), share),
    }


def arc_rows(links: Parts) -> list[Rows]:
    """An arc for each way in which a link can carry flow."""
    links.leave_out("from a bus to itself", links.static.bus0 == links.static.bus1)
    efficiency = links.series("efficiency")
    links.leave_out(
        "with an efficiency above 1 or not above 0", (efficiency > 1) | (efficiency <= 0)
    )
    for port in links.static.filter(regex=r"^bus([2-9]|\d\d)$"):
        links.count(f"whose {port} is left out", [bool(bus) for bus in links.text(port)])
    source, target, new = links.buses("bus0"), links.buses("bus1"), links.expansion("p_nom")
    low, high = dispatch_range(links, new)
    loss, cost = 1 - links.series("efficiency"), links.series("marginal_cost")
    links.count("with losses, which apply on the way back too", (low < 0) & (loss > 0))
    is_forced = (low > 0) | (high < 0)
    links.count("that are extendable, whose minimum flow does not grow", new.grows & is_forced)

    def way(least: Any, most: Any, twins: Any) -> Rows:
        least, most = np.maximum(least, 0), np.maximum(most, 0)
        return {
            "loss": loss,
            "capacity": times(most, new.size),
            "minimum": only(least > 0, times(least, new.size)),
            "investment_cost": only(~twins, new.cost),
            "investment_limit": only(~twins, new.room),
            "new_capacity": only(new.grows & (most != 1), most),
            "twin": np.where(twins, links.names, ""),
        }

    goes, returns = (high > 0).any(axis=0), (low < 0).any(axis=0)
    there = {"name": links.names, "from": source, "to": target, "cost": cost}
    back = {
        "name": [f"{name} (back)" for name in links.names], "from": target, "to": source,
        # In PyPSA a flow back earns the marginal cost. With losses that would pay to go in circles.
        "cost": np.where(loss > 0, np.abs(cost), -cost),
    }  # fmt: skip
    return [
        chosen(there | way(low, high, np.zeros(len(links), bool)), goes),
        chosen(back | way(-high, -low, new.grows & goes), returns),
    ]
