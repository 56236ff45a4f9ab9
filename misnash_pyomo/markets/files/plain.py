"""A market's data for JSON, which has no NaN or infinity: those become text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from misnash_pyomo.markets.components.registry import declared_column, require_components
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.support.errors import InputError


def plain_data(data: Data) -> dict[str, Any]:
    return {
        "names": {table: list(map(str, rows)) for table, rows in data.given_names.items()},
        "columns": {".".join(key): _cells(values) for key, values in data.columns.items()},
    }


def data_from_plain(saved: Mapping[str, Any]) -> Data:
    names, columns = dict(saved["names"]), {}
    for rows in names.values():
        if not isinstance(rows, list) or len({n for n in rows if isinstance(n, str)}) < len(rows):
            raise InputError("A list of names has an entry that is repeated or is not text.")
    require_components(names.get("components", ()))
    for key, cells in saved["columns"].items():
        column = declared_column(*key.split(".", 1))
        columns[column.key] = np.array(cells, float if column.is_number else np.intp)
    return Data(names, columns)


def _cells(values: Any) -> Any:
    plain = values.astype(object)
    plain[~np.isfinite(values)] = values[~np.isfinite(values)].astype(str).tolist()
    return plain.tolist()
