"""Gathers what a scan needs from the counts and the monitor's past."""

from __future__ import annotations

import numpy as np

from streamscan.alarms.feed_health import assess, feed_start, slots
from streamscan.arrays import Bools
from streamscan.cases.ledger import Ledger, Tally
from streamscan.engine.job import Job, needs_backfill
from streamscan.engine.records import Chain
from streamscan.engine.snapshot import Feeds, take_snapshot
from streamscan.monitors.monitor import BACKFILL, SCORE_MEMORY, Monitor

_ACCEPT_OUTAGE_AFTER = 28
"""Periods, unless the history is longer."""


def routine_job(
    ledger: Ledger, monitor: Monitor, chain: Chain, period: int, provisional: bool, feed_health: bool
) -> Job:
    settings = monitor.settings
    scores = {at: score for at, score in chain.scores.items() if period - SCORE_MEMORY <= at < period}
    oldest = period - monitor.lookback + 1
    began, feeds = _began(ledger, monitor, period), None
    if feed_health and (start := max(began, oldest)) <= period:
        if not chain.scanned_before(start + 1) and (visits := ledger.counts(Tally(), start, period)):
            jump = start + feed_start(visits[()])
            began = start = start if chain.scanned_before(jump) else jump
        names, volumes = ledger.volumes(start, period)
        slot = slots(monitor.calendar, start, period - start + 1)
        health = assess(volumes, slot, max(settings.history, _ACCEPT_OUTAGE_AFTER), provisional)
        feeds = Feeds(names, start, volumes, health)
    began = _stream_start(ledger, monitor, chain, max(began, oldest), period) or began
    if provisional and not chain.scanned_before(period) and not _has_history(ledger, monitor, began, period):
        began = period + 1
    first = min(period, max(began, oldest if needs_backfill(monitor, scores) else oldest + BACKFILL))
    snapshot = take_snapshot(
        ledger, settings, first, period, began, _alarmed(monitor, chain, first, period), feeds
    )
    confirmed = [track for track in chain.tracks if not track.provisional]
    known = monitor.regions.positions(region for track in confirmed for region in track.last.cluster.regions)
    return Job(monitor, snapshot, period, settings.history, scores, provisional, known=frozenset(known))


def one_off_job(ledger: Ledger, monitor: Monitor, period: int) -> Job:
    """The cases are taken as they are. Without a learned baseline or a `history`, the study is all of them."""
    settings, began = monitor.settings, _began(ledger, monitor, period)
    whole = not settings.learned and "history" not in settings.model_fields_set
    history = max(period - began, 0) if whole else settings.history
    first = min(period, max(began, period - history - settings.max_duration - BACKFILL + 1))
    none = np.zeros((period - first + 1, len(monitor.regions)), np.bool_)
    return Job(
        monitor,
        take_snapshot(ledger, settings, first, period, began, none, None),
        period,
        history,
        {},
        False,
        True,
    )


def _began(ledger: Ledger, monitor: Monitor, period: int) -> int:
    """Given expected counts say from when cases were looked for, which may be before the first was found."""
    if ledger.visits.earliest is None:
        return period + 1
    began = monitor.calendar.period_at(ledger.visits.earliest)
    if monitor.settings.baseline == "given" and (table := monitor.denominators.expected) and len(table.time):
        expected_from = monitor.calendar.period_at(int(table.time.min()))
        if expected_from <= period:
            return max(began, expected_from) if monitor.settings.conditional else expected_from
    return began


def _has_history(ledger: Ledger, monitor: Monitor, began: int, period: int) -> bool:
    """Whether history has been loaded. Part of a first day is too little to tell it from a few late reports."""
    first = min(max(began, period - monitor.span), period - 1)
    counts = ledger.counts(Tally(), first, period - 1)
    return bool(counts) and counts[()].any(axis=1).mean() > 0.5


def _stream_start(ledger: Ledger, monitor: Monitor, chain: Chain, first: int, period: int) -> int | None:
    """Where the history of a monitor starts whose streams seem to be as new as it is.

    A new stream rule applies to later messages only, so the zeros before it say nothing. Updates of earlier
    visits still put a few cases into the last periods before it.
    """
    selection, started = monitor.settings.selection, chain.records[0][0] if chain.records else period
    last = started - monitor.min_history
    if selection is None or monitor.settings.baseline == "given" or last < first:
        return None
    return None if ledger.counts(Tally(selection), first, last) else started + 1


def _alarmed(monitor: Monitor, chain: Chain, first: int, last: int) -> Bools:
    alarmed = np.zeros((last - first + 1, len(monitor.regions)), np.bool_)
    for cluster in chain.sightings(first):
        start, end = (monitor.calendar.period_of(label) - first for label in (cluster.start, cluster.end))
        if end + first < last and cluster.direction == "high":
            alarmed[max(start, 0) : end + 1, monitor.regions.positions(cluster.regions)] = True
    return alarmed
