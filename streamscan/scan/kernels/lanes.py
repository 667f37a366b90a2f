"""A vector of 32 single-precision numbers that kernels keep in registers.

It is an LLVM vector, so it becomes the SIMD instructions of whichever processor runs it and does not depend
on the optimiser recognising a loop. `+ - * /` work between lanes, and between lanes and a number.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from streamscan.base.compiled import intrinsic

LANES = 32
Singles = NDArray[np.float32]
Lanes = Any
"""For annotations: the type exists in compiled code only."""

_LINE = 128
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class LanesType(types.Type):
    """Tells numba of the vector's type."""

    vector = _VECTOR


@register_model(LanesType)
class VectorModel(models.PrimitiveModel):
    """Tells numba that a type lies in memory as its `vector`."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


LANES_TYPE = LanesType("Lanes")


def scratch(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Zeros on cache lines of their own. Small arrays of two threads would otherwise share one, and contend."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 2 * _LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def lane_rows(*shape: int) -> Singles:
    """Zeros of [*shape, LANES]."""
    return scratch((*shape, LANES), np.float32)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, a number standing in every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != LANES_TYPE:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        vectors.append(value)
    return vectors


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda left, right: LANES_TYPE if LANES_TYPE in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *operands)(lower)


def larger(left: Lanes, right: Lanes) -> Lanes:
    """The maximum in each lane."""
    raise TypeError("lanes exist in compiled code only")


def smaller(left: Lanes, right: Lanes) -> Lanes:
    """The minimum in each lane."""
    raise TypeError("lanes exist in compiled code only")


def call_llvm(name: str, builder: Any, *vectors: Any, fastmath: tuple[str, ...] = ()) -> Any:
    """One of LLVM's functions whose result has the type of its arguments."""
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, vectors, fastmath=fastmath)


def _llvm(name: str, builder: Any, *vectors: Any) -> Any:
    """Lanes never hold NaN, and saying so makes a maximum one instruction."""
    return call_llvm(f"{name}.v{LANES}f32", builder, *vectors, fastmath=("nnan", "nsz"))


_define(operator.add, partial(ir.IRBuilder.fadd, flags=("contract",)))
_define(operator.sub, partial(ir.IRBuilder.fsub, flags=("contract",)))
_define(operator.mul, partial(ir.IRBuilder.fmul, flags=("contract",)))
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(larger, partial(_llvm, "maxnum"))
_define(smaller, partial(_llvm, "minnum"))


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return LANES_TYPE(number), lambda *call: _vectors(*call)[0]


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    return LANES_TYPE(lanes), lambda _, builder, __, values: _llvm("sqrt", builder, *values)


@intrinsic
def above(typing: Any, left: Any, right: Any) -> Any:
    """An integer with a bit set for each lane in which left > right."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greater = builder.fcmp_ordered(">", *_vectors(context, builder, signature, values))
        return builder.zext(builder.bitcast(greater, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(left, right), lower


@intrinsic
def first_lane(typing: Any, lanes: Any) -> Any:
    return types.float32(lanes), lambda _, builder, __, values: builder.extract_element(
        values[0], ir.IntType(32)(0)
    )


def row_address(context: Any, builder: Any, signature: Any, values: Any, vector: Any = _VECTOR) -> Any:
    """For an intrinsic whose first arguments are rows and the number of one."""
    kind, memory = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        memory = context.make_array(kind)(context, builder, memory).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(memory, [builder.mul(row, row.type(LANES))]), vector.as_pointer())


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """One row of an array from `lane_rows`, counting through all its leading axes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row_address(context, builder, signature, values), align=4, typ=_VECTOR)

    return LANES_TYPE(rows, row), lower


@intrinsic
def store(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], row_address(context, builder, signature, values), align=4)

    return types.void(rows, row, lanes), lower


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Ask for the cache line of `array[at]`. An index beyond the array does no harm."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memory = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(memory, [values[1]]), cgutils.voidptr_t)
        to_read, keep_near, as_data = map(ir.IntType(32), (0, 3, 1))
        arguments = [address, to_read, keep_near, as_data]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind), arguments)

    return types.void(array, types.int64), lower
