"""A strict inequality is solved as the plain one. This finds those that an answer leaves tight."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import value
from pyomo.core.expr import InequalityExpression, RangedExpression, replace_expressions

from misnash_pyomo.modeling.answer import Answer
from misnash_pyomo.modeling.compile.statement import Statement, listed

Strict = tuple[Any, Any, Any]  # A pair, and two expressions of which the first is to be less.


def strict_inequalities(statement: Statement) -> Iterator[Strict]:
    for place, side in enumerate(statement.sides.tolist()):
        if side.__class__ is InequalityExpression and side.strict:
            yield statement.pairs[place // 2], *side.args
        elif side.__class__ is RangedExpression and True in side.strict:
            pair = statement.pairs[place // 2]
            yield from ((pair, *side.args[k : k + 2]) for k in (0, 1) if side.strict[k])


def tight_inequalities(strict: list[Strict], answer: Answer, tolerance: float) -> list[str]:
    """A warning that names the pairs in which a strict inequality holds only as an equality."""
    if not (strict and answer.solved):
        return []
    levels = {id(variable): entry["Value"] for variable, entry in answer.variables}
    tight = {}
    for pair, *sides in strict:
        less, more = (value(replace_expressions(side, levels), exception=False) for side in sides)
        if None in (less, more) or more - less <= tolerance * min(max(abs(less), abs(more)), 1e20):
            tight[id(pair)] = pair
    if not tight:
        return []
    names = listed(list(tight.values()))
    return [f"A strict inequality holds only as an equality in {names}. Write it with <= or >=."]
