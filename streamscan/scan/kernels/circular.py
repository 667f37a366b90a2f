"""Circles and ellipses: every prefix of each outlook's neighbourhood, in 32 replicates at once.

Replicates share a zone's expectation, so growing a circle by a region is one vector addition and one vector
maximum. The screen is consulted once for each stretch of regions, and the stretches grow with the circle.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import ZERO, compiled, inlined
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.growth import Growth, may_last, size_with, slot_of
from streamscan.scan.kernels.lanes import (
    LANES,
    Singles,
    above,
    fill,
    first_lane,
    lane_rows,
    larger,
    load,
    scratch,
    store,
)
from streamscan.scan.kernels.masks import lowest, rest
from streamscan.scan.kernels.screen import BARRED, Screen, begin_sweep, ceiling, set_bar
from streamscan.scan.kernels.windows import Best, Windows, add_region, bar, clear, judge, lags_of, offer

_ROUNDED_UP = 1 + 1e-6
"""Keeps a ceiling above its scores through a multiplication in single precision."""


class Circles(NamedTuple):
    """The scratch space of a circular search."""

    sums: Singles
    """[parts]: the excess of the growing circle."""
    tallied: Ints
    """[LANES, 2]: the outlook and members of the circle that each replicate has in its exact tally."""
    ceilings: Floats
    """[sweeps, outlooks]: no circle of the first data set scores more. Spares work for secondary clusters."""


def searcher(growth: Growth, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    ceilings = np.full((len(windows.sweeps), len(growth.extents)), np.inf)
    circles = Circles(lane_rows(parts), scratch((LANES, 2), np.int64), ceilings)
    screen = Screen.allocate(parts, windows.expected.shape[2])
    searched = None

    def search(windows: Windows, best: Best) -> int:
        nonlocal searched
        if windows.observed is not searched or len(best.score) > 1:
            ceilings.fill(np.inf)
        searched = windows.observed
        return search_circles(windows, growth, circles, screen, best)

    return search


@compiled(allocates=False)
def search_circles(windows: Windows, growth: Growth, circles: Circles, screen: Screen, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    streams, _, regions, lanes = windows.observed.shape
    members = growth.members
    for sweep in range(len(windows.sweeps)):
        begin_sweep(windows, sweep, regions, screen, best)
        first, lags = lags_of(windows, sweep)
        for lane in range(lanes):
            circles.tallied[lane, 0] = -1
        for outlook in range(len(growth.extents)):
            if is_set(windows.stop):
                return 0
            if not may_last(best, outlook, windows.sweeps[sweep, 0]):
                continue
            if len(best.longest):
                set_bar(screen, ZERO, bar(best, slot_of(best, ZERO, outlook)))
            if circles.ceilings[sweep, outlook] <= screen.bars[0]:
                continue
            for part in range(streams * lags):
                store(circles.sums, part, fill(0.0))
                screen.spans[part, 1] = 0.0
            start, count, highest = growth.starts[outlook], ZERO, 0.0
            form_weight = growth.form_weights[outlook] * _ROUNDED_UP
            while count < growth.extents[outlook]:
                end = min(count + 1 + min(count >> 2, 63), growth.extents[outlook])
                part = 0
                for stream in range(streams):
                    for lag in range(first, first + lags):
                        excess, peak = load(circles.sums, part), fill(BARRED)
                        expected = screen.spans[part, 1]
                        screen.spans[part, 0] = (
                            expected + windows.expected[stream, lag, members[start + count]]
                        )
                        for at in range(np.uint64(start + count), np.uint64(start + end)):
                            region = np.uint32(members[at])
                            excess = excess + load(screen.excess, part * regions + region)
                            peak = larger(peak, excess)
                            expected += windows.expected[stream, lag, region]
                        store(circles.sums, part, excess)
                        store(screen.peaks, part, peak)
                        screen.spans[part, 1] = expected
                        part += 1
                ceilings = ceiling(windows, sweep, screen) * fill(form_weight * growth.size_weights[count])
                highest = max(highest, first_lane(ceilings))
                hits = above(ceilings, load(screen.bars, 0))
                while hits:
                    lane, hits = lowest(hits), rest(hits)
                    _score_stretch(windows, sweep, lane, outlook, count, end, growth, circles, screen, best)
                count = end
                if not above(load(circles.sums, 0), BARRED / 2) & ((1 << lanes) - 1):
                    break
            if lanes == 1:
                circles.ceilings[sweep, outlook] = highest
    return lanes


@inlined
def _score_stretch(
    windows: Windows,
    sweep: int,
    lane: int,
    outlook: int,
    low: int,
    high: int,
    growth: Growth,
    circles: Circles,
    screen: Screen,
    best: Best,
) -> None:
    """Score one replicate's circles of more than `low` and up to `high` members."""
    slot = slot_of(best, lane, outlook)
    if circles.tallied[lane, 0] != outlook:
        circles.tallied[lane, 0], circles.tallied[lane, 1] = outlook, 0
        clear(screen.tallies, lane)
    for count in range(circles.tallied[lane, 1] + 1, high + 1):
        region = growth.members[growth.starts[outlook] + count - 1]
        if not windows.allowed[sweep, region, lane]:
            break
        add_region(windows, sweep, lane, region, screen.tallies, lane)
        circles.tallied[lane, 1] = count
        size = size_with(growth, outlook, count) if count > low else 0
        if size:
            score, duration, valid = judge(windows, sweep, screen.tallies, lane)
            score *= growth.form_weights[outlook] * growth.size_weights[size - 1]
            if valid and offer(best, slot, score, size, duration, windows.sweeps[sweep, 1]):
                best.outlook[slot] = outlook
                set_bar(screen, lane, bar(best, slot))
