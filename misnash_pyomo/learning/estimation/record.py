"""How well a belief has predicted prices one step ahead, and the forgetting that does so best."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from misnash_pyomo.learning.estimation.belief import Belief
from misnash_pyomo.support.arrays import Floats

if TYPE_CHECKING:
    import pandas

# Saved states hold a belief for each. With the first, the belief is what the last price implies.
FORGETTINGS = (0.0, 0.25, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 1.0)
# Errors count less by this factor at each step, so that the choice can follow a change.
_FADING = 0.998
# Twice the log-likelihood ratio at which a memory is believed to beat the last step alone.
_EVIDENCE = 5.0


class Record:
    """Per curve: the predictions that were scored, and their absolute errors in all."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief
        self.table = np.zeros((4, len(belief.curves)))
        self._count, self._own, self._naive, self._last = self.table
        self._last[:] = np.nan

    def score(self, price: Floats, total_sales: Floats) -> None:
        """Call it before the belief takes these prices in."""
        own, naive = _misses(self._belief, price, total_sales), np.abs(price - self._last)
        scored = ~np.isnan(own + naive)
        self.table[:3, scored] += np.array([scored, own, naive])[:, scored]
        np.copyto(self._last, price, where=~np.isnan(price))

    def frame(self) -> pandas.DataFrame:
        """Mean absolute errors: first over all nodes, and then of each over its periods."""
        import pandas

        curves = self._belief.curves
        market, nodes = curves.market, curves.market.demand_nodes
        sums = curves.spread(self.table[:3], 0).reshape(3, -1, len(market.nodes)).sum(axis=1)
        count, own, naive = np.column_stack([sums.sum(axis=1), sums[:, nodes]])
        scored = np.where(count > 0, count, np.nan)
        return pandas.DataFrame(
            {"node": ["all", *(market.nodes[w] for w in nodes)], "predictions": count.astype(int)}
            | {"belief_error": own / scored, "last_step_error": naive / scored}
        )


class AutoForgetting:
    """Keeps a belief for each of `FORGETTINGS`, and makes `belief` the one with the best record."""

    def __init__(self, belief: Belief, new_belief: Callable[[float], Belief]) -> None:
        self._belief, self.candidates = belief, list(map(new_belief, FORGETTINGS))
        self.scores = np.zeros(1 + len(FORGETTINGS))  # The steps that count, then the errors.

    def update(self, price: Floats, total_sales: Floats) -> None:
        misses = np.array([_misses(one, price, total_sales) for one in self.candidates])
        if (scored := ~np.isnan(misses).any(axis=0)).any():
            self.scores[:] = _FADING * self.scores + np.append(1, misses[:, scored].sum(axis=1))
        for candidate in self.candidates:
            candidate.update(price, total_sales)
        self.choose()

    def choose(self) -> None:
        steps, errors = float(self.scores[0]), self.scores[1:]
        best = int(errors.argmin())
        # Chance alone lets some memory beat the last step, which a random walk never repays.
        is_better = steps and errors[best] < errors[0] * math.exp(-_EVIDENCE / (2 * steps))
        self._belief.adopt(self.candidates[best if is_better else 0])


def _misses(belief: Belief, price: Floats, total_sales: Floats) -> Floats:
    """Of the price that it expects at these sales. NaN while it rests on no price."""
    expected = belief.curves.price(belief.intercept, belief.planned_slope, total_sales)
    return np.where(belief.moments.sums.observations > 0, np.abs(price - expected), np.nan)
