"""Makes the units that a market's headings state agree, or refuses them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from misnash_pyomo.markets.declaration.data import PERIODS, SETTINGS, Column
from misnash_pyomo.markets.files.market_units import KINDS, PRICE, SHARE, TIME, Heading, MarketUnits
from misnash_pyomo.markets.files.schemas import declared_tables, series_name
from misnash_pyomo.support.errors import warn
from misnash_pyomo.tables.table import Table
from misnash_pyomo.tables.units import HOUR, Unit, parse_unit, same_currency, unit_of


def reconcile_units(
    tables: Mapping[str, Table],
    names: Mapping[str, Sequence[str]],
    setting_rows: Mapping[Column, int],
    labels: Mapping[str, str],
) -> dict[str, str]:
    """Convert the tables in place. Returns the `labels`, with those that headings supply."""
    headings = list(_headings(tables, names, setting_rows))
    currency = _one_currency(headings, labels.get("currency"))
    stated = [heading for heading in headings if heading.unit and _states_a_measure(heading)]
    units = MarketUnits(stated, parse_unit(labels.get("unit", "")), tables.get(PERIODS.name))
    unstated = [heading for heading in headings if not heading.unit]
    for heading in units.in_order:
        units.fit(heading, unstated)
    if not any(table.faults for table in tables.values()):
        units.warn_of_unusual(unstated)
    found = {"currency": units.money_label(currency), "unit": units.rate_label()}
    return {key: text for key, text in (found | dict(labels)).items() if text}


def _headings(
    tables: Mapping[str, Table],
    names: Mapping[str, Sequence[str]],
    setting_rows: Mapping[Column, int],
) -> Iterator[Heading]:
    for kind, columns in declared_tables().items():
        table = tables.get(kind.name)
        for column in (c for c in columns if c.is_number):
            unit = None
            if table and column in setting_rows:
                row = setting_rows[column]
                unit = unit_of(table.names["setting"].tolist()[row])
                rescale = partial(table.rescale, "value", only=row)
                if unit and unit.share < 1:
                    rescale(unit.share)
                yield Heading(column, table, column.name, unit, rescale)
            elif table and kind != SETTINGS and column.name in table.present:
                unit, values = table.units.get(column.name), table.numbers[column.name]
                if unit or (np.isfinite(values) & (values != 0)).any():
                    rescale = partial(table.rescale, column.name)
                    yield Heading(column, table, column.name, unit, rescale)
            if column.may_vary and (series := tables.get(series_name(column))):
                yield from _series_headings(column, series, unit, set(names.get(kind.name, ())))


def _series_headings(
    column: Column, table: Table, own: Unit | None, names: set[str]
) -> Iterator[Heading]:
    """A series without a unit has its column's. Only a share can be told from a percentage."""
    stated = {name: table.units.get(name) for name in table.series if name not in names}
    if own and own.share < 1:
        if not all(map(stated.get, table.series)):
            warn(
                f"{table.source}: a series with no unit is read as shares, though the column "
                f"{column.name} is in {own.text}. For percentages, end its heading with (%)."
            )
        own = None
    for name in table.series:
        yield Heading(column, table, name, stated.get(name) or own, partial(table.rescale, name))


def _one_currency(headings: Sequence[Heading], label: str | None) -> str:
    """No rate of exchange is certain."""
    first, currency = None, ""
    for heading in headings:
        sign = parse_unit(heading.table.currencies.get(heading.name, ""))
        for unit in (u for u in (heading.unit, sign) if u and u.currency):
            if first and not same_currency(currency, unit.currency):
                heading._replace(unit=unit).refuse(f"but {first.placed}. Use one currency.")
                return currency
            if currency in ("", "$"):
                first, currency = heading._replace(unit=unit), unit.currency
    if first and (own := parse_unit(label or "")) and not same_currency(own.currency, currency):
        warn(f"The setting currency is {label}, but {first.placed}. Nothing is converted.")
    return currency


def _states_a_measure(heading: Heading) -> bool:
    """Whether the unit says enough to compare. One that cannot be right is refused."""
    unit, column, kind = heading.unit, heading.column, heading.kind
    assert unit
    others = [name for name, _ in unit.powers if name != "time"]
    if kind == SHARE:
        if unit.power("energy") or unit.power("money"):
            heading.refuse(f"but {column.name} is a share, from 0 to 1, or in %.")
        values = heading.table.numbers.get(heading.name, np.zeros(0))
        if column.default == 1 and unit.share < 1 and 0 < values.max(initial=0) <= unit.share:
            given = f"{values.max() / unit.share:g} is read as {values.max():g}"
            warn(f"{heading.table.source}: {heading.stated}, so {given}.")
        return False
    is_measure = column.name in KINDS and column.name != "standing_loss"
    if is_measure and unit == HOUR**-1:  # As in `ramp per h`.
        return False
    if is_measure and kind != TIME and not others and (unit.share < 1 or unit.power("time")):
        heading.refuse("which cannot be converted. Give it in the units of the other tables.")
        return False
    if kind == PRICE and not (unit.power("money") == 1 and len(others) > 1):
        return False
    return unit.is_known and (unit.share == 1 or bool(unit.powers))
