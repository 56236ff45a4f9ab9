"""Finds the row of a series for each period and scenario."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.markets.declaration.data import PERIODS, Data
from misnash_pyomo.markets.declaration.tree import CALENDAR, SCENARIOS, Tree, tree_of
from misnash_pyomo.markets.files.periods import runs_backwards
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.table import Table, quoted
from misnash_pyomo.tables.timestamps import SECOND_TIME, match_periods


def rows_on_the_axis(table: Table, data: Data, headings: Sequence[str]) -> Indices:
    """For each period of the tree's axis, the table's row or −1. Empty if there is no telling."""
    periods, scenarios = data.given_names.get(CALENDAR, data.names(PERIODS)), data.names(SCENARIOS)
    by_period, by_scenario = (kind.row in table.names for kind in (PERIODS, SCENARIOS))
    unknown = np.zeros(0, np.intp)
    if by_period and not periods:
        table.add_fault("a series needs the table periods, which lists the periods in order.")
        return unknown
    if not (by_period or by_scenario):
        if not table.faults:
            table.add_fault("it needs a column period, or a column scenario.")
        return unknown
    scenario: Indices = np.zeros(len(table), np.intp)
    time = scenario
    if by_scenario:
        scenario = table.look_up(SCENARIOS.row, scenarios, SCENARIOS.name)
    if by_period:
        try:
            time = _times(table, periods, scenario)
        except InputError as error:
            table.add_fault(str(error))
            return unknown
        table.reject(PERIODS.row, time < 0, "is unknown: it is not in periods")

    tree = tree_of(data)
    places = np.full(np.where((by_scenario, by_period), tree.nodes.shape, 1), -1)
    known = np.flatnonzero((scenario >= 0) & (time >= 0))[::-1]
    places[scenario[known], time[known]] = known
    is_twice = np.zeros(len(table), bool)
    is_twice[known] = places[scenario[known], time[known]] != known
    table.reject(PERIODS.row if by_period else SCENARIOS.row, is_twice, "is there twice")
    every = np.broadcast_to(places, tree.nodes.shape)
    rows = every[tree.scenario, tree.time]
    if len(missing := np.flatnonzero(rows < 0)):
        first = tree.scenario[missing[0]]
        names = [
            periods[t] for t in tree.time[missing[tree.scenario[missing] == first]] if by_period
        ]
        parts = [f"the period{'s' * (len(names) > 1)} {listed(names)}"] * by_period
        parts += [f"the scenario {quoted(scenarios[first])}"] if by_scenario else []
        table.add_fault(f"there is no row for {' in '.join(parts)}.")
    if by_scenario:
        _reject_contradictions(table, tree, every, rows, headings, scenarios)
    return rows


def _times(table: Table, periods: Sequence[str], scenario: Indices) -> Indices:
    labels, codes = table.names[PERIODS.row]
    if len(labels) == len(codes) or not any(name.endswith(SECOND_TIME) for name in periods):
        return match_periods(labels, periods)[codes]
    # An hour that comes twice is matched in the order of time, within each scenario.
    time = np.empty(len(table), np.intp)
    for each in np.unique(scenario).tolist():
        names = [labels[code] for code in codes[scenario == each].tolist()]
        order = -1 if runs_backwards(names) else 1
        time[scenario == each] = match_periods(names[::order], periods)[::order]
    return time


def _reject_contradictions(
    table: Table,
    tree: Tree,
    places: Indices,
    rows: Indices,
    headings: Sequence[str],
    scenarios: Sequence[str],
) -> None:
    """Until a scenario branches, what it gives must be what its parent gives."""
    inherited = rows[tree.nodes]
    again = (places != inherited) & (places >= 0) & (inherited >= 0)
    own, theirs, owner = places[again], inherited[again], tree.scenario[tree.nodes[again]]
    for heading in headings:
        values = table.numbers[heading]
        differs = np.flatnonzero(~np.isclose(values[own], values[theirs], 1e-12, 0))
        pair = dict(zip(own[differs].tolist(), differs.tolist(), strict=True))

        def cause(index: int, values: Floats = values, pair: dict[int, int] = pair) -> str:
            other, parent = theirs[pair[index]], scenarios[owner[pair[index]]]
            return (
                f"{values[index]:.15g} differs from the {values[other]:.15g} of {quoted(parent)} "
                f"in row {table.rows[other]}, before this scenario branches from it."
            )

        table.reject(heading, np.isin(np.arange(len(table)), own[differs]), cause)
