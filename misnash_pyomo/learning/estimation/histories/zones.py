"""Says which node each value of a history belongs to."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.learning.estimation.histories.headings import area_of
from misnash_pyomo.learning.estimation.histories.layout import how_to_name
from misnash_pyomo.learning.estimation.histories.series import Series
from misnash_pyomo.support.arrays import Indices
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.left_out import leave_out_rows
from misnash_pyomo.tables.schema import folded, heading_key, near_miss
from misnash_pyomo.tables.table import quoted, without_decimals

LEFT_OUT, EVERY_NODE = -1, -2
_UNNAMED = "market"


def assign_nodes(
    series: Sequence[Series], market: Sequence[str] | None, with_demand: Sequence[str], of: str
) -> tuple[Sequence[str], list[Indices]]:
    """The nodes, and for each series the node of each entry, `LEFT_OUT` or `EVERY_NODE`.

    Without a market's nodes, they are the zones that have prices.
    """
    zones = {
        kind: list(dict.fromkeys(z for s in series if _is(s, kind) for z in _zones(s, market)))
        for kind in ("price", "sales")
    }
    if market is None:
        nodes = [zone for zone in zones["price"] if zone]
        if not nodes:
            nodes = [zones["sales"][0] or _UNNAMED] if len(zones["sales"]) == 1 else [_UNNAMED]
    else:
        nodes = list(market)
    position = {folded(without_decimals(name)): index for index, name in enumerate(nodes)}
    position |= {name: index for index, name in enumerate(nodes)}

    def look_up(zone: str) -> int:
        return position.get(zone, position.get(folded(without_decimals(zone)), LEFT_OUT))

    found: dict[str, dict[str, int]] = {}
    candidates = [look_up(name) for name in (nodes if market is None else with_demand)]
    for kind, names in zones.items():
        places = found[kind] = {zone: look_up(zone) for zone in names}
        own = [each for each in series if _is(each, kind)]
        if any(_is_strict(each) for each in own) and market is not None:
            continue
        _place_lone_zone(kind, own, places, [nodes[k] for k in candidates], candidates)
        unknown = [zone for zone in names if places[zone] == LEFT_OUT]
        if unknown and len(unknown) == len(names):
            other = "the zones that have prices" if market is None else f"the market's {of}"
            cure = f" If one column is the {kind}: {how_to_name(kind)}" * (of == "nodes")
            raise InputError(
                f"{own[0].part.table.source}: none of {'the zones ' * (of == 'nodes')}"
                f"{listed(unknown)} is among {other}, {listed(nodes)}.{cure}"
            )
        if unknown:
            cause = "it has no prices" if market is None else f"the market has no such {of[:-1]}"
            near = near_miss(unknown[0], [nodes[k] for k in candidates if k not in places.values()])
            leave_out_rows(
                f"{listed(unknown)} is left out, with its {kind if of == 'nodes' else 'output'}: "
                f"{cause}.{f' Did you mean {quoted(near)}?' if near else ''}"
            )
        candidates = [k for k in dict.fromkeys(places.values()) if k >= 0] or candidates

    assigned = []
    for each in series:
        part, names = each.part, _zones(each, market)
        if each.is_extra:
            places = (
                found["sales"]
                | found["price"]
                | {"": candidates[0] if part.period_heading else EVERY_NODE}
            )
        else:
            places = found[each.name]
        codes = np.zeros(len(part.rows), np.intp) if part.nodes is None else part.nodes.codes
        if _is_strict(each) and market is not None:
            assigned.append(part.table.look_up(part.node_heading, nodes, "the market")[part.rows])
        else:
            assigned.append(np.array([places.get(z, look_up(z)) for z in names], np.intp)[codes])
    return nodes, assigned


def _is(series: Series, kind: str) -> bool:
    return series.name == kind and not series.is_extra


def _is_strict(series: Series) -> bool:
    """A column headed `node` was made for this market, so that an unknown name is a slip."""
    return heading_key(series.part.node_heading) == "node"


def _zones(series: Series, market: Sequence[str] | None) -> list[str]:
    if series.part.nodes is None:
        return [series.zone]
    known = set(market or ())
    return [x if x in known else area_of(x) or x for x in series.part.nodes.labels]


def _place_lone_zone(
    kind: str, own: Sequence[Series], places: dict[str, int], names: list[str], nodes: list[int]
) -> None:
    """A column that names no zone, or the only zone, belongs to the only node that there is."""
    if "" in places and len(nodes) > 1:
        each = next(each for each in own if not each.zone)
        cure = how_to_name("node" if kind == "price" else "price")
        raise InputError(
            f"{each.part.table.source}: nothing says which of {listed(names)} the column "
            f"{quoted(each.column)} belongs to. If a column does: {cure}"
        )
    for zone in places:
        if len(nodes) == 1 and places[zone] == LEFT_OUT and (not zone or len(places) == 1):
            places[zone] = nodes[0]
            if zone:
                warn(f"{quoted(zone)} is taken to be {quoted(names[0])}, for its {kind}.")
