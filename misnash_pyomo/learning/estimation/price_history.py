"""Reads a price history: prices by step and node, with sales and other series where known."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from misnash_pyomo.learning.estimation.histories import headings as words
from misnash_pyomo.learning.estimation.histories.joining import join
from misnash_pyomo.learning.estimation.histories.layout import (
    ROLES,
    Layout,
    Request,
    find_layouts,
    how_to_name,
)
from misnash_pyomo.learning.estimation.histories.series import Series, read_series
from misnash_pyomo.learning.estimation.histories.units import in_one_unit, market_units
from misnash_pyomo.learning.estimation.histories.zones import assign_nodes
from misnash_pyomo.markets.market import Market
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.free_form import FreeTable
from misnash_pyomo.tables.left_out import naming_left_out
from misnash_pyomo.tables.schema import Column, Schema, heading_key, near_miss
from misnash_pyomo.tables.table import quoted, raise_faults
from misnash_pyomo.tables.timestamps import AmbiguousDateError, Timestamps, match_periods


class PriceHistory(NamedTuple):
    """One entry per step, period and node, in that order. A gap is NaN.

    `node` indexes `nodes`, and `period` the market's periods if a column gave them. With
    timestamps, `step` indexes `times`, which are distinct and in order of time.
    """

    nodes: Sequence[str]
    step: Indices
    node: Indices
    price: Floats
    sales: Floats
    times: Timestamps | None
    period: Indices | None
    extra: Mapping[str, Floats]  # A column of text holds each label's index in `labels`.
    labels: Mapping[str, Sequence[str]]
    notes: Sequence[str]  # Which columns were read as what, where the reader chose.
    marks_ends: bool = False  # Whether `times` are those at which their intervals end.


@naming_left_out()
def read_history(
    source: Any,
    market: Market | None,
    *,
    sales: Any = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    needs_sales: bool = False,
    extra: Sequence[str] = (),
    of: Literal["nodes", "firms"] = "nodes",
) -> PriceHistory:
    """`source` is a file, a pandas table or a list of them, and so is `sales`.

    A column that is headed by a zone alone holds prices in the first, and sales in the second.
    `extra` names further columns to read. With a market, its nodes are the only ones kept.
    The history `of` a market's firms has their names as `nodes`, and their output as `price`.
    """
    of_firms = of == "firms"
    known = None if market is None else market.firms if of_firms else market.nodes
    periods = None if market is None else market.periods
    request = Request(
        _checked(columns), extra, set(known or ()), periods or (), needs_sales, of_firms
    )
    vocabulary = {*ROLES, *request.columns.values(), *extra}
    schema = Schema("prices", tuple(Column(name, "name") for name in vocabulary))
    given = [(each, "price") for each in _listed(source)]
    given += [] if sales is None else [(each, "sales") for each in _listed(sales)]
    title = "The table of output" if of_firms else "The price history"
    tables = [
        FreeTable(_as_table(each, kind), schema, f"Table {number}" if given[1:] else title)
        for number, (each, kind) in enumerate(given, 1)
    ]
    _check_named(tables, [*request.columns.values(), *extra])
    layouts = find_layouts(tables, [kind for _, kind in given], request)
    if of_firms and not all(layout.values for layout in layouts):
        raise _refusal(tables, "it needs a column for each firm, or the columns firm and output.")
    _check_found(tables, layouts, ("price", "sales") if needs_sales else ("price",))

    series = [
        each
        for table, layout in zip(tables, layouts, strict=True)
        for each in read_series(table, layout, day_first)
    ]
    with_demand = [] if market is None else [market.nodes[w] for w in market.demand_nodes]
    nodes, places = assign_nodes(series, known, known or () if of_firms else with_demand, of)
    units = market_units(market)
    if of_firms:
        units = {"price": units["sales"]} if "sales" in units else {}
    for name, is_extra in dict.fromkeys((each.name, each.is_extra) for each in series):
        own = [k for k, each in enumerate(series) if (each.name, each.is_extra) == (name, is_extra)]
        wanted = None if is_extra else units.get(name)
        converted = in_one_unit([series[k] for k in own], [places[k] for k in own], wanted)
        for k, each in zip(own, converted, strict=True):
            series[k] = each
    has_periods = _add_periods(series, places, len(nodes), periods or ())
    raise_faults(*{id(each.part.table): each.part.table for each in series}.values())

    joined = join(series, places, as_rates="sales" in units)
    period, node = np.divmod(joined.place, len(nodes))
    is_timed = bool(series[0].part.time_heading)
    labels = {
        name: sorted({x for s in series if s.name == name for x in s.labels}) for name in extra
    }
    return PriceHistory(
        nodes,
        joined.step if is_timed else joined.times.clock.astype(np.int64)[joined.step],
        node,
        joined.price,
        joined.sales,
        Timestamps(*joined.times[:3]) if is_timed else None,
        period if has_periods else None,
        joined.extra,
        labels,
        [] if of_firms else list(dict.fromkeys(_notes(series, request))),
        joined.marks_ends,
    )


def _as_table(given: Any, kind: str) -> Any:
    """A pandas Series is a table of one column, which without a name is of the `kind`."""
    if not hasattr(given, "to_frame"):
        return given
    if given.index.dtype.kind == "i" and given.index.name is None:
        given = given.rename_axis("step")
    return given.to_frame(kind if given.name in (None, 0) else given.name)


def _listed(source: Any) -> Sequence[Any]:
    if not isinstance(source, list | tuple):
        return [source]
    if not source or not all(
        isinstance(s, str | os.PathLike) or hasattr(s, "iloc") for s in source
    ):
        raise InputError(
            "A price history is a file, a pandas DataFrame or Series, or a list of those."
        )
    return source


def _checked(columns: Mapping[str, str] | None) -> Mapping[str, str]:
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError('columns must be a dict, such as {"price": "RRP"}.')
    for role in columns or ():
        if role not in ROLES:
            raise InputError(f"A column can be named as one of {listed(ROLES)}, not as {role!r}.")
    return {role: str(heading) for role, heading in (columns or {}).items()}


def _refusal(tables: Sequence[FreeTable], cause: str) -> InputError:
    if len(tables) == 1:
        return tables[0].refusal(cause)
    found = dict.fromkeys(table.listed_headings() for table in tables)
    sources = listed([table.source for table in tables], str)
    return InputError(f"{sources}: {cause} The headings are {'; and '.join(found)}.")


def _check_named(tables: Sequence[FreeTable], headings: Sequence[str]) -> None:
    for heading in headings:
        if all(table.find(heading) is None for table in tables):
            near = near_miss(heading, [other for table in tables for other in table.headings])
            hint = f" Did you mean {quoted(near)}?" if near else ""
            raise _refusal(tables, f"there is no column {quoted(heading)}.{hint}")


def _check_found(
    tables: Sequence[FreeTable], layouts: Sequence[Layout], kinds: Sequence[str]
) -> None:
    for kind in kinds:
        if not any(values.kind == kind for layout in layouts for values in layout.values):
            apart = " Give a table of sales by zone with --sales (sales=)." * (kind == "sales")
            raise _refusal(tables, f"the column {kind} is missing. {how_to_name(kind)}{apart}")
    for table, layout in zip(tables, layouts, strict=True):
        if not (layout.values or layout.extra):
            raise table.refusal("no column holds prices, sales, an instrument or a control.")


def _add_periods(
    series: Sequence[Series], places: list[Indices], nodes: int, periods: Sequence[str]
) -> bool:
    """Move each place to its period's block, if the tables have a column of periods."""
    having = [each.part.period_heading for each in series]
    if any(having) and not all(having):
        source = series[having.index("")].part.table.source
        raise InputError(f"{source} has no column period, and another table has.")
    for k, each in enumerate(series if any(having) else ()):
        table, column = each.part.table, each.part.period_heading
        labels, codes = table.names[column]
        try:
            period = match_periods(labels, periods)[codes]
        except AmbiguousDateError as error:
            raise InputError(f"{table.source}, column {column}: {error}") from None
        table.reject(column, period < 0, "is not a period of the market")
        places[k] = np.where(places[k] < 0, places[k], period[each.part.rows] * nodes + places[k])
    return any(having)


def _notes(series: Sequence[Series], request: Request) -> list[str]:
    notes = []
    for kind in "price", "sales":
        own = [each.column for each in series if each.name == kind and not each.is_extra]
        chosen = [name for name in dict.fromkeys(own) if heading_key(name) != kind]
        if chosen and kind not in request.columns and not words.hour_of(chosen[0]):
            notes.append(f"Read as {kind}: {listed(chosen)}.")
    return notes
