"""Reads each form of `complements` as `low ≤ body ≤ high ⟂ row`."""

from dataclasses import dataclass, replace
from itertools import islice
from math import inf, isinf
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numeric_expr import MonomialTermExpression, SumExpression
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable

from misnash_pyomo.modeling.compile.assumptions import Assumptions, bounded_sides, is_fixed
from misnash_pyomo.modeling.compile.internals import sides_of
from misnash_pyomo.modeling.compile.shapes import Terms
from misnash_pyomo.support.errors import InputError


class Side(NamedTuple):
    """`low ≤ body ≤ high`. A bound is None, a number, or an expression without free variables."""

    low: Any
    body: Any
    high: Any
    is_equality: bool = False
    compared: tuple[Any, Any] | None = None  # For `a ≤ b` with variables in both: no `body`.

    @property
    def bound_count(self) -> int:
        return (self.low is not None) + (self.high is not None)

    def slack(self, sign: float = 1.0) -> Terms:
        """`sign` times how far the body is inside its lower bound, or else its upper one."""
        if self.compared:
            return [(self.compared[1], sign), (self.compared[0], -sign)]
        if self.low is not None:
            return [(self.body, sign), (self.low, -sign)]
        return [(self.high, sign), (self.body, -sign)]


@dataclass(slots=True)
class Pair:
    """`low ≤ body ≤ high ⟂ row`. Without a body it is the plain equation `row = 0`."""

    owner: Any
    low: Any
    body: Any
    high: Any
    row: Terms
    preference: int = 0  # Among the readings of one pair, the lowest is the likeliest meaning.
    doubtful: bool = False  # Whether the body's own bounds give it a sign that a row has not.

    @property
    def is_bare(self) -> bool:
        """Whether the pair states no bound, and so takes those of its variable."""
        return self.low is None and self.high is None


# What Python leaves of a comparison between two numbers, such as `sum([]) >= 0`.
_ALWAYS_TRUE = Side(0.0, 1.0, None)


def read_side(expression: Any, owner: Any, assumptions: Assumptions) -> Side:
    """A strict inequality is read as the plain one."""
    if isinstance(expression, InequalityExpression):
        left, right = expression.args
        if not is_potentially_variable(left):
            return Side(left, right, None)
        if not is_potentially_variable(right):
            return Side(None, left, right)
        return Side(0.0, None, None, compared=(left, right))
    if isinstance(expression, EqualityExpression):
        left, right = expression.args
        return Side(right, left, right, is_equality=True)
    if isinstance(expression, RangedExpression):
        low, body, high = expression.args
        for bound in (low, high):
            if is_potentially_variable(bound) and not assumptions.note(is_fixed, bound):
                raise InputError(
                    f"{owner.name} has the bound {bound}, which is not fixed. Give that limit a "
                    "pair and a multiplier of its own."
                )
        low, high = _finite(low, -1), _finite(high, 1)
        return Side(-inf if low is None and high is None else low, body, high)
    if isinstance(expression, (bool, np.bool_)):
        if not expression:
            raise InputError(f"{owner.name} compares two numbers, and can never hold.")
        return _ALWAYS_TRUE
    if getattr(expression, "is_indexed", bool)():
        raise InputError(f"{owner.name} uses {expression.name} without an index.")
    return Side(None, expression, None)


def read_pair(owner: Any, assumptions: Assumptions) -> list[Pair]:
    """The ways to read a pair. There are two only if both sides are variables.

    The first is the pair to the letter. Both mean the same if both sides are inequalities.
    """
    first, second = sides_of(owner)
    first, second = read_side(first, owner, assumptions), read_side(second, owner, assumptions)
    if first.is_equality or second.is_equality:
        equality, other = (first, second) if first.is_equality else (second, first)
        return [_with_equality(owner, equality, other, assumptions)]
    if first.compared or second.compared:
        first, second = (
            _with_bound(owner, first, second, assumptions),
            _with_bound(owner, second, first, assumptions),
        )
    first_count, second_count = first.bound_count, second.bound_count
    if first_count + second_count > 2:
        raise InputError(
            f"The pair {owner.name} has more than two bounds. Beside a two-sided range, the row "
            "may take either sign: write complements(inequality(low, x, high), row)."
        )
    if second_count > first_count:
        first, second, first_count = second, first, second_count
    if first_count == 2:
        return [_oriented(owner, first, second, assumptions)]

    if is_variable(first.body) and not is_variable(second.body):  # By far the commonest.
        return [_oriented(owner, first, second, assumptions)]
    readings = [(a, b) for a, b in ((first, second), (second, first)) if is_variable(a.body)]
    if len(readings) == 2 and not second.bound_count:
        if first_count:
            letter = _oriented(owner, first, second, assumptions)
            return [letter, _on_bare_variable(owner, second.body, first, assumptions)]
        # Of two bare variables, one that has bounds is the likelier to be paired.
        both = [_oriented(owner, a, b, assumptions) for a, b in readings]
        for pair in both:
            pair.preference = not any(assumptions.note(bounded_sides, pair.body))
        return sorted(both, key=lambda pair: pair.preference)
    if not readings and not first_count:
        raise InputError(
            f"Neither side of the pair {owner.name} has a bound or is a variable. Write "
            "complements(x >= 0, row >= 0), or complements(x, row == 0) for a free variable."
        )
    if not readings and second.bound_count and not scaled_variable(first.body):
        readings = [(second, first)] if scaled_variable(second.body) else []
    return [_oriented(owner, a, b, assumptions) for a, b in readings or [(first, second)]]


def is_variable(expression: Any) -> bool:
    return isinstance(expression, VarData)


def scaled_variable(body: Any) -> tuple[float, Any, Any] | None:
    """The three parts of `factor * variable + constant`; None for any other expression."""
    terms = body.args if isinstance(body, SumExpression) else [body]
    varying = list(islice(filter(is_potentially_variable, terms), 2))
    if len(varying) != 1:
        return None
    factor, variable = 1, varying[0]
    if isinstance(variable, MonomialTermExpression):
        factor, variable = variable.args
    if not (is_variable(variable) and isinstance(factor, (int, float)) and factor):
        return None
    return factor, variable, sum(term for term in terms if term is not varying[0])


def own_bound(variable: Any, end: str, assumptions: Assumptions) -> Any:
    """The variable's "lower" or "upper" bound, to be used as a pair's."""
    assumptions.note(_lower_bound if end == "lower" else _upper_bound, variable)
    return getattr(variable, end)


def _lower_bound(variable: Any) -> tuple[Any, str]:
    return variable.lb, "" if is_constant(variable.lower) else str(variable.lower)


def _upper_bound(variable: Any) -> tuple[Any, str]:
    return variable.ub, "" if is_constant(variable.upper) else str(variable.upper)


def _on_bare_variable(owner: Any, variable: Any, written: Side, assumptions: Assumptions) -> Pair:
    """`complements(x >= low, y)` or `complements(x <= high, y)`, with `y` as the paired variable.

    As written, `y` is the row: at least 0 in the first, at most 0 in the second.
    """
    sign = 1 if written.low is not None else -1
    own_sign = assumptions.note(_sign_of_bounds, variable)
    if not own_sign and sum(assumptions.note(bounded_sides, variable)) == 1:
        # Only if x is paired elsewhere is this `complements(y, row >= 0)`, with y's own bound.
        pair = _oriented(owner, Side(None, variable, None), written, assumptions)
        return replace(pair, preference=1, doubtful=True)
    side = Side(0.0, variable, None) if (own_sign or sign) > 0 else Side(None, variable, 0.0)
    pair = _oriented(owner, side, written, assumptions)
    return replace(pair, preference=-1 if own_sign else 1, doubtful=own_sign == -sign)


def _sign_of_bounds(variable: Any) -> int:
    low, high = variable.bounds
    return 1 if low is not None and low >= 0 else -1 if high is not None and high <= 0 else 0


def _with_bound(owner: Any, side: Side, other: Side, assumptions: Assumptions) -> Side:
    """Read a comparison with a fixed variable, or with an Expression of Params, as a bound."""
    if side.compared is None or (other.bound_count and is_variable(other.body)):
        return side
    left, right = side.compared
    if other.bound_count and not (is_variable(left) or is_variable(right)):
        return side
    low_fixed, high_fixed = (assumptions.note(is_fixed, part) for part in side.compared)
    if low_fixed and high_fixed:
        low_fixed, high_fixed = not is_variable(left), not is_variable(right)
    if low_fixed != high_fixed:
        return Side(left, right, None) if low_fixed else Side(None, left, right)
    if not (other.bound_count or is_variable(other.body)):
        raise InputError(
            f"The pair {owner.name} leaves open which sign its row has where the inequality is "
            "tight. Write the row as an inequality too: complements(a >= b, row >= 0)."
        )
    return side


def _oriented(owner: Any, side: Side, other: Side, assumptions: Assumptions) -> Pair:
    """The pair whose row is at least 0 at the lower bound of `side`, and at most 0 at its upper."""
    if side.compared:
        side = Side(0.0, side.compared[1] - side.compared[0], None)
    if not other.bound_count:
        return Pair(owner, side.low, side.body, side.high, [(other.body, 1.0)])
    has_low, has_high = side.low is not None, side.high is not None
    if not (has_low or has_high):
        has_low, has_high = assumptions.note(bounded_sides, side.body)
    if other is _ALWAYS_TRUE:
        return Pair(owner, side.low, side.body, side.high, [])
    if not (has_low or has_high or assumptions.note(is_fixed, side.body)):
        name = side.body.name
        raise InputError(
            f"The pair {owner.name} sets an inequality beside {name}, which has no bound. Write "
            f"complements({name} >= 0, row >= 0), or complements({name}, row == 0) if it is free."
        )
    # With both of the variable's own bounds, the row could take the sign that was ruled out.
    low = own_bound(side.body, "lower", assumptions) if has_low and has_high else side.low
    return Pair(owner, low, side.body, side.high, other.slack(1.0 if has_low else -1.0))


def _with_equality(owner: Any, equality: Side, other: Side, assumptions: Assumptions) -> Pair:
    if other is _ALWAYS_TRUE:
        other = Side(None, None, None)
    if not other.is_equality:
        other = Side(_finite(other.low, -1), other.body, _finite(other.high, 1))
    named = is_variable(other.body) and not other.is_equality
    if other.bound_count or (
        named and _has_bounds(other, assumptions) and not assumptions.note(is_fixed, other.body)
    ):
        beside = f"the bounded variable {other.body.name}" if named else "another condition"
        raise InputError(
            f"The pair {owner.name} sets an equality beside {beside}, so one of the two would be "
            "ignored. If the row may be positive at the bound, write complements(x >= 0, row >= 0)"
            ". If it must be 0, use a variable without bounds, complements(x, row == 0), or a "
            "plain Constraint."
        )
    return Pair(owner, None, other.body if named else None, None, equality.slack())


def _has_bounds(side: Side, assumptions: Assumptions) -> bool:
    return any(assumptions.note(bounded_sides, side.body))


def _finite(bound: Any, direction: int) -> Any:
    absent = isinstance(bound, float) and isinf(bound) and bound * direction > 0
    return None if absent else bound
