"""Circles and ellipses where cases are few: from case to case, in 32 durations at once.

A high score falls as a zone grows without gaining a case, so it can peak only where a case has just entered. Each
outlook's neighbourhood is walked once for hundreds of replicates, which share its expectation. A replicate costs
one vector addition and one comparison for each of its cases, and nothing for the regions that have none.

The comparison needs no logarithm. To score more than some bar, a window that expects e needs about
e + offset + slope x sqrt(e) cases. A *line* is such an offset and slope, placed just under that curve.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.arrays import Floats, Ints
from streamscan.compiled import ZERO, compiled, helper, inlined
from streamscan.scan.kernels.calls import call_score, is_set
from streamscan.scan.kernels.growth import Growth, size_with, slot_of
from streamscan.scan.kernels.lanes import (
    LANES,
    Singles,
    above,
    fill,
    lane_rows,
    larger,
    load,
    root,
    scratch,
    store,
)
from streamscan.scan.kernels.masks import lowest, rest
from streamscan.scan.kernels.screen import ROUNDING
from streamscan.scan.kernels.windows import Best, Floor, bar, offer, reaches

_LEVELS_PER_DOUBLING = 24
_LOWEST_BAR = 0.25
_LEVELS = 16 * _LEVELS_PER_DOUBLING
_NEVER = 1e30
"""What the lanes beyond the longest duration expect."""


class Cases(NamedTuple):
    """The cells that have cases, in all data sets. Those of region r are from `starts[r]` to `starts[r + 1]`."""

    starts: Ints
    data_set: NDArray[np.uint32]
    first_lane: NDArray[np.uint32]
    """The shortest duration that holds the cell."""
    counts: Singles


class Scoring(NamedTuple):
    """Windows of up to `LANES` durations, one to a lane, and how they are scored."""

    expected: Floats
    """[regions, LANES]"""
    shortest: int
    score: int
    total: float
    odds: float
    floor: Floor
    stop: Ints


class Walk(NamedTuple):
    """The scratch space of a sparse search."""

    start: Singles
    """What an empty zone expects."""
    expected: Singles
    """[regions]: rounded down."""
    from_lane: Singles
    """[LANES]: 1 in that lane and in all after it."""
    counts: Singles
    """[data sets]: the cases in the growing zone."""
    own_lines: Singles
    """[data sets, 2]"""
    lines: Singles
    """[levels, 2]: for a ladder of bars. The slope is negative until the line is first needed."""
    limits: Floats
    """[most cases of a data set + 1]"""
    sums: Floats
    """[LANES]: the exact expectation of as many members as `summed` says."""
    summed: Ints

    @classmethod
    def allocate(cls, scoring: Scoring, durations: int, data_sets: int, most_cases: int) -> Walk:
        regions = len(scoring.expected)
        start, expected, from_lane = lane_rows(), lane_rows(regions), lane_rows(LANES)
        start[durations:] = _NEVER
        expected[:] = scoring.expected * (1 - (regions + 8) * ROUNDING)
        from_lane[:] = np.triu(np.ones((LANES, LANES)))
        own_lines, lines = scratch((data_sets, 2), np.float32), np.full((_LEVELS, 2), -1, np.float32)
        exact = scratch(most_cases + 1), scratch(LANES), scratch(LANES, np.int64)
        return cls(start, expected, from_lane, lane_rows(data_sets), own_lines, lines, *exact)


@compiled(allocates=False)
def search_cases(cases: Cases, scoring: Scoring, growth: Growth, walk: Walk, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    data_sets, fewest = len(walk.counts), max(scoring.floor.cases, 1) - 0.5
    for outlook in range(len(growth.extents)):
        if is_set(scoring.stop):
            return 0
        for data_set in range(data_sets):
            store(walk.counts, data_set, fill(0.0))
            if outlook == 0 or best.by_centre:
                _take_line(data_set, bar(best, slot_of(best, data_set, outlook)), scoring, walk)
        for lane in range(LANES):
            walk.sums[lane], walk.summed[lane] = 0.0, 0

        start, entered, expected = growth.starts[outlook], ZERO, load(walk.start, 0)
        for count in range(1, growth.extents[outlook] + 1):
            expected = expected + load(walk.expected, np.uint32(growth.members[np.uint64(start + count - 1)]))
            if not size_with(growth, outlook, count):
                continue
            while entered < count:
                region = np.uint64(growth.members[np.uint64(start + entered)])
                entered += 1
                first, end = np.uint64(cases.starts[region]), np.uint64(cases.starts[region + np.uint64(1)])
                if first == end:
                    continue
                spread = root(expected)
                for cell in range(first, end):
                    own = cases.data_set[cell]
                    added = load(walk.from_lane, cases.first_lane[cell]) * cases.counts[cell]
                    counts = load(walk.counts, own) + added
                    store(walk.counts, own, counts)
                    needed = expected + walk.own_lines[own, 0] + spread * walk.own_lines[own, 1]
                    hits = above(counts, larger(needed, fewest))
                    if hits:
                        _score_hits(hits, ZERO + own, outlook, count, scoring, growth, walk, best)
    return data_sets


@inlined
def _score_hits(
    hits: int,
    data_set: int,
    outlook: int,
    count: int,
    scoring: Scoring,
    growth: Growth,
    walk: Walk,
    best: Best,
) -> None:
    """Score exactly the zone of `count` members, over the durations whose bits are set."""
    start, size, slot = (
        growth.starts[outlook],
        size_with(growth, outlook, count),
        slot_of(best, data_set, outlook),
    )
    weight = growth.form_weights[outlook] * growth.size_weights[size - 1]
    while hits:
        lane, hits = lowest(hits), rest(hits)
        for at in range(start + walk.summed[lane], start + count):
            walk.sums[lane] += scoring.expected[growth.members[at], lane]
        walk.summed[lane] = count
        cases, expected = np.float64(walk.counts[data_set, lane]), walk.sums[lane]
        if cases > expected and reaches(scoring.floor, cases, expected, scoring.total):
            score = call_score(scoring.score, cases, expected, scoring.total, scoring.odds) * weight
            if offer(best, slot, score, size, scoring.shortest + lane, ZERO + 1):
                best.outlook[slot] = outlook
                _take_line(data_set, bar(best, slot), scoring, walk)


@helper
def _take_line(data_set: int, score: float, scoring: Scoring, walk: Walk) -> None:
    """That of the highest step of the ladder that is not above the score."""
    if score < _LOWEST_BAR:
        walk.own_lines[data_set, 0] = walk.own_lines[data_set, 1] = 0.0
        return
    level = min(int(math.log2(score / _LOWEST_BAR) * _LEVELS_PER_DOUBLING), _LEVELS - 1)
    if walk.lines[level, 1] < 0:
        walk.lines[level, 0], walk.lines[level, 1] = _line(
            _LOWEST_BAR * 2.0 ** (level / _LEVELS_PER_DOUBLING), scoring, walk.limits
        )
    walk.own_lines[data_set, 0], walk.own_lines[data_set, 1] = walk.lines[level, 0], walk.lines[level, 1]


@inlined
def _line(score: float, scoring: Scoring, limits: Floats) -> tuple[float, float]:
    """A count beats the score only where less than its limit is expected. The line passes under all those points."""
    fewest, most = max(scoring.floor.cases, 1), len(limits) - 1
    for cases in range(fewest, most + 1):
        low, high = 0.0, math.sqrt(cases)
        for _ in range(14):
            middle = (low + high) / 2
            if call_score(scoring.score, np.float64(cases), middle**2, scoring.total, scoring.odds) > score:
                low = middle
            else:
                high = middle
        limits[cases] = high**2
    slope = 0.0
    if most > fewest and limits[most] > limits[fewest]:
        rise = (most - limits[most]) - (fewest - limits[fewest])
        slope = max(rise / (math.sqrt(limits[most]) - math.sqrt(limits[fewest])), 0.0)
    offset = _NEVER
    for cases in range(fewest, most + 1):
        offset = min(offset, cases - limits[cases] - slope * math.sqrt(limits[cases]))
    return offset - 1e-5 * (most + abs(offset)), slope
