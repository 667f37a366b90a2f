"""The logarithm and the exponential in single precision, as plain arithmetic.

The system's own are calls, which keep a loop from using vector instructions. These are right to about 1e-6.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamscan.base.compiled import inlined

Single: Any = np.float32
_Bits: Any = np.int32

_LN_2 = Single(math.log(2))
_MANTISSA = 23
_ROOT_HALF = int(Single(math.sqrt(0.5)).view(np.int32))


@inlined
def log(x: Single) -> Single:
    """For x above 0. With x = m 2^k and m near 1, it is k ln 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = Single(x).view(_Bits)
    k = _Bits(_Bits(bits - _ROOT_HALF) >> _MANTISSA)
    m = _Bits(bits - (k << _MANTISSA)).view(Single)
    s = (m - Single(1)) / (m + Single(1))
    z = s * s
    series = Single(2) + z * (Single(2 / 3) + z * (Single(2 / 5) + z * Single(2 / 7)))
    return Single(k) * _LN_2 + s * series


@inlined
def exp(x: Single) -> Single:
    """For x from -80 to 0. With x = k ln 2 + r, it is 2^k times the series of exp(r)."""
    k = _Bits(x / _LN_2 - Single(0.5))
    r = x - Single(k) * _LN_2
    tail = Single(1 / 24) + r * (Single(1 / 120) + r * Single(1 / 720))
    series = Single(1) + r * (Single(1) + r * (Single(1 / 2) + r * (Single(1 / 6) + r * tail)))
    return _Bits(Single(series).view(_Bits) + (k << _MANTISSA)).view(Single)
