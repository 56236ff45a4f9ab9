"""Notices what is in a market's files by accident: totals, footnotes and notes."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from misnash_pyomo.markets.components.curves import curves
from misnash_pyomo.markets.components.grid import has_grid
from misnash_pyomo.markets.components.registry import declared_columns
from misnash_pyomo.markets.declaration.data import NODES, Column, Data, per_row
from misnash_pyomo.markets.declaration.tree import PROBABILITY, SCENARIOS
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.left_out import leave_out
from misnash_pyomo.tables.schema import near_miss
from misnash_pyomo.tables.table import Table, quoted, without_decimals

_TOTAL = re.compile(r"(?i)total|totaal|gesamt|итог|合計|合计|\b(all|s[uo]mm?[ae]?)\b")
# Version 1 of the format knew only these, and left other names free for the user's own notes.
_FIRST_TABLES = ("nodes", "plants", "lines", "firms")


def drop_notes(tables: dict[str, Table], path: Path) -> None:
    """Pass over a file or sheet that has the name of a table, but none of its headings."""
    for name, table in list(tables.items()):
        if name not in _FIRST_TABLES and any("has no header" in text for _, text in table.faults):
            cause = table.faults[0][1].partition("has no header: ")[2].partition(". Cells must")[0]
            why = f"it is taken for notes, since {cause}"
            leave_out(path, "table", name, why=why)
            del tables[name]
    # A study may well list its own scenarios under that name, and no series speak of them.
    naming = [name for name, table in tables.items() if SCENARIOS.row in table.names]
    if naming == [SCENARIOS.name] and tables[SCENARIOS.name].present == {SCENARIOS.row}:
        leave_out(path, "table", SCENARIOS.name, why=f"it has no column {PROBABILITY.name}")
        del tables[SCENARIOS.name]


def is_old_note(table: Table, column: Column, needed: Column) -> bool:
    """Whether a column of choices holds something else, as a column `demand` may hold loads."""
    labels = [label for label in table.names[column.name].labels if label]
    if needed.name in table.present or any(near_miss(label, column.choices) for label in labels):
        return False
    if labels:
        why = f"it says neither {' nor '.join(column.choices)}"
        leave_out(table.source, "column", column.name, why=why)
    return True


def as_node_numbers(names: Sequence[str]) -> Sequence[str]:
    """101 for 101.0, if that is how a workbook's text gives all of the nodes."""
    whole = list(map(without_decimals, names))
    return whole if len(set(whole) - set(names)) == len(names) else names


def reject_totals(table: Table, row: str, summed: Sequence[str]) -> None:
    """A spreadsheet's row of totals would pass for a node with a very high price, or a period."""
    labels, codes = table.names[row]
    if len(table) < 3 or not _TOTAL.search(labels[codes[-1]]):
        return
    columns = (table.numbers[name] for name in summed)
    if any(math.isclose(v[-1], np.nansum(v[:-1]), rel_tol=1e-3) for v in columns):
        cause = f"adds up the rows above it. Delete the row, or rename it if it is a {row}"
        table.reject(row, np.arange(len(table)) == len(table) - 1, cause)


def warn_of_idle_nodes(data: Data, nodes: Table) -> None:
    used = per_row(~np.isnan(curves(data).intercept))
    for column in declared_columns().values():
        if column.refers == NODES:
            used[data[column][data[column] >= 0]] = True
    first = int(used.argmin())
    # A grid's buses without its lines have idle ones throughout. A footnote comes last.
    if not used.all() and (has_grid(data) or not used[first:].any()):
        warn(
            f"{nodes.source}, row {nodes.rows[first]}: the node {quoted(data.names(NODES)[first])} "
            "has no demand, plant or line."
        )
