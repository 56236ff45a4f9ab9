"""Result tables and accounts, from what the components report and who they say pays whom."""

from collections import defaultdict
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    Expression,
    IndexMap,
    IndexSet,
    expression,
    shape_of,
)
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.declaration.model import Model, ReportColumn
from misnash_pyomo.markets.declaration.rows import repeats
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names


def accounts(model: Model, values: Values) -> tuple[Floats, dict[str, float]]:
    """What each firm and each named account receives over the horizon, less what it pays."""
    profits, others = np.zeros(model.firms.size), defaultdict[str, float](float)
    for amount, payer, payee, sets in model.payments:
        for party, sign in (payer, -1.0), (payee, 1.0):
            maps = [party] if isinstance(party, IndexMap) else []
            sums = profits if maps else np.zeros(1)
            # An amount that is the same for several members is still due for each.
            times = repeats(
                [index for index in sets if not maps or index is not maps[0].source], amount
            )
            if party is not None:
                values.add(sums, maps, amount * (sign * times))
            if isinstance(party, str):
                others[party] += float(sums[0])
    return profits, others


def report_tables(model: Model, values: Values) -> dict[str, dict[str, Any]]:
    """The tables as plain columns, which can be written without loading pandas."""
    tables: dict[str, dict[str, Any]] = {}
    for name, columns, sets in model.reports:
        if model.time and model.time[0] in sets:
            columns = {"period": model.time[0], **columns}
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
