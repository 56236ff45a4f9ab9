"""A market's declared constraints as one sparse matrix, with the place of each row and column."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from misnash_pyomo.markets.declaration.algebra import ZERO, Variable, shape_of
from misnash_pyomo.markets.declaration.evaluation import Values, positions
from misnash_pyomo.markets.declaration.model import Model
from misnash_pyomo.support.arrays import Floats, Indices


class Place(NamedTuple):
    """One variable or row. `period` is −1 if it has none, and `members` index its other sets."""

    block: Variable
    period: int
    members: tuple[int, ...]

    @property
    def name(self) -> str:
        """Of the plant, line or other thing that it belongs to."""
        return self.block.sets[-1].labels()[self.members[-1]] if self.members else ""


class Blocks:
    """Blocks of variables, flattened one after another."""

    def __init__(self, blocks: Sequence[Variable], model: Model) -> None:
        self._blocks = blocks
        self._ends = np.cumsum([math.prod(block.shape) for block in blocks])
        self.start = dict(zip(blocks, [0, *self._ends.tolist()], strict=False))
        self.size = int(self._ends[-1])
        self.lower = self.flat([block.lower for block in blocks])
        self.upper = self.flat([block.upper for block in blocks])
        self.period: Indices = self.flat([_periods(block, model) for block in blocks])

    def flat(self, values: Sequence[Any]) -> Any:
        """From an array or a number for each block."""
        pairs = zip(values, self._blocks, strict=True)
        return np.concatenate([np.broadcast_to(own, block.shape).ravel() for own, block in pairs])

    def place(self, index: int) -> Place:
        block, period = (
            self._blocks[int(np.searchsorted(self._ends, index, "right"))],
            self.period[index],
        )
        members = np.unravel_index(index - self.start[block], block.shape)[: len(block.sets)]
        return Place(block, int(period), tuple(map(int, members[int(period >= 0) :])))


class Constraints:
    """`matrix @ x + constant` is 0, or at least 0 where `is_limit`. Only `binding` rows count."""

    def __init__(self, model: Model) -> None:
        multipliers = [block for block in model.variables.values() if block.weight is not None]
        self.decisions = [block for block in model.variables.values() if block.owner is not None]
        self.rows, self.columns = Blocks(multipliers, model), Blocks(self.decisions, model)
        # A row may give way where its multiplier reaches a bound other than 0.
        self.binding = np.isinf(self.rows.upper) & np.isin(self.rows.lower, (0, -np.inf))
        self.is_limit = self.rows.lower == 0
        self.constant: Floats = np.zeros(self.rows.size)
        values, entries = Values(), []
        for term in model.terms:
            block, sets = term.target.symbol, term.sets
            if not isinstance(block, Variable) or block.weight is None:
                continue
            value = term.value / block.weight  # In the constraint's own units.
            rows = self.rows.start[block] + _spread(positions(term.target.maps, sets), sets)
            if any(
                v.symbol not in self.columns.start or value.derivative(v).variables
                for v in value.variables
            ):
                self.binding[rows] = False  # A conflict among the linear rows is one among all.
                continue
            for chosen in value.variables:
                assert isinstance(chosen.symbol, Variable)
                columns = self.columns.start[chosen.symbol] + positions(chosen.maps, sets)
                slopes = values.spread(value.derivative(chosen), sets).ravel()
                entries.append((slopes, rows, _spread(columns, sets)))
            if (constant := value.at_origin()) != ZERO:
                np.add.at(self.constant, rows, values.spread(constant, sets).ravel())
        slopes, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self.matrix = sparse.csr_array(
            (slopes, (rows, columns)), (self.rows.size, self.columns.size)
        )
        self.matrix.eliminate_zeros()


def _spread(places: Indices, sets: Any) -> Indices:
    return np.broadcast_to(places, shape_of(sets)).ravel()


def _periods(block: Variable, model: Model) -> Any:
    if not model.time or model.time[0] not in block.sets:
        return -1
    return np.arange(block.shape[0]).reshape(-1, *[1] * (len(block.shape) - 1))
