"""Bit operations that numba lacks, on one word and on a vector of eight.

A vector is an LLVM value, so it lives in registers and uses whatever SIMD the processor has.
In memory it is the last axis of a four-dimensional int64 array.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WORDS = 8

_intrinsic: Callable[..., Any] = intrinsic  # the typing argument is not passed by callers

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)
_ZERO = ir.Constant(_VECTOR, None)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="causallearn_sigma.Vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


vector, word = VectorType(), types.int64


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    signature = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _unary(signature: Any, emit: Callable[..., Any]) -> Any:
    def typer(typing: Any, value: Any) -> Any:
        return signature, lambda context, builder, _, values: emit(builder, *values)

    return intrinsic(typer)


def _binary(emit: Callable[..., Any]) -> Any:
    def typer(typing: Any, left: Any, right: Any) -> Any:
        return vector(vector, vector), lambda context, builder, _, values: emit(builder, *values)

    return intrinsic(typer)


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZERO, value, ir.IntType(32)(0))
    indices = ir.Constant(ir.VectorType(ir.IntType(32), WORDS), None)
    return builder.shuffle_vector(first, _ZERO, indices)


def _any_set(builder: Any, value: Any) -> Any:
    flags = builder.bitcast(builder.icmp_unsigned("!=", value, _ZERO), ir.IntType(WORDS))
    return builder.icmp_unsigned("!=", flags, ir.IntType(WORDS)(0))


lowest = _unary(word(word), lambda b, x: b.cttz(x, ir.IntType(1)(0)))  # 64 when no bit is set
count = _unary(word(word), lambda b, x: b.ctpop(x))
splat = _unary(vector(word), _splat)
any_set = _unary(types.boolean(vector), _any_set)
counts = _unary(vector(vector), lambda b, x: _call(b, f"llvm.ctpop.v{WORDS}i64", _VECTOR, x))
total = _unary(word(vector), lambda b, x: _call(b, f"llvm.vector.reduce.add.v{WORDS}i64", _WORD, x))
# All ones in each word where the two vectors are equal.
where_equal = _binary(lambda b, x, y: b.sext(b.icmp_unsigned("==", x, y), _VECTOR))


def _define(symbol: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Give an operator its meaning on vectors."""

    def unary(value: Any) -> Any:
        return vector if value == vector else None

    def binary(left: Any, right: Any) -> Any:
        return vector if left == right == vector else None

    type_callable(symbol)(lambda _: unary if arity == 1 else binary)
    lower_builtin(symbol, *[VectorType] * arity)(lambda _, builder, __, xs: emit(builder, *xs))


for _symbol, _emit in (
    (operator.and_, ir.IRBuilder.and_),
    (operator.iand, ir.IRBuilder.and_),
    (operator.or_, ir.IRBuilder.or_),
    (operator.ior, ir.IRBuilder.or_),
    (operator.xor, ir.IRBuilder.xor),
    (operator.add, ir.IRBuilder.add),
):
    _define(_symbol, 2, _emit)
_define(operator.invert, 1, lambda b, x: b.xor(x, ir.Constant(_VECTOR, [-1] * WORDS)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, values[0])
    shape = cgutils.unpack_tuple(builder, array.shape)
    row = builder.add(builder.mul(values[1], shape[1]), values[2])
    position = builder.add(builder.mul(row, shape[2]), values[3])
    first_word = builder.gep(array.data, [builder.mul(position, _WORD(WORDS))])
    return builder.bitcast(first_word, _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, i: Any, j: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return vector(array, word, word, word), emit


@_intrinsic
def store(typing: Any, array: Any, i: Any, j: Any, k: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[4], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(array, word, word, word, vector), emit
