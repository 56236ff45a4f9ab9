"""Rows of a market's tables as arrays, and the tables and series that are made of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from misnash_pyomo.importers.pypsa.network import Network

# By heading: a list of names, an array by rows, or an array by periods and rows. NaN is no value.
Rows = dict[str, Any]


def times(share: Any, size: Any) -> Any:
    """No share of an unlimited size is nothing."""
    return share * np.where(share != 0, size, 0.0)


def only(rows: Any, values: Any) -> Any:
    """The values of the rows that are marked in any period, and none for the others."""
    return np.where(np.atleast_2d(rows).any(axis=0), values, np.nan)


def chosen(rows: Rows, kept: Any) -> Rows:
    return {heading: np.asarray(values)[..., kept] for heading, values in rows.items()}


def joined(groups: Sequence[Rows]) -> Rows:
    """One table of several, with names made distinct: a line and a transformer may share one."""
    groups = [rows for rows in groups if len(rows["name"])]
    whole: Rows = {}
    for heading, example in {h: v for rows in groups for h, v in rows.items()}.items():
        blank = "" if np.asarray(example).dtype.kind == "U" else np.nan
        values = [np.atleast_2d(rows.get(heading, [blank] * len(rows["name"]))) for rows in groups]
        length = max(map(len, values))
        whole[heading] = np.hstack([np.broadcast_to(v, (length, v.shape[1])) for v in values])
    names: dict[str, None] = {}
    for name in whole["name"][0].tolist() if groups else ():
        while name in names:
            name += "'"
        names[name] = None
    return whole | {"name": list(names)}


def with_series(table: str, row: str, rows: Rows, network: Network) -> dict[str, Any]:
    """The table, with a series for each column in which some row varies."""
    import pandas

    names = rows["name"]
    if not names:
        return {}
    static, found = {row: names}, {}
    for heading, values in rows.items():
        if heading == "name":
            continue
        if values.dtype.kind == "U":
            static[heading] = values[0].tolist()
            continue
        has_value = ~np.isnan(values[0])
        if has_value.any():
            static[heading] = values[0]
        if (varies := (values != values[0]).any(axis=0) & has_value).any():
            series, index = _shortest(values[:, varies], network)
            columns = np.array(names)[varies]
            found[f"{table}-{heading}"] = pandas.DataFrame(series, index, columns)
    return {table: static} | found


def _shortest(values: Any, network: Network) -> tuple[Any, Any]:
    """A series by period, by scenario, or by both, whichever it varies with."""
    import pandas

    periods = pandas.Index(network.snapshots, name="period")
    scenarios = pandas.Index(list(network.scenarios), name="scenario")
    cube = values.reshape(-1, len(periods), values.shape[1])
    if (cube == cube[0]).all():
        return cube[0], periods
    if (cube == cube[:, :1]).all():
        return cube[:, 0], scenarios
    return values, pandas.MultiIndex.from_product([scenarios, periods])
