"""Writes a scan's result down as its record, with its alarms and notices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import OtherCluster, Pager
from streamscan.engine.alarms.tracking import Change
from streamscan.engine.coverage.notices import Announcer, latest_states
from streamscan.engine.job import Result
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.settings import EngineSettings

_LATE_AFTER = 900
"""Seconds after it was due from which a scan is marked late."""


def record_of(
    result: Result,
    settings: EngineSettings,
    others: Sequence[OtherCluster],
    previous: ScanRecord | None,
    now: float,
) -> ScanRecord:
    """`previous` is the monitor's last close."""
    job, outcome, backfill, label = result.job, result.outcome, result.backfill, settings.calendar.label
    judgement, coverage = outcome.judgement, outcome.coverage
    late = settings.clock == "wall" and now > settings.due_at(job.period) + _LATE_AFTER
    changes = judgement.changes if outcome.status == "ok" else list(map(Change, job.memory.open_clusters))
    pager = Pager(
        job.monitor,
        label(job.period),
        OutbreakMatcher(job.inputs.monitor.regions, settings.calendar),
        others,
        settings.mask_below,
        late,
    )
    still_open, alarms = pager.announce(changes)
    return ScanRecord(
        monitor=job.monitor,
        period=label(job.period),
        unit=settings.period,
        sequence=job.sequence,
        interruptions=job.memory.interruptions,
        provisional=result.provisional,
        status=outcome.status,
        detail=outcome.detail,
        late=late,
        clusters=tuple(judgement.listed),
        alarms=tuple(alarms),
        score=judgement.top_score,
        background_score=judgement.background_score,
        drift=judgement.drift,
        thresholds=judgement.thresholds,
        watch_thresholds=judgement.watch_thresholds,
        replicates=len(judgement.null.maxima) if judgement.null else 0,
        timed_out=judgement.timed_out,
        method=job.inputs.monitor.method,
        data_since=label(coverage.since) if coverage and coverage.series else None,
        backfill={label(period): score for period, score in backfill.scores.items()},
        backfill_drifts={label(period): drift for period, drift in backfill.drifts.items()},
        backfill_clusters=tuple(backfill.clusters),
        backfill_resumes=None if backfill.resume_at is None else label(backfill.resume_at),
        tracks=tuple(still_open),
        **({} if result.provisional else _feed_fields(result, settings, previous)),
    )


def _feed_fields(result: Result, settings: EngineSettings, previous: ScanRecord | None) -> dict[str, Any]:
    """Every monitor notes the sources that are not well. The first one also tells of changes."""
    coverage, needs = result.outcome.coverage, result.job.inputs.needs
    feeds, region_feeds = (previous.feeds, previous.region_feeds) if previous else ({}, {})
    if coverage is None:
        return {"feeds": feeds, "region_feeds": region_feeds}
    notices = []
    if result.job.monitor == settings.monitor[0].name:
        announcer = Announcer(needs, settings.calendar.label(coverage.last), settings.mask_below)
        notices += announcer.of_facilities(coverage.facilities, feeds) if coverage.facilities else []
        notices += announcer.of_regions(coverage.regions, region_feeds) if coverage.regions else []
    return {
        "feeds": latest_states(coverage.facilities, needs),
        "region_feeds": latest_states(coverage.regions, needs),
        "notices": tuple(notices),
    }
