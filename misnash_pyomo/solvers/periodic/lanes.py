"""Four numbers in one vector register, for compiled loops.

Numba's own vectoriser gives up on loops with indirect indices. With these types the processor's
vector instructions are certain, and LLVM splits them where its registers are shorter.

Only this file uses llvmlite and Numba's code generator. `readiness.py` tries it before its use.

The loops that use this file are cached on disk: after an edit here, delete their `__pycache__`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from misnash_pyomo.support.arrays import Floats
from misnash_pyomo.support.jit import jit

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64


def zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    padded = np.zeros(size + _CACHE_LINE // 8)
    first = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[first : first + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number repeated in all lanes."""
    found = []
    for kind, value in zip(kinds, values, strict=True):
        if kind != _lanes:
            number, value = context.cast(builder, value, kind, types.float64), _VECTOR(None)
            for lane in range(LANES):
                value = builder.insert_element(value, number, ir.IntType(32)(lane))
        found.append(value)
    return found


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _is_plain(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a contiguous array, whatever its shape."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_lanes(array, index), build) if _is_plain(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (vector,) = _vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _address(context, builder, signature, values), align=8)

    return (types.void(array, index, value), build) if _is_plain(array) else None


@intrinsic
def stream(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store past the caches, into an array from `zeros` that will not be read soon."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = builder.store(values[2], _address(context, builder, signature, values), 8 * LANES)
        stored.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return (types.void(array, index, _lanes), build) if _is_plain(array) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch a vector from memory. It may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, word(0), word(3), word(1)])

    return (types.void(array, index), build) if _is_plain(array) else None


def _lanewise(instruction: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *_vectors(context, builder, signature.args, values))

    return build


def _unary(instruction: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a: (_lanes(a), _lanewise(instruction)))


def _binary(instruction: Callable[..., Any]) -> Any:
    return intrinsic(lambda typing, a, b: (_lanes(a, b), _lanewise(instruction)))


def _builtin(name: str) -> Any:
    def instruction(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [a])

    return _unary(instruction)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _lanes(a, b, then, otherwise), _lanewise(_if_less)


spread = _unary(lambda builder, a: a)
root, magnitude = _builtin("sqrt"), _builtin("fabs")
# Both give their first argument where the second is NaN.
larger = _binary(lambda builder, a, b: _if_less(builder, a, b, b, a))
smaller = _binary(lambda builder, a, b: _if_less(builder, b, a, b, a))


def _define(operators: list[Any], name: str) -> None:
    # "contract" lets a product and a sum become one instruction.
    apply = _binary(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))
    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul, operator.imul], "fmul")
_define([operator.truediv], "fdiv")


@jit
def use_all(numbers: Floats) -> None:
    """Fill the second and third vector from the first, by every operation of this file."""
    prefetch(numbers, 0)
    a = load(numbers, 0)
    store(numbers, 1, root(magnitude(a)))
    stream(numbers, 2, if_less(a, spread(2.0), larger(a + a, 0.0), smaller(a * a / a - 1.0, 3.5)))
