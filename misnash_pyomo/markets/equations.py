"""A market's system of equations, or a firm's in Algorithm II, collected from its components."""

from __future__ import annotations

import math
import traceback
from collections import namedtuple
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from misnash_pyomo.markets.components.curves import DemandPoints, demand_points
from misnash_pyomo.markets.components.designs.design import Design
from misnash_pyomo.markets.components.registry import added_components, components
from misnash_pyomo.markets.declaration.algebra import Expression, Reference, Variable
from misnash_pyomo.markets.declaration.component import Component
from misnash_pyomo.markets.declaration.data import Data
from misnash_pyomo.markets.declaration.evaluation import Values
from misnash_pyomo.markets.declaration.model import Learning, Model
from misnash_pyomo.markets.declaration.rows import Term
from misnash_pyomo.markets.market import Market
from misnash_pyomo.mcp.units import Units
from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.errors import InputError

# Saved states hold points in this order. Any other variables follow, as they are declared.
_FIRST_BLOCKS = (
    "sales", "generation", "marginal_cost", "total_sales", "theta", "flow", "loop_price", "angle",
    "fee",
)  # fmt: skip

Blocks = Any  # A named tuple with an entry for each block of variables, empty if it is absent.


class Parameters(NamedTuple):
    """What changes between solves. All are flat arrays; the last four are empty without learning.

    All but `k` and `epsilon` have an entry for each period and node with demand.
    """

    intercept: Any
    slope: Any
    k: Any
    epsilon: Any
    belief: Any  # ϑ̄
    price: Any  # The last price seen.


class Entry(NamedTuple):
    """The derivative of a term by one of its variables: a block of the Jacobian."""

    term: Term
    variable: Reference
    value: Expression


class Equations:
    """`model` has the declarations. The rest lays their variables and rows out in one vector."""

    def __init__(
        self,
        market: Market,
        learning: Learning | None = None,
        parts: Sequence[Component] | None = None,
        beliefs: Floats | None = None,
    ) -> None:
        """`parts` take the place of the registered components. `beliefs` are about congestion."""
        self.market, self.learning, self._parts, self.beliefs = market, learning, parts, beliefs
        data = market.data.changed({})  # Forgets what was derived before any edit in place.
        self.model = model = _declared(data, learning, parts or components(data), beliefs)
        self.mutable = {name: p for name, p in model.parameters.items() if p.mutable}
        names = tuple(dict.fromkeys((*_FIRST_BLOCKS, *model.variables)))
        self._blocks = _blocks_type(names)
        self._shapes = [model.variables[n].shape if n in model.variables else (0,) for n in names]
        self.sizes: Blocks = self._blocks._make(map(math.prod, self._shapes))
        ends = np.cumsum(self.sizes).tolist()
        self.size: int = ends[-1]
        self.slices: Blocks = self._blocks._make(map(slice, [0, *ends], ends))
        self.variables = [model.variables[name] for name in names if getattr(self.sizes, name)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, (self.market, self.learning, self._parts, self.beliefs)

    @cached_property
    def points(self) -> DemandPoints:
        return demand_points(self.model.data, self.learning)

    def part(self, block: Variable | Reference) -> slice:
        return getattr(self.slices, (block.symbol if isinstance(block, Reference) else block).name)

    def split(self, vector: Any) -> Blocks:
        """Views of a vector's blocks, each in the shape of its sets."""
        parts = zip(self.slices, self._shapes, strict=True)
        return self._blocks._make([vector[part].reshape(shape) for part, shape in parts])

    def _laid_out(self, values: Callable[[Variable], Any]) -> Floats:
        vector = np.empty(self.size)
        for block in self.variables:
            vector[self.part(block)].reshape(block.shape)[:] = values(block)
        return vector

    def bounds(self) -> tuple[Floats, Floats]:
        return self._laid_out(lambda block: block.lower), self._laid_out(lambda block: block.upper)

    def start(self) -> Floats:
        return self._laid_out(lambda b: np.minimum(np.maximum(b.start, b.lower), b.upper))

    def start_near(self, other: Equations, x: Floats) -> Floats:
        """A start with the values of another market's point, in the blocks that both have."""
        start, theirs = self.start(), other.split(x)._asdict()
        for name, block in self.split(start)._asdict().items():
            if name in theirs and theirs[name].shape == block.shape:
                block[:] = theirs[name]
        return start

    def units(self) -> Units:
        """The typical size of each variable and row. They do not depend on a firm's belief."""
        sizes = self._laid_out(lambda block: _power_of_two(block.size))
        return Units(sizes, self._laid_out(lambda block: _power_of_two(block.row_size)))

    def initial_parameters(self) -> Parameters:
        """The market's own demand; in a firm's system, step 1 at the price of selling nothing."""
        found = map(self.mutable.get, Parameters._fields)
        return Parameters(*(np.zeros(0) if p is None else p.values.flatten() for p in found))

    def split_parameters(self, vector: Floats) -> Parameters:
        """Views of the parts of a problem's parameter vector."""
        ends = np.cumsum([len(part) for part in self.initial_parameters()])
        return Parameters(*np.split(vector, ends[:-1]))

    def values(self, x: Blocks, given: Parameters | None = None) -> Values:
        """Values for any of the model's expressions. `x` may come from the other of the systems."""
        values = Values({block: getattr(x, name) for name, block in self.model.variables.items()})
        for name, numbers in zip(Parameters._fields, given or (), strict=False):
            if parameter := self.mutable.get(name):
                values[parameter] = numbers.reshape(parameter.shape)
        return values

    def write_rows(self, values: Values, out: Any, terms: list[Term] | None = None) -> Any:
        """Write the row that is complementary to each variable into the vector `out`."""
        out[:] = 0
        blocks = self.split(out)
        for target, value in self.model.terms if terms is None else terms:
            values.add(getattr(blocks, target.symbol.name), target.maps, value)
        return out

    @cached_property
    def entries(self) -> list[Entry]:
        terms = self.model.terms
        return [Entry(t, by, t.value.derivative(by)) for t in terms for by in t.value.variables]


def _declared(
    data: Data, learning: Learning | None, parts: Sequence[Component], beliefs: Floats | None
) -> Model:
    parts = [part for part in parts if part.is_used(data)]
    design = next(part for part in parts if isinstance(part, Design))
    model = Model(data, design, learning, sum(part.most_supply(data) for part in parts))
    model.beliefs, added = beliefs, added_components().values()
    for part in parts:
        model.is_strict = part in added
        try:
            part.declare(model)
        except InputError as error:
            if model.is_strict:
                error.args = (f"{_declaring_line(part, error)}: {error}",)
            raise
    model.is_strict = False
    model.close_balances()
    for part in parts:
        part.finish(model)
    model.fix_empty_rows()
    return model


def _declaring_line(part: Component, error: InputError) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"The component {type(part).__name__}, in {Path(own.filename).name}, line {own.lineno}"


@cache
def _blocks_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Blocks", names)  # type: ignore[misc]


def _power_of_two(sizes: Floats | float) -> Floats:
    """`sizes` rounded down to powers of 2, which rescale without rounding."""
    return np.ldexp(0.5, np.frexp(sizes)[1])
