"""Solved cases side by side, with their changes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.markets.backends.results import by_scenario
from misnash_pyomo.markets.components.anticipation import CONGESTION
from misnash_pyomo.studies.calibration.span import Span
from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.case_solving import Finished
from misnash_pyomo.studies.cases import Case
from misnash_pyomo.studies.deviations.result import Deviations
from misnash_pyomo.studies.market_power import MarketPower, power_of
from misnash_pyomo.studies.ownership import position
from misnash_pyomo.studies.saved_equilibrium import load_equilibrium
from misnash_pyomo.studies.sweep import Sweep
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError, NotSolvedError
from misnash_pyomo.support.wording import listed
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas

LABELS = {
    "average_price": "average price",
    "sales": "sales",
    "profits": "profits",
    "consumer_surplus": "consumer surplus",
    "congestion_rent": "congestion rent",
    "carbon_revenue": "carbon revenue",
    "other_revenue": "other taxes and rents",
    "redispatch_cost": "redispatch cost",
    "welfare": "welfare",
    "deadweight_loss": "deadweight loss",
    "hhi": "HHI",
    "mhhi": "modified HHI",
    "lerner": "Lerner index",
    "pivotal": "share of time with a pivotal firm",
    "emissions": "emissions",
    "permit_price": "permit price",
}
_ROUNDING = 1e-9
# The parts of an outcome that have rows, and their columns that get a change.
_CHANGED = {
    "firms": ("profit", "output"),
    "nodes": ("price", "sales"),
    "periods": ("price",),
    "scenarios": ("average_price", "sales", "profits", "emissions"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. `tables()` has its numbers.

    Attributes:
        seconds: The time that the comparison took.
    """

    cases: Sequence[Case]
    finished: Sequence[Finished]
    sweeps: Sequence[Sweep]
    seconds: float
    ends: Sequence[Comparison] = ()  # The same cases at each end of a fit's uncertainty.
    backtest: Columns | None = None  # That of the fit.

    @cached_property
    def outcomes(self) -> list[CaseResult | None]:
        return [one.outcome for one in self.finished]

    @property
    def reused(self) -> int:
        """How many cases were found finished in the folder."""
        return sum(one.reused for one in self.finished)

    @property
    def failures(self) -> dict[str, str]:
        """Why each case that was not solved was not, by its name."""
        pairs = zip(self.cases, self.finished, strict=True)
        return {case.name: one.failure for case, one in pairs if one.outcome is None}

    @cached_property
    def deviations(self) -> dict[str, Deviations]:
        """By the name of each case whose best replies were checked, what that found."""
        pairs = zip(self.cases, self.outcomes, strict=True)
        return {case.name: found for case, one in pairs if one and (found := one.deviations)}

    @property
    def deviation_warning(self) -> str | None:
        """What to tell the user if a firm could gain over 1% in any case."""
        if not (gaining := [name for name, found in self.deviations.items() if found.warning]):
            return None
        first, *others = gaining
        also = f" Firms could also gain in {listed(others)}." if others else ""
        return f"In {first!r}: {self.deviations[first].warning}{also}"

    @property
    def sweep(self) -> Sweep | None:
        """The first swept input, along which charts run."""
        return self.sweeps[0] if self.sweeps else None

    def tables(self, case: str | None = None) -> dict[str, pandas.DataFrame]:
        """The results as pandas tables, under the names of the files that `--out` writes.

        With the name of a `case`, all the tables of that one. This needs `keep_tables`.
        """
        if case is None:
            return {name: data_frame(table) for name, table in comparison_columns(self).items()}
        power = self.market_power(case)
        return power.equilibrium.tables() | power.tables()

    def market_power(self, case: str) -> MarketPower:
        """A case's equilibrium and market power, for `explain`. This needs `keep_tables`."""
        names = [one.name for one in self.cases]
        outcome, points, failure, _ = self.finished[position(case, names, "case", "comparison")]
        if outcome is None:
            raise NotSolvedError(f"The case {case!r} is not solved. {failure}")
        if points is None:
            raise InputError("The cases' own tables were not kept: give compare keep_tables=True.")
        equilibrium, competition = load_equilibrium(points) if isinstance(points, Path) else points
        assert competition is not None
        return power_of(equilibrium, competition, outcome.deviations)

    def swept(self, values: Floats) -> dict[str, Floats]:
        """A value for each case, as a series along the first sweep for each `Case.structure`."""
        along: dict[str, list[int]] = {}
        for index, case in enumerate(self.cases):
            if case.value is not None:
                along.setdefault(case.structure, []).append(index)
        return {structure: values[indices] for structure, indices in along.items()}

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} not solved" if self.failures else ""
        return f"<Comparison: {len(self.cases)} cases{failed}>"

    def _repr_html_(self) -> str:
        return data_frame(case_columns(self)).to_html(index=False, max_rows=30, na_rep="")


def comparison_columns(comparison: Comparison) -> dict[str, Columns]:
    tables: dict[str, Columns] = {"cases": case_columns(comparison)}
    cases, found = comparison.cases, comparison.deviations
    for part in _CHANGED:
        if any(getattr(case.market, part) for case in cases):
            rows = {case.name: rows_of(comparison, k, part) for k, case in enumerate(cases)}
            tables[f"case_{part}"] = _stacked(cases, rows)
    if found:
        tables["deviations"] = _stacked(cases, {name: one.columns() for name, one in found.items()})
    return tables


def _stacked(cases: Sequence[Case], rows: Mapping[str, Columns]) -> Columns:
    """One table of the rows of each case, by its name. A case may lack periods or scenarios."""
    by_case = {c.name: by_scenario(c.market.data, rows[c.name]) for c in cases if c.name in rows}
    found = dict.fromkeys(heading for table in by_case.values() for heading in table)
    headings = dict.fromkeys([*(name for name in ("scenario", "period") if name in found), *found])
    stacked: dict[str, list[Any]] = {heading: [] for heading in ("case", *headings)}
    for name, table in by_case.items():
        own = {k: v.tolist() if isinstance(v, Names | np.ndarray) else v for k, v in table.items()}
        count = len(next(iter(own.values()), []))
        for heading, values in stacked.items():
            values += own.get(heading, [name if heading == "case" else ""] * count)
    return stacked


def case_columns(comparison: Comparison) -> dict[str, Any]:
    """One row for each case, solved or not."""
    cases, outcomes = comparison.cases, comparison.outcomes
    table: dict[str, Any] = {
        "case": [case.name for case in cases],
        "against": [cases[case.against].name for case in cases],
        "status": ["solved" if outcome else "not solved" for outcome in outcomes],
    }
    for heading in ("value", "second_value")[: len(comparison.sweeps)]:
        table[heading] = np.array([getattr(case, heading) for case in cases], float)
    if any(case.market.data.has(CONGESTION) for case in cases):
        table["unsettled_periods"] = [one.unsettled_periods if one else None for one in outcomes]
    assert outcomes[0] is not None
    for name in outcomes[0].totals:
        table[name] = np.array([o.totals[name] if o else math.nan for o in outcomes])
        changes = [_changes(one, name) for one in (comparison, *comparison.ends)]
        table |= _with_range(f"{name}_change", *changes)
    return table


def _changes(comparison: Comparison, name: str) -> Floats:
    outcomes = comparison.outcomes
    pairs = zip(comparison.cases, outcomes, strict=True)
    return np.array([_change(name, now, outcomes[case.against]) for case, now in pairs])


def _with_range(heading: str, change: Floats, *at_ends: Floats) -> dict[str, Floats]:
    if not at_ends:
        return {heading: change}
    low, high = Span.range(change, at_ends)
    return {heading: change, f"{heading}_low": low, f"{heading}_high": high}


def rows_of(comparison: Comparison, index: int, part: str) -> dict[str, list[Any]]:
    """The rows of a `part` of a case, with their changes. Empty if it was not solved."""
    if not (own := getattr(comparison.outcomes[index], part, None)):
        return {}
    case, rows = comparison.cases[index], {}
    names = next(iter(own.values()))

    def change(one: Comparison, heading: str) -> Floats:
        if (now := one.outcomes[index]) is None:
            return np.full(len(names), np.nan)
        before = earlier(case, one.outcomes[case.against], part, heading, names)
        return difference(getattr(now, part)[heading], before)

    for heading, values in own.items():
        rows[heading] = values
        if heading in _CHANGED[part]:
            changes = [change(one, heading) for one in (comparison, *comparison.ends)]
            rows |= {k: v.tolist() for k, v in _with_range(f"{heading}_change", *changes).items()}
    return rows


def earlier(
    case: Case, other: CaseResult | None, part: str, column: str, names: list[str]
) -> Floats:
    """The other case's values for these rows: NaN for one that it lacks."""
    if not (table := getattr(other, part, None)):
        return np.full(len(names), np.nan)
    known = dict(zip(next(iter(table.values())), table[column], strict=True))
    if part == "firms":
        known |= {new: sum(known[firm] for firm in old) for new, old in case.predecessors.items()}
    return np.array([known.get(name, np.nan) for name in names], float)


def _change(name: str, now: CaseResult | None, before: CaseResult | None) -> float:
    if now is None or before is None:
        return math.nan
    if math.isinf(now.totals[name]) or math.isinf(before.totals[name]):
        return now.finite[name] - before.finite[name] if now.demand == before.demand else math.nan
    return float(difference(now.totals[name], before.totals[name]))


def difference(now: Any, before: Any) -> Floats:
    """0 where two solves differ by their rounding alone."""
    change = np.subtract(now, before)
    return np.where(np.abs(change) <= _ROUNDING * np.abs(before), 0.0, change)
