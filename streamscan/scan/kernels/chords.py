"""A bound on flexible zones that is linear in their regions.

Plot each zone by its expectation and its excess. Those that score at most some bar lie under a concave curve,
so a better zone lies above at least one of 32 chords along that curve:

    sum over its regions of (excess - slope * expected) > intercept.

Ignoring connectivity, a zone gets furthest above a chord by taking every region whose term is positive (the
idea of Neill's linear-time subset scan). The chords fill one vector, so this needs no sorting and no score.

The best zone is also the best for the linear terms at one slope, that of its own level curve. That slope lies
next to a chord which the zone is above. So the chords still in reach tell of many a region that it can only
help, or only harm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import ZERO, helper, inlined
from streamscan.scan.kernels.lanes import LANES, Singles, lane_rows
from streamscan.scan.kernels.windows import Windows, score_of
from streamscan.scan.zones import RegionLists

SLOPES, INTERCEPTS, STEEPEST, FLATTEST = range(4)
"""A table's rows. The last two bound the best zone's slope, by the first and by the last chord in reach."""
UNBOUNDED = 1e30
_LEVELS_PER_DOUBLING = 48
_SLOTS = 1024
_PRECISION = 1e-6
_MOST_SECANTS = 10


class Chords(NamedTuple):
    """Tables of chords for a ladder of bars, each worked out when first needed."""

    tables: Singles
    """[sweeps * slots, 4]"""
    levels: Ints
    """[sweeps * slots]: the step of the ladder that each table is for."""
    spans: Floats
    """[sweeps, 2]: the least and the most that a zone can expect."""
    slack: float
    """What is given away, relative to each term, to cover rounding."""

    @classmethod
    def allocate(cls, windows: Windows, neighbourhoods: RegionLists, parts: int, slack: float) -> Chords:
        spans = np.ones((len(windows.sweeps), 2))
        for sweep, (duration, _) in enumerate(windows.sweeps if parts == 1 else ()):
            expected = windows.expected[0, duration - 1]
            if expected.any():
                most = neighbourhoods.sums(expected).max()
                spans[sweep] = min(expected[expected > 0].min(), most / 2), most
        tables = len(spans) * _SLOTS if parts == 1 else 0
        return cls(lane_rows(tables, 4), np.full(tables, np.iinfo(np.int64).min), spans, slack)


@inlined
def table_for(windows: Windows, sweep: int, bar: float, chords: Chords) -> int:
    """The table for the highest step of the ladder that is not above the bar."""
    level = math.floor(math.log2(bar) * _LEVELS_PER_DOUBLING)
    table = sweep * _SLOTS + level % _SLOTS
    if chords.levels[table] != level:
        chords.levels[table] = level
        _draw_chords(windows, sweep, 2.0 ** (level / _LEVELS_PER_DOUBLING), chords, table)
    return table


@helper
def _draw_chords(windows: Windows, sweep: int, bar: float, chords: Chords, table: int) -> None:
    sign, rows = windows.sweeps[sweep, 1], chords.tables
    least, most = chords.spans[sweep, 0], chords.spans[sweep, 1]
    if sign < 0:
        least = _least_to_fall_short(windows, bar, least, most * 0.99)
    left = left_excess = 0.0
    left_at_edge = False
    for corner in range(LANES + 1):
        right = least * (most / least) ** (corner / LANES)
        right_excess, right_at_edge = _excess_scoring(windows, sign, bar, right)
        if corner > 0:
            slope = (right_excess - left_excess) / (right - left)
            intercept = left_excess - slope * left
            intercept -= chords.slack * abs(intercept)
            if left_at_edge and right_at_edge:
                beyond = (left + right) / 2 + sign * (left_excess + right_excess) / 2 * (1 + 1e-5)
                if score_of(windows, ZERO, beyond, (left + right) / 2) == np.inf:
                    intercept = np.inf  # the chord runs along the edge of what is possible
            rows[table, SLOPES, corner - 1] = slope - chords.slack * abs(slope)
            rows[table, INTERCEPTS, corner - 1] = intercept
        left, left_excess, left_at_edge = right, right_excess, right_at_edge
    steepest, flattest = -UNBOUNDED, UNBOUNDED
    for chord in range(LANES):
        slope = rows[table, SLOPES, LANES - 1 - chord]
        steepest = max(steepest, slope + 4 * chords.slack * abs(slope))
        flattest = min(flattest, rows[table, SLOPES, chord])
        if chord > 0:
            rows[table, STEEPEST, LANES - chord] = steepest
            rows[table, FLATTEST, chord - 1] = flattest
    rows[table, STEEPEST, 0] = UNBOUNDED
    rows[table, FLATTEST, LANES - 1] = -UNBOUNDED if windows.conditional else 0.0


@inlined
def _least_to_fall_short(windows: Windows, bar: float, low: float, high: float) -> float:
    """An expectation from low to high, below which even a zone with no cases cannot beat the bar.

    With a corner there, the many empty zones of a sparse map lie under the chords and are not searched.
    """
    for _ in range(24 if windows.likelihood_ratio else 0):
        middle = math.sqrt(low * high)
        if score_of(windows, ZERO, 0.0, middle) <= bar:
            low = middle
        else:
            high = middle
    return low


@inlined
def _excess_scoring(windows: Windows, sign: int, bar: float, expected: float) -> tuple[float, bool]:
    """An excess just short of scoring the bar, and whether even the most that is possible scores well under it.

    The root of a score is nearly linear in the excess, so secants close in on it in a few steps.
    """
    low, high, at_low = 0.0, np.inf, 0.0
    trial, earlier, earlier_root = math.sqrt(2 * bar * expected), 0.0, 0.0
    for step in range(200):
        score = score_of(windows, ZERO, expected + sign * trial, expected)
        if score > bar:
            high = trial
        else:
            low, at_low = trial, score
        if high - low <= _PRECISION * low:
            break
        root = math.sqrt(score)
        secant = trial + (math.sqrt(bar) - root) * (trial - earlier) / (root - earlier_root)
        earlier, earlier_root = trial, root
        trial = secant * (
            1 - _PRECISION / 4 if score > bar else 1 + _PRECISION / 4
        )  # to land on the other side
        if step > _MOST_SECANTS or not low < trial < high:
            trial = (low + high) / 2 if high < np.inf else 2 * low
    return low, at_low < 0.99 * bar
