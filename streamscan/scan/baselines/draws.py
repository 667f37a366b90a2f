"""The compiled draw of replicate means. Imported on first use, as numba is slow to load.

A scan of a large map needs tens of millions of gamma variates, and NumPy's generator would take longer
over them than the search does. Here each attempt costs one step of SplitMix64: its low bits pick from
a pool of normal variates, and its high bits are two uniform variates.
"""

from __future__ import annotations

from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats
from streamscan.base.compiled import compiled, helper, inlined
from streamscan.scan.baselines.singles import Single, exp, log

Singles = NDArray[np.float32]

POOL = 1 << 15
_OUTERMOST = 16

_NEGLIGIBLE = 16.0
"""A gamma variate below exp(-16) times its scale may be returned as 0."""
_NEARLY_NORMAL = 1e4
"""Beyond this shape, under 3 attempts in a million would be rejected, and single precision could not tell which."""
_REJECTED = Single(-1)
_STEP = np.uint64(0x9E3779B97F4A7C15)


def normal_pool(random: np.random.Generator) -> Singles:
    """One variate from each of `POOL` equally likely stretches, so that chance gives it no shape of its own.

    All cells and replicates of a block share it. The outermost stretches are wide, and theirs are drawn afresh.
    """
    lower = _lower_half().copy()
    shares = (np.arange(_OUTERMOST) + 1 - random.random(_OUTERMOST)) / POOL
    lower[:_OUTERMOST] = list(map(NormalDist().inv_cdf, shares.tolist()))
    return np.concatenate([lower, -lower])


@cache
def _lower_half() -> Singles:
    shares = (np.arange(POOL // 2) + 0.5) / POOL
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())), np.float32)


@inlined
def _mix(state: np.uint64) -> np.uint64:
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _numbers(state: np.uint64, normals: Singles) -> tuple[Single, Single, Single]:
    """A normal variate and two uniform ones, of 23 bits each."""
    bits = _mix(state)
    first, second = np.int32(bits >> np.uint64(41)), np.int32(bits >> np.uint64(18)) & np.int32(0x7FFFFF)
    half, unit = Single(0.5), Single(2.0**-23)
    return normals[bits & np.uint64(POOL - 1)], (Single(first) + half) * unit, (Single(second) + half) * unit


@inlined
def _attempt(shape: Single, normal: Single, uniform: Single, other_uniform: Single) -> Single:
    """A gamma variate of scale 1, or `_REJECTED` (Marsaglia and Tsang 2000). It has no branch.

    A shape a below 1 is raised by one, and the variate multiplied by U^(1/a).
    """
    one = Single(1)
    d = shape + (Single(2 / 3) if shape < one else Single(-1 / 3))
    root = one + normal / np.sqrt(Single(9) * d)
    v = max(root * root * root, Single(1e-30))
    passes = log(uniform) < Single(0.5) * normal * normal + d * (one - v + log(v))
    exponent = log(other_uniform) / shape if shape < one else Single(0)
    factor = exp(max(exponent, Single(-_NEGLIGIBLE))) if exponent > Single(-_NEGLIGIBLE) else Single(0)
    return d * v * factor if passes | (d > Single(_NEARLY_NORMAL)) else _REJECTED


@helper
def _disperse(values: Floats, scales: Floats, normals: Singles, work: Singles, state: np.uint64) -> np.uint64:
    """Replace each value by a gamma variate with that mean and scale. Returns the generator's new state.

    All first attempts are one loop of vector instructions. `work` is scratch, as [5, values].
    """
    varied = 0
    for i in range(len(values)):
        varied += scales[i] > 0
    if not varied:
        return state
    shapes, normal, uniform, other_uniform, variates = work[0], work[1], work[2], work[3], work[4]
    for i in range(len(values)):
        state += _STEP
        normal[i], uniform[i], other_uniform[i] = _numbers(state, normals)
    for i in range(len(values)):
        shapes[i] = min(max(values[i] / max(scales[i], 1e-30), 1e-30), 1e30)
    for i in range(len(values)):
        variates[i] = _attempt(shapes[i], normal[i], uniform[i], other_uniform[i])
    for i in range(len(values)):
        while variates[i] < 0:
            state += _STEP
            variates[i] = _attempt(shapes[i], *_numbers(state, normals))
    for i in range(len(values)):
        values[i] = variates[i] * scales[i] if shapes[i] < 1e14 and scales[i] > 0 else values[i]
    return state


def scratch_space(regions: int) -> tuple[Floats, Floats, Singles]:
    return np.empty(regions), np.empty(regions), np.empty((5, regions), np.float32)


@compiled
def fill_means(
    means: Floats,
    centre: Floats,
    dispersion: Floats,
    level_variance: Floats,
    rhythms: Floats,
    dispersion_factors: Floats,
    normals: Singles,
    state: np.uint64,
    space: tuple[Floats, Floats, Singles],
) -> None:
    """Fill `means` [n, W, R], given each replicate's `rhythms` [n, W] and `dispersion_factors` [n]."""
    levels, scales, work = space
    for i in range(len(means)):
        for t in range(len(centre)):
            if t < len(level_variance):
                levels[:] = 1.0
                state = _disperse(levels, level_variance[t], normals, work, state)
            for r in range(len(levels)):
                means[i, t, r] = centre[t, r] * levels[r] * rhythms[i, t]
                scales[r] = dispersion[t, r] * dispersion_factors[i] - 1
            state = _disperse(means[i, t], scales, normals, work, state)
