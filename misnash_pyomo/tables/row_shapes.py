"""Notices the rows of a CSV file whose cells may have slipped into other columns."""

from collections.abc import Mapping, Sequence

from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.header import is_blank
from misnash_pyomo.tables.schema import Column
from misnash_pyomo.tables.table import Table

_CURE = "Put quotation marks around a name or number that holds the separator"


class RowShapes:
    def __init__(self, headings: Sequence[str], positions: Mapping[Column, int]) -> None:
        self.needed = max(positions.values()) + 1  # Cells, up to the last that is read.
        self._cells = len(headings)
        self._named = max(place for place, heading in enumerate(headings) if heading) + 1
        self._overfull: list[int] = []
        self._padded: list[int] = []
        self._short: list[int] = []

    def note(self, row: int, cells: Sequence[str]) -> None:
        if len(cells) > self._named and not is_blank(cells[self._named :]):
            self._overfull.append(row)
        elif len(cells) > self._cells:
            self._padded.append(row)
        elif len(cells) < self.needed:
            self._short.append(row)

    def report(self, table: Table) -> None:
        if rows := self._overfull:
            cause = f"there are more cells than headings{_also(rows)}"
            table.add_fault(f"{cause}. {_CURE}, and give each column a heading.", rows[0])
        # Some programs end every row with a separator. In a few rows it may be a split 1,200.
        if (rows := self._padded) and len(rows) < len(table):
            cause = f"there is an empty cell beyond the headings{_also(rows)}"
            warn(f"{table.source}, row {rows[0]}: {cause}. {_CURE}, if there is one.")
        if rows := self._short:
            cause = f"there are fewer cells than headings{_also(rows)}"
            warn(f"{table.source}, row {rows[0]}: {cause}. The last ones are taken as empty.")


def _also(rows: Sequence[int]) -> str:
    return f" (as in {len(rows) - 1:,} more, up to row {rows[-1]})" if len(rows) > 1 else ""
