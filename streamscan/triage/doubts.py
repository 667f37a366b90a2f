"""Is it real? Three things besides an outbreak that can make most of a cluster's excess."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammainc

from streamscan import words
from streamscan.arrays import Ints
from streamscan.cases.episodes import people
from streamscan.triage.scene import Scene

_MOST = 0.5
"""Of the excess."""
_JUMP, _BY_CHANCE = 1.5, 0.001
_ENOUGH_ELSEWHERE = 30
_FEWEST_DELIVERIES = 3
_BATCH_SECONDS, _SMALLEST_BATCH, _SMALLEST_BATCH_SHARE = 120, 5, 0.3
_LIVE_DAYS = 2
"""A visit that came later than this after its period was loaded as history."""
_OFTEN = 3
"""Visits of one patient."""


class Doubt(NamedTuple):
    """A reason to look twice. Its text holds no count, so it needs no masking."""

    kind: Literal["facility", "batch", "repeat_visits"]
    text: str


def doubts(scene: Scene) -> Iterator[Doubt]:
    excess = scene.total(scene.cases) - scene.alarm.expected
    if scene.alarm.direction == "high" and excess > 0:
        for check in (_facility, _batch, _repeat_visits):
            if doubt := check(scene, _MOST * excess):
                yield doubt


def _facility(scene: Scene, enough: float) -> Doubt | None:
    """An outbreak also raises a facility's total, so it is the facility's other visits that must have jumped."""
    reading, names = scene.ledger.reading, scene.ledger.visits.facility.values
    observed, usual = (
        np.bincount(scene.facility(rows), reading.count(rows), len(names))
        for rows in (scene.cases, scene.usual)
    )
    excess = observed - scene.alarm.expected * usual / max(usual.sum(), 1)
    if excess[facility := int(excess.argmax())] <= enough or not scene.before:
        return None

    others = _other_visits(scene, facility)
    is_its_own = scene.facility(others) == facility
    visits, expected = _now_and_usually(scene, others[is_its_own])
    elsewhere, usual_elsewhere = _now_and_usually(scene, others[~is_its_own])
    if (
        usual_elsewhere >= _ENOUGH_ELSEWHERE
    ):  # A busy day is busy everywhere, and an open one is short everywhere.
        level = elsewhere / usual_elsewhere
        expected *= level if scene.alarm.provisional else max(1, level)
    if not expected or visits < _JUMP * expected or gammainc(visits, expected) > _BY_CHANCE:
        return None
    return Doubt(
        "facility",
        f"Most of the excess is from {names[facility] or 'one feed'}, whose whole volume jumped: its other visits "
        f"are {words.number(visits / expected)} times the usual. Ask whether its reporting has changed.",
    )


def _other_visits(scene: Scene, facility: int) -> Ints:
    """The furthest from the cluster that this facility has. One outbreak may raise two streams, or spill over."""
    reading, rows = scene.ledger.reading, scene.everywhere
    in_other_streams = ~reading.selected(rows, scene.selection)
    in_other_regions = ~np.isin(reading.region(rows), scene.ledger.regions.positions(scene.alarm.regions))
    choices = (
        rows[each] for each in (in_other_streams & in_other_regions, in_other_regions, in_other_streams)
    )
    return next((others for others in choices if facility in scene.facility(others)), rows[:0])


def _now_and_usually(scene: Scene, rows: Ints) -> tuple[int, float]:
    is_now = scene.ledger.reading.period(rows) >= scene.window.start
    return scene.total(rows[is_now]), scene.total(rows[~is_now]) * len(scene.window) / len(scene.before)


def _batch(scene: Scene, enough: float) -> Doubt | None:
    batch = _largest_batch(scene, scene.cases)
    cases = scene.total(batch)
    is_large = cases > enough and cases >= _SMALLEST_BATCH_SHARE * scene.total(scene.cases)
    if len(batch) < _SMALLEST_BATCH or not is_large or _sends_batches(scene, scene.facility(batch)):
        return None
    when = scene.ledger.calendar.local(int(scene.ledger.visits.first_heard(batch).min()))
    return Doubt(
        "batch",
        f"Most of the excess arrived at once, in one batch at {when:%H:%M on %Y-%m-%d}. Ask whether visits were "
        "sent again under new ids, or under the wrong date.",
    )


def _largest_batch(scene: Scene, rows: Ints) -> Ints:
    """The most of these rows that were first heard of within two minutes."""
    first_heard = scene.ledger.visits.first_heard
    rows = rows[first_heard(rows) > 0]
    if not len(rows):
        return rows
    rows = rows[np.argsort(first_heard(rows), kind="stable")]
    heard = first_heard(rows)
    ends = np.searchsorted(heard, heard + _BATCH_SECONDS, "right")
    start = int((ends - np.arange(len(rows))).argmax())
    return rows[start : ends[start]]


def _sends_batches(scene: Scene, facilities: Ints) -> bool:
    """Whether, in most earlier periods, much of these facilities' visits came at once, as in a nightly file."""
    ledger = scene.ledger
    rows = scene.everywhere[np.isin(scene.facility(scene.everywhere), facilities)]
    periods, heard, shares = ledger.reading.period(rows), ledger.visits.first_heard(rows), {}
    for period in scene.before:
        is_live = (heard > 0) & (heard < ledger.calendar.start(period + 1) + _LIVE_DAYS * 86_400)
        if len(live := rows[(periods == period) & is_live]) >= _SMALLEST_BATCH:
            batch = _largest_batch(scene, live)
            # By the hour of arrival, so that the last days of a history that was loaded at once are one delivery.
            shares[int(ledger.visits.first_heard(batch)[0]) // 3600] = len(batch) / len(live)
    return len(shares) >= _FEWEST_DELIVERIES and median(shares.values()) >= _SMALLEST_BATCH_SHARE


def _repeat_visits(scene: Scene, enough: float) -> Doubt | None:
    visits = scene.ledger.visits
    known = scene.cases[visits.patient.cells[scene.cases] != 0]
    _, times_seen = np.unique(people(visits, known), return_counts=True)
    if (times_seen[times_seen >= _OFTEN] - 1).sum() <= enough:
        return None
    return Doubt(
        "repeat_visits",
        "Most of the excess is from a few patients who came repeatedly, each three times or more.",
    )
