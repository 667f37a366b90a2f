"""Follows the visits of each source, period by period, and finds where they stop abruptly."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.compiled import compiled, helper
from streamscan.engine.coverage.evidence import BACKLOG_RISE, EVIDENCE, LOW_SHARE

_SETTLED = 3
"""Healthy periods before a source has a usual level."""
_STEADY = 0.4
"""A source can fall silent only if it has had visits in this share of its healthy periods."""
_ESTABLISHED = 14
"""Periods with visits. After fewer, a long silence is the end of an outbreak, and not a source that has left."""
_ABRUPT = 2
"""Periods."""
_DOUBTFUL_VISITS = 3.0
_FALL = 0.75
"""Twice in a row, a fall to this share of the period before is a taper."""
_STEP = 0.5
"""An outage begins with a fall to less than this share of the period before."""
_WAVE_PERIODS = 6
"""How far back from a taper its wave's height is looked for."""
_EBB, _EBB_VISITS = 0.1, 30
"""A source that has tapered to this share of its wave, and under this many visits, may well go on to none."""
_TINY = 1e-9


class State(IntEnum):
    """How a source reported in one period."""

    OK = 0
    SILENT = 1
    LOW = 2
    BACKLOG = 3
    ABSENT = 4
    """Before it joined."""
    DOUBTFUL = 5
    """Silent or low, but no more than chance allows."""
    LIKELY_OUT = 6
    """Silent or low beyond chance, so that scans allow for it, but not yet enough to tell anyone."""
    IRREGULAR = 7
    """Out of step with the others on a holiday, or as the clocks go back. Scans take its visits as they are."""


class OutageRules(NamedTuple):
    """What holds for all sources of one kind."""

    evidence: float
    """The log likelihood ratio that proves an outage, where visits vary as Poisson's law says."""
    accept_after: int
    """An outage of this many periods becomes the source's new level."""
    fading: float
    """The weight that the usual level keeps from one period to the next."""
    last_is_open: bool


class Stretch(NamedTuple):
    """Some periods of one source. Its level is `visits` over `weight`."""

    periods: int
    visits: float
    weight: float


class Sources(NamedTuple):
    """What the sources sent. The arrays are [sources, periods] or [sources]."""

    visits: Ints
    weight: Floats
    """A source usually sends its level times this."""
    lulls: Bools
    """Where a source itself said that it had few cases or none, and is believed."""
    joined: Ints
    """Its first period."""
    dispersion: Floats
    """Its variance over mean."""


@compiled
def follow_sources(sources: Sources, rules: OutageRules, states: Ints, usual: Floats) -> None:
    """Fill `states` and `usual` [sources, periods], judging each period by those before it."""
    for i in range(len(states)):
        states[i, : sources.joined[i]] = State.ABSENT.value
        _follow(sources, i, rules, states[i], usual[i])


@helper
def _follow(sources: Sources, i: int, rules: OutageRules, states: Ints, usual: Floats) -> None:
    visits, weight, dispersion = sources.visits[i], sources.weight[i], sources.dispersion[i]
    nothing = Stretch(0, 0.0, 0.0)
    healthy = nothing  # the periods that give the usual level, fading
    low_run = nothing  # the low periods just past
    wave = 0  # the most visits that it has tapered off from
    judged = 0  # the periods so far that were no outage
    active = 0  # those of them with visits
    lowest = math.inf  # of its established levels
    evidence = 0.0  # that the low periods are an outage
    has_left = False
    for t in range(sources.joined[i], len(visits)):
        sent = float(visits[t])
        if has_left and sent > 0:
            states[:t] = State.ABSENT.value
            healthy, lowest, has_left = nothing, math.inf, False
        level = healthy.visits / max(healthy.weight, _TINY)
        due = level * weight[t]
        usual[t] = due
        in_outage = evidence >= rules.evidence
        if healthy.periods >= _ESTABLISHED:
            lowest = min(lowest, level)

        if rules.last_is_open and t == len(visits) - 1:
            # It cannot be low while it fills, and after an outage it may yet turn out to be a backlog.
            if in_outage:
                states[t] = State.BACKLOG.value
            return

        if _was_falling(visits, weight, t):
            for earlier in range(max(t - _WAVE_PERIODS, 0), t):
                wave = max(wave, visits[earlier])
        is_low = healthy.periods >= _SETTLED and sent < LOW_SHARE * due
        is_low = is_low and active >= _STEADY * judged
        is_low = is_low and due >= min(_EBB * wave, _EBB_VISITS)
        if is_low and low_run.periods == 0 and _tapers(visits, weight, t, dispersion):
            healthy, low_run, is_low = nothing, nothing, False
        is_low = is_low or (low_run.periods > 0 and (sent == 0 or weight[t] == 0))
        if sources.lulls[i, t] and is_low:
            healthy, low_run, is_low, in_outage = nothing, nothing, False, False

        if not is_low:
            if in_outage and _is_backlog(sent, due, dispersion):
                states[t] = State.BACKLOG.value
            elif weight[t] > 0:
                # A surge counts in part, or the end of an outbreak would look like an outage.
                counted = min(sent, 2 * due + 3) if healthy.periods >= _SETTLED else sent
                healthy = _merged(_faded(healthy, rules.fading), Stretch(1, counted, weight[t]))
                judged += 1
                active += 1 if sent > 0 else 0
            # Low periods count only once they have ended as no outage, or an outage would lower its own yardstick.
            if not in_outage:
                healthy = _merged(healthy, low_run)
                judged += low_run.periods
            low_run, evidence = nothing, 0.0
            continue

        low_run = _merged(low_run, Stretch(1, sent, weight[t]))
        floor = min(lowest, level) if active >= _ESTABLISHED else math.inf
        evidence = max(evidence, _evidence(healthy, low_run, floor) / dispersion)
        in_outage = evidence >= rules.evidence
        began = t + 1 - low_run.periods
        if in_outage and low_run.periods >= rules.accept_after:
            states[began : t + 1] = State.OK.value
            has_left = low_run.visits == 0 and active >= _ESTABLISHED
            healthy, low_run, evidence = low_run, nothing, 0.0
        elif in_outage:
            for each in range(began, t + 1):
                states[each] = State.LOW.value if visits[each] else State.SILENT.value
        elif evidence >= EVIDENCE:
            states[began : t + 1] = State.LIKELY_OUT.value
        elif level * low_run.weight >= _DOUBTFUL_VISITS:
            states[began : t + 1] = State.DOUBTFUL.value


@helper
def _merged(one: Stretch, other: Stretch) -> Stretch:
    return Stretch(one.periods + other.periods, one.visits + other.visits, one.weight + other.weight)


@helper
def _faded(stretch: Stretch, fading: float) -> Stretch:
    return Stretch(stretch.periods, stretch.visits * fading, stretch.weight * fading)


@helper
def _surprise(sent: float, due: float) -> float:
    """The Poisson log likelihood ratio of `sent` against `due`, in either direction."""
    return sent * math.log(max(sent, _TINY) / max(due, _TINY)) - sent + due


@helper
def _difference(one: Stretch, other: Stretch) -> float:
    """The log likelihood ratio of a level for each stretch against one level for both."""
    level = (one.visits + other.visits) / max(one.weight + other.weight, _TINY)
    return _surprise(one.visits, level * one.weight) + _surprise(other.visits, level * other.weight)


@helper
def _evidence(healthy: Stretch, low_run: Stretch, floor: float) -> float:
    """That some low periods are an outage. `floor` is the source's lowest level, or infinite if it has none yet.

    A return to that is the end of an outbreak or a season, however long it lasts. Against the recent level only an
    abrupt fall counts, and then by half.
    """
    of_fall = _difference(healthy, low_run) if low_run.periods <= _ABRUPT else 0.0
    if floor == math.inf:
        return of_fall
    if low_run.visits >= floor * low_run.weight:
        return of_fall / 2
    return max(
        of_fall / 2, _difference(Stretch(healthy.periods, floor * healthy.weight, healthy.weight), low_run)
    )


@helper
def _is_backlog(sent: float, due: float, dispersion: float) -> bool:
    """Clearly more than usual."""
    return sent > BACKLOG_RISE * due and _surprise(sent, due) > EVIDENCE / 2 * dispersion


@helper
def _was_falling(visits: Ints, weight: Floats, t: int) -> bool:
    """Whether the three periods before `t` fell twice, and clearly."""
    if t < 3 or min(weight[t - 3], weight[t - 2], weight[t - 1]) <= 0:
        return False
    oldest = visits[t - 3] / weight[t - 3]
    middle = visits[t - 2] / weight[t - 2]
    latest = visits[t - 1] / weight[t - 1]
    twice = middle <= _FALL * oldest and latest <= _FALL * middle
    return twice and _surprise(float(visits[t - 1]), oldest * weight[t - 1]) > EVIDENCE / 2


@helper
def _tapers(visits: Ints, weight: Floats, t: int, dispersion: float) -> bool:
    """Whether `t` is only a small step down, or goes on with a clear fall."""
    if weight[t - 1] <= 0:
        return False
    as_before = visits[t - 1] / weight[t - 1] * weight[t]
    if visits[t] > _STEP * as_before:
        return True
    least = LOW_SHARE * as_before
    goes_on = visits[t] >= least or _surprise(float(visits[t]), least) < EVIDENCE * dispersion
    return goes_on and _was_falling(visits, weight, t)
