"""32 excesses as whole units in 16 bits. A long sum of them reads half the memory that `lanes` would.

Each is rounded upwards, and a sum stops at the ends of its range. So a sum errs upwards only, until it is `FULL`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import register_model
from numpy.typing import NDArray

from streamscan.base.compiled import inlined, intrinsic
from streamscan.scan.kernels.lanes import (
    LANES,
    LANES_TYPE,
    Singles,
    VectorModel,
    call_llvm,
    fill,
    larger,
    load,
    row_address,
    scratch,
    store,
)

FULL = 2**15 - 1
_RANGE = 3.0
"""Times the root of a replicate's summed squares above 0, which is near the spread of a sum over half the map."""
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


class Coarse(NamedTuple):
    """The excesses of a screen, in whole units."""

    rows: NDArray[np.int16]
    """[parts, regions, LANES]"""
    units: Singles
    """[parts]"""
    row: Singles

    @classmethod
    def allocate(cls, parts: int, regions: int) -> Coarse:
        rows = scratch((parts, regions, LANES), np.int16)
        return cls(rows, scratch(parts, np.float32), scratch(LANES, np.float32))


@inlined
def coarsen(excess: Singles, part: int, lanes: int, coarse: Coarse) -> None:
    """Fill one part. Its unit is large enough for every single excess above 0 to fit."""
    regions, squares = excess.shape[1], fill(0.0)
    for region in range(regions):
        surplus = larger(load(excess, part * regions + region), 0.0)
        squares = squares + surplus * surplus
    store(coarse.row, 0, squares)
    mean = most = 1e-30
    for lane in range(lanes):
        mean, most = mean + coarse.row[lane] / lanes, max(most, coarse.row[lane])
    unit = np.float32(max(_RANGE * math.sqrt(mean), 1.01 * math.sqrt(most)) / FULL)
    coarse.units[part] = unit
    for row in range(part * regions, (part + 1) * regions):
        _store_ceiling(coarse.rows, row, larger(load(excess, row) / unit, -FULL))


class _SumsType(types.Type):
    """Tells numba of the vector's type."""

    vector = _VECTOR


register_model(_SumsType)(VectorModel)
_sums = _SumsType("CoarseSums")


@intrinsic
def _store_ceiling(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = builder.fptosi(call_llvm(f"ceil.v{LANES}f32", builder, values[2]), _VECTOR)
        builder.store(whole, row_address(context, builder, signature, values, _VECTOR), align=2)

    return types.void(rows, row, lanes), lower


@intrinsic
def no_units(typing: Any) -> Any:
    return _sums(), lambda *_: _VECTOR(None)


@intrinsic
def plus_row(typing: Any, rows: Any, row: Any, sums: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        more = builder.load(row_address(context, builder, signature, values, _VECTOR), align=2, typ=_VECTOR)
        return call_llvm(f"sadd.sat.v{LANES}i16", builder, values[2], more)

    return _sums(rows, row, sums), lower


@intrinsic
def higher(typing: Any, left: Any, right: Any) -> Any:
    return _sums(left, right), lambda _, builder, __, values: call_llvm(f"smax.v{LANES}i16", builder, *values)


@intrinsic
def as_lanes(typing: Any, sums: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(values[0], LANES_TYPE.vector)

    return LANES_TYPE(sums), lower
