"""Cuts a market's data to a part of its horizon."""

from collections.abc import Sequence

import numpy as np

from misnash_pyomo.markets.components.emissions import CAP
from misnash_pyomo.markets.components.investment import COSTS
from misnash_pyomo.markets.declaration.data import PERIODS, Data
from misnash_pyomo.markets.declaration.tree import BRANCH, off_tree, on_tree
from misnash_pyomo.support.errors import InputError, warn
from misnash_pyomo.tables.timestamps import DAY, match_periods, timestamp_readings


def part_of_horizon(data: Data, first: str | None, last: str | None) -> Data:
    data = off_tree(data)
    periods = data.names(PERIODS)
    if not periods:
        raise InputError("The market has no periods to choose from.")
    start = 0 if first is None else _period(str(first), periods)
    end = len(periods) - 1 if last is None else _last_period(str(last), periods)
    if start > end:
        raise InputError(f"The period {first!r} comes after {last!r}.")
    whole = dict.fromkeys(column.name for column in (CAP, *COSTS.values()) if data.has(column))
    if whole and end + 1 - start < len(periods):
        warn(
            f"The {' and '.join(whole)}, given for the whole horizon, will apply in full to this "
            "part of it."
        )
    kept = slice(start, end + 1)
    columns = {
        key: values[..., kept, :]
        if values.ndim > 1
        else values[kept]
        if key[0] == PERIODS.name
        else values
        for key, values in data.columns.items()
    }
    if data.has(BRANCH):
        if (late := data[BRANCH] > end).any():
            name = data.names(BRANCH.table)[late.argmax()]
            raise InputError(f"The scenario {name!r} branches only after {periods[end]!r}.")
        columns[BRANCH.key] = np.where(data[BRANCH] < 0, -1, np.maximum(data[BRANCH] - start, 0))
    return on_tree(Data({**data.given_names, PERIODS.name: periods[kept]}, columns))


def _period(name: str, periods: Sequence[str]) -> int:
    if (index := int(match_periods([name], periods)[0])) < 0:
        raise InputError(
            f"{name!r} is not a period. The market's run from {periods[0]!r} to {periods[-1]!r}."
        )
    return index


def _last_period(name: str, periods: Sequence[str]) -> int:
    """A date without a time stands for the whole of that day, as in pandas."""
    index, asked = _period(name, periods), timestamp_readings([name])[0]
    if ":" in name or name in periods or not asked.dated[0] or asked.clock[0] % DAY:
        return index
    days = timestamp_readings(periods)[0].clock[index:] // DAY
    return index + max(int(np.append(days != days[0], True).argmax()) - 1, 0)
