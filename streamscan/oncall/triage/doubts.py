"""Is it real? Three things besides an outbreak that can make most of a cluster's excess."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammainc

from streamscan.base import words
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.messages import Alarm
from streamscan.oncall.triage.summary import BATCH_SECONDS, CaseSummary, Heard, LargestDelivery, OtherVisits

_MOST = 0.5
"""Of the excess."""
_JUMP, _BY_CHANCE = 1.5, 0.001
_ENOUGH_ELSEWHERE = 30
_FEWEST_DELIVERIES = 3
_SMALLEST_BATCH, _SMALLEST_BATCH_SHARE = 5, 0.3


class Doubt(NamedTuple):
    """A reason to look twice. Its text holds no count, so it needs no masking."""

    kind: Literal["facility", "batch", "repeat_visits"]
    text: str


def doubts(summary: CaseSummary, alarm: Alarm, calendar: Calendar) -> Iterator[Doubt]:
    cases = sum(each.cases for each in summary.groups["facility"] if not each.is_usual)
    if alarm.direction != "high" or (enough := _MOST * (cases - alarm.expected)) <= 0:
        return
    periods_before = calendar.period_of(alarm.start) - summary.first_usual
    if periods_before > 0 and (doubt := _facility(summary, alarm, enough, periods_before)):
        yield doubt
    if batch := _unusual_batch(summary, enough, cases):
        at = max(batch, key=lambda each: each.visits).at
        yield Doubt(
            "batch",
            f"Most of the excess arrived at once, in one batch at {calendar.local(at):%H:%M on %Y-%m-%d}. "
            "Ask whether visits were sent again under new ids, or under the wrong date.",
        )
    if summary.repeats > enough:
        yield Doubt(
            "repeat_visits",
            "Most of the excess is from a few patients who came repeatedly, each three times or more.",
        )


def _facility(summary: CaseSummary, alarm: Alarm, enough: float, periods_before: int) -> Doubt | None:
    """An outbreak also raises a facility's total, so it is the facility's other visits that must have jumped."""
    observed, usual = Counter[str](), Counter[str]()
    for each in summary.groups["facility"]:
        (usual if each.is_usual else observed)[each.name] += each.cases
    per_usual_case = alarm.expected / max(usual.total(), 1)
    excess, facility = max((cases - per_usual_case * usual[name], name) for name, cases in observed.items())
    if excess <= enough:
        return None

    def now_and_usually(visits: Sequence[OtherVisits]) -> tuple[int, float]:
        before = sum(each.cases for each in visits if each.is_usual)
        return sum(each.cases for each in visits) - before, before * alarm.duration / periods_before

    others = _other_visits(summary.others, facility)
    visits, expected = now_and_usually([each for each in others if each.facility == facility])
    elsewhere, usual_elsewhere = now_and_usually([each for each in others if each.facility != facility])
    # A busy day is busy everywhere, and an open one is short everywhere.
    if usual_elsewhere >= _ENOUGH_ELSEWHERE:
        level = elsewhere / usual_elsewhere
        expected *= level if alarm.provisional else max(1, level)
    if not expected or visits < _JUMP * expected or gammainc(visits, expected) > _BY_CHANCE:
        return None
    return Doubt(
        "facility",
        f"Most of the excess is from {facility or 'one feed'}, whose whole volume jumped: its other visits "
        f"are {words.number(visits / expected)} times the usual. Ask whether its reporting has changed.",
    )


def _other_visits(others: Sequence[OtherVisits], facility: str) -> list[OtherVisits]:
    """The furthest from the cluster that this facility has. One outbreak may raise two streams, or spill over."""
    choices = (
        [each for each in others if each.in_other_streams and each.in_other_regions],
        [each for each in others if each.in_other_regions],
        [each for each in others if each.in_other_streams],
    )
    return next((choice for choice in choices if any(each.facility == facility for each in choice)), [])


def _unusual_batch(summary: CaseSummary, enough: float, of_cases: int) -> list[Heard]:
    """The most visits that were first heard of within two minutes, if those are most of the excess."""
    if not (heard := sorted(summary.heard)):
        return []
    times, running = np.array([each.at for each in heard]), np.cumsum([0, *(each.visits for each in heard)])
    ends = np.searchsorted(times, times + BATCH_SECONDS, "right")
    start = int((running[ends] - running[:-1]).argmax())
    batch = heard[start : ends[start]]
    cases, visits = sum(each.cases for each in batch), sum(each.visits for each in batch)
    is_large = cases > enough and cases >= _SMALLEST_BATCH_SHARE * of_cases and visits >= _SMALLEST_BATCH
    return batch if is_large and not _send_batches(summary, {each.facility for each in batch}) else []


def _send_batches(summary: CaseSummary, facilities: Collection[str]) -> bool:
    """Whether, in most earlier periods, much of these facilities' visits came at once, as in a nightly file."""
    by_period: dict[int, list[LargestDelivery]] = defaultdict(list)
    for each in sorted(summary.deliveries, key=lambda each: (each.period, each.at)):
        if each.facility in facilities:
            by_period[each.period].append(each)
    shares = {}
    for deliveries in by_period.values():
        if (visits := sum(each.of_visits for each in deliveries)) >= _SMALLEST_BATCH:
            at = max(deliveries, key=lambda each: each.visits).at
            together = sum(each.visits for each in deliveries if abs(each.at - at) <= BATCH_SECONDS)
            # By the hour of arrival, so that the last days of a history that was loaded at once are one delivery.
            shares[at // 3600] = together / visits
    return len(shares) >= _FEWEST_DELIVERIES and median(shares.values()) >= _SMALLEST_BATCH_SHARE
