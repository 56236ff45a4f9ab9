"""Runs a loop that was written for Numba as plain Python, with the same result to the last bit.

That holds for loops of scalar arithmetic: both ways then do the same IEEE operations in the same
order. Every float is made a NumPy float, which overflows and divides by zero as compiled code
does. A loop that uses anything else is declined.
"""

import ast
import builtins
import inspect
import math
import threading
import time
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

# Names after a dot. Each gives an exact result, or a correctly rounded one.
_EXACT_ATTRIBUTES = frozenset({
    "inf", "nan", "bool_", "float64", "int8", "int32", "int64", "uint64", "sqrt", "copysign",
    "rint", "floor", "ceil", "isfinite", "isinf", "isnan", "nextafter", "searchsorted", "arange",
    "empty", "full", "ones", "zeros", "empty_like", "zeros_like", "copy", "dtype", "shape", "size",
    "view", "reshape", "ravel", "T",
})  # fmt: skip
# Numba calls the C library for these, as `math` does. NumPy has versions of its own.
_C_LIBRARY = {name: getattr(math, name) for name in ("exp", "exp2", "log", "log2")}
_C_LIBRARY["hypot"] = np.hypot  # Here it is `math` that has its own.
_NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _EXACT_ATTRIBUTES if hasattr(np, name)}, **_C_LIBRARY
)
_MATH = SimpleNamespace(**(vars(math) | _C_LIBRARY))
_EXACT_BUILTINS = ("abs", "bool", "enumerate", "int", "len", "max", "min", "zip")
_EXACT_SYNTAX = (
    ast.Assign, ast.AugAssign, ast.Break, ast.Continue, ast.Expr, ast.For, ast.If, ast.Pass,
    ast.Return, ast.While, ast.Attribute, ast.BinOp, ast.BoolOp, ast.Call, ast.Compare, ast.IfExp,
    ast.Slice, ast.Subscript, ast.Tuple, ast.UnaryOp, ast.keyword, ast.expr_context, ast.boolop,
    ast.cmpop, ast.operator, ast.unaryop,
)  # fmt: skip
_INEXACT_OPERATORS = (ast.Pow, ast.MatMult, ast.Invert)  # `~True` is −2 to Python.
_LONGEST_RANGE = 20_000

_running = threading.local()


class _Declined(Exception):
    """The loop is better compiled."""


def interpret(loop: Any, arguments: tuple[Any, ...], seconds: float) -> tuple[bool, Any]:
    """Whether `loop`, a Numba dispatcher, was run within `seconds`, and what it returned.

    If it was not, its arrays are as they were.
    """
    if (function := _plain_function(loop)) is None:
        return False, None
    arrays = [part for part in _flat(arguments) if isinstance(part, np.ndarray)]
    if any(array.size > _LONGEST_RANGE for array in arrays):
        return False, None
    saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
    _running.deadline = time.monotonic() + seconds
    try:
        with np.errstate(all="ignore"):
            return True, _returned(function(*map(_given, arguments)))
    except Exception:  # Too slow, or Python is stricter here than Numba.
        for array, content in saved:
            array[...] = content
        return False, None


@cache
def _plain_function(loop: Any) -> Callable[..., Any] | None:
    source = loop.py_func
    if loop.targetoptions.get("fastmath") or source.__closure__ or source.__defaults__:
        return None
    try:
        definition: Any = ast.parse(inspect.getsource(source)).body[0]
        rewriter = _Rewriter(source)
        definition.body = [rewriter.visit(statement) for statement in definition.body]
    except (_Declined, OSError, SyntaxError):  # The last two: it has no source of its own.
        return None
    definition.decorator_list, definition.returns = [], None
    for argument in definition.args.args:
        argument.annotation = None
    exec(compile(ast.Module([definition], []), inspect.getfile(source), "exec"), rewriter.names)
    return rewriter.names[definition.name]


class _Rewriter(ast.NodeTransformer):
    """Checks a loop's statements, and collects in `names` what their names and floats stand for."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self.names: dict[str, Any] = {}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id not in self._source.__code__.co_varnames:
            self.names[node.id] = _global(node.id, self._source)
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if not isinstance(constant := _given(node.value), np.float64):
            return node
        self.names[name := f"<{node.value!r}>"] = constant
        return ast.copy_location(ast.Name(name, ast.Load()), node)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if not _is_exact(node):
            raise _Declined
        return super().generic_visit(node)


def _is_exact(node: ast.AST) -> bool:
    match node:
        case ast.Attribute(attr=name):
            return name in _EXACT_ATTRIBUTES or name in _C_LIBRARY
        case ast.BinOp(op=ast.Add(), right=ast.Compare()):
            return False  # The sum of two of NumPy's truth values is their "or".
    return isinstance(node, _EXACT_SYNTAX) and not isinstance(node, _INEXACT_OPERATORS)


def _global(name: str, source: Any) -> Any:
    if name not in source.__globals__:
        if name in _EXACT_BUILTINS:
            return getattr(builtins, name)
        if name in ("range", "float"):
            return _range if name == "range" else np.float64
        raise _Declined
    found = source.__globals__[name]
    if found is np or found is math:
        return _NUMPY if found is np else _MATH
    if not hasattr(found, "py_func"):
        return _given(found)
    if found.py_func is source or (function := _plain_function(found)) is None:
        raise _Declined
    return function


def _range(*ends: int) -> range:
    steps = range(*ends)
    if len(steps) > _LONGEST_RANGE or time.monotonic() > _running.deadline:
        raise _Declined
    return steps


def _given(item: Any) -> Any:
    if isinstance(item, float):
        return np.float64(item)
    if type(item) is tuple:
        return tuple(map(_given, item))
    if isinstance(item, np.ndarray) and item.dtype == np.float32:  # The two promote it differently.
        raise _Declined
    if not isinstance(item, int | str | np.ndarray | np.generic | None):
        raise _Declined
    return item


def _returned(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(map(_returned, item))
    return item.item() if isinstance(item, np.generic) else item


def _flat(items: tuple[Any, ...]) -> list[Any]:
    return [part for item in items for part in (_flat(item) if type(item) is tuple else [item])]
