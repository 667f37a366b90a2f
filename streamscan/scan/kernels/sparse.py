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

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import ZERO, compiled, helper, inlined
from streamscan.scan.kernels.calls import call_score, is_set
from streamscan.scan.kernels.growth import Growth, may_last, size_with, slot_of
from streamscan.scan.kernels.lanes import (
    LANES,
    Singles,
    above,
    fill,
    lane_rows,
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
_KNOT_RATIO = 1.2
_NEVER = 1e30
"""What the lanes beyond the longest duration expect."""


class SparseCases(NamedTuple):
    """The cells that have cases, in all data sets. Those of region r are from `starts[r]` to `ends[r]`."""

    starts: NDArray[np.uint64]
    ends: NDArray[np.uint64]
    data_set: NDArray[np.uint32]
    pattern: NDArray[np.uint32]
    counts: Singles
    patterns: Singles
    """A cell adds its count times its pattern to the lanes: 1 in each duration that holds it, or, where it stands for
    a whole region, that region's cases in each duration."""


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
    so_far: Singles
    """What the growing zone expects."""
    hits: NDArray[np.uint32]
    """[cells]: the data sets that have passed their lines."""
    expected: Singles
    """[regions]: rounded down."""
    counts: Singles
    """[data sets]: the cases in the growing zone, less the offset."""
    offsets: Singles
    slopes: Singles
    """[data sets]: of each one's line."""
    lines: Singles
    """[levels, 2]: for a ladder of bars. The slope is negative until the line is first needed."""
    knots: Floats
    """[knots, 2]: counts up to the most that a data set has, and scratch for their limits."""
    sums: Floats
    """[LANES]: the exact expectation of as many members as `summed` says."""
    summed: Ints

    @classmethod
    def allocate(cls, cases: SparseCases, scoring: Scoring, durations: int, data_sets: int) -> Walk:
        regions = len(scoring.expected)
        start, expected = lane_rows(), lane_rows(regions)
        start[durations:] = _NEVER
        expected[:] = scoring.expected * (1 - (regions + 8) * ROUNDING)
        own_lines, lines = scratch((2, data_sets), np.float32), np.full((_LEVELS, 2), -1, np.float32)
        hits = np.empty(len(cases.counts), np.uint32)
        most = np.bincount(cases.data_set, cases.counts * cases.patterns[cases.pattern, durations - 1]).max(
            initial=0
        )
        knots = [float(max(scoring.floor.cases, 1))]
        while knots[-1] < most:
            knots.append(min(max(knots[-1] + 1, math.floor(knots[-1] * _KNOT_RATIO)), most))
        exact = np.column_stack([knots, knots]), scratch(LANES), scratch(LANES, np.int64)
        return cls(
            start,
            lane_rows(),
            hits,
            expected,
            lane_rows(data_sets),
            own_lines[0],
            own_lines[1],
            lines,
            *exact,
        )


@compiled
def search_cases(cases: SparseCases, scoring: Scoring, growth: Growth, walk: Walk, best: Best) -> int:
    """Returns the number of data sets searched: all of them, or none if it was stopped."""
    data_sets = len(walk.counts)
    for outlook in range(len(growth.extents)):
        if is_set(scoring.stop):
            return 0
        if not may_last(best, outlook, scoring.shortest):
            continue
        for data_set in range(data_sets if outlook == 0 or len(best.longest) > 0 else 0):
            _take_line(data_set, bar(best, slot_of(best, data_set, outlook)), scoring, walk)
        for data_set in range(data_sets):
            store(walk.counts, data_set, fill(-walk.offsets[data_set]))
        for lane in range(LANES):
            walk.sums[lane], walk.summed[lane] = 0.0, 0
        store(walk.so_far, 0, load(walk.start, 0))

        count = ZERO
        while count < growth.extents[outlook]:
            count, hits = _grow_until_hit(outlook, count, cases, growth, walk)
            for hit in range(hits):
                _score_hit(ZERO + walk.hits[hit], outlook, count, scoring, growth, walk, best)
    return data_sets


@inlined
def _grow_until_hit(
    outlook: int, count: int, cases: SparseCases, growth: Growth, walk: Walk
) -> tuple[int, int]:
    """Add members until some data set passes its line. Returns the members so far, and the number of `hits`.

    It makes no call, so that its vectors can stay in registers.
    """
    start, expected, hits, entered = growth.starts[outlook], load(walk.so_far, 0), ZERO, count
    while count < growth.extents[outlook] and not hits:
        expected = expected + load(walk.expected, np.uint32(growth.members[np.uint64(start + count)]))
        count += 1
        if not size_with(growth, outlook, count):
            continue
        for at in range(np.uint64(start + entered), np.uint64(start + count)):
            region = np.uint32(growth.members[at])
            first, end = cases.starts[region], cases.ends[region]
            if first == end:
                continue
            spread = root(expected)
            for cell in range(first, end):
                own = cases.data_set[cell]
                counts = (
                    load(walk.counts, own) + load(cases.patterns, cases.pattern[cell]) * cases.counts[cell]
                )
                store(walk.counts, own, counts)
                if above(counts, expected + spread * walk.slopes[own]):
                    walk.hits[np.uint64(hits)] = own
                    hits += 1
        entered = count
    store(walk.so_far, 0, expected)
    return count, hits


@inlined
def _score_hit(
    data_set: int,
    outlook: int,
    count: int,
    scoring: Scoring,
    growth: Growth,
    walk: Walk,
    best: Best,
) -> None:
    """Score exactly the zone of `count` members, over the durations in which it passes the line."""
    so_far = load(walk.so_far, 0)
    lanes = above(load(walk.counts, data_set), so_far + root(so_far) * walk.slopes[data_set])
    start, size = growth.starts[outlook], size_with(growth, outlook, count)
    slot = slot_of(best, data_set, outlook)
    weight = growth.form_weights[outlook] * growth.size_weights[size - 1]
    while lanes:
        lane, lanes = lowest(lanes), rest(lanes)
        if not may_last(best, outlook, scoring.shortest + lane):
            break
        cases, expected = np.float64(walk.counts[data_set, lane] + walk.offsets[data_set]), walk.sums[lane]
        if cases < scoring.floor.cases:
            continue
        for at in range(np.uint64(start + walk.summed[lane]), np.uint64(start + count)):
            expected += scoring.expected[np.uint32(growth.members[at]), lane]
        walk.sums[lane], walk.summed[lane] = expected, count
        if cases > expected and reaches(scoring.floor, cases, expected, scoring.total):
            score = call_score(scoring.score, cases, expected, scoring.total, scoring.odds) * weight
            if offer(best, slot, score, size, scoring.shortest + lane, ZERO + 1):
                best.outlook[slot] = outlook
                _take_line(data_set, bar(best, slot), scoring, walk)


@helper
def _take_line(data_set: int, score: float, scoring: Scoring, walk: Walk) -> None:
    """That of the highest step of the ladder that is not above the score."""
    offset = slope = 0.0
    if score >= _LOWEST_BAR:
        level = min(int(math.log2(score / _LOWEST_BAR) * _LEVELS_PER_DOUBLING), _LEVELS - 1)
        if walk.lines[level, 1] < 0:
            step = _LOWEST_BAR * 2.0 ** (level / _LEVELS_PER_DOUBLING)
            walk.lines[level, 0], walk.lines[level, 1] = _line(step, scoring, walk.knots)
        offset, slope = walk.lines[level, 0], walk.lines[level, 1]
    store(walk.counts, data_set, load(walk.counts, data_set) + (walk.offsets[data_set] - offset))
    walk.offsets[data_set], walk.slopes[data_set] = offset, slope


@inlined
def _line(score: float, scoring: Scoring, knots: Floats) -> tuple[float, float]:
    """A count beats the score only where less than its limit is expected. The line passes under all those points.

    Between two knots they lie above the straight way from one to the next, since a score's level curve is concave.
    """
    for knot in range(len(knots)):
        cases = knots[knot, 0]
        low, high = 0.0, math.sqrt(cases)
        for _ in range(18):
            middle = (low + high) / 2
            if call_score(scoring.score, cases, middle**2, scoring.total, scoring.odds) > score:
                low = middle
            else:
                high = middle
        knots[knot, 1] = high  # the root of the limit
    slope, run = 0.0, knots[-1, 1] - knots[0, 1]
    if run > 0:
        slope = max(((knots[-1, 0] - knots[-1, 1] ** 2) - (knots[0, 0] - knots[0, 1] ** 2)) / run, 0.0)
    offset = _NEVER
    for knot in range(len(knots)):
        bulge = 0.0
        for other in range(max(knot - 1, 0), min(knot + 2, len(knots))):
            if abs(knots[other, 0] - knots[knot, 0]) > 1:
                one, two = knots[knot, 1], knots[other, 1]
                bulge = max(bulge, (one - two) ** 2 / (4 * (one + two)))
        offset = min(offset, knots[knot, 0] - knots[knot, 1] ** 2 - slope * (knots[knot, 1] + bulge))
    offset -= 1e-5 * (knots[-1, 0] + abs(offset))
    return math.floor(offset * 8) / 8, slope  # Counts less whole eighths stay exact in single precision.
