"""The Poisson deviance, of which every likelihood ratio here is a sum, and ceilings on it."""

from __future__ import annotations

import math

from streamscan.base.compiled import inlined
from streamscan.scan.kernels.lanes import Lanes, above, root

_TINY = 1e-12


@inlined
def deviance(excess: float, expected: float, scale: float) -> float:
    """n ln(n / mu) - (n - mu) for n = mu + excess. Infinite if n is impossible, beyond rounding at that scale."""
    observed = expected + excess
    if observed > 0 and expected > 0:
        return observed * math.log1p(max(excess / expected, -1 + 1e-16)) - excess
    rounding = 1e-11 * scale
    if observed < -rounding or expected < -rounding or observed > rounding:
        return math.inf
    return max(expected, 0.0)


@inlined
def surplus(excess: Lanes, expected: float) -> Lanes:
    """At least the deviance of that many cases more than expected.

    Where every lane is near its expectation, three terms of the series do. Otherwise, with r = sqrt(n / mu), it
    is mu ((r - 1)^2 + 2 r (r ln r - r + 1)), and a Pade approximant bounds the last factor. Either is within 5%
    up to four times the expectation.
    """
    relative = excess * (1 / max(expected, _TINY))
    if not above(relative, 0.8):
        return excess * relative * (0.5 + relative * (relative * (1 / 12) - 1 / 6))
    ratio = root(relative + 1.0)
    odd, next_up = ratio + ratio + 1.0, ratio + 1.0
    return excess * (relative * ((odd + ratio * (ratio + 2.0)) / (odd * next_up * next_up)))


@inlined
def shortfall(deficit: Lanes, expected: float) -> Lanes:
    """At least the deviance of that many cases fewer than expected."""
    relative = deficit * (1 / max(expected, _TINY))
    return deficit * relative * (0.5 + relative * (1 / 6 + relative * (1 / 3)))


@inlined
def departure(size: Lanes, expected: float, sign: float) -> Lanes:
    return surplus(size, expected) if sign > 0 else shortfall(size, expected)
