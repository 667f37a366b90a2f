"""What each region adds to the bound of a flexible search: excess - slope * size.

With one part to the score, these are the region's excess and expectation, set against `chords`. With several,
the "excess" is its own score and the size is 0: a zone scores at most the sum of the own scores of any pieces
that it is cut into.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.arrays import Bools, Floats
from streamscan.compiled import inlined
from streamscan.scan.kernels.chords import UNBOUNDED, Chords
from streamscan.scan.kernels.lanes import Singles
from streamscan.scan.kernels.screen import BARRED
from streamscan.scan.kernels.windows import (
    CASES,
    EXPECTED,
    OBSERVED,
    Windows,
    add_region,
    clear,
    judge,
    lags_of,
    score_of,
)
from streamscan.scan.zones import RegionLists

EXCESS, SIZE = range(2)


class Terms(NamedTuple):
    """The terms of one data set in one sweep."""

    values: Singles
    """[regions, 2]"""
    has_cases: Bools
    largest: Floats
    """[streams]: no zone holds more, counting the greater of observed and expected in each region."""
    tally: Floats
    slack: float

    @classmethod
    def allocate(cls, windows: Windows, parts: int, slack: float) -> Terms:
        streams, _, regions = windows.expected.shape
        values, has_cases = np.zeros((regions, 2), dtype=np.float32), np.zeros(regions, dtype=np.bool_)
        return cls(values, has_cases, np.zeros(streams), np.zeros((1, parts, 3)), slack)


@inlined
def set_terms(windows: Windows, sweep: int, lane: int, neighbourhoods: RegionLists, terms: Terms) -> bool:
    """Returns whether a region whose term is never positive can only harm a zone."""
    streams, _, regions = windows.expected.shape
    lag, lags = lags_of(windows, sweep)
    if terms.tally.shape[1] == 1:
        for region in range(regions):
            expected = windows.expected[0, lag, region]
            excess = windows.sweeps[sweep, 1] * (windows.observed[0, lag, region, lane] - expected)
            excess += terms.slack * abs(excess)
            terms.values[region, EXCESS] = excess if windows.allowed[sweep, region, lane] else 2 * BARRED
            terms.values[region, SIZE] = expected
            terms.has_cases[region] = windows.cases[0, lag, region, lane] > 0
        return True

    dilutes = not windows.adjusted
    for stream in range(streams if windows.conditional else 0):
        terms.largest[stream] = 0.0
        for centre in range(regions):
            held = 0.0
            for at in range(neighbourhoods.starts[centre], neighbourhoods.starts[centre + 1]):
                member = neighbourhoods.members[at]
                held += max(
                    windows.observed[stream, lag, member, lane], windows.expected[stream, lag, member]
                )
            terms.largest[stream] = max(terms.largest[stream], held)
        dilutes &= terms.largest[stream] <= windows.constants[stream, 2]
    row = np.int64(0)
    for region in range(regions):
        clear(terms.tally, row)
        add_region(windows, sweep, lane, region, terms.tally, row)
        own = own_score(windows, sweep, terms.tally, row, terms)
        terms.values[region, EXCESS] = own if windows.allowed[sweep, region, lane] else 2 * BARRED
        terms.has_cases[region] = False
        for part in range(streams * lags):
            terms.has_cases[region] |= terms.tally[row, part, CASES] > 0
    return dilutes


@inlined
def own_score(windows: Windows, sweep: int, tallies: Floats, row: int, terms: Terms) -> float:
    """A piece's part of a bound on any zone that holds it, rounded up.

    A convex score with F(0) = 0 has F(sum of z) <= sum of a F(z / a) for weights a that add up to at most 1.
    An expectation-based score is proportional to its arguments, so there the term is just the score.
    """
    if windows.stepwise:
        return judge(windows, sweep, tallies, row)[0] * (1 + terms.slack)
    own = 0.0
    for stream in range(len(windows.expected)):
        observed, expected = tallies[row, stream, OBSERVED], tallies[row, stream, EXPECTED]
        if windows.sweeps[sweep, 1] * (observed - expected) > 0:
            weight = max(observed, expected) / terms.largest[stream] if windows.conditional else 1.0
            own += weight * score_of(windows, stream, observed / weight, expected / weight)
    return min(own * (1 + terms.slack), UNBOUNDED)


@inlined
def zone_term(
    windows: Windows, sweep: int, tallies: Floats, row: int, own: float, chords: Chords
) -> tuple[float, float]:
    """The excess and size of a whole zone."""
    if not chords.linear:
        return own, 0.0
    excess = windows.sweeps[sweep, 1] * (tallies[row, 0, OBSERVED] - tallies[row, 0, EXPECTED])
    return excess + chords.slack * abs(excess), tallies[row, 0, EXPECTED]
