"""Result tables and accounts, from what the components report and who they say pays whom."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    Expression,
    IndexMap,
    IndexSet,
    expression,
    shape_of,
)
from misnash_pyomo.markets.declaration.data import PERIODS, Data
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.declaration.model import Model, ReportColumn
from misnash_pyomo.markets.declaration.rows import repeats
from misnash_pyomo.markets.declaration.tree import CALENDAR, SCENARIOS, tree_of
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names


def accounts(model: Model, values: Values) -> tuple[Floats, dict[str, float]]:
    """What each firm and each named account may expect over the horizon, less what it pays."""
    profits = np.zeros(model.firms.size)
    others: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    for amount, party, over in model.receipts():
        maps = [] if isinstance(party, str) else [party]
        _add(values, others[party] if isinstance(party, str) else profits, maps, amount, over)
    return profits, {name: float(sums[0]) for name, sums in others.items()}


def scenario_accounts(model: Model, values: Values) -> tuple[Floats, dict[str, Floats]]:
    """The same in each scenario, as a first axis."""
    (time,), (scenarios,), tree = model.time, model.scenarios, model.tree
    profits = np.zeros((scenarios.size, model.firms.size))
    others: dict[str, Floats] = defaultdict(lambda: np.zeros(scenarios.size))
    for amount, party, over in model.receipts():
        maps = [index.itself for index in (scenarios, time) if index in over][:1]
        maps += [] if isinstance(party, str) else [party]
        sums = np.zeros(shape_of([index.target for index in maps]))
        _add(values, sums, maps, amount, over)
        if scenarios in over:
            sums = (sums.T / tree.probabilities).T
        elif time in over:
            sums = (sums.T / tree.probability).T[tree.nodes].sum(axis=1)
        (others[party] if isinstance(party, str) else profits)[:] += sums
    return profits, others


def _add(
    values: Values, sums: Floats, maps: list[IndexMap], amount: Expression, over: Sequence[IndexSet]
) -> None:
    """An amount that is the same for several members is still due for each."""
    values.add(sums, maps, amount * repeats(list({*over} - {m.source for m in maps}), amount))


def by_scenario(data: Data, table: Mapping[str, Any]) -> dict[str, Any]:
    """A table whose `period` names the tree's axis, with each row in each scenario that has it."""
    tree = tree_of(data)
    if not tree.has_scenarios or "period" not in table:
        return dict(table)
    period = table["period"]
    if not isinstance(period, Names):
        places = {label: place for place, label in enumerate(data.names(PERIODS))}
        period = Names([], np.array([places[label] for label in period], np.intp))
    rows = [np.flatnonzero(passes[period.codes]) for passes in tree.paths.T]
    rows = [own[np.argsort(tree.time[period.codes[own]], kind="stable")] for own in rows]
    kept = np.concatenate(rows)
    scenario = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    made: dict[str, Any] = {"scenario": Names(data.names(SCENARIOS), scenario)}
    if tree.has_calendar:
        made["period"] = Names(data.given_names[CALENDAR], tree.time[period.codes[kept]])
    for heading, cells in table.items():
        if heading != "period":
            is_names = isinstance(cells, Names)
            made[heading] = (
                Names(cells.labels, cells.codes[kept]) if is_names else np.asarray(cells)[kept]
            )
    return made


def report_tables(
    model: Model, values: Values, only: str | None = None
) -> dict[str, dict[str, Any]]:
    """The tables as plain columns, which can be written without loading pandas."""
    tables: dict[str, dict[str, Any]] = {}
    for name, columns, sets in model.reports:
        if only not in (None, name):
            continue
        if model.time and model.time[0] in sets:
            columns = {"period": model.time[0], **columns}
        elif model.scenarios and model.scenarios[0] in sets:
            columns = {"scenario": model.scenarios[0], **columns}
        made = {heading: _cells(column, sets, values) for heading, column in columns.items()}
        if name in tables and made.keys() == tables[name].keys():
            made = {
                h: np.array([*tables[name][h].tolist(), *made[h].tolist()], object) for h in made
            }
            made |= {
                h: made[h].astype(float) for h, c in columns.items() if isinstance(c, Expression)
            }
        tables[name] = tables.get(name, {}) | made
    return tables


def _cells(column: ReportColumn, sets: tuple[IndexSet, ...], values: Values) -> Any:
    shape = shape_of(sets)
    if not isinstance(column, IndexSet | IndexMap | str):
        return values.spread(expression(column), sets).ravel()
    if isinstance(column, str):
        return Names([column], np.zeros(shape, np.intp).ravel())
    index = column.itself if isinstance(column, IndexSet) else column
    return Names(index.target.labels(), np.broadcast_to(positions([index], sets), shape).ravel())
