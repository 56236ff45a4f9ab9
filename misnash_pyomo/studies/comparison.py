"""Solved cases side by side, with their changes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from misnash_pyomo.studies.case_result import CaseResult
from misnash_pyomo.studies.cases import Case
from misnash_pyomo.studies.sweep import Sweep
from misnash_pyomo.support.arrays import Floats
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
    "welfare": "welfare",
    "deadweight_loss": "deadweight loss",
    "hhi": "HHI",
    "lerner": "Lerner index",
    "pivotal": "share of time with a pivotal firm",
    "emissions": "emissions",
    "permit_price": "permit price",
}
_ROUNDING = 1e-9
# The parts of an outcome that have rows, and their columns that get a change.
_CHANGED = {"firms": ("profit", "output"), "nodes": ("price", "sales"), "periods": ("price",)}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. `tables()` has its numbers.

    Attributes:
        failures: Why each case that was not solved was not, by its name.
        reused: How many cases were found finished in the folder.
        seconds: The time that the comparison took.
    """

    cases: Sequence[Case]
    outcomes: Sequence[CaseResult | None]
    sweep: Sweep | None
    failures: Mapping[str, str]
    reused: int
    seconds: float

    def tables(self) -> dict[str, pandas.DataFrame]:
        """The results as pandas tables, under the names of the files that `--out` writes."""
        return {name: data_frame(table) for name, table in comparison_columns(self).items()}

    def swept(self, values: Floats) -> dict[str, Floats]:
        """A value for each case, as a series along the sweep for each market that was swept."""
        swept = np.array([case.value is not None for case in self.cases])
        structures = [case.structure for case in self.cases]
        return {
            name: values[swept & np.isin(structures, name)] for name in dict.fromkeys(structures)
        }

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} not solved" if self.failures else ""
        return f"<Comparison: {len(self.cases)} cases{failed}>"

    def _repr_html_(self) -> str:
        return data_frame(case_columns(self)).to_html(index=False, max_rows=30, na_rep="")


def comparison_columns(comparison: Comparison) -> dict[str, Columns]:
    tables: dict[str, Columns] = {"cases": case_columns(comparison)}
    has_periods = any(case.market.periods is not None for case in comparison.cases)
    for part in _CHANGED if has_periods else ("firms", "nodes"):
        table: dict[str, list[Any]] = {"case": []}
        for index, case in enumerate(comparison.cases):
            rows = rows_of(comparison, index, part)
            table["case"] += [case.name] * len(next(iter(rows.values()), []))
            for heading, values in rows.items():
                table.setdefault(heading, []).extend(values)
        tables[f"case_{part}"] = table
    return tables


def case_columns(comparison: Comparison) -> dict[str, Any]:
    """One row for each case, solved or not."""
    cases, outcomes = comparison.cases, comparison.outcomes
    table: dict[str, Any] = {
        "case": [case.name for case in cases],
        "against": [cases[case.against].name for case in cases],
        "status": ["solved" if outcome else "not solved" for outcome in outcomes],
    }
    if comparison.sweep:
        table["value"] = np.array([case.value for case in cases], float)
    assert outcomes[0] is not None
    for name in outcomes[0].totals:
        table[name] = np.array([o.totals[name] if o else math.nan for o in outcomes])
        table[f"{name}_change"] = np.array(
            [
                _change(name, now, outcomes[case.against])
                for case, now in zip(cases, outcomes, strict=True)
            ]
        )
    return table


def rows_of(comparison: Comparison, index: int, part: str) -> dict[str, list[Any]]:
    """A case's firms, nodes or periods with their changes. Empty if it was not solved."""
    case, outcome = comparison.cases[index], comparison.outcomes[index]
    other, rows = comparison.outcomes[case.against], {}
    if outcome is None:
        return {}
    own = getattr(outcome, part)
    names = next(iter(own.values()))
    for heading, values in own.items():
        rows[heading] = values
        if heading in _CHANGED[part]:
            before = earlier(case, other, part, heading, names)
            rows[f"{heading}_change"] = difference(values, before).tolist()
    return rows


def earlier(
    case: Case, other: CaseResult | None, part: str, column: str, names: list[str]
) -> Floats:
    """The other case's values for these rows: NaN for one that it lacks."""
    if other is None:
        return np.full(len(names), np.nan)
    table = getattr(other, part)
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
