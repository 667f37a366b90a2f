"""The compiled draw of replicate means. Imported on first use, as numba is slow to load.

A scan of a large map needs tens of millions of gamma variates, and NumPy's generator would take longer
over them than the search does. Here each attempt costs one step of SplitMix64: its low bits pick from
a pool of normal variates, drawn afresh for each call, and its high bits are a uniform variate.
"""

from __future__ import annotations

import math

import numpy as np

from streamscan.arrays import Floats
from streamscan.compiled import compiled, inlined

POOL = 1 << 15

_NEGLIGIBLE = 16.0
"""A gamma variate below exp(-16) times its scale may be returned as 0."""
_STEP = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(state: np.uint64) -> np.uint64:
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform(bits: np.uint64) -> float:
    return (np.int64(bits >> np.uint64(16)) + 0.5) * 2.0**-48


@compiled(fastmath=True)
def _disperse(values: Floats, scales: Floats, normals: Floats, state: np.uint64) -> np.uint64:
    """Replace each value by a gamma variate with that mean and scale (Marsaglia and Tsang 2000).

    A shape a below 1 is raised by one and the variate multiplied by U^(1/a). On a sparse map that factor
    is negligible in most cells. Returns the generator's new state.
    """
    for i in range(len(values)):
        scale = scales[i]
        if scale <= 0:
            continue
        shape = values[i] / scale
        if shape < 1:
            state += _STEP
            u = _uniform(_mix(state))
            if u < 1 - _NEGLIGIBLE * shape or shape <= 0:
                values[i] = 0.0
                continue
            scale *= math.exp(math.log(u) / shape)
            shape += 1
        d = shape - 1 / 3
        c = 1 / math.sqrt(9 * d)
        while True:
            state += _STEP
            bits = _mix(state)
            x, u = normals[bits & np.uint64(POOL - 1)], _uniform(bits)
            v = (1 + c * x) ** 3
            if v > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
                break
        values[i] = d * v * scale
    return state


@compiled
def fill_means(
    means: Floats,
    centre: Floats,
    dispersion: Floats,
    level_variance: Floats,
    rhythms: Floats,
    dispersion_factors: Floats,
    normals: Floats,
    state: np.uint64,
) -> None:
    """Fill `means` [n, W, R], given each replicate's `rhythms` [n, W] and `dispersion_factors` [n]."""
    levels, scales = np.empty(centre.shape[1]), np.empty(centre.shape[1])
    for i in range(len(means)):
        for t in range(len(centre)):
            if t < len(level_variance):
                levels[:] = 1.0
                state = _disperse(levels, level_variance[t], normals, state)
            for r in range(len(levels)):
                means[i, t, r] = centre[t, r] * levels[r] * rhythms[i, t]
                scales[r] = dispersion[t, r] * dispersion_factors[i] - 1
            state = _disperse(means[i, t], scales, normals, state)
