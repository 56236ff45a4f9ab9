"""Turns CasADi's formulas into SCIP's."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from misnash_pyomo.support.errors import InputError

_exp, _log = pyscipopt.exp, pyscipopt.log


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        return base**exponent
    if isinstance(base, float) and base <= 0:
        raise InputError(f"The global search cannot take a variable power of {base:g}.")
    return _exp(exponent * (math.log(base) if isinstance(base, float) else _log(base)))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "assign": lambda x: x,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "twice": lambda x: 2 * x,
    "sq": lambda x: x**2,
    "inv": lambda x: x**-1,
    "pow": _power,
    "constpow": _power,
    "sqrt": pyscipopt.sqrt,
    "exp": _exp,
    "expm1": lambda x: _exp(x) - 1,
    "log": _log,
    "log1p": lambda x: _log(1 + x),
    "sin": pyscipopt.sin,
    "cos": pyscipopt.cos,
    "tan": lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    "sinh": lambda x: (_exp(x) - _exp(-x)) / 2,
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (_exp(2 * x) + 1),
    "fabs": abs,
    "fmin": lambda x, y: (x + y - abs(x - y)) / 2,
    "fmax": lambda x, y: (x + y + abs(x - y)) / 2,
}
_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name[:3] == "OP_"}
_STEPS = ("lt", "le", "eq", "ne", "not", "and", "or", "if_else_zero")


def to_scip(formulas: Any, symbols: Any, variables: Sequence[Any]) -> list[Any]:
    """The column `formulas`, with SCIP's `variables` in place of `symbols`."""
    function = casadi.Function("rows", [symbols], [casadi.densify(formulas)])
    results: list[Any] = [0.0] * formulas.numel()
    work: dict[int, Any] = {}
    for step in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(step)]
        inputs, outputs = function.instruction_input(step), function.instruction_output(step)
        if name == "output":
            results[outputs[1]] = work[inputs[0]]
        elif name == "const":
            work[outputs[0]] = function.instruction_constant(step)
        elif name == "input":  # As a tree, so that powers of sums are not multiplied out.
            work[outputs[0]] = buildGenExprObj(variables[inputs[1]])
        elif name in _OPERATIONS:
            work[outputs[0]] = _OPERATIONS[name](*(work[place] for place in inputs))
        else:
            what = "a condition on variables" if name in _STEPS else f"the function {name}"
            raise InputError(f"The global search cannot take {what}. Use the local search.")
    return results
