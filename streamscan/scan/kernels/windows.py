"""What every search shares: the data, the exact score of a window, and the best window so far.

A search makes one *sweep* over the zones for each duration and direction. In a sweep a region contributes
to one or more *parts*: one for each stream or, for a stepwise statistic, for each stream and period. A
*tally* is a row of sums over a zone's regions: observed, expected and cases for each part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.compiled import compiled, inlined
from streamscan.scan.kernels.calls import call_score

TIE = 1e-9
"""Scores this close, relative to the larger of them and 1, are equal. A score up to this is zero."""
OBSERVED, EXPECTED, CASES = range(3)


class Floor(NamedTuple):
    """What a high window must reach to be a cluster."""

    cases: int
    risk: float
    """0 for no limit."""
    against_rest: bool
    """The risk is relative to that outside the window, and not just observed over expected."""


class Windows(NamedTuple):
    """Up to `LANES` data sets with one expectation. Lag 0 is the period in which the windows end.

    The entry at a lag is for that period if `stepwise`, else for the window that starts there.
    """

    observed: Floats
    """[streams, lags, regions, data sets]: what the score takes as observed."""
    cases: Floats
    """The same shape: the counts, where the score takes something else."""
    expected: Floats
    """[streams, lags, regions]"""
    allowed: Bools
    """[sweeps, regions, data sets]: whether the region may be in a zone."""
    sweeps: Ints
    """[sweeps, 2]: the duration, and 1 for high or -1 for low."""
    shares: Floats
    """[regions]: each region's part of the most that a zone may hold. Zeros if there is no limit."""
    constants: Floats
    """[streams, 4]: see `Model.constants`."""
    score: int
    ceiling: int
    floor: Floor
    min_duration: int
    conditional: bool
    likelihood_ratio: bool
    stepwise: bool
    adjusted: bool
    restricted: bool
    steps: Floats
    """[lags, 3]: scratch for the step method."""
    stop: Ints


class Best(NamedTuple):
    """The best window of each data set or, if there are `longest` durations, of each centre in one data set."""

    score: Floats
    size: Ints
    duration: Ints
    sign: Ints
    outlook: Ints
    """Of a circle or an ellipse."""
    regions: Ints
    """Of any other zone, where there is one data set: the first `size[0]` entries."""
    longest: Ints
    """[centres]: the most periods that each one's window may have; or empty."""

    @classmethod
    def none(cls, count: int, regions: int) -> Best:
        size, duration, sign, outlook = np.zeros((4, count), dtype=np.int64)
        return cls(np.zeros(count), size, duration, sign, outlook, np.zeros(regions, np.int64), size[:0])


@inlined
def reaches(floor: Floor, cases: float, expected: float, total: float) -> bool:
    risk = floor.risk * (1 - 1e-12)
    if risk and floor.against_rest:
        return cases >= floor.cases and cases * (total - expected) >= risk * expected * (total - cases)
    return cases >= floor.cases and cases >= risk * expected


@inlined
def lags_of(windows: Windows, sweep: int) -> tuple[int, int]:
    """The first lag that a sweep reads, and how many."""
    duration = windows.sweeps[sweep, 0]
    return (0, duration) if windows.stepwise else (duration - 1, 1)


@inlined
def clear(tallies: Floats, row: int) -> None:
    for part in range(tallies.shape[1]):
        tallies[row, part, OBSERVED] = tallies[row, part, EXPECTED] = tallies[row, part, CASES] = 0.0


@inlined
def add_region(windows: Windows, sweep: int, lane: int, region: int, tallies: Floats, row: int) -> None:
    first, lags = lags_of(windows, sweep)
    part = 0
    for stream in range(len(windows.expected)):
        for lag in range(first, first + lags):
            tallies[row, part, OBSERVED] += windows.observed[stream, lag, region, lane]
            tallies[row, part, EXPECTED] += windows.expected[stream, lag, region]
            tallies[row, part, CASES] += windows.cases[stream, lag, region, lane]
            part += 1


@inlined
def add_tally(source: Floats, row: int, target: Floats, target_row: int) -> None:
    for part in range(source.shape[1]):
        for column in range(3):
            target[target_row, part, column] += source[row, part, column]


@inlined
def score_of(windows: Windows, stream: int, observed: float, expected: float) -> float:
    return call_score(
        windows.score, observed, expected, windows.constants[stream, 0], windows.constants[stream, 1]
    )


@inlined
def _step_method(
    windows: Windows, stream: int, lags: int, sign: int, tallies: Floats, row: int
) -> tuple[float, int]:
    """Neill et al. (2005), 3.4: the score under the best risks that never fall, and the periods they raise.

    From the present backwards, a period whose ratio is no lower than that of the step after it joins that step.
    """
    steps, count = windows.steps, 0
    for lag in range(lags):
        observed, expected = (
            tallies[row, stream * lags + lag, OBSERVED],
            tallies[row, stream * lags + lag, EXPECTED],
        )
        if expected > 0:
            while count > 0 and sign * (observed * steps[count - 1, 1] - steps[count - 1, 0] * expected) >= 0:
                count -= 1
                observed += steps[count, 0]
                expected += steps[count, 1]
            steps[count, 0], steps[count, 1], steps[count, 2] = observed, expected, lag + 1
            count += 1
    score, duration = 0.0, 0
    for step in range(count):
        if sign * (steps[step, 0] - steps[step, 1]) <= 1e-12 * steps[step, 1]:
            break
        score += score_of(windows, stream, steps[step, 0], steps[step, 1])
        duration = int(steps[step, 2])
    return score, duration


@inlined
def judge(windows: Windows, sweep: int, tallies: Floats, row: int) -> tuple[float, int, bool]:
    """A tally's exact score, the duration of its window, and whether that may be a cluster."""
    duration, sign = windows.sweeps[sweep, 0], windows.sweeps[sweep, 1]
    score = cases = usual = 0.0
    if windows.stepwise:
        lags, duration = duration, 0
        for stream in range(len(windows.expected)):
            evidence, raised = _step_method(windows, stream, lags, sign, tallies, row)
            score += evidence
            duration = max(duration, raised)
            for lag in range(raised):
                cases += tallies[row, stream * lags + lag, CASES]
                usual += tallies[row, stream * lags + lag, EXPECTED]
        # The regions passed the restriction for this sweep's duration only.
        if duration < (lags if windows.restricted else windows.min_duration):
            return score, duration, False
    else:
        for stream in range(len(windows.expected)):
            observed, expected = tallies[row, stream, OBSERVED], tallies[row, stream, EXPECTED]
            agrees = sign * (observed - expected) > 0
            if agrees or windows.adjusted:
                evidence = score_of(windows, stream, observed, expected)
                score += evidence if agrees else -evidence
                cases += tallies[row, stream, CASES]
                usual += expected
    return score, duration, sign < 0 or reaches(windows.floor, cases, usual, windows.constants[0, 0])


@inlined
def bar(best: Best, lane: int) -> float:
    """A window that scores no more than this can neither beat nor tie the best."""
    return max(best.score[lane] - 2 * TIE * max(1.0, best.score[lane]), TIE / 2)


@inlined
def offer(best: Best, lane: int, score: float, size: int, duration: int, sign: int) -> bool:
    """Keep the window if it is the best so far. Ties go to fewer regions, then to fewer periods."""
    lead, tie = score - best.score[lane], TIE * max(1.0, best.score[lane])
    smaller = size < best.size[lane] or (size == best.size[lane] and duration < best.duration[lane])
    if lead > tie or (lead >= -tie and smaller and score > TIE):
        best.score[lane], best.size[lane], best.duration[lane], best.sign[lane] = score, size, duration, sign
        return True
    return False


@compiled
def score_each(windows: Windows, sizes: Ints, tallies: Floats, best: Best) -> None:
    """The best window where each "region" is a whole zone of that size. Its number goes to `regions[0]`."""
    for sweep in range(len(windows.sweeps)):
        for zone in range(len(sizes)):
            for lane in range(len(best.score)):
                clear(tallies, lane)
                add_region(windows, sweep, lane, zone, tallies, lane)
                score, duration, valid = judge(windows, sweep, tallies, lane)
                if valid and offer(best, lane, score, sizes[zone], duration, windows.sweeps[sweep, 1]):
                    best.regions[0] = zone
