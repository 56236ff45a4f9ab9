"""Reads a table that a user brings, from a CSV file or a sheet, noting all of its faults."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.body import read_body
from misnash_pyomo.tables.folder import unused_files
from misnash_pyomo.tables.header import Row, find_header, match_columns, note_units
from misnash_pyomo.tables.left_out import leave_out, naming_left_out
from misnash_pyomo.tables.names import unguarded
from misnash_pyomo.tables.schema import Schema, heading_key, likely_meaning
from misnash_pyomo.tables.table import Table, quoted, raise_faults
from misnash_pyomo.tables.text_file import TextFile
from misnash_pyomo.tables.units import unit_of
from misnash_pyomo.tables.workbook import Workbook

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
# Excel gives the last two to tables that it saves with tabs. A table's .csv comes first.
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


@naming_left_out()
def read_table(path: str | os.PathLike[str], schema: Schema) -> Table:
    """One file's table. Faults in its cells are kept in it, for `raise_faults` to raise.

    Of a workbook it reads the only sheet, or else the one with the schema's name.
    """
    path = Path(path)
    table = _read_file(path, schema)
    if any(c.required and table.present.isdisjoint((c.name, *c.instead)) for c in schema.columns):
        raise_faults(table)
    return table


@naming_left_out()
def read_tables(
    path: Path, required: Sequence[Schema], optional: Sequence[Schema]
) -> dict[str, Table]:
    """The tables of a folder or workbook by name, without the optional ones that are absent.

    A required table or column that cannot be read leaves a fault, and is not `present`.
    """
    book = None if path.is_dir() else Workbook(path)
    entries = book.sheets if book else table_files(path)
    found = {s: entries_for(s, entries, are_files=not book) for s in (*required, *optional)}
    used = [name for names in found.values() for name in names]
    files = [path / name for name in used if _is_text(name)]
    absent = [schema for schema, names in found.items() if not names]
    if book:
        kind, suffix = "sheet", ""
        others = {s: s for s in entries if s not in used and not book.is_empty(s)}
    else:
        kind, suffix = "file", ".csv"
        others = {name: Path(name).name.split(".")[0] for name in unused_files(path, used)}
    meanings = {other: likely_meaning(stem, absent) for other, stem in others.items()}
    tables = {}
    for schema, names in found.items():
        wanted = schema.name + suffix
        try:
            if len(names) > 1:
                listed = " and ".join(map(quoted, names))
                raise InputError(f"{path}: {listed} could each be {wanted}. Keep one.")
            if names and book:
                tables[schema.name] = _read_sheet(book, names[0], schema)
            elif names:
                tables[schema.name] = _read_file(path / names[0], schema, files)
            elif schema in required:
                near = next((o for o, meant in meanings.items() if meant == schema.name), "")
                hint = f" Is {quoted(near)} meant to be {wanted!r}?" if near else ""
                meanings.pop(near, None)
                raise InputError(f"{path}: the {kind} {wanted} is missing.{hint}")
        except InputError as error:
            tables[schema.name] = Table.unread(schema, str(error), str(path))
    read = {heading_key(schema.name): names[0] for schema, names in found.items() if names}
    for other, meant in meanings.items():
        rival = read.get(heading_key(others[other]))
        why = f"only {quoted(rival)} is read" if rival else ""
        leave_out(path, kind, other, meant=meant and meant + suffix, why=why)
    return tables


def table_entries(path: Path) -> list[str]:
    """The names of a workbook's sheets, or of a folder's tables without their suffixes."""
    if path.is_dir():
        return [Path(name).stem for name in table_files(path)]
    return Workbook(path).sheets


def is_workbook(path: Path) -> bool:
    return _suffix(path.name) in _WORKBOOK_SUFFIXES and not path.is_dir()


def table_files(folder: Path) -> list[str]:
    """The names of the files in a folder that may hold tables."""
    try:
        names = sorted(entry.name for entry in folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    suffixes = (*_TEXT_SUFFIXES, *_WORKBOOK_SUFFIXES, ".xls", ".ods")
    # Systems and spreadsheets leave hidden copies and locks beside a file.
    return [name for name in names if _suffix(name) in suffixes and name[0] not in ".~"]


def entries_for(schema: Schema, entries: Sequence[str], *, are_files: bool) -> list[str]:
    """The files or sheets with the best claim to hold a table: one, unless it is in doubt."""

    def stem(entry: str) -> str:
        # Windows hides a known suffix, so people type it again.
        return entry.lower().rpartition(".")[0].removesuffix(".csv") if are_files else entry

    named = [entry for entry in entries if heading_key(stem(entry)) == heading_key(schema.name)]
    # A copy such as "nodes (1).csv" yields to the original.
    named = [entry for entry in named if stem(entry).strip().lower() == schema.name] or named
    return [entry for entry in named if are_files and _suffix(entry) == ".csv"] or named


def _suffix(name: str) -> str:
    return Path(name).suffix.strip().lower()


def _is_text(name: str) -> bool:
    return _suffix(name) in _TEXT_SUFFIXES


def _read_file(path: Path, schema: Schema, siblings: Sequence[Path] = ()) -> Table:
    if not is_workbook(path):
        file = TextFile(path, schema, siblings)
        return _read_rows(file.source, path.stem, file.rows(), schema, file)
    book = Workbook(path)
    return _read_sheet(book, only_sheet(book, schema), schema)


def only_sheet(book: Workbook, schema: Schema, likely: Sequence[str] = ()) -> str:
    sheets = entries_for(schema, book.sheets, are_files=False) or likely or book.sheets
    if len(sheets) != 1:
        raise InputError(f"{book.path} must have one sheet, or one that is named {schema.name}.")
    for other in book.sheets:
        if other != sheets[0] and not book.is_empty(other):
            leave_out(book.path, "sheet", other)
    return sheets[0]


def _read_sheet(book: Workbook, sheet: str, schema: Schema) -> Table:
    return _read_rows(f"{book.path}, sheet {sheet}", sheet, book.rows(sheet), schema, None)


def _read_rows(
    source: str, title: str, rows: Iterator[Row], schema: Schema, file: TextFile | None
) -> Table:
    header, body = find_header(source, rows, schema)
    if file and schema.wide:
        header = header[0], list(map(unguarded, header[1]))
    positions, faults = match_columns(source, header, schema)
    table = read_body(source, header, body, positions, file)
    note_units(table, header[1], positions, schema.wide and (unit_of(title) or True))
    for fault in faults:
        table.add_fault(fault, header[0])
    if len(table) == 0 and not schema.may_be_empty and not table.faults:
        table.add_fault("there are no rows below the header.")
    return table.completed(schema, positions)
