"""How a unit that is fed in at a node, and bought where consumers buy, loads chosen lines."""

import numpy as np

from misnash_pyomo.markets.congestion.ptdf import ptdf
from misnash_pyomo.studies.measures import Measures
from misnash_pyomo.support.arrays import Floats, Indices


class ShiftFactors:
    """Power transfer distribution factors (PTDF), with sales as the reference."""

    def __init__(self, measures: Measures, lines: Indices) -> None:
        self.measures, self.lines = measures, lines
        if len(lines):
            factors = measures.market.data.derived(ptdf)
            self._rows, self._parts = factors.rows(lines), factors.parts

    def of(self, line: int, periods: Indices) -> Floats:
        """By period and node: the flow from `from` to `to`. 0 off the line's own grid."""
        row = self._rows[np.searchsorted(self.lines, line)]
        on_grid = self._parts == self._parts[self.measures.links.source[line]]
        return (row - self.measures.mean_by_sales(row, periods, on_grid)[:, None]) * on_grid
