"""Turns the tables that were read into a market's data, or one error with all their faults."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.curves import FORM, REFERENCE_QUANTITY, curves
from misnash_pyomo.markets.declaration import data as declared
from misnash_pyomo.markets.declaration.data import FIRMS, NODES, SETTINGS, Column, Data, per_row
from misnash_pyomo.markets.files import slips
from misnash_pyomo.markets.files.schemas import (
    REQUIRED,
    declared_tables,
    series_name,
    series_schemas,
    table_schemas,
)
from misnash_pyomo.markets.files.series import add_series, reject_in_series, series_among
from misnash_pyomo.markets.market_checks import broken_rules, check_size
from misnash_pyomo.support.arrays import Indices, Mask
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.frames import tables_from_frames
from misnash_pyomo.tables.reader import read_tables, table_entries
from misnash_pyomo.tables.schema import Schema, heading_key
from misnash_pyomo.tables.table import Table, quoted, raise_faults


def data_from_files(path: Path) -> Data:
    required, optional = _schemas()
    tables = read_tables(path, required, [*optional, *series_among(table_entries(path), path)])
    slips.drop_notes(tables)
    return _Assembly(tables, from_workbook=not path.is_dir()).checked()


def data_from_frames(frames: Mapping[str, Any]) -> Data:
    required, optional = _schemas()
    if isinstance(settings := frames.get("settings"), Mapping) and "setting" not in settings:
        values = np.array(list(settings.values()), object)
        frames = {**frames, "settings": {"setting": list(settings), "value": values}}
    tables = tables_from_frames(frames, required, [*optional, *series_schemas().values()])
    return _Assembly(tables, from_workbook=False).checked()


def _schemas() -> tuple[list[Schema], list[Schema]]:
    schemas = table_schemas()
    return [schemas.pop(name) for name in REQUIRED], list(schemas.values())


class _Assembly:
    """Every fault is noted in its table, so that the user hears of all of them at once."""

    def __init__(self, tables: dict[str, Table], *, from_workbook: bool) -> None:
        self.tables, self.from_workbook = tables, from_workbook
        self.names: dict[str, Sequence[str]] = {}
        self.columns: dict[tuple[str, str], Any] = {}
        self.data = Data(self.names, self.columns)
        # Where a file's rows are not the table's: for each firm and setting, its row or −1.
        self.firm_rows = np.zeros(0, np.intp)
        self.setting_rows: dict[str, int] = {}
        self.varying: dict[Column, dict[str, int]] = {}  # The rows that have series, by heading.

    def checked(self) -> Data:
        tables, data, layout = self.tables, self.data, declared_tables()
        filled = {t: columns for t, columns in layout.items() if len(tables.get(t.name, ()))}
        owners = [c for columns in filled.values() for c in columns if c.names_firms]
        labels = (name for c in owners for name in tables[c.table.name].names[c.name].labels)
        self.names[FIRMS.name] = list(dict.fromkeys(labels))
        for table in filled.keys() - {FIRMS, SETTINGS}:
            self._name_rows(table)
        for table, columns in filled.items():
            if table == SETTINGS:
                self._read_settings(columns)
            else:
                self._read_columns(table, columns)
        check_size(data)
        for column in (c for columns in layout.values() for c in columns if c.may_vary):
            if (series := tables.get(series_name(column))) is not None and len(series):
                self.varying[column] = {}
                self.columns[column.key] = add_series(series, column, data, self.varying[column])
        self._check()

        if self.from_workbook:
            self.names[NODES.name] = slips.as_node_numbers(self.names[NODES.name])
        for column in owners:
            tables[column.table.name].warn_of_look_alikes(column.name)
        slips.warn_of_idle_nodes(data, tables[NODES.name])
        if "periods" in tables:
            slips.warn_of_disorder(tables["periods"])
        return data

    def _check(self) -> None:
        nodes, plants, lines = self.tables["nodes"], self.tables["plants"], self.tables.get("lines")
        slips.reject_totals(nodes)
        if not self.names[FIRMS.name] and not plants.faults:
            plants.add_fault("there are no rows below the header.")
        if lines is not None and not len(lines) and not lines.faults:
            warn(f"{lines.source} has no rows, so the market has no transmission limits.")
        for between_tables in False, True:
            for column, broken, cause in broken_rules(self.data, between_tables=between_tables):
                self._reject(column, broken, cause)
            if len(nodes) and not nodes.faults and np.isnan(curves(self.data).intercept).all():
                nodes.add_fault("no node has demand. Give one an intercept and a slope.")
            raise_faults(*self.tables.values())

    def _name_rows(self, kind: declared.Table) -> None:
        """A name that is left empty comes from the row's place: `plant3`."""
        table = self.tables[kind.name]
        if kind.row not in table.names:
            return
        table.reject_duplicates(kind.row)
        names = table.names[kind.row].tolist()
        if "" in table.names[kind.row].labels:
            taken = set(names)
            for index in [index for index, name in enumerate(names) if not name]:
                names[index] = f"{kind.row}{index + 1}"
                while names[index] in taken:
                    names[index] += "_"
        self.names[kind.name] = names

    def _read_columns(self, kind: declared.Table, columns: list[Column]) -> None:
        table = self.tables[kind.name]
        if kind == FIRMS:
            table.reject_duplicates(kind.row)
            firms = self._look_up(table, kind.row, FIRMS)
            self.firm_rows = np.full(self.data.count(FIRMS), -1)
            self.firm_rows[firms[firms >= 0]] = np.flatnonzero(firms >= 0)
        for column in columns:
            if column.name not in table.present and column.default is not None:
                continue
            if column.is_number:
                values: Any = table.numbers[column.name]
            elif column.refers:
                values = self._look_up(
                    table, column.name, column.refers, column.default is not None
                )
            elif column is FORM and slips.is_old_note(table, column, REFERENCE_QUANTITY):
                continue
            else:
                values = _choices(table, column)
            if kind == FIRMS:
                values = np.array([*values, column.default])[self.firm_rows]
            self.columns[column.key] = values

    def _look_up(
        self, table: Table, column: str, home: declared.Table, may_be_empty: bool = False
    ) -> Indices:
        """The index of each row's name among those of another table, where that could be read."""
        source = self.tables["plants" if home == FIRMS else home.name]
        if home.row not in source.present or not self.data.count(home):
            return np.full(len(table), -1)
        if not may_be_empty:
            return table.look_up(column, self.names[home.name], source.source)
        return table.look_up(column, ["", *self.names[home.name]], source.source).clip(0) - 1

    def _read_settings(self, columns: list[Column]) -> None:
        table, known = self.tables[SETTINGS.name], {heading_key(c.name): c for c in columns}
        words = table.names["value"].tolist() if "value" in table.names else [""] * len(table)
        for index, name in enumerate(table.names["setting"].tolist()):
            row, number = np.arange(len(table)) == index, table.numbers["value"][index]
            if (column := known.get(heading_key(name))) is None:
                listed = ", ".join(column.name for column in columns)
                table.reject("setting", row, f"is not a setting. They are {listed}")
            elif self.setting_rows.setdefault(column.name, index) != index:
                table.reject("setting", row, "is set twice")
            elif words[index] in column.choices:
                self.columns[column.key] = np.array([column.choices.index(words[index])])
            elif words[index] or (column.choices and not np.isnan(number)):
                cause = f"{column.name} must be {' or '.join(column.choices) or 'a number'}."
                table.reject("value", row, lambda _, cause=cause: cause)  # type: ignore[misc]
            elif not np.isnan(number):
                self.columns[column.key] = np.array([number])

    def _reject(self, column: Column, broken: Mask, cause: str) -> None:
        """Note a broken rule in the cells that hold it: a series', or else the table's own."""
        if self.varying.get(column):
            series = self.tables[series_name(column)]
            broken = reject_in_series(series, self.data, self.varying[column], broken, cause)
        if not broken.any():
            return
        table, heading, rows = self.tables[column.table.name], column.name, per_row(broken)
        if column.table == SETTINGS:
            heading, rows = "value", np.arange(len(table)) == self.setting_rows[column.name]
        elif column.table == FIRMS:
            rows = np.isin(np.arange(len(table)), self.firm_rows[rows])
        if broken.ndim == 2 and not broken[:, per_row(broken)].all():
            period = self.names["periods"][int(broken.any(axis=1).argmax())]
            cause = f"{cause} (first in the period {quoted(period)})"
        if heading not in table.present and not table.faults:
            table.add_fault(f"the column {heading} is missing.")
        table.reject(heading, rows, cause)


def _choices(table: Table, column: Column) -> Indices:
    labels, codes = table.names[column.name]
    known = {"": column.default, **{word: k for k, word in enumerate(column.choices)}}
    found = np.array([known.get(label.lower(), -1) for label in labels], np.intp)[codes]
    table.reject(column.name, found < 0, f"must be {' or '.join(column.choices)}")
    return found.clip(0)
