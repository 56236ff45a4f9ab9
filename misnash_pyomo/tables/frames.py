"""Makes a `Table` of a pandas DataFrame, with the checks that a file gets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from misnash_pyomo.support.errors import InputError
from misnash_pyomo.tables.header import match_columns, note_units
from misnash_pyomo.tables.left_out import leave_out, naming_left_out
from misnash_pyomo.tables.names import cell_text, names_from_cells, tidy
from misnash_pyomo.tables.numbers import Cell, NumberCells, add_numbers
from misnash_pyomo.tables.schema import Column, Schema, heading_key, near_miss
from misnash_pyomo.tables.table import Names, Table, quoted
from misnash_pyomo.tables.writer import data_frame


@naming_left_out()
def tables_from_frames(
    frames: Mapping[str, Any], required: Sequence[Schema], optional: Sequence[Schema]
) -> dict[str, Table]:
    """As `read_tables`, from DataFrames by name. A name that no schema has is refused."""
    if not isinstance(frames, Mapping):
        raise InputError(f"The tables must be a dict of DataFrames, not {type(frames).__name__}.")
    schemas = {heading_key(schema.name): schema for schema in (*required, *optional)}
    tables = {}
    for name, frame in frames.items():
        if (schema := schemas.get(heading_key(str(name)))) is None:
            near = near_miss(str(name), [schema.name for schema in schemas.values()])
            hint = f" Did you mean {near!r}?" if near else ""
            raise InputError(f"There is no table named {quoted(str(name))}.{hint}")
        if schema.name in tables:
            raise InputError(f"The table {schema.name} is given twice.")
        if frame is not None:
            tables[schema.name] = table_from_frame(frame, schema)
    for schema in required:
        if schema.name not in tables:
            tables[schema.name] = Table.unread(schema, f"The table {schema.name} is missing.")
    return {s.name: tables[s.name] for s in schemas.values() if s.name in tables}


@naming_left_out()
def table_from_frame(frame: Any, schema: Schema, source: str | None = None) -> Table:
    """`frame` may also be a dict of columns. Rows are numbered from 0, as by `iloc`."""
    source = source or f"The table {schema.name}"
    frame = with_index(_as_frame(frame, source), schema)
    headings = frame_headings(frame)
    positions, faults = match_columns(source, (0, headings), schema)
    table = read_frame(source, frame, positions)
    note_units(table, headings, positions, schema.wide)
    for level in frame.index.names:
        if level is not None and level not in frame.columns:
            leave_out(source, "index", str(level))
    for fault in faults:
        table.add_fault(fault)
    if len(table) == 0 and not schema.may_be_empty and not table.faults:
        table.add_fault("there are no rows.")
    return table.completed(schema, positions)


def read_frame(source: str, frame: Any, positions: Mapping[Column, int]) -> Table:
    table = Table(source, np.arange(len(frame)), present={column.name for column in positions})
    cells: dict[Column, NumberCells] = {}
    for column, position in positions.items():
        values = frame.iloc[:, position]
        if column.kind == "name":
            table.names[column.name] = _names(values)
        elif values.dtype.kind in "iuf":
            table.numbers[column.name] = values.to_numpy(float, na_value=np.nan, copy=True)
            table.fill_empty(column, np.isnan(table.numbers[column.name]))
        else:
            gaps = values.isna().tolist()
            pairs = zip(values, gaps, strict=True)
            cells[column] = NumberCells.of(["" if gap else _cell(value) for value, gap in pairs])
    add_numbers(table, cells, by_commas=True)
    return table


def frame_headings(frame: Any) -> list[str]:
    return [tidy(cell_text(heading)) for heading in frame.columns]


def with_index(frame: Any, schema: Schema) -> Any:
    """The frame with its index as a column, where the index holds one that the frame lacks."""
    headings = frame_headings(frame)
    if schema.wide:  # Its other headings are names, which may only resemble "period".
        headings = [
            h for h in headings if h == headings[0] or h in {c.name for c in schema.columns}
        ]
    have = {schema.column_for(heading) for heading in headings}
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels := [name for name in named if schema.column_for(str(name)) not in {None, *have}]:
        return frame.reset_index(levels)
    first = schema.columns[0]
    if first not in have and frame.shape[1] and str(frame.columns[0]) == "Unnamed: 0":
        has_names = first.required or frame.dtypes.iloc[0].kind != "i"
        if first.kind == "name" and has_names:
            return frame.rename(columns={"Unnamed: 0": first.name})
    is_counter = frame.index.dtype.kind == "i" and not named
    if first.kind == "name" and first not in have and frame.index.nlevels == 1 and not is_counter:
        return frame.rename_axis(first.name).reset_index()
    return frame


def _as_frame(frame: Any, source: str) -> Any:
    import pandas

    if isinstance(frame, pandas.DataFrame):
        return frame
    if not isinstance(frame, Mapping):
        raise InputError(f"{source} must be a pandas DataFrame, not {type(frame).__name__}.")
    try:
        return data_frame(frame)
    except ValueError as error:
        raise InputError(f"{source} is not a table: {error}.") from None


def _names(values: Any) -> Names:
    try:
        codes, distinct = values.factorize(use_na_sentinel=False)
    except TypeError:  # Lists and the like.
        codes, distinct = values.astype(str).factorize(use_na_sentinel=False)
    gaps = distinct.isna().tolist()
    texts = ["" if gap else cell_text(v) for v, gap in zip(distinct.tolist(), gaps, strict=True)]
    is_daily = values.dtype.kind == "M" and all(text[10:] in ("", " 00:00") for text in texts)
    return names_from_cells([t[:10] for t in texts] if is_daily else texts, codes, is_csv=False)


def _cell(value: Any) -> Cell:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return float(value) if is_number else str(value)
