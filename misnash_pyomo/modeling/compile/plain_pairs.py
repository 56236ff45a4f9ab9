"""Reads the usual pairs all at once: a variable, with its bounds, beside a row.

Each gets the one reading that `read_pair` gives it. That function is left with the others.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from misnash_pyomo.modeling.compile.assumptions import Assumptions
from misnash_pyomo.modeling.compile.bulk import Objects, by_class, operands
from misnash_pyomo.modeling.compile.linear import Entries, joined
from misnash_pyomo.modeling.compile.pairs import is_variable
from misnash_pyomo.modeling.compile.values import own_bounds, read_numbers
from misnash_pyomo.support.arrays import Indices

# What an operand is, and what a side is. An inequality is a floor, a ceiling, or a row's sign.
_OTHER, _DATA, _VARIABLE, _EXPRESSION, _INEQUALITY, _EQUALITY, _RANGE, _FLOOR, _CEILING = range(9)
# The forms, as the variable's side and the row's.
_IS_PLAIN = np.zeros((9, 9), bool)
_IS_PLAIN[[_VARIABLE, _FLOOR, _CEILING, _RANGE], _EXPRESSION] = True
_IS_PLAIN[[_FLOOR, _CEILING], _INEQUALITY] = True
_IS_PLAIN[_VARIABLE, _EQUALITY] = True
_IS_PLAIN[_RANGE, _VARIABLE] = True


class PlainPairs(NamedTuple):
    """`lows ≤ bodies ≤ highs ⟂ signs · (plus − minus)`, for the pairs at `places`."""

    places: Indices
    lows: Objects
    bodies: Objects
    highs: Objects
    plus: Objects
    minus: Objects
    signs: Any

    def at(self, which: Any) -> "PlainPairs":
        return PlainPairs._make(column[which] for column in self)

    def entries(self, rows: Indices) -> Entries:
        return joined(
            [Entries(rows, self.plus, self.signs), Entries(rows, self.minus, -self.signs)]
        )


def read_plain_pairs(sides: Objects, assumptions: Assumptions) -> PlainPairs:
    """`sides` has the two sides of each pair in turn."""
    forms, (left, middle, right) = _read_sides(sides)
    first, second = forms[::2], forms[1::2]
    is_turned = _IS_PLAIN[second, first]
    places = np.flatnonzero(_IS_PLAIN[first, second] | is_turned)
    own = 2 * places + is_turned[places]
    # Beside an equality, own bounds are a mistake. Beside a variable, an open range is a choice.
    unusual = forms[own ^ 1] == _EQUALITY
    unusual[unusual] = np.frombuffer(assumptions.note(_have_bounds, middle[own[unusual]]), bool)
    at = np.flatnonzero(forms[own ^ 1] == _VARIABLE)
    unusual[at] = ~np.isfinite([read_numbers(end[own[at]]) for end in (left, right)]).all(axis=0)
    places, own = places[~unusual], own[~unusual]
    row = own ^ 1
    is_bare = (forms[row] == _EXPRESSION) | (forms[row] == _VARIABLE)
    is_negated = (forms[row] == _EQUALITY) | (~is_bare & (forms[own] == _CEILING))
    return PlainPairs(
        places, left[own], middle[own], right[own], np.where(is_bare, middle[row], right[row]),
        np.where(is_bare, 0, left[row]), np.where(is_negated, -1.0, 1.0),
    )  # fmt: skip


def _read_sides(sides: Objects) -> tuple[Any, Objects]:
    """Each side's form, and its parts as in `left ≤ middle ≤ right`. Absent ones are None."""
    forms = by_class(_kind, sides)
    left, middle, right = parts = np.full((3, len(sides)), None)
    middle[:] = sides

    at = np.flatnonzero(forms == _RANGE)
    parts[:, at] = operands(sides[at], 3)
    low, body, high = (by_class(_kind, part[at]) for part in parts)
    forms[at[(low != _DATA) | (body != _VARIABLE) | (high != _DATA)]] = _OTHER

    at = np.flatnonzero((forms == _INEQUALITY) | (forms == _EQUALITY))
    parts[::2, at] = operands(sides[at], 2)
    at = at[forms[at] == _INEQUALITY]
    less, more = by_class(_kind, left[at]), by_class(_kind, right[at])
    for form, side, which in (
        (_FLOOR, right, at[(less == _DATA) & (more == _VARIABLE)]),
        (_CEILING, left, at[(less == _VARIABLE) & (more == _DATA)]),
    ):
        forms[which], middle[which], side[which] = form, side[which], None
    return forms, parts


def _kind(node: Any) -> int:
    for base, kind in (
        (InequalityExpression, _INEQUALITY),
        (EqualityExpression, _EQUALITY),
        (RangedExpression, _RANGE),
    ):
        if isinstance(node, base):
            return kind
    if is_variable(node):
        return _VARIABLE
    if not is_potentially_variable(node):
        return _DATA
    return _EXPRESSION if isinstance(node, NumericExpression | NamedExpressionData) else _OTHER


def _have_bounds(variables: Objects) -> bytes:
    return np.isfinite(own_bounds(variables)).any(axis=0).tobytes()
