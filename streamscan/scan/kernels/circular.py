"""Circular zones: every prefix of each centre's neighbourhood, in 32 replicates at once.

Replicates share a zone's expectation, so growing a circle by a region is one vector addition and one vector
maximum. The screen is consulted once for each stretch of regions, and the stretches grow with the circle.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.compiled import ZERO, compiled, inlined
from streamscan.scan.kernels.calls import is_set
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
from streamscan.scan.kernels.screen import BARRED, Screen, begin_sweep, ceiling, raise_bar
from streamscan.scan.kernels.windows import Best, Windows, add_region, clear, judge, lags_of, offer
from streamscan.scan.zones import RegionLists, Zones

_ROUNDED_UP = 1 + 1e-6
"""Keeps a ceiling above its scores through a multiplication in single precision."""


class Circles(NamedTuple):
    """The neighbourhoods of a circular search, and its scratch space."""

    lists: RegionLists
    sizes: Ints
    """[centres]: the regions in each centre's largest circle."""
    smallest: int
    weights: Floats
    """[size - 1]: what the score of a circle is multiplied by. It never rises with the size."""
    sums: Singles
    """[parts]: the excess of the growing circle."""
    tallied: Ints
    """[LANES, 2]: the centre and size of the circle that each replicate has in its exact tally."""
    ceilings: Floats
    """[sweeps, centres]: no circle of the first data set scores more. Spares work for secondary clusters."""


def searcher(zones: Zones, windows: Windows, parts: int) -> Callable[[Windows, Best], int]:
    """A search of circular zones, or of the whole map as the one circle that is large enough."""
    sizes = np.diff(zones.lists.starts)
    if windows.shares.any():
        _limit_by_share(zones.lists, windows.shares, sizes)
    ceilings = np.full((len(windows.sweeps), len(sizes)), np.inf)
    smallest = zones.region_count if zones.shape == "all" else 1
    weights = 1 / (1 + zones.size_penalty * np.log(np.arange(1, zones.lists.longest + 1)))
    tallied = scratch((LANES, 2), np.int64)
    circles = Circles(zones.lists, sizes, smallest, weights, lane_rows(parts), tallied, ceilings)
    screen = Screen.allocate(parts, zones.region_count)
    searched = None

    def search(windows: Windows, best: Best) -> int:
        nonlocal searched
        if windows.observed is not searched or len(best.score) > 1:
            ceilings.fill(np.inf)
        searched = windows.observed
        return search_circles(windows, circles, screen, best)

    return search


@compiled(allocates=False)
def _limit_by_share(lists: RegionLists, shares: Floats, sizes: Ints) -> None:
    for centre in range(len(sizes)):
        share = 0.0
        for size in range(sizes[centre]):
            share += shares[lists.members[lists.starts[centre] + size]]
            if share > 1:
                sizes[centre] = size
                break


@compiled(allocates=False)
def search_circles(windows: Windows, circles: Circles, screen: Screen, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    streams, _, regions, lanes = windows.observed.shape
    members = circles.lists.members
    for sweep in range(len(windows.sweeps)):
        begin_sweep(windows, sweep, regions, screen, best)
        first, lags = lags_of(windows, sweep)
        for lane in range(lanes):
            circles.tallied[lane, 0] = -1
        for centre in range(len(circles.sizes)):
            if is_set(windows.stop):
                return 0
            if circles.ceilings[sweep, centre] <= screen.bars[0]:
                continue
            for part in range(streams * lags):
                store(circles.sums, part, fill(0.0))
                screen.spans[part, 1] = 0.0
            start, size, highest = circles.lists.starts[centre], ZERO, 0.0
            while size < circles.sizes[centre]:
                end = min(size + 1 + min(size >> 3, 63), circles.sizes[centre])
                part = 0
                for stream in range(streams):
                    for lag in range(first, first + lags):
                        excess, peak = load(circles.sums, part), fill(BARRED)
                        expected = screen.spans[part, 1]
                        screen.spans[part, 0] = (
                            expected + windows.expected[stream, lag, members[start + size]]
                        )
                        for at in range(np.uint64(start + size), np.uint64(start + end)):
                            region = np.uint32(members[at])
                            excess = excess + load(screen.excess, part * regions + region)
                            peak = larger(peak, excess)
                            expected += windows.expected[stream, lag, region]
                        store(circles.sums, part, excess)
                        store(screen.peaks, part, peak)
                        screen.spans[part, 1] = expected
                        part += 1
                ceilings = ceiling(windows, sweep, screen) * fill(circles.weights[size] * _ROUNDED_UP)
                highest = max(highest, first_lane(ceilings))
                hits = above(ceilings, load(screen.bars, 0))
                while hits and end >= circles.smallest:
                    _score_stretch(windows, sweep, lowest(hits), centre, size, end, circles, screen, best)
                    hits = rest(hits)
                size = end
                if not above(load(circles.sums, 0), BARRED / 2) & ((1 << lanes) - 1):
                    break
            if lanes == 1:
                circles.ceilings[sweep, centre] = highest
    return lanes


@inlined
def _score_stretch(
    windows: Windows,
    sweep: int,
    lane: int,
    centre: int,
    low: int,
    high: int,
    circles: Circles,
    screen: Screen,
    best: Best,
) -> None:
    """Score one replicate's circles of more than `low` and up to `high` regions."""
    members, start = circles.lists.members, circles.lists.starts[centre]
    if circles.tallied[lane, 0] != centre:
        circles.tallied[lane, 0], circles.tallied[lane, 1] = centre, 0
        clear(screen.tallies, lane)
    for size in range(circles.tallied[lane, 1] + 1, high + 1):
        region = members[start + size - 1]
        if not windows.allowed[sweep, region, lane]:
            break
        add_region(windows, sweep, lane, region, screen.tallies, lane)
        circles.tallied[lane, 1] = size
        if size > low and size >= circles.smallest:
            score, duration, valid = judge(windows, sweep, screen.tallies, lane)
            score *= circles.weights[size - 1]
            if valid and offer(best, lane, score, size, duration, windows.sweeps[sweep, 1]):
                raise_bar(screen, best, lane)
                for position in range(size if len(best.score) == 1 else 0):
                    best.regions[position] = members[start + position]
