"""Makes a market of a MATPOWER or PGLib case, by MATPOWER's DC model of the grid."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.importers.dealing import check_one_rule, dealt_owners
from misnash_pyomo.importers.demand import Demand
from misnash_pyomo.importers.matpower.case_file import Case, read_case
from misnash_pyomo.importers.matpower.costs import Block, checked_blocks
from misnash_pyomo.importers.matpower.dc_lines import dc_arcs, with_arcs
from misnash_pyomo.importers.matpower.owners import listed_owners
from misnash_pyomo.importers.record import INJECTIONS_FIRM, Record, with_names
from misnash_pyomo.markets.market import Lines, Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.names import factorize
from misnash_pyomo.tables.table import Table, raise_faults

_ISOLATED = 4  # A BUS_TYPE.
_TINY_REACTANCE = 1e-6  # Per unit; below that of any real line.
_FULL_TURN = 360


def import_matpower(
    case: str | os.PathLike[str],
    *,
    firms: int | None = None,
    owners: str | os.PathLike[str] | None = None,
    price: float | None = None,
    elasticity: float | None = None,
    calibrate: bool = False,
) -> Market:
    """The market on a MATPOWER case's grid. One warning lists all that was left out or changed.

    Args:
        case: A `.m` file.
        firms: Deal the generators to so many firms of nearly equal capacity; 5 by default.
        owners: In place of `firms`, a table with the columns `firm`, and `generator` or `bus`.
        price: The price at which each bus's demand is its load; 60 by default.
        elasticity: The size of demand's elasticity there; 0.3 by default.
        calibrate: In place of `price`, take each bus's competitive price for the load.

    Example:
        ```python
        market = mn.import_matpower("pglib_opf_case118_ieee.m", firms=6, calibrate=True)
        ```
    """
    return matpower_market(case, firms, owners, Demand(price, elasticity, calibrate), Record())


def matpower_market(
    case: str | os.PathLike[str], firms: int | None, owners: Any, demand: Demand, record: Record
) -> Market:
    check_one_rule(firms, owners)
    with record.one_warning(case):
        grid = _Grid(read_case(Path(case), record), record)
        if owners is None:
            names = dealt_owners(grid.case.gen.numbers["PMAX"][grid.produces], firms, record)
        else:
            names = listed_owners(owners, grid.buses, grid.generator_bus, grid.produces)
            record.assumptions.append(f"Owners: {owners}")
        market, load = grid.market(names, *demand.reference())
    if grid.arcs:
        record.assumptions.append("Design: a pool, since the case has DC lines")
    return demand.settled(with_names(market, unit=["MW"]), load, record)


class _Grid:
    """A checked case, and a count of what does not carry over to the market as it is."""

    def __init__(self, case: Case, record: Record) -> None:
        self.case, self.changes, self._note = case, record.changes, record.count
        bus, gen, branch = case.bus.numbers, case.gen.numbers, case.branch.numbers
        self.buses = [f"{number:.15g}" for number in bus["BUS_I"]]
        self._position = {number: k for k, number in enumerate(bus["BUS_I"].tolist())}
        self.generator_bus = self._bus_indices(case.gen, "GEN_BUS")
        self.ends = [self._bus_indices(case.branch, end) for end in ("F_BUS", "T_BUS")]
        self.dc_ends = [self._bus_indices(case.dcline, end) for end in ("F_BUS", "T_BUS")]
        repeated = self._bus_indices(case.bus, "BUS_I") != np.arange(len(case.bus))
        case.bus.reject("BUS_I", repeated, "is a duplicate")
        raise_faults(case.bus, case.gen, case.branch, case.dcline)

        self.live = bus["BUS_TYPE"] != _ISOLATED
        self.node = np.cumsum(self.live) - 1  # Of each bus that is live.
        running = (gen["GEN_STATUS"] > 0) & self.live[self.generator_bus]
        self.consumes = running & (gen["PMIN"] < 0) & (gen["PMAX"] <= 0)
        self.produces = running & ~self.consumes
        self.connects = (branch["BR_STATUS"] != 0) & self.live[self.ends].all(axis=0)
        self._note("isolated buses (type 4), left out", ~self.live)
        self._note("generators out of service, left out", ~running)
        self._note("branches out of service, left out", ~self.connects)
        self.carries = (case.dcline.numbers["BR_STATUS"] > 0) & self.live[self.dc_ends].all(axis=0)
        self.carries &= self.dc_ends[0] != self.dc_ends[1]
        self._note("DC lines out of service or from a bus to itself, left out", ~self.carries)
        self.arcs = dc_arcs(case, self.carries, self.node[self.dc_ends], record)
        case.gen.reject("PMIN", running & (gen["PMIN"] > gen["PMAX"]), "is above PMAX")
        case.branch.reject("RATE_A", self.connects & (branch["RATE_A"] < 0), "is negative")
        if not (gen["PMAX"][self.produces] > 0).any():
            case.gen.add_fault("no generator in service can produce.")
        self.blocks = self._blocks()
        raise_faults(case.gen, case.branch, case.gencost, case.dcline, case.dclinecost)

    def market(self, owners: list[str], price: float, elasticity: float) -> tuple[Market, Floats]:
        """With the load at each node."""
        plants = [
            (f"gen{unit + 1}" + f"-{k}" * (len(blocks) > 1), owner, self.generator_bus[unit], block)
            for (unit, blocks), owner in zip(self.blocks.items(), owners, strict=True)
            for k, block in enumerate(blocks, 1)
        ]
        load = self._load()
        injects = self.live & (load < 0)
        self._note(f"negative loads, made must-run plants of the firm {INJECTIONS_FIRM}", injects)
        plants += [
            (f"injection{self.buses[k]}", INJECTIONS_FIRM, k, Block(0.0, 0.0, -load[k], -load[k]))
            for k in np.flatnonzero(injects)
        ]
        names, plant_owners, plant_bus, plant_blocks = zip(*plants, strict=True)
        cost, quadratic_cost, minimum, capacity = np.array(plant_blocks).T.copy()
        firms, plant_firm = factorize(plant_owners)
        demand = np.where(load > 0, load, np.nan)[self.live]
        if np.isnan(demand).all():
            raise InputError(f"{self.case.bus.source}: no bus in service has a positive load.")
        market = Market(
            nodes=[name for name, live in zip(self.buses, self.live, strict=True) if live],
            intercept=np.where(demand > 0, price * (1 + 1 / elasticity), np.nan),
            slope=price / (elasticity * demand),
            exponent=np.ones(len(demand)),
            firms=firms,
            conduct=np.array([float(firm != INJECTIONS_FIRM) for firm in firms]),
            plant_firm=plant_firm,
            plant_node=self.node[list(plant_bus)],
            cost=cost,
            quadratic_cost=quadratic_cost,
            minimum=minimum,
            capacity=capacity,
            plant_names=list(names),
            lines=self._lines(),
        )
        if injects.any():
            market = market.with_columns({("firms", "fringe"): 1 - market.conduct})
        return with_arcs(market, self.arcs) if self.arcs else market, np.nan_to_num(demand)

    def _bus_indices(self, table: Table, column: str) -> Indices:
        numbers = table.numbers[column].tolist()
        indices = np.array([self._position.get(number, -1) for number in numbers], np.intp)
        table.reject(column, indices < 0, "is not a bus of mpc.bus")
        return indices

    def _load(self) -> Floats:
        bus, gen = self.case.bus.numbers, self.case.gen.numbers
        self._note("shunt conductances, added to their bus's load", self.live & (bus["GS"] != 0))
        self._note("dispatchable loads, added in full to their bus's load", self.consumes)
        flexible = np.where(self.consumes, -gen["PMIN"], 0.0)
        lost = self.case.dcline.numbers["LOSS0"] * self.carries
        self._note("DC lines with a constant loss, added to the load where they end", lost != 0)
        places, drawn = np.append(self.generator_bus, self.dc_ends[1]), np.append(flexible, lost)
        return bus["PD"] + bus["GS"] + np.bincount(places, drawn, len(self.buses))

    def _blocks(self) -> dict[int, list[Block]]:
        """The plants of each generator that produces, by its row."""
        gen, gencost = self.case.gen.numbers, self.case.gencost
        count = len(self.produces)
        if len(gencost) not in (count, 2 * count):  # The second half prices reactive power.
            gencost.add_fault(f"it has {len(gencost):,} rows, for {count:,} generators.")
            return {}
        self._note("generators with a negative PMIN, set to 0", self.produces & (gen["PMIN"] < 0))
        blocks = {}
        for unit in np.flatnonzero(self.produces).tolist():
            low, high = max(float(gen["PMIN"][unit]), 0.0), float(gen["PMAX"][unit])
            blocks[unit], changes = checked_blocks(gencost, self.case.costs, unit, low, high)
            self.changes.update(f"generators {change}" for change in changes)
        return blocks

    def _lines(self) -> Lines | None:
        branch, (source, target) = self.case.branch.numbers, self.ends
        self._note("branches from a bus to itself, left out", self.connects & (source == target))
        kept = self.connects & (source != target)
        if not kept.any():
            if self.live.sum() > 1 and not self.arcs:
                raise InputError(f"{self.case.branch.source}: no branch is in service.")
            return None
        reactance = branch["BR_X"] * np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
        limit = np.where(branch["RATE_A"] == 0, np.inf, branch["RATE_A"])
        self._note(f"reactances of 0, set to {_TINY_REACTANCE:g}", kept & (reactance == 0))
        self._note("phase shifts, set to 0", kept & (branch["SHIFT"] != 0))
        reactance[reactance == 0] = _TINY_REACTANCE
        angles = np.abs(self.case.angle_limits)
        angles = np.where((angles > 0) & (angles < _FULL_TURN), np.radians(angles), np.inf)
        tighter = angles.min(axis=1, initial=np.inf) * self.case.base_mva < limit * abs(reactance)
        self._note("angle limits that are tighter than the rating, left out", kept & tighter)
        return Lines(
            [f"branch{row + 1}" for row in np.flatnonzero(kept)],
            self.node[source[kept]], self.node[target[kept]], reactance[kept], limit[kept],
        )  # fmt: skip
