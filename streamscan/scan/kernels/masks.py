"""Sets of regions as bit masks of any fixed width, with `&`, `|`, `-` and truth as for Python's sets.

A kernel learns the width from the length of a tuple, in words of 64 bits. So a search over at most 64 regions
keeps each set in one register, and the same source is compiled again only if a wider one is ever needed.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from streamscan.base.compiled import intrinsic

Mask = Any
"""For annotations: the type exists in compiled code only."""


class MaskType(types.Type):
    """Tells numba of a mask that is `words` times 64 bits wide."""

    def __init__(self, words: int) -> None:
        self.words = words
        super().__init__(f"Mask{words}")


@register_model(MaskType)
class _Model(models.PrimitiveModel):
    """Tells numba how the type lies in memory."""

    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.IntType(64 * kind.words))


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, MaskType) and left == right else None

    lower_builtin(function, MaskType, MaskType)(lambda _, builder, __, values: emit(builder, *values))


_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.sub, lambda builder, left, right: builder.and_(left, builder.not_(right)))
type_callable(bool)(lambda _: lambda mask: types.boolean if isinstance(mask, MaskType) else None)
lower_builtin(bool, MaskType)(
    lambda _, builder, __, masks: builder.icmp_unsigned("!=", masks[0], masks[0].type(0))
)


def _resize(builder: Any, value: Any, bits: int) -> Any:
    return (builder.zext if value.type.width < bits else builder.trunc)(value, ir.IntType(bits))


@intrinsic
def empty(typing: Any, width: Any) -> Any:
    return MaskType(len(width))(width), lambda *_: ir.IntType(64 * len(width))(0)


@intrinsic
def only(typing: Any, like: Any, member: Any) -> Any:
    """The set of one member, as wide as `like`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        return builder.shl(kind(1), _resize(builder, values[1], kind.width))

    return like(like, types.int64), lower


@intrinsic
def lowest(typing: Any, mask: Any) -> Any:
    """The lowest member of a set, or bit of an integer, that is not empty."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resize(builder, builder.cttz(values[0], ir.IntType(1)(1)), 64)

    return types.int64(mask), lower


@intrinsic
def highest(typing: Any, bits: Any) -> Any:
    """The highest bit of an integer that is not zero."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(ir.IntType(64)(63), builder.ctlz(values[0], ir.IntType(1)(1)))

    return types.int64(types.int64), lower


@intrinsic
def rest(typing: Any, mask: Any) -> Any:
    """The set, or integer, without its lowest member."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(values[0], builder.sub(values[0], values[0].type(1)))

    return mask(mask), lower


def _slot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = builder.mul(values[1], values[1].type(signature.args[2].words))
    return builder.bitcast(builder.gep(words, [offset]), values[2].type.as_pointer())


@intrinsic
def get(typing: Any, masks: Any, row: Any, like: Any) -> Any:
    """One row of a uint64 array of [rows, words]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_slot(context, builder, signature, values), align=8, typ=values[2].type)

    return like(masks, types.int64, like), lower


@intrinsic
def put(typing: Any, masks: Any, row: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _slot(context, builder, signature, values), align=8)

    return types.void(masks, types.int64, mask), lower
