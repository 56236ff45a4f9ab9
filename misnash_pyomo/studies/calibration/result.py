"""What `calibrate` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from misnash_pyomo.markets.equilibrium import Equilibrium
from misnash_pyomo.markets.market import Market
from misnash_pyomo.studies.calibration.backtest import error_columns, prediction_columns
from misnash_pyomo.studies.calibration.inputs import Inputs
from misnash_pyomo.studies.calibration.observations import Observations
from misnash_pyomo.studies.calibration.uncertainty import Uncertainty
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.wording import counted
from misnash_pyomo.tables.writer import Columns, data_frame

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`. `compare` takes it in place of a market.

    Attributes:
        equilibrium: That of the fitted market.
        notes: Sentences on the values that sit on a bound, or that the data do not determine.
        steps: How many steps the fit took.
        seconds: The time that all of it took.
    """

    inputs: Inputs
    observed: Observations
    predicted: Mapping[str, Floats]
    uncertainty: Uncertainty | None  # None for a back-test alone.
    equilibrium: Equilibrium
    notes: Sequence[str]
    steps: int
    seconds: float

    @property
    def market(self) -> Market:
        """The fitted market. If nothing was fitted, the market as it was given."""
        return self.equilibrium.market

    def columns(self) -> dict[str, Columns]:
        """The tables as plain columns, which can be written without loading pandas."""
        tables: dict[str, Columns] = {}
        if self.uncertainty is not None:
            values, found = self.inputs.values, self.uncertainty.interval
            tables["fit"] = {
                "input": [value.input for value in values],
                "firm": [value.firm for value in values],
                "kind": ["factor" if value.is_factor else "value" for value in values],
                **found._asdict(),
                "status": self.uncertainty.status,
            }
        tables["backtest"] = self.errors()
        tables["predictions"] = prediction_columns(self.observed, self.predicted)
        return tables

    def errors(self) -> Columns:
        """The table `backtest`."""
        return error_columns(self.observed, self.predicted)

    def tables(self) -> dict[str, pandas.DataFrame]:
        """`fit`, `backtest` and `predictions` as pandas tables, as `--out` writes them."""
        return {name: data_frame(table) for name, table in self.columns().items()}

    def __repr__(self) -> str:
        fitted, times = len(self.inputs.values), len(self.observed.period)
        return f"<Calibration: {counted(fitted, 'value')}, {counted(times, 'observed period')}>"

    def _repr_html_(self) -> str:
        first = next(iter(self.columns().values()))
        return data_frame(first).to_html(index=False, max_rows=30, na_rep="")
