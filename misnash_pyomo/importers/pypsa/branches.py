"""PyPSA's lines, transformers and links, as a market's lines and arcs."""

from typing import Any

import numpy as np

from misnash_pyomo.importers.pypsa.network import Parts

# By heading: a list of names, an array by rows, or an array by snapshots and rows.
Rows = dict[str, Any]

_TINY_REACTANCE = 1e-9  # Per unit on 1 MVA; below that of any real line.


def line_rows(lines: Parts, carriers: dict[str, str]) -> Rows:
    """Of lines or transformers. `carriers` gives each bus's."""
    lines.leave_out("from a bus to itself", lines.static.bus0 == lines.static.bus1)
    source, target = (lines.buses(end, set(carriers)) for end in ("bus0", "bus1"))
    # On a DC grid, flows divide by resistance.
    is_ac = np.array([carriers[bus] == "AC" for bus in source], bool)
    reactance = np.where(is_ac, lines.value("x_pu_eff"), lines.value("r_pu_eff"))
    lines.count(f"with an impedance of 0, set to {_TINY_REACTANCE:g}", reactance == 0)
    size = lines.built("s_nom")
    is_unbuilt = lines.flag("s_nom_extendable") & (size == 0)
    lines.count("that are extendable from 0, fixed at s_nom_max instead", is_unbuilt)
    size = np.where(is_unbuilt, lines.value("s_nom_max"), size)
    return {
        "name": lines.names,
        "from": source,
        "to": target,
        "reactance": np.where(reactance == 0, _TINY_REACTANCE, reactance),
        "limit": times(lines.series("s_max_pu"), size),
    }


def arc_rows(links: Parts, buses: set[str]) -> list[Rows]:
    """An arc for each way in which a link can carry flow."""
    links.leave_out("from a bus to itself", links.static.bus0 == links.static.bus1)
    efficiency = links.series("efficiency")
    links.leave_out(
        "with an efficiency above 1 or not above 0", (efficiency > 1) | (efficiency <= 0)
    )
    for port in links.static.filter(regex=r"^bus([2-9]|\d\d)$"):
        links.count(f"whose {port} is left out", [bool(bus) for bus in links.text(port)])
    source, target = (links.buses(end, buses) for end in ("bus0", "bus1"))
    low, high = links.series("p_min_pu"), links.series("p_max_pu")
    loss, cost = 1 - links.series("efficiency"), links.series("marginal_cost")
    grows, (least, most) = links.flag("p_nom_extendable"), links.bounds("p_nom")
    size, price = np.where(grows, least, links.value("p_nom")), links.capital_cost()

    links.count("whose minimum flow is left out", (low > 0) | (high < 0))
    links.count("with losses, which apply on the way back too", (low < 0) & (loss > 0))
    both = (low < 0).any(axis=0) & (high > 0).any(axis=0)
    links.count("that are extendable both ways, where each way is paid for apart", grows & both)
    varies = (np.ptp(low, axis=0) > 0) | (np.ptp(high, axis=0) > 0)
    links.count("that are extendable, whose new capacity is always available", grows & varies)
    ways = [
        (links.names, source, target, np.maximum(high, 0), cost),
        # In PyPSA a flow back earns the marginal cost. With losses that would pay to go in circles.
        ([f"{name} (back)" for name in links.names], target, source, np.maximum(-low, 0),
         np.where(loss > 0, np.abs(cost), -cost)),
    ]  # fmt: skip
    found = []
    for names, start, end, share, unit_cost in ways:
        peak = share.max(axis=0)
        with np.errstate(all="ignore"):
            rows = {
                "name": names, "from": start, "to": end, "cost": unit_cost, "loss": loss,
                "capacity": times(share, size),
                "investment_cost": np.where(grows, price / peak, np.nan),
                "investment_limit": np.where(grows, (most - least) * peak, np.inf),
            }  # fmt: skip
        found.append(chosen(rows, peak > 0))
    return found


def times(share: Any, size: Any) -> Any:
    """No share of an unlimited size is nothing."""
    return share * np.where(share != 0, size, 0.0)


def chosen(rows: Rows, kept: Any) -> Rows:
    return {heading: np.asarray(values)[..., kept] for heading, values in rows.items()}
