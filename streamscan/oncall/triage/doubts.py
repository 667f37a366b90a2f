"""Is it real? Three things besides an outbreak that can make most of a cluster's excess."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammainc

from streamscan.base import words
from streamscan.base.arrays import Ints
from streamscan.cases.owners import people
from streamscan.oncall.triage.cluster_visits import ClusterVisits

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


def doubts(cluster: ClusterVisits) -> Iterator[Doubt]:
    excess = cluster.total(cluster.cases) - cluster.alarm.expected
    if cluster.alarm.direction == "high" and excess > 0:
        for check in (_facility, _batch, _repeat_visits):
            if doubt := check(cluster, _MOST * excess):
                yield doubt


def _facility(cluster: ClusterVisits, enough: float) -> Doubt | None:
    """An outbreak also raises a facility's total, so it is the facility's other visits that must have jumped."""
    names = cluster.ledger.visits.facility.values
    observed, usual = (
        np.bincount(cluster.facility(rows), cluster.count(rows), len(names))
        for rows in (cluster.cases, cluster.usual)
    )
    excess = observed - cluster.alarm.expected * usual / max(usual.sum(), 1)
    if excess[facility := int(excess.argmax())] <= enough or not cluster.before:
        return None

    others = _other_visits(cluster, facility)
    is_its_own = cluster.facility(others) == facility
    visits, expected = _now_and_usually(cluster, others[is_its_own])
    elsewhere, usual_elsewhere = _now_and_usually(cluster, others[~is_its_own])
    if (
        usual_elsewhere >= _ENOUGH_ELSEWHERE
    ):  # A busy day is busy everywhere, and an open one is short everywhere.
        level = elsewhere / usual_elsewhere
        expected *= level if cluster.alarm.provisional else max(1, level)
    if not expected or visits < _JUMP * expected or gammainc(visits, expected) > _BY_CHANCE:
        return None
    return Doubt(
        "facility",
        f"Most of the excess is from {names[facility] or 'one feed'}, whose whole volume jumped: its other visits "
        f"are {words.number(visits / expected)} times the usual. Ask whether its reporting has changed.",
    )


def _other_visits(cluster: ClusterVisits, facility: int) -> Ints:
    """The furthest from the cluster that this facility has. One outbreak may raise two streams, or spill over."""
    reading, rows = cluster.ledger.reading, cluster.everywhere
    in_other_streams = ~reading.selected(rows, cluster.selection)
    in_other_regions = ~np.isin(reading.region(rows), cluster.ledger.regions.positions(cluster.alarm.regions))
    choices = (
        rows[each] for each in (in_other_streams & in_other_regions, in_other_regions, in_other_streams)
    )
    return next((others for others in choices if facility in cluster.facility(others)), rows[:0])


def _now_and_usually(cluster: ClusterVisits, rows: Ints) -> tuple[int, float]:
    is_now = cluster.ledger.reading.period(rows) >= cluster.window.start
    return cluster.total(rows[is_now]), cluster.total(rows[~is_now]) * len(cluster.window) / len(
        cluster.before
    )


def _batch(cluster: ClusterVisits, enough: float) -> Doubt | None:
    batch = _largest_batch(cluster, cluster.cases)
    cases = cluster.total(batch)
    is_large = cases > enough and cases >= _SMALLEST_BATCH_SHARE * cluster.total(cluster.cases)
    if len(batch) < _SMALLEST_BATCH or not is_large or _sends_batches(cluster, cluster.facility(batch)):
        return None
    when = cluster.ledger.calendar.local(int(cluster.ledger.visits.first_heard(batch).min()))
    return Doubt(
        "batch",
        f"Most of the excess arrived at once, in one batch at {when:%H:%M on %Y-%m-%d}. Ask whether visits were "
        "sent again under new ids, or under the wrong date.",
    )


def _largest_batch(cluster: ClusterVisits, rows: Ints) -> Ints:
    """The most of these rows that were first heard of within two minutes."""
    first_heard = cluster.ledger.visits.first_heard
    rows = rows[first_heard(rows) > 0]
    if not len(rows):
        return rows
    rows = rows[np.argsort(first_heard(rows), kind="stable")]
    heard = first_heard(rows)
    ends = np.searchsorted(heard, heard + _BATCH_SECONDS, "right")
    start = int((ends - np.arange(len(rows))).argmax())
    return rows[start : ends[start]]


def _sends_batches(cluster: ClusterVisits, facilities: Ints) -> bool:
    """Whether, in most earlier periods, much of these facilities' visits came at once, as in a nightly file."""
    ledger = cluster.ledger
    rows = cluster.everywhere[np.isin(cluster.facility(cluster.everywhere), facilities)]
    periods, heard, shares = ledger.reading.period(rows), ledger.visits.first_heard(rows), {}
    for period in cluster.before:
        is_live = (heard > 0) & (heard < ledger.calendar.start(period + 1) + _LIVE_DAYS * 86_400)
        if len(live := rows[(periods == period) & is_live]) >= _SMALLEST_BATCH:
            batch = _largest_batch(cluster, live)
            # By the hour of arrival, so that the last days of a history that was loaded at once are one delivery.
            shares[int(ledger.visits.first_heard(batch)[0]) // 3600] = len(batch) / len(live)
    return len(shares) >= _FEWEST_DELIVERIES and median(shares.values()) >= _SMALLEST_BATCH_SHARE


def _repeat_visits(cluster: ClusterVisits, enough: float) -> Doubt | None:
    visits = cluster.ledger.visits
    known = cluster.cases[visits.patient.cells[cluster.cases] != 0]
    _, times_seen = np.unique(people(visits, known), return_counts=True)
    if (times_seen[times_seen >= _OFTEN] - 1).sum() <= enough:
        return None
    return Doubt(
        "repeat_visits",
        "Most of the excess is from a few patients who came repeatedly, each three times or more.",
    )
