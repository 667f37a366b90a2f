"""Regions that send a week's cases on one day, or a day's in one hour. A lump of theirs is no outbreak."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.engine.alarms.variation import exposure_of
from streamscan.scan.baselines.past import ratio

_FEWEST_CYCLES = 3
_BEYOND_CLUMPS = 2
"""A region reports in lumps if it is this many times as uneven as the map."""


def lump_sizes(history: Ints, reported: Floats, cycle: int, clumping: float) -> Floats:
    """[regions]: the cases in a lump, or 0, from a history [periods, regions].

    That is the variance over mean within a cycle. It must be high in over three cycles of four, so that an outbreak
    does not pass for a habit.
    """
    cycles = len(history) // cycle
    has_enough = 4 * np.count_nonzero(history, axis=0) >= 3 * cycles
    if cycle == 1 or cycles < _FEWEST_CYCLES or not has_enough.any():
        return np.zeros(history.shape[1])
    counts, reported = history[-cycles * cycle :].astype(np.float64), reported[-cycles * cycle :]
    exposure = exposure_of(counts, reported, np.ones(counts.shape[1], np.bool_)).reshape(cycles, cycle, -1)
    counts = counts.reshape(exposure.shape)
    even = exposure * ratio(counts.sum(axis=1), exposure.sum(axis=1), 0.0)[:, None]
    unevenness = np.sort(ratio((counts - even) ** 2, even, 0.0).sum(axis=1) / (cycle - 1), axis=0)
    is_habit = unevenness[(cycles - 1) // 4] > _BEYOND_CLUMPS * clumping
    return np.where(is_habit, unevenness[cycles // 2], 0.0)


def lump_dispersion(periods: Ints, cycle: int) -> Floats:
    """The variance over mean of so many periods, for lumps of one case.

    Whole cycles hold a fixed number of lumps, but for one that comes a period early or late.
    """
    cycles = periods / cycle
    fraction = np.maximum(cycles % 1, 1 / cycle)
    return np.asarray(fraction * (1 - fraction) / cycles)
