"""Says in a market's own words why it has no equilibrium."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from misnash_pyomo.markets.components import arcs, emissions, plants, storage
from misnash_pyomo.markets.declaration.data import NODES, PERIODS, Data, per_row
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.markets.feasibility.conflicts import Conflict, conflicts
from misnash_pyomo.markets.feasibility.constraints import Constraints, Place
from misnash_pyomo.mcp.solution import Solution, Status
from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import NotSolvedError
from misnash_pyomo.support.wording import counted, number_text

Progress = Callable[[int, float], None]

_MOST_SECONDS, _SECONDS_PAST_A_LIMIT = 20, 1
_LARGE, _SLOW_ITERATIONS = 20_000, 60  # A market that has an equilibrium takes about 25.
_HEADLINE = "The market has no equilibrium, as its limits cannot all hold:"
_MOST_TOLD = 3
_MOST_CLAUSES = 6
_ROWS_AT_ONCE = 8_000  # A longer horizon is searched in parts, each a quick LP.
# What the bound on a variable means, and the constant of a row that is a limit.
_LIMITS = {
    "flow": "line {name} carries {value}",
    "arc_fee": "arc {name} carries {value}",
    "generation": "plant {name} can make {value}",
    "capacity_value": "plant {name} can make {value}",
    "new_plant_capacity": "plant {name} can grow by {value}",
    "new_arc_capacity": "arc {name} can grow by {value}",
    "new_storage_capacity": "store {name} can grow by {value}",
    "new_line_capacity": "line {name} can grow by {value}",
    "forward_value": "line {name} carries {value}",
    "backward_value": "line {name} carries {value}",
    "charge_value": "store {name} can charge at {value}",
    "discharge_value": "store {name} can discharge at {value}",
    "level_value": "store {name} holds {value}",
    "change": "plant {name} can ramp by {value}",
    "charge": "store {name} can charge at {value}",
    "discharge": "store {name} can discharge at {value}",
    "level": "store {name} holds {value}",
    "total_sales": "{name} has no demand",
    "sales": "{name} has no demand",
    "permit_price": "the emission cap is {value}",
}
_ANY_LIMIT = "the {block} of {name} is at most {value}"


def explained(
    error: NotSolvedError, model: Model, split: Callable[[Floats], Any]
) -> NotSolvedError:
    """The error in the market's words, if a conflict is its cause. `split` names x's blocks."""
    last = error.solution
    if last is None or last.message.startswith(_HEADLINE):
        return error
    seconds = _SECONDS_PAST_A_LIMIT if last.status is Status.TIME_LIMIT else _MOST_SECONDS
    if (why := why_no_equilibrium(model, split(last.x)._asdict(), seconds)) is None:
        return error
    return NotSolvedError(f"Not solved. {why}", replace(last, status=Status.INFEASIBLE))


def is_forced(data: Data) -> bool:
    """Whether doing nothing may break a limit. If not, the limits can all hold."""
    negative = (data[storage.INFLOW] < 0).any() or data[emissions.CAP][0] < 0
    forcing = plants.MINIMUM, storage.INITIAL, storage.MINIMUM_LEVEL, arcs.MINIMUM
    return any(map(data.has, forcing)) or bool(negative)


def watching(
    model: Model, size: int, solver: str, progress: Progress | None, deadline: float
) -> Progress | None:
    """`progress`, which also looks for a conflict while a large solve is slow, and then ends it.

    A solver tries all its methods before it gives up, which at this size takes many minutes.
    """
    if size < _LARGE or not is_forced(model.data):
        return progress
    began, next_look = time.monotonic(), _SLOW_ITERATIONS

    def watch(iterations: int, error: float) -> None:
        nonlocal next_look
        if progress:
            progress(iterations, error)
        if iterations < next_look:
            return
        next_look, spent = 2 * iterations, time.monotonic() - began
        if why := why_no_equilibrium(
            model, seconds=min(spent, _MOST_SECONDS, deadline - time.monotonic())
        ):
            last = Solution(np.zeros(size), Status.INFEASIBLE, np.inf, solver, iterations, spent)
            raise NotSolvedError(f"Not solved. {why}", replace(last, message=why))

    return watch


def why_no_equilibrium(
    model: Model, point: Mapping[str, Any] | None = None, seconds: float = _MOST_SECONDS
) -> str | None:
    """What must run and what stands in its way, or None if no such conflict is found in time.

    `point` has the blocks of a solver's last point. It shows where in a long horizon to look first.
    """
    if not is_forced(model.data):
        return None
    deadline = time.monotonic() + seconds
    constraints = Constraints(model)
    parts = _parts(constraints, point)
    for rows in parts:
        if (left := deadline - time.monotonic()) <= 0:
            break
        if found := conflicts(constraints, rows, left):
            lines = [_Teller(model, constraints, one).sentence() for one in found[:_MOST_TOLD]]
            if len(found) > _MOST_TOLD:
                more = counted(len(found) - _MOST_TOLD, "more such conflict")
                lines.append(f"There {'is' if len(found) == _MOST_TOLD + 1 else 'are'} {more}.")
            if rows is not parts[-1]:
                lines.append("Only a part of the horizon was searched.")
            return "\n  ".join([_HEADLINE, *lines])
    return None


def _parts(constraints: Constraints, point: Mapping[str, Any] | None) -> list[Indices]:
    """Rows of some periods, the most broken first, and last all rows.

    A conflict among some of the rows is one among all.
    """
    rows = np.flatnonzero(constraints.binding)
    period = constraints.rows.period[rows]
    count = min(len(rows) // _ROWS_AT_ONCE, period.max() + 1)
    if count < 2:
        return [rows]
    window = period * count // (period.max() + 1)
    parts = [rows[window == k] for k in range(count)]
    if point is not None:
        x = constraints.columns.flat([point[block.name] for block in constraints.decisions])
        values = constraints.matrix @ np.nan_to_num(x) + constraints.constant
        broken = np.where(constraints.is_limit, -values, np.abs(values))
        parts.sort(key=lambda part: -broken[part].max())
    return [*parts, rows]


class _Teller:
    """Puts one conflict into a sentence."""

    def __init__(self, model: Model, constraints: Constraints, conflict: Conflict) -> None:
        self._data, self._constraints, self._conflict = model.data, constraints, conflict
        columns = np.r_[conflict.minimums, conflict.limits]
        periods = np.r_[constraints.rows.period[conflict.rows], constraints.columns.period[columns]]
        self._periods = [model.data.names(PERIODS)[k] for k in np.unique(periods[periods >= 0])]

    def sentence(self) -> str:
        forced = _few([*self._minimums(), *self._initial_levels()], "more must run")
        against = _few(self._limits(), "more limits apply")
        *first, last = forced + (against or ["no line or arc leads from there to any demand"])
        text = f"{', '.join(first)}, and {last}" if first else last
        text += f": {number_text(self._conflict.excess)} too much"
        if len(self._periods) > 1:
            return f"From period {self._periods[0]!r} to {self._periods[-1]!r}, {text} in all."
        if self._periods:
            return f"In period {self._periods[0]!r}, {text}."
        return f"{text[0].upper()}{text[1:]}."

    def _minimums(self) -> list[str]:
        columns, chosen = self._constraints.columns, self._conflict.minimums
        nodes, sites = self._data.names(NODES), self._data[plants.NODE]
        chosen = chosen[np.argsort(-columns.lower[chosen], kind="stable")]
        return [
            f"plant {place.name!r} must make {value} at {nodes[sites[place.members[0]]]!r}{when}"
            if place.block.name == "generation"
            else f"the {place.block.name} of {place.name!r} must be {value}{when}"
            for place, value, when in self._once(
                (columns.place(k), columns.lower[k]) for k in chosen
            )
        ]

    def _initial_levels(self) -> list[str]:
        rows, initial = self._constraints.rows, self._data[storage.INITIAL]
        first = map(rows.place, self._conflict.rows[rows.period[self._conflict.rows] <= 0])
        drained = per_row(self._data[storage.INFLOW] < 0)
        levels = [p for p in map(rows.place, self._conflict.rows) if p.block.name == "stored_value"]
        names = dict.fromkeys(place.name for place in levels if drained[place.members[0]])
        return [f"store {name!r} has a negative inflow" for name in names] + [
            f"store {place.name!r} starts with {number_text(initial[place.members[0]])}"
            for place in first
            if place.block.name == "stored_value" and initial[place.members[0]] > 0
        ]

    def _limits(self) -> list[str]:
        constraints, conflict = self._constraints, self._conflict
        rows = conflict.rows[constraints.is_limit[conflict.rows]]
        bounds = [(constraints.rows.place(k), constraints.constant[k]) for k in rows]
        columns = constraints.columns
        most = np.where(np.isinf(columns.upper), -columns.lower, columns.upper)
        bounds += [(columns.place(k), most[k]) for k in conflict.limits]
        # That a reservoir cannot charge is no news.
        bounds = [(place, most) for place, most in bounds if most or place.block.name != "charge"]
        order = {name: rank for rank, name in enumerate(_LIMITS)}
        bounds.sort(key=lambda bound: order.get(bound[0].block.name, len(order)))
        return [
            _LIMITS.get(place.block.name, _ANY_LIMIT).format(
                name=repr(place.name), value=value, block=place.block.name
            )
            + when
            for place, value, when in self._once(bounds)
        ]

    def _once(self, found: Iterable[tuple[Place, float]]) -> Iterator[tuple[Place, str, str]]:
        """Each thing once, with the range of its values, and its period if that is one of many."""
        things: dict[Any, list[tuple[Place, float]]] = {}
        for place, value in found:
            things.setdefault((place.block, place.members[-1:]), []).append((place, value))
        for same in things.values():
            places, values = zip(*same, strict=True)
            text = " to ".join(dict.fromkeys(map(number_text, (min(values), max(values)))))
            period, *others = {place.period for place in places}
            alone = len(self._periods) > 1 and period >= 0 and not others
            yield places[0], text, f" in {self._data.names(PERIODS)[period]!r}" if alone else ""


def _few(clauses: list[str], rest: str) -> list[str]:
    more = len(clauses) - _MOST_CLAUSES
    return clauses if more <= 1 else [*clauses[:_MOST_CLAUSES], f"{more:,} {rest}"]
