"""Turns the tables that were read into a market's data, or one error with all their faults."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.curves import FORM, REFERENCE_QUANTITY, curves
from misnash_pyomo.markets.declaration import data as declared
from misnash_pyomo.markets.declaration.data import (
    FIRMS,
    NODES,
    PERIODS,
    SETTINGS,
    Column,
    Data,
    per_row,
)
from misnash_pyomo.markets.declaration.tree import SCENARIOS, on_tree, tree_of, tree_rules
from misnash_pyomo.markets.files import slips
from misnash_pyomo.markets.files.periods import order_periods
from misnash_pyomo.markets.files.schemas import (
    IMPORT_WARNINGS,
    REQUIRED,
    declared_tables,
    naming_columns,
    series_name,
    series_schemas,
    table_schemas,
)
from misnash_pyomo.markets.files.series import Series, name_overridden, refuse_false_series
from misnash_pyomo.markets.files.settings import find_settings, setting_values
from misnash_pyomo.markets.files.units import reconcile_units
from misnash_pyomo.markets.market_checks import broken_rules, check_size
from misnash_pyomo.support.arrays import Indices, Mask
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.support.limits import check_horizon
from misnash_pyomo.tables.frames import tables_from_frames
from misnash_pyomo.tables.left_out import naming_left_out
from misnash_pyomo.tables.reader import read_tables, table_entries
from misnash_pyomo.tables.schema import Schema, heading_key
from misnash_pyomo.tables.table import Names, Table, quoted, raise_faults
from misnash_pyomo.tables.timestamps import match_periods


@naming_left_out()
def data_from_files(path: Path) -> Data:
    refuse_false_series(entries := table_entries(path), path)
    tables = read_tables(path, *_schemas(entries))
    slips.drop_notes(tables, path)
    return _Assembly(tables, from_workbook=not path.is_dir()).checked()


@naming_left_out()
def data_from_frames(frames: Mapping[str, Any]) -> Data:
    if isinstance(settings := frames.get("settings"), Mapping) and "setting" not in settings:
        values = np.array(list(settings.values()), object)
        frames = {**frames, "settings": {"setting": list(settings), "value": values}}
    given = [str(name) for name, frame in frames.items() if frame is not None]
    return _Assembly(tables_from_frames(frames, *_schemas(given)), from_workbook=False).checked()


def _schemas(given: Sequence[str]) -> tuple[list[Schema], list[Schema]]:
    keys = {heading_key(name.lower().removesuffix(".csv")) for name in given}
    schemas = table_schemas() | series_schemas(by_scenario=SCENARIOS.name in keys)
    return [schemas.pop(name) for name in REQUIRED], list(schemas.values())


class _Assembly:
    """Every fault is noted in its table, so that the user hears of all of them at once."""

    def __init__(self, tables: dict[str, Table], *, from_workbook: bool) -> None:
        self.tables, self.from_workbook = tables, from_workbook
        self.names: dict[str, Sequence[str]] = {}
        self.columns: dict[tuple[str, str], Any] = {}
        self.data = Data(self.names, self.columns)
        self.homes = naming_columns()
        # Where a file's rows are not the table's: for each firm and setting, its row or −1.
        self.file_rows: dict[declared.TableKey, Indices] = {}
        self.setting_rows: dict[Column, int] = {}
        self.series: dict[Column, Series] = {}

    def checked(self) -> Data:
        tables, layout = self.tables, declared_tables()
        filled = {t: columns for t, columns in layout.items() if len(tables.get(t.name, ()))}
        for home, naming in self.homes.items():
            named = (tables[c.table.name].names.get(c.name) for c in naming if c.table in filled)
            labels = [name for names in named if names for name in names.labels if name]
            if labels or home == FIRMS:
                self.names[home.name] = list(dict.fromkeys(labels))
        if not self.names[FIRMS.name] and not tables["plants"].faults:
            tables["plants"].add_fault("there are no rows below the header.")
        if PERIODS in filled:
            order_periods(tables[PERIODS.name])
        for table in filled.keys() - {*self.homes, SETTINGS}:
            self._name_rows(table)
        self._read_units(filled.get(SETTINGS))
        for table, columns in filled.items():
            if table == SETTINGS:
                self.columns |= setting_values(tables[SETTINGS.name], self.setting_rows)
            else:
                self._read_columns(table, columns)
        check_size(self.data)
        if SCENARIOS in filled:
            self._grow_tree()
        varying: dict[str, list[Column]] = {}
        for column in (c for columns in layout.values() for c in columns if c.may_vary):
            varying.setdefault(series_name(column), []).append(column)
        for name, columns in varying.items():
            if tables.get(name):
                self._read_series(tables[name], columns)
        self._check()

        if notes := tables.get(IMPORT_WARNINGS.name):
            self.names[IMPORT_WARNINGS.name] = list(notes.names["warning"].labels)
        if self.from_workbook:
            self.names[NODES.name] = slips.as_node_numbers(self.names[NODES.name])
        for naming in self.homes.values():
            known: list[str] = []
            for column in naming:
                if (source := tables.get(column.table.name)) and column.name in source.names:
                    source.warn_of_look_alikes(column.name, known)
                    known += source.names[column.name].labels
        slips.warn_of_idle_nodes(self.data, tables[NODES.name])
        return self.data

    def _read_units(self, settings: list[Column] | None) -> None:
        labels: dict[str, str] = {}
        if settings:
            self.setting_rows, labels = find_settings(self.tables[SETTINGS.name], settings)
        labels = reconcile_units(self.tables, self.names, self.setting_rows, labels)
        self.names.update({key: [text] for key, text in labels.items()})

    def _grow_tree(self) -> None:
        """From here on the data are along the axis of the tree."""
        for column, broken, cause in tree_rules(self.data):
            self._reject(column, broken, cause)
        if self.tables[SCENARIOS.name].faults:
            raise_faults(*self.tables.values())
        scenarios, periods = self.data.count(SCENARIOS), max(self.data.count(PERIODS), 1)
        try:
            check_horizon(scenarios * periods, self.data.count(NODES) + len(self.tables["plants"]))
            data = on_tree(self.data)
            check_size(data)
        except InputError as error:
            cause = f"The periods of each of the {scenarios:,} scenarios count."
            raise InputError(f"{error} {cause}") from None
        self.names, self.columns = dict(data.given_names), dict(data.columns)
        self.data = Data(self.names, self.columns)

    def _read_series(self, table: Table, columns: list[Column]) -> None:
        series = Series(table, columns, self.data)
        for column in columns:
            if rows := list(series.rows_of(column).values()):
                own, self.series[column] = self.data[column], series
                self.columns[column.key] = series.values(column)
                if not table.faults and (home := self.tables.get(column.table.name)):
                    name_overridden(home, column, self.data, own, np.array(rows))

    def _check(self) -> None:
        nodes, lines = self.tables["nodes"], self.tables.get("lines")
        slips.reject_totals(nodes, NODES.row, ("intercept", "slope", "reference_quantity"))
        if periods := self.tables.get(PERIODS.name):
            slips.reject_totals(periods, PERIODS.row, ("duration",))
        if lines is not None and not len(lines) and not lines.faults:
            warn(f"{lines.source} has no rows, so the market has no transmission limits.")
        for between_tables in False, True:
            for column, broken, cause in broken_rules(self.data, between_tables=between_tables):
                self._reject(column, broken, cause)
            if len(nodes) and not nodes.faults and np.isnan(curves(self.data).intercept).all():
                nodes.add_fault("no node has demand. Give one an intercept and a slope.")
            raise_faults(*self.tables.values())

    def _name_rows(self, kind: declared.TableKey) -> None:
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

    def _read_columns(self, kind: declared.TableKey, columns: list[Column]) -> None:
        table = self.tables[kind.name]
        if kind in self.homes:
            table.reject_duplicates(kind.row)
            found = self._look_up(table, kind.row, kind)
            self.file_rows[kind] = np.full(self.data.count(kind), -1)
            self.file_rows[kind][found[found >= 0]] = np.flatnonzero(found >= 0)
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
            if kind in self.homes:
                values = np.array([*values, column.default])[self.file_rows[kind]]
            self.columns[column.key] = values

    def _look_up(
        self, table: Table, column: str, home: declared.TableKey, may_be_empty: bool = False
    ) -> Indices:
        """The index of each row's name among those of another table, where that could be read."""
        naming = self.homes[home][0] if home in self.homes else None
        source = self.tables.get(naming.table.name if naming else home.name)
        is_read = source and (naming.name if naming else home.row) in source.present
        if source is not None and source.faults and not (is_read and self.data.count(home)):
            return np.full(len(table), -1)
        if home == PERIODS and source:
            table.names[column] = _as_periods(table.names[column], self.data.names(home))
        where = home.name if source is None else source.source
        if naming and home != FIRMS:
            where = f"the column {naming.name} of {where}"
        if not may_be_empty:
            return table.look_up(column, self.data.names(home), where)
        return table.look_up(column, ["", *self.data.names(home)], where).clip(0) - 1

    def _reject(self, column: Column, broken: Mask, cause: str) -> None:
        """Note a broken rule in the cells that hold it: a series', or else the table's own."""
        if column in self.series:
            broken = self.series[column].reject(column, broken, cause)
        if not broken.any():
            return
        table, heading, rows = self.tables[column.table.name], column.name, per_row(broken)
        if column.table == SETTINGS:
            heading, rows = "value", np.arange(len(table)) == self.setting_rows[column]
        elif column.table == PERIODS:
            rows = np.isin(np.arange(len(table)), tree_of(self.data).time[rows])
        elif column.table in self.file_rows:
            rows = np.isin(np.arange(len(table)), self.file_rows[column.table][rows])
        if broken.ndim == 2 and not broken[:, per_row(broken)].all():
            period = self.names["periods"][int(broken.any(axis=1).argmax())]
            cause = f"{cause} (first in the period {quoted(period)})"
        if heading not in table.present and not table.faults:
            table.add_fault(f"the column {heading} is missing.")
        table.reject(heading, rows, cause)


def _as_periods(names: Names, periods: Sequence[str]) -> Names:
    """With the periods' own spelling of a time."""
    pairs = zip(names.labels, match_periods(names.labels, periods).tolist(), strict=True)
    return Names([name if k < 0 else periods[k] for name, k in pairs], names.codes)


def _choices(table: Table, column: Column) -> Indices:
    labels, codes = table.names[column.name]
    known = {"": column.default, **{word: k for k, word in enumerate(column.choices)}}
    found = np.array([known.get(label.lower(), -1) for label in labels], np.intp)[codes]
    table.reject(column.name, found < 0, f"must be {' or '.join(column.choices)}")
    return found.clip(0)
