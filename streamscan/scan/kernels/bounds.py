"""The bounds of a flexible search, behind one face.

A bound gives each region a weight in each lane. A zone that beats the bar has, in some lane of some *page*,
weights that add up to more than that lane's intercept. There are three kinds:

- `chords`, for a score of one part;
- `risk_boxes`, for a sum of a few Poisson deviances;
- own scores, for any other: a zone scores at most the sum of the own scores of the pieces it is cut into.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.compiled import ZERO, inlined
from streamscan.scan.kernels.chords import (
    FLATTEST,
    INTERCEPTS,
    SLOPES,
    STEEPEST,
    UNBOUNDED,
    Chords,
    table_for,
)
from streamscan.scan.kernels.lanes import Lanes, Singles, above, fill, lane_rows, larger, load, scratch, store
from streamscan.scan.kernels.masks import highest
from streamscan.scan.kernels.risk_boxes import RiskBoxes, box_effects, box_weights
from streamscan.scan.kernels.screen import ROUNDING
from streamscan.scan.kernels.windows import (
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

CHORDS, BOXES, OWN_SCORES = range(3)
ALL_LANES = (1 << 32) - 1


class Bounds(NamedTuple):
    """What is known of one data set in one sweep."""

    neighbourhoods: RegionLists
    chords: Chords
    boxes: RiskBoxes
    values: Singles
    """[regions, parts, 2]: excess, rounded up, and expected. A region that is not allowed has no excess to give."""
    own: Floats
    """[regions, 2]: own score, and largest risk as `risk_boxes` measures it."""
    has_cases: Bools
    largest: Floats
    """[streams]: no zone holds more, counting the greater of observed and expected in each region."""
    tally: Floats
    weights: Singles
    """[number]: for the regions of the centre being searched."""
    effects: Ints
    """[number, 2]: bits for the lanes in which the region can only help the best zone, and only harm it."""

    @classmethod
    def allocate(cls, windows: Windows, neighbourhoods: RegionLists, parts: int) -> Bounds:
        streams, _, regions = windows.expected.shape
        slack = (neighbourhoods.longest + parts + 8) * ROUNDING
        return cls(
            neighbourhoods,
            Chords.allocate(windows, neighbourhoods, parts, slack),
            RiskBoxes.allocate(windows, neighbourhoods, parts, slack),
            scratch((regions, parts, 2), dtype=np.float32),
            scratch((regions, 2)),
            scratch(regions, dtype=np.bool_),
            scratch(streams),
            scratch((1, parts, 3)),
            lane_rows(neighbourhoods.longest),
            scratch((neighbourhoods.longest, 2), dtype=np.int64),
        )


class Plan(NamedTuple):
    """Which bound a search uses, and what it may assume of the score."""

    kind: int
    allowance: float
    """The Poisson deviances add up to at least this part of the score."""
    dilutes: bool
    """A region with no own score can only harm a zone."""


@inlined
def prepare(windows: Windows, sweep: int, lane: int, bounds: Bounds) -> Plan:
    streams, _, regions = windows.expected.shape
    first, lags = lags_of(windows, sweep)
    sign, slack = windows.sweeps[sweep, 1], bounds.chords.slack
    for part in range(streams * lags):
        stream, lag = part // lags, first + part % lags
        for region in range(regions):
            expected = windows.expected[stream, lag, region]
            excess = sign * (windows.observed[stream, lag, region, lane] - expected)
            allowed = windows.allowed[sweep, region, lane]
            bounds.values[region, part, 0] = excess + slack * abs(excess) if allowed else -UNBOUNDED
            bounds.values[region, part, 1] = expected if allowed else 0.0
            earlier = part > 0 and bounds.has_cases[region]
            bounds.has_cases[region] = earlier | (windows.cases[stream, lag, region, lane] > 0)
    for part in range(streams * lags, bounds.values.shape[1]):  # periods before a restricted stepwise window
        for region in range(regions):
            bounds.values[region, part, 0] = bounds.values[region, part, 1] = 0.0
    if bounds.values.shape[1] == 1:
        return Plan(CHORDS, 1.0, True)

    (starts, members), dilutes, allowance = bounds.neighbourhoods, not windows.adjusted, 1.0
    for stream in range(streams if windows.conditional else 0):
        largest = 0.0
        for centre in range(regions):
            held = 0.0
            for at in range(starts[centre], starts[centre + 1]):
                held += max(
                    windows.observed[stream, first, members[at], lane],
                    windows.expected[stream, first, members[at]],
                )
            largest = max(largest, held)
        bounds.largest[stream] = largest
        dilutes &= largest <= windows.constants[stream, 2]
        if largest > 0:
            allowance = min(allowance, 1 - largest / windows.constants[stream, 3])
    row = ZERO
    for region in range(regions):
        clear(bounds.tally, row)
        if windows.allowed[sweep, region, lane]:
            add_region(windows, sweep, lane, region, bounds.tally, row)
        risk = 0.0
        for part in range(streams * lags):
            observed, expected = bounds.tally[row, part, OBSERVED], bounds.tally[row, part, EXPECTED]
            if sign * (observed - expected) > 0:
                risk = max(risk, abs(math.sqrt(observed / expected) - 1) * bounds.boxes.scales[part // lags])
        bounds.own[region, 0] = own_score(windows, sweep, bounds.tally, row, bounds) if risk > 0 else 0.0
        bounds.own[region, 1] = risk * (1 + slack)
    return Plan(BOXES if len(bounds.boxes.floors) and allowance > 0.6 else OWN_SCORES, allowance, dilutes)


@inlined
def own_score(windows: Windows, sweep: int, tallies: Floats, row: int, bounds: Bounds) -> float:
    """A piece's part of a bound on any zone that holds it, rounded up.

    A convex score with F(0) = 0 has F(sum of z) <= sum of a F(z / a) for weights a that add up to at most 1.
    An expectation-based score is proportional to its arguments, so there the term is just the score.
    """
    if windows.stepwise:
        return judge(windows, sweep, tallies, row)[0] * (1 + bounds.chords.slack)
    own = 0.0
    for stream in range(len(windows.expected)):
        observed, expected = tallies[row, stream, OBSERVED], tallies[row, stream, EXPECTED]
        if windows.sweeps[sweep, 1] * (observed - expected) > 0:
            weight = max(observed, expected) / bounds.largest[stream] if windows.conditional else 1.0
            own += weight * score_of(windows, stream, observed / weight, expected / weight)
    return min(own * (1 + bounds.chords.slack), UNBOUNDED)


@inlined
def pages_around(
    windows: Windows, sweep: int, centre: int, bar: float, plan: Plan, bounds: Bounds
) -> tuple[int, int]:
    """The range of pages in which a zone of this centre might beat the bar."""
    if plan.kind == CHORDS:
        return 0, 1
    (starts, members), own, risk = bounds.neighbourhoods, 0.0, 0.0
    for at in range(np.uint64(starts[centre]), np.uint64(starts[centre + 1])):
        region = np.uint32(members[at])
        own, risk = own + bounds.own[region, 0], max(risk, bounds.own[region, 1])
    if own <= bar or plan.kind == OWN_SCORES:
        return 0, int(own > bar)
    boxes, pages, first, end = bounds.boxes, len(bounds.boxes.floors), 0, 0
    step = 1 << highest(pages)
    while step:  # two binary searches
        first += step * (first + step <= pages and boxes.caps[first + step - 1] <= bar * plan.allowance)
        end += step * (end + step <= pages and boxes.floors[end + step - 1] <= risk)
        step >>= 1
    offset = pages * (windows.sweeps[sweep, 1] != windows.sweeps[0, 1])
    return offset + first, offset + end


@inlined
def intercepts(page: int, table: int, bar: float, plan: Plan, bounds: Bounds) -> Lanes:
    """`table` is that of the chords, from `chord_table`."""
    if plan.kind == CHORDS:
        return load(bounds.chords.tables, 4 * table + INTERCEPTS)
    if plan.kind == BOXES:
        return load(bounds.boxes.unused, page) + bar * (plan.allowance - bounds.chords.slack)
    return fill(bar * (1 - bounds.chords.slack))


@inlined
def chord_table(windows: Windows, sweep: int, bar: float, plan: Plan, bounds: Bounds) -> int:
    return table_for(windows, sweep, bar, bounds.chords) if plan.kind == CHORDS else 0


@inlined
def _weights(page: int, table: int, region: int, plan: Plan, bounds: Bounds) -> Lanes:
    if plan.kind == CHORDS:
        slopes = load(bounds.chords.tables, 4 * table + SLOPES)
        return bounds.values[region, 0, 0] - slopes * bounds.values[region, 0, 1]
    if plan.kind == BOXES:
        return box_weights(bounds.boxes, page, bounds.values, region)
    return fill(bounds.own[region, 0])


@inlined
def reach_of(page: int, table: int, centre: int, plan: Plan, bounds: Bounds) -> Lanes:
    """The most that a zone of this centre can weigh, connected or not."""
    starts, members = bounds.neighbourhoods
    reach = _weights(page, table, centre, plan, bounds)
    others = range(np.uint64(starts[centre] + 1), np.uint64(starts[centre + 1]))
    if plan.kind == CHORDS:  # the hottest loop of a quiet day, so it is kept clear of the other kinds
        slopes = load(bounds.chords.tables, 4 * table + SLOPES)
        for at in others:
            region = np.uint32(members[at])
            reach = reach + larger(bounds.values[region, 0, 0] - slopes * bounds.values[region, 0, 1], 0.0)
        return reach
    for at in others:
        reach = reach + larger(_weights(page, table, ZERO + members[at], plan, bounds), 0.0)
    return reach


@inlined
def weigh(
    windows: Windows,
    page: int,
    table: int,
    regions: Ints,
    count: int,
    careful: bool,
    plan: Plan,
    bounds: Bounds,
) -> None:
    """Set the weights and effects of a centre's regions. If `careful`, no effect may cost a zone its cases."""
    share = 0.0
    for number in range(count):
        share += windows.shares[regions[number]]
    for number in range(count):
        region, helps, harms = regions[number], 0, 0
        store(bounds.weights, number, _weights(page, table, region, plan, bounds))
        if plan.kind == CHORDS:
            excess, expected = bounds.values[region, 0, 0], bounds.values[region, 0, 1]
            helps = above(excess, load(bounds.chords.tables, 4 * table + STEEPEST) * expected)
            harms = ALL_LANES ^ above(excess, load(bounds.chords.tables, 4 * table + FLATTEST) * expected)
        elif plan.dilutes and bounds.own[region, 0] == 0:
            harms = ALL_LANES
        elif plan.kind == BOXES and not (windows.conditional or windows.adjusted or careful):
            helps, harms = box_effects(bounds.boxes, page, bounds.values, region, bounds.chords.slack)
        bounds.effects[number, 0] = helps if share <= 1 else 0
        bounds.effects[number, 1] = 0 if careful and bounds.has_cases[region] else harms
