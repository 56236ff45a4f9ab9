"""Result tables and accounts, from what the components report and who they say pays whom."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from misnash_pyomo.markets.declaration.algebra import (
    Expression,
    IndexMap,
    IndexSet,
    ranked,
    shape_of,
)
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.declaration.model import Model, ReportColumn
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.tables.table import Names


def accounts(model: Model, values: Values) -> tuple[Floats, dict[str, float]]:
    """What each firm and each named account receives over the horizon, less what it pays."""
    profits, others = np.zeros(model.firms.size), defaultdict[str, float](float)
    for amount, payer, payee, sets in model.payments:
        # An amount that is the same in every period is still due in each.
        times = math.prod(index.size for index in sets if index not in amount.sets)
        firms = [party for party in (payer, payee) if isinstance(party, IndexMap)]
        sums = np.zeros(model.firms.size if firms else 1)
        values.add(sums, firms, amount * times)
        for party, sign in (payer, -1), (payee, 1):
            if isinstance(party, IndexMap):
                profits += sign * sums
            elif party is not None:
                others[party] += sign * float(sums.sum())
    return profits, others


def report_tables(model: Model, values: Values) -> dict[str, dict[str, Any]]:
    """The tables as plain columns, which can be written without loading pandas."""
    tables: dict[str, dict[str, Any]] = {}
    for name, columns in model.reports:
        sets = ranked(*(index for column in columns.values() for index in _sets(column)))
        if model.time and model.time[0] in sets:
            columns = {"period": model.time[0], **columns}
        made = {heading: _cells(column, sets, values) for heading, column in columns.items()}
        if name in tables and made.keys() == tables[name].keys():
            made = {
                heading: tables[name][heading].tolist() + made[heading].tolist() for heading in made
            }
        tables[name] = tables.get(name, {}) | made
    return tables


def _sets(column: ReportColumn) -> tuple[IndexSet, ...]:
    if isinstance(column, Expression):
        return column.sets
    if isinstance(column, IndexMap):
        return (column.source,)
    return () if isinstance(column, str) else (column,)


def _cells(column: ReportColumn, sets: tuple[IndexSet, ...], values: Values) -> Any:
    shape = shape_of(sets)
    if isinstance(column, Expression):
        return values.spread(column, sets).ravel()
    if isinstance(column, str):
        return Names([column], np.zeros(shape, np.intp).ravel())
    index = column.itself if isinstance(column, IndexSet) else column
    return Names(index.target.labels(), np.broadcast_to(positions([index], sets), shape).ravel())
