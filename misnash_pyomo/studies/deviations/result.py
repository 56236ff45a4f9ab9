"""The best replies that a check found, as a table and in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices, Mask
from misnash_pyomo.support.wording import counted, listed, rounded_text
from misnash_pyomo.tables.table import Names
from misnash_pyomo.tables.writer import Columns

_NOTABLE = 0.01  # Of the firm's profit in the period, or of the mean firm's if that is more.
_ADVICE = {
    "given": (
        "Here firms take congestion as given, so prices behind a full line may be far too low. Set "
        "congestion to anticipated, in settings or with --congestion anticipated."
    ),
    "anticipated": (
        "With congestion anticipated, firms foresee the lines that are full, but not that they "
        "could fill another or free one. The game may have no equilibrium in pure strategies."
    ),
    None: "The mark-ups count on the demand of all nodes, also where some of them stop buying.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Deviations:
    """The arrays have an entry for each period and firm that was searched."""

    period_names: Sequence[str] | None
    firm_names: Sequence[str]
    periods: Indices
    firms: Indices
    profits: Floats
    gains: Floats
    scales: Floats  # What a gain is set against.
    exhaustive: Mask  # Otherwise the gain is a lower bound.
    firms_left_out: int  # Searches that were not made in the periods that were checked.
    congestion: str | None  # The setting, or None without lines and arcs.

    def columns(self) -> Columns:
        """The table `deviations`."""
        names = self.period_names
        return ({} if names is None else {"period": Names(names, self.periods)}) | {
            "firm": Names(self.firm_names, self.firms),
            "profit": self.profits,
            "best_profit": self.profits + self.gains,
            "gain": self.gains,
            "exhaustive": 1 * self.exhaustive,
        }

    @property
    def notable(self) -> Mask:
        return self.gains > _NOTABLE * self.scales

    @property
    def warning(self) -> str | None:
        """What to tell the user where a firm could gain over 1%."""
        if not (notable := self.notable).any():
            return None
        row = int(np.where(notable, self.gains, 0.0).argmax())
        firm, profit = self.firms[row], self.profits[row]
        when = f" in period {self.period_names[self.periods[row]]}" if self.period_names else ""
        text = (
            f"This is not an equilibrium over the true grid: by changing its output alone, firm "
            f"{self.firm_names[firm]!r} could raise its profit{when} from {rounded_text(profit)} "
            f"to {'' if self.exhaustive[row] else 'at least '}"
            f"{rounded_text(profit + self.gains[row])}."
        )
        if others := [self.firm_names[f] for f in np.unique(self.firms[notable]) if f != firm]:
            text += f" {listed(others)} could also gain over 1%."
        if (checked := len(self.checked_periods)) > 1:
            hit = len(np.unique(self.periods[notable]))
            text += f" A firm gains over 1% in {hit:,} of the {checked:,} periods checked."
        return f"{text} {_ADVICE[self.congestion]}"

    @property
    def checked_periods(self) -> list[str]:
        names = self.period_names
        return [names[period] for period in np.unique(self.periods)] if names else []

    @property
    def scope(self) -> str:
        """Which periods and firms were checked, and how far the search went."""
        if not len(self.firms):
            return "All firms take prices, so no best reply was checked."
        checked, count = self.checked_periods, len(self.period_names or ())
        text = "Best replies were checked against the true grid"
        if len(checked) < count:
            text += f" in the {len(checked):,} of {count:,} periods most at risk: "
            text += listed(checked, str)
        elif count > 1:
            text += " in every period"
        text += "."
        if self.firms_left_out:
            most = np.bincount(self.periods).max()
            text += f" Only the {most} firms most at risk were checked."
        if cut := np.count_nonzero(~self.exhaustive):
            text += (
                f" The search was not exhaustive for {counted(int(cut), 'gain')} of "
                f"{len(self.gains):,}: such a gain is a lower bound."
            )
        return text

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        gaining = [self.firm_names[firm] for firm in np.unique(self.firms[self.notable])]
        found = {
            "largest_gain": float(self.gains.max(initial=0.0)),
            "gaining_firms": gaining,
            "checked_periods": self.checked_periods,
            "exhaustive": bool(self.exhaustive.all()),
            "scope": self.scope,
            "warning": self.warning,
        }
        return {"deviations": found}
