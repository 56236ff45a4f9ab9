"""A case's DC lines, as a pool's arcs."""

from typing import NamedTuple

import numpy as np

from misnash_pyomo.importers.matpower.case_file import Case
from misnash_pyomo.importers.matpower.costs import Block, checked_blocks
from misnash_pyomo.importers.record import Record, with_names
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Indices, Mask

_COLUMNS = ("from", "to", "cost", "minimum", "capacity", "loss")


class Arc(NamedTuple):
    name: str
    source: int
    target: int
    cost: float
    minimum: float
    capacity: float
    loss: float


def dc_arcs(case: Case, carries: Mask, ends: Indices, record: Record) -> list[Arc]:
    """An arc for each segment of a line's cost, and one back if it can. Faults go into the case."""
    table, costs = case.dcline, case.dclinecost
    low, high, loss = (table.numbers[name] for name in ("PMIN", "PMAX", "LOSS1"))
    table.reject("PMIN", carries & (low > high), "is above PMAX")
    table.reject("LOSS1", carries & ((loss < 0) | (loss >= 1)), "must be at least 0 and below 1")
    if len(costs) not in (0, len(table)):
        costs.add_fault(f"it has {len(costs):,} rows, for {len(table):,} DC lines.")
        return []
    record.count(
        "DC lines with losses, which apply on the way back too", carries & (low < 0) & (loss > 0)
    )
    arcs = []
    for row in np.flatnonzero(carries).tolist():
        name, (source, target) = f"dcline{row + 1}", ends[:, row]
        least, most = max(low[row], 0.0), max(high[row], 0.0)
        blocks = [Block(0.0, 0.0, least, most)]
        if len(costs):
            blocks, changes = checked_blocks(costs, case.dc_costs, row, least, most)
            record.changes.update(f"DC lines {change}" for change in changes)
        for k, (cost, quadratic, minimum, capacity) in enumerate(blocks if most else (), 1):
            record.count("DC lines with a quadratic cost, left out", quadratic != 0)
            own = name + f"-{k}" * (len(blocks) > 1)
            arcs.append(Arc(own, source, target, cost, minimum, capacity, loss[row]))
        if low[row] < 0 and blocks:
            # A flow back earns the cost. With losses that would pay to go in circles.
            cost = abs(blocks[0].cost) if loss[row] else 0.0 - blocks[0].cost
            limits = max(-high[row], 0.0), -low[row]
            arcs.append(Arc(f"{name} (back)", target, source, cost, *limits, loss[row]))
    return arcs


def with_arcs(market: Market, arcs: list[Arc]) -> Market:
    """Only a pool can have both lines and arcs."""
    names, *cells = zip(*arcs, strict=True)
    named = with_names(market.with_columns({("settings", "design"): "pool"}), arcs=list(names))
    return named.with_columns({("arcs", c): v for c, v in zip(_COLUMNS, cells, strict=True)})
