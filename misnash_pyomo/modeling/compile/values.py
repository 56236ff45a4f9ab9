"""Reads the present numbers of a model: parameters, bounds and starting values."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf, isnan, nan
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import value

from misnash_pyomo.modeling.compile.auxiliary import Auxiliary
from misnash_pyomo.modeling.compile.bulk import Objects, by_class, each, identities, objects
from misnash_pyomo.modeling.compile.internals import written_bounds
from misnash_pyomo.modeling.compile.statement import listed
from misnash_pyomo.support.arrays import Floats, Mask
from misnash_pyomo.support.errors import InputError

# A value copied from an earlier solve may miss its bound by this share.
_BOUND_SLACK = 1e-7


def number(expression: Any) -> float:
    """The value of a Param, a fixed variable, or an expression of those."""
    if isinstance(expression, (float, int)):
        result = expression
    else:
        try:
            result = float(value(expression, exception=False))
        except (TypeError, ValueError, ArithmeticError):
            result = nan
    if isnan(result):
        raise InputError(f"{expression} has no value that is a number. Give it one.")
    return result


def read_numbers(expressions: Sequence[Any] | Objects, absent: float = nan) -> Floats:
    items = _as_array(expressions)
    numbers = np.full(len(items), absent)
    given = np.flatnonzero(identities(items) != id(None))
    plain = given[by_class(lambda item: isinstance(item, float | int), items[given]) > 0]
    numbers[given] = nan
    numbers[plain] = items[plain]
    others = given[np.isnan(numbers[given])]
    numbers[others] = each(number, items[others], float)
    return numbers


def are_auxiliary(variables: Objects) -> Mask:
    return by_class(lambda variable: isinstance(variable, Auxiliary), variables) > 0


def read_variables(variables: Sequence[Any] | Objects) -> tuple[Floats, Floats, Floats, Mask]:
    """The variables' own bounds, their values (0 where they have none), and which are fixed."""
    variables = _as_array(variables)
    fixed = each(attrgetter("fixed"), variables, bool)
    levels = np.nan_to_num(each(attrgetter("value"), variables).astype(float), posinf=0, neginf=0)
    levels[fixed] = read_numbers(variables[fixed])
    own = ~are_auxiliary(variables)
    lower, upper = np.full(len(variables), -inf), np.full(len(variables), inf)
    lower[own], upper[own], continuous = _read_ranges(variables[own])
    if discrete := variables[own][~continuous & ~fixed[own]].tolist():
        raise InputError(
            f"Integer and binary variables are not supported: {listed(discrete)}. Fix them, or "
            "give them a continuous domain."
        )
    return lower, upper, levels, fixed


def own_bounds(variables: Objects) -> tuple[Floats, Floats]:
    return _read_ranges(variables)[:2]


def _read_ranges(variables: Objects) -> tuple[Floats, Floats, Mask]:
    """The variables' own bounds, and which have a continuous domain."""
    domains = identities(each(attrgetter("domain"), variables))
    _, firsts, which = np.unique(domains, return_index=True, return_inverse=True)
    continuous = np.array([variable.is_continuous() for variable in variables[firsts]], bool)[which]
    if written := written_bounds(variables):
        with suppress(InputError):
            lower, upper = read_numbers(written[0], -inf), read_numbers(written[1], inf)
            if (lower < inf).all() and (upper > -inf).all():
                low, high = _ends([variable.domain.bounds() for variable in variables[firsts]])
                return np.maximum(lower, low[which]), np.minimum(upper, high[which]), continuous
    return *_ends([_bounds(variable) for variable in variables]), continuous


def _bounds(variable: Any) -> tuple[Any, Any]:
    try:
        return variable.bounds
    except ValueError as error:
        raise InputError(f"The bounds of {variable.name} are not numbers: {error}") from error


def _ends(ranges: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    low, high = np.array(ranges, float).reshape(-1, 2).T
    return np.where(np.isnan(low), -inf, low), np.where(np.isnan(high), inf, high)


def _as_array(items: Sequence[Any] | Objects) -> Objects:
    return items if isinstance(items, np.ndarray) else objects(items)


def outside(levels: Floats, lower: Floats, upper: Floats, sizes: Floats | float = 0.0) -> Mask:
    slack = _BOUND_SLACK * np.maximum(np.abs(levels), sizes)
    return (levels < lower - slack) | (levels > upper + slack)


def apply_fixing(
    variables: Sequence[Any] | Objects, lower: Floats, upper: Floats, levels: Floats, fixed: Mask
) -> None:
    """Close the bounds of fixed variables on their values, after checking that all make sense."""
    for k in np.flatnonzero((lower > upper) | (lower == inf) | (upper == -inf))[:1]:
        raise InputError(
            f"No value of {variables[k].name} fits its bounds {lower[k]:g} and {upper[k]:g}."
        )
    for k in np.flatnonzero(fixed & (outside(levels, lower, upper, 1.0) | np.isinf(levels)))[:1]:
        raise InputError(
            f"{variables[k].name} is fixed at {levels[k]:g}, outside its bounds {lower[k]:g} and "
            f"{upper[k]:g}."
        )
    lower[fixed] = upper[fixed] = levels[fixed]
