"""Regions that send a week's cases on one day, or a day's in one hour. A lump of theirs is no outbreak."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.engine.alarms.variation import exposure_of
from streamscan.scan.baselines.past import ratio

_FEWEST_CYCLES = 3
_BEYOND_CLUMPS = 2
"""A region reports in lumps if it is this many times as uneven as the map. By chance, about one in 1,000 is."""


def lump_sizes(counts: Floats, reported: Floats, cycle: int, clumping: float) -> Floats:
    """[regions]: the cases in a lump, or 0, from a history [periods, regions].

    That is the variance over mean within a cycle. Its median is taken, so an outbreak would have to fill most
    of the history to pass for a habit.
    """
    cycles = len(counts) // cycle
    if cycle == 1 or cycles < _FEWEST_CYCLES:
        return np.zeros(counts.shape[1])
    counts, reported = counts[-cycles * cycle :], reported[-cycles * cycle :]
    exposure = exposure_of(counts, reported, np.ones(counts.shape[1], np.bool_)).reshape(cycles, cycle, -1)
    counts = counts.reshape(exposure.shape)
    even = exposure * ratio(counts.sum(axis=1), exposure.sum(axis=1), 0.0)[:, None]
    unevenness = np.median(ratio((counts - even) ** 2, even, 0.0).sum(axis=1) / (cycle - 1), axis=0)
    return np.where(unevenness > _BEYOND_CLUMPS * clumping, unevenness, 0.0)


def lump_dispersion(periods: Ints, cycle: int) -> Floats:
    """The variance over mean of so many periods, for lumps of one case. Whole cycles hold a fixed number of them."""
    cycles = periods / cycle
    return np.asarray((cycles % 1) * (1 - cycles % 1) / cycles)
