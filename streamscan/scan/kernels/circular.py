"""Circles and ellipses: every prefix of each outlook's neighbourhood, in 32 replicates at once.

Replicates share a zone's expectation, so growing a circle by a region is one vector addition and one vector
maximum. The screen is consulted once for each stretch of regions. Stretches double while it stops them all, and
one that it lets through is tried again shorter, so that few circles are scored exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import ZERO, compiled, inlined
from streamscan.scan.kernels.calls import is_set
from streamscan.scan.kernels.coarse import FULL, Coarse, as_lanes, coarsen, higher, no_units, plus_row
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
    prefetch,
    scratch,
    store,
)
from streamscan.scan.kernels.masks import lowest, rest
from streamscan.scan.kernels.screen import BARRED, Screen, begin_sweep, ceiling, set_bar
from streamscan.scan.kernels.windows import Best, Windows, add_region, bar, clear, judge, lags_of, offer

_MEMBERS_A_LINE = 16
_LONG_STRETCH = 16
"""From so many regions on, replicates are summed coarsely. The data are not: one outbreak would set their unit."""
_SHORT_STRETCH = 2
"""One of so few regions is scored, and not tried again."""
_ROUNDED_UP = 1 + 1e-6
"""Keeps a ceiling above its scores through a multiplication in single precision."""


class Circles(NamedTuple):
    """The scratch space of a circular search."""

    sums: Singles
    """[parts]: the excess of the growing circle."""
    expected: Floats
    """[parts]: its expectation."""
    grown: Singles
    """[parts]: its excess with the stretch that is being tried."""
    coarse: Coarse
    tallied: Ints
    """[LANES, 2]: the outlook and members of the circle that each replicate has in its exact tally."""
    ceilings: Floats
    """[sweeps, outlooks]: no circle of the first data set scores more. Spares work for secondary clusters."""


def searcher(growth: Growth, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    regions = windows.expected.shape[2]
    ceilings = np.full((len(windows.sweeps), len(growth.extents)), np.inf)
    coarse, tallied = Coarse.allocate(parts, regions), scratch((LANES, 2), np.int64)
    circles = Circles(lane_rows(parts), scratch(parts), lane_rows(parts), coarse, tallied, ceilings)
    screen = Screen.allocate(parts, regions)
    searched = None

    def search(windows: Windows, best: Best) -> int:
        nonlocal searched
        if windows.observed is not searched or len(best.score) > 1:
            ceilings.fill(np.inf)
        searched = windows.observed
        return search_circles(windows, growth, circles, screen, best)

    return search


@compiled
def search_circles(windows: Windows, growth: Growth, circles: Circles, screen: Screen, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    _, _, regions, lanes = windows.observed.shape
    for sweep in range(len(windows.sweeps)):
        begin_sweep(windows, sweep, regions, screen, best)
        for part in range(_parts(windows, sweep) if lanes > 1 else 0):
            coarsen(screen.excess, part, lanes, circles.coarse)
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
            highest = _grow(windows, sweep, outlook, growth, circles, screen, best)
            if lanes == 1:
                circles.ceilings[sweep, outlook] = highest
    return lanes


@inlined
def _parts(windows: Windows, sweep: int) -> int:
    return len(windows.expected) * lags_of(windows, sweep)[1]


@inlined
def _grow(
    windows: Windows, sweep: int, outlook: int, growth: Growth, circles: Circles, screen: Screen, best: Best
) -> float:
    """Search an outlook's circles. Returns a ceiling on their scores in the first data set."""
    parts, lanes = _parts(windows, sweep), windows.observed.shape[3]
    for part in range(parts):
        store(circles.sums, part, fill(0.0))
        circles.expected[part] = 0.0
    start, extent = growth.starts[outlook], growth.extents[outlook]
    form_weight = growth.form_weights[outlook] * _ROUNDED_UP
    count, length, highest = ZERO, 1, 0.0
    while count < extent:
        end = min(count + length, extent)
        for at in range(count, end, _MEMBERS_A_LINE):
            prefetch(growth.members, growth.starts[outlook + 1] + at)
        has_overflowed = _try_stretch(
            windows, sweep, growth.members[start + count : start + end], circles, screen
        )
        ceilings = ceiling(windows, sweep, screen) * fill(form_weight * growth.size_weights[count])
        hits = above(ceilings, load(screen.bars, 0))
        if (hits or has_overflowed) and end - count > _SHORT_STRETCH:
            length = (end - count + 3) // 4
            continue
        if not hits:
            length = min(2 * length, end)
        while hits:
            lane, hits = lowest(hits), rest(hits)
            _score_stretch(windows, sweep, lane, outlook, count, end, growth, circles, screen, best)
        count, highest = end, max(highest, first_lane(ceilings))
        for part in range(parts):
            store(circles.sums, part, load(circles.grown, part))
            circles.expected[part] = screen.spans[part, 1]
        if not above(load(circles.sums, 0), BARRED / 2) & ((1 << lanes) - 1):
            break
    return highest


@inlined
def _try_stretch(
    windows: Windows, sweep: int, members: NDArray[np.int32], circles: Circles, screen: Screen
) -> bool:
    """Put the circles that end in these members before the screen. True if a coarse sum overflowed."""
    streams, _, regions, lanes = windows.observed.shape
    first, lags = lags_of(windows, sweep)
    part, overflows = 0, 0
    for stream in range(streams):
        for lag in range(first, first + lags):
            excess, expected = load(circles.sums, part), circles.expected[part]
            screen.spans[part, 0] = expected + windows.expected[stream, lag, members[0]]
            if lanes > 1 and len(members) >= _LONG_STRETCH:
                units = most = no_units()
                for at in range(np.uint64(len(members))):
                    region = np.uint32(members[at])
                    units = plus_row(circles.coarse.rows, part * regions + region, units)
                    most = higher(most, units)
                    expected += windows.expected[stream, lag, region]
                overflows |= above(as_lanes(most), FULL - 1)
                peak = excess + as_lanes(most) * circles.coarse.units[part]
                excess = excess + as_lanes(units) * circles.coarse.units[part]
            else:
                peak = fill(BARRED)
                for at in range(np.uint64(len(members))):
                    region = np.uint32(members[at])
                    excess = excess + load(screen.excess, part * regions + region)
                    peak = larger(peak, excess)
                    expected += windows.expected[stream, lag, region]
            store(circles.grown, part, excess)
            store(screen.peaks, part, peak)
            screen.spans[part, 1] = expected
            part += 1
    return overflows != 0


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
