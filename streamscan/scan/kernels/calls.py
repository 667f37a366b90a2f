"""How a search calls out: to the two functions of its statistic, and to the flag that stops it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from streamscan.base.compiled import Callback, intrinsic

_SCORE = types.float64(*[types.float64] * 4)
_CEILING = types.void(types.CPointer(types.float32), *[types.float64] * 5)


def score_function(function: Callable[..., float]) -> Callback:
    """Marks `score(observed, expected, total, odds)`: the evidence that two sums differ, either way.

    It is 0 where they are equal and infinite where no data could give them. The pairs that score at most any
    given value must form a convex set on either side of equality: the flexible search prunes by that.
    `total` and `odds` are the stream's constants.
    """
    return Callback(_SCORE, function)


def ceiling_function(function: Callable[..., None]) -> Callback:
    """Marks `ceiling(row, least, most, sign, total, odds)`, which screens a row of lanes at once.

    It replaces each lane's excess (not negative; a deficit if `sign` is -1) by a number no smaller than the
    score of any window with at most that excess and an expectation from `least` to `most`.
    """
    return Callback(_CEILING, function)


def _call(builder: Any, address: Any, returns: Any, values: Any) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), values)


@intrinsic
def call_score(typing: Any, address: Any, observed: Any, expected: Any, total: Any, odds: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, values[0], ir.DoubleType(), values[1:])

    return types.float64(types.int64, *_SCORE.args), lower


@intrinsic
def call_ceiling(
    typing: Any, address: Any, row: Any, least: Any, most: Any, sign: Any, total: Any, odds: Any
) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = context.make_array(row)(context, builder, values[1]).data
        _call(builder, values[0], ir.VoidType(), [lanes, *values[2:]])

    return types.void(types.int64, row, *_CEILING.args[1:]), lower


@intrinsic
def is_set(typing: Any, flag: Any) -> Any:
    """Whether `flag[0]` is set, read afresh each time, since another thread sets it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        memory = context.make_array(flag)(context, builder, values[0]).data
        return builder.icmp_unsigned("!=", builder.load_atomic(memory, "monotonic", 8, typ=word), word(0))

    return types.boolean(flag), lower
