"""Indexed expressions, such as `cost[plant] * generation[period, plant]`, and their derivatives.

An expression has a value for each combination of the index sets that it mentions.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from misnash_pyomo.support.arrays import Floats, Indices
from misnash_pyomo.support.errors import InputError

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


@dataclass(frozen=True, eq=False)
class IndexSet:
    """Arrays have their axes in the order of their sets' `rank`."""

    name: str
    size: int
    labels: Callable[[], Sequence[str]]  # A function, because most solves never ask for them.
    rank: int

    @cached_property
    def itself(self) -> IndexMap:
        return IndexMap(self.name, self, self, np.arange(self.size))


@dataclass(frozen=True, eq=False)
class IndexMap:
    """Gives each member of `source` one of `target`, such as each plant its owner."""

    name: str
    source: IndexSet
    target: IndexSet
    indices: Indices
    _onward: dict[IndexMap, IndexMap] = field(default_factory=dict, repr=False)

    @cached_property
    def is_identity(self) -> bool:
        return self.source is self.target and self is self.source.itself

    @cached_property
    def keeps_order(self) -> bool:
        """Whether it takes the n-th member to the n-th, so that no array needs to move."""
        same_size = self.source.size == self.target.size
        return self.is_identity or (
            same_size and (self.indices == self.source.itself.indices).all()
        )

    def then(self, onward: IndexMap) -> IndexMap:
        require(onward.source is self.target, f"{onward.name} cannot follow {self.name}.")
        if self.is_identity or onward.is_identity:
            return onward if self.is_identity else self
        if onward not in self._onward:
            name, indices = f"{self.name}_{onward.name}", onward.indices[self.indices]
            both = IndexMap(name, self.source, onward.target, indices)
            is_circle = both.source is both.target and both.keeps_order
            self._onward[onward] = self.source.itself if is_circle else both
        return self._onward[onward]


class Expression:
    __array_ufunc__ = None  # NumPy's numbers then leave the arithmetic to these methods.

    def __add__(self, other: Operand) -> Expression:
        return _combine("+", self, other)

    def __sub__(self, other: Operand) -> Expression:
        return self + -other

    def __rsub__(self, other: Operand) -> Expression:
        return other + -self

    def __radd__(self, other: Operand) -> Expression:
        return _combine("+", other, self)

    def __neg__(self) -> Expression:
        return self * -1.0

    def __mul__(self, other: Operand) -> Expression:
        return _combine("*", self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Expression:
        return _combine("/", self, other)

    def __rtruediv__(self, other: Operand) -> Expression:
        return _combine("/", other, self)

    def __rpow__(self, other: Operand) -> Expression:
        return _combine("**", other, self)

    def __pow__(self, other: Operand) -> Expression:
        return _combine("**", self, other)

    def fold(self, leaf: Callable[[Reference], Any], number: Callable[[float], Any] = float) -> Any:
        """The expression worked out with whatever `leaf` gives for each reference."""
        if isinstance(self, Operation):
            left, right = self.left.fold(leaf, number), self.right.fold(leaf, number)
            return OPERATORS[self.operator](left, right)
        if isinstance(self, Reference):
            return leaf(self)
        assert isinstance(self, Constant)
        return number(self.value)

    def at(self, *maps: IndexMap) -> Expression:
        """Read through `maps`: `marginal_cost.at(owner)` is that of each plant's owner."""
        return self.fold(lambda reference: reference.at(*maps), Constant)

    def at_origin(self) -> Expression:
        return self.fold(lambda found: ZERO if found.variables else found, Constant)

    @cached_property
    def references(self) -> tuple[Reference, ...]:
        if isinstance(self, Operation):
            return tuple(dict.fromkeys(self.left.references + self.right.references))
        return (self,) if isinstance(self, Reference) else ()

    @cached_property
    def variables(self) -> tuple[Reference, ...]:
        return tuple(found for found in self.references if isinstance(found.symbol, Variable))

    @cached_property
    def is_variable(self) -> bool:
        """Whether it holds a variable, if only within a sum."""
        sums = (found.symbol for found in self.references if isinstance(found.symbol, Total))
        return bool(self.variables) or any(total.summed.is_variable for total in sums)

    @cached_property
    def sets(self) -> tuple[IndexSet, ...]:
        return ranked(*(index.source for found in self.references for index in found.maps))

    def summands(self) -> Iterator[Expression]:
        factor, rest = split_factor(self)
        if isinstance(rest, Operation) and rest.operator == "+":
            for side in rest.left, rest.right:
                yield from (side * factor).summands()
        elif self != ZERO:
            yield self

    def derivative(self, by: Reference) -> Expression:
        if by not in self.references or not isinstance(self, Operation):
            return ONE if self == by else ZERO
        left, right = self.left, self.right
        of_left, of_right = left.derivative(by), right.derivative(by)
        if self.operator == "+":
            return of_left + of_right
        if self.operator == "*":
            return of_left * right + left * of_right
        if self.operator == "/":
            return (of_left - self * of_right) / right
        return right * left ** (right - 1) * of_left


Operand = Expression | float


@dataclass(frozen=True)
class Constant(Expression):
    value: float


ZERO, ONE = Constant(0.0), Constant(1.0)


@dataclass(frozen=True, eq=False)
class Operation(Expression):
    """A product's constant factor, such as the −1 of a negation, is always its `left`."""

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Reference(Expression):
    """A symbol, with a map into each of its sets."""

    symbol: Symbol
    maps: tuple[IndexMap, ...]

    def at(self, *maps: IndexMap) -> Reference:
        into = {index.target: index for index in maps}
        require(len(into) == len(maps), "Two maps lead to the same set. Use one at a time.")
        moved = (into[own.source].then(own) if own.source in into else own for own in self.maps)
        return Reference(self.symbol, tuple(moved))


@dataclass(eq=False)
class Symbol:
    name: str
    sets: tuple[IndexSet, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.sets)

    def whole(self) -> Reference:
        return Reference(self, tuple(index.itself for index in self.sets))


@dataclass(eq=False)
class Parameter(Symbol):
    """Numbers. A `mutable` one may change between solves."""

    values: Floats
    mutable: bool = False


@dataclass(eq=False)
class Total(Symbol):
    """The sums of `summed`, with each of its values added at the place that `maps` give."""

    summed: Expression
    maps: tuple[IndexMap, ...]


@dataclass(eq=False, kw_only=True)
class Variable(Symbol):
    """A block of variables, each complementary to one row. Its arrays broadcast to its shape."""

    pair: str  # The name of the rows.
    size: Floats | float  # The typical size of a variable.
    row_size: Floats | float
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    start: Floats | float = 0.0
    owner: IndexMap | str | None = None  # Who chooses it: a map to the firms, or an account.
    row_weight: Expression | None = None  # Of a decision: what its row is multiplied by.
    is_once: bool = False  # One serves the whole horizon.
    total: Total | None = None  # The sum that it stands for.
    # Of a multiplier: what its constraint is multiplied by, and whether anyone pays it as a price.
    weight: Expression | None = None
    is_price: bool = False
    # A row's error is measured against the sum of these sizes. Without any, against its terms'.
    row_scales: tuple[Expression, ...] = ()


def ranked(*sets: IndexSet) -> tuple[IndexSet, ...]:
    return tuple(sorted(set(sets), key=lambda index: index.rank))


def shape_of(sets: Sequence[IndexSet]) -> tuple[int, ...]:
    """One number has an axis too, since NumPy would unwrap it at every operation."""
    return tuple(index.size for index in sets) or (1,)


def expression(operand: Operand) -> Expression:
    if isinstance(operand, Expression):
        return operand
    if isinstance(operand, bool) or not isinstance(operand, Real) or not math.isfinite(operand):
        raise InputError(
            f"{operand!r:.60} is no finite number or expression. An array needs model.parameter, "
            "and a constraint is written as the side that is 0."
        )
    return Constant(float(operand))


def require(holds: Any, cause: str) -> None:
    if not holds:
        raise InputError(cause)


def split_factor(product: Expression) -> tuple[float, Expression]:
    """The constant factor, and the rest."""
    if isinstance(product, Constant):
        return product.value, ONE
    if isinstance(product, Operation) and product.operator == "*":
        factor = product.left
        if isinstance(factor, Constant):
            return factor.value, product.right
    return 1.0, product


def _combine(sign: str, first: Operand, second: Operand) -> Expression:
    """Drops what adds nothing, so that a column at its default leaves no trace in any row."""
    left, right = expression(first), expression(second)
    require(sign != "**" or not right.is_variable, "An exponent may not hold a variable.")
    require(sign != "/" or right != ZERO, "An expression is divided by 0.")
    if isinstance(left, Constant) and isinstance(right, Constant):
        return expression(OPERATORS[sign](left.value, right.value))
    if sign == "*":
        (one, left), (other, right) = split_factor(left), split_factor(right)
        rest = right if left == ONE else left if right == ONE else Operation("*", left, right)
        factor = one * other
        return (
            ZERO if factor == 0 else rest if factor == 1 else Operation("*", Constant(factor), rest)
        )
    if right == (ZERO if sign == "+" else ONE):
        return left
    if left == ZERO and sign != "**":
        return right if sign == "+" else ZERO
    return ONE if sign == "**" and right == ZERO else Operation(sign, left, right)
