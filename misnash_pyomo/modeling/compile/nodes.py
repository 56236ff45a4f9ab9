"""What a node of a Pyomo expression is, and why one cannot be compiled."""

from enum import Enum, auto
from numbers import Real
from typing import Any

from pyomo.core.expr import numeric_expr


class Kind(Enum):
    NUMBER = auto()
    VARIABLE = auto()
    PARAMETER = auto()
    NAMED = auto()
    SUM = auto()
    NEGATION = auto()
    PRODUCT = auto()
    DIVISION = auto()
    POWER = auto()
    FUNCTION = auto()
    OTHER = auto()


_EXPRESSION_KINDS = (
    (numeric_expr.SumExpression, Kind.SUM),
    (numeric_expr.NegationExpression, Kind.NEGATION),
    (numeric_expr.ProductExpression, Kind.PRODUCT),
    (numeric_expr.DivisionExpression, Kind.DIVISION),
    (numeric_expr.PowExpression, Kind.POWER),
    (numeric_expr.UnaryFunctionExpression, Kind.FUNCTION),
)


def kind_of(node: Any) -> Kind:
    kind = Kind.OTHER
    if isinstance(node, Real):
        kind = Kind.NUMBER
    elif not hasattr(node, "is_numeric_type") or not node.is_numeric_type():
        pass
    elif node.is_named_expression_type():
        kind = Kind.NAMED
    elif node.is_expression_type():
        kind = next((k for base, k in _EXPRESSION_KINDS if isinstance(node, base)), kind)
    elif node.is_variable_type():
        kind = Kind.VARIABLE
    elif node.is_parameter_type():
        kind = Kind.PARAMETER
    elif not node.is_potentially_variable():  # A wrapped number, or a unit.
        kind = Kind.NUMBER
    return kind


def refusal(node: Any, owner: Any) -> str:
    if isinstance(node, numeric_expr.ExternalFunctionExpression):
        return (
            f"{owner.name} calls the external function {node.getname()}, which is not supported. "
            "Write it with Pyomo's own functions."
        )
    if isinstance(node, numeric_expr.NumericExpression):
        return (
            f"{owner.name} uses {node.getname()} of a variable, which is not supported. "
            "Write a few jumps with Expr_if."
        )
    return f"{owner.name} holds a {type(node).__name__} where a numeric expression belongs."
