"""Writes a scan's result down as its record, with its alarms and notices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamscan.engine.alarms.matching import OutbreakMatcher
from streamscan.engine.alarms.paging import OtherCluster, Pager
from streamscan.engine.clusters.cluster import group_in
from streamscan.engine.coverage.coverage import Coverage
from streamscan.engine.coverage.notices import Announcer, latest_states, stream_states
from streamscan.engine.delays.nowcast import Nowcast
from streamscan.engine.job import Result
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.records.record import LatestPeriod, MemberFindings, ScanRecord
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
    job, outcome, label = result.job, result.outcome, settings.calendar.label
    judgement, coverage = outcome.judgement, outcome.coverage
    late = settings.clock == "wall" and now > settings.due_at(job.period) + _LATE_AFTER
    pager = Pager(
        job.name,
        label(job.period),
        OutbreakMatcher(
            job.reporting.needs.regions if job.reporting else job.monitor.regions, settings.calendar
        ),
        others,
        settings.mask_below,
        late,
        job.monitor.reach,
    )
    still_open, alarms = pager.announce(result.changes)
    return ScanRecord(
        monitor=job.name,
        period=label(job.period),
        unit=settings.period,
        sequence=job.sequence,
        interruptions=job.memory.interruptions,
        provisional=result.provisional,
        late=late,
        clusters=tuple(judgement.listed),
        alarms=tuple(alarms),
        score=judgement.top_score,
        thresholds=judgement.thresholds,
        watch_thresholds=judgement.watch_thresholds,
        replicates=len(judgement.null.maxima) if judgement.null else 0,
        timed_out=judgement.timed_out,
        method=job.monitor.method,
        members=() if result.provisional else tuple(map(_member_findings, filter(_has_news, result.members))),
        tracks=tuple(still_open),
        latest=_latest(job.monitor, coverage) if coverage and not result.provisional else (),
        **_findings(result),
        **({} if result.provisional else _feed_fields(result, settings, previous)),
    )


def _findings(result: Result) -> dict[str, Any]:
    monitor, outcome, backfill = result.job.monitor, result.outcome, result.backfill
    label, coverage = monitor.calendar.label, outcome.coverage
    starts = [
        each.since
        for each in (coverage, *(own.outcome.coverage for own in result.members))
        if each and each.series
    ]
    return {
        "status": outcome.status,
        "detail": outcome.detail,
        "background_score": outcome.judgement.background_score,
        "drift": outcome.judgement.drift,
        "pace": monitor.longest if coverage and monitor.settings.follows_data else None,
        "data_since": label(min(starts)) if starts else None,
        "backfill": {label(period): score for period, score in backfill.scores.items()},
        "backfill_drifts": {label(period): drift for period, drift in backfill.drifts.items()},
        "backfill_clusters": tuple(backfill.clusters),
        "backfill_resumes": None if backfill.resume_at is None else label(backfill.resume_at),
    }


def _has_news(member: Result) -> bool:
    """A whole stream always has its score and status. Of a group, those alone are not worth their room."""
    job, judgement = member.job, member.outcome.judgement
    is_due = job.period % job.monitor.stride == 0 and member.outcome.status == "ok"
    has_moved = member.backfill.drifts or member.backfill.resume_at != job.memory.backfill_resumes
    return bool(
        not group_in(job.monitor.member)
        or is_due
        or judgement.rare
        or has_moved
        or job.monitor.longest != job.memory.pace
    )


def _member_findings(member: Result) -> MemberFindings:
    return MemberFindings(member=dict(member.job.monitor.member), **_findings(member))


def _latest(monitor: Monitor, coverage: Coverage) -> tuple[LatestPeriod, ...]:
    nowcast = Nowcast.of(coverage.delays, range(len(monitor.regions)))
    return tuple(
        LatestPeriod(period=monitor.calendar.label(period), observed=nowcast.cases(period), **dict(final))
        for period in range(coverage.first + coverage.history, coverage.last + 1)
        if (final := nowcast.total(period, period))
    )


def _feed_fields(result: Result, settings: EngineSettings, previous: ScanRecord | None) -> dict[str, Any]:
    """Every monitor's record notes the same sources as not well. The first one's also carries the notices."""
    job, health = result.job, result.feeds
    before = previous or ScanRecord(monitor=job.name, period=settings.calendar.label(job.period))
    if health is None or job.reporting is None or (health.is_irregular and previous):
        return {
            "feeds": before.feeds,
            "region_feeds": before.region_feeds,
            "stream_feeds": before.stream_feeds,
        }
    needs, known, notices = job.reporting.needs, job.reporting.known_streams, []
    has_cases = health.start <= job.reporting.last
    joining = list(filter(settings.waits_for_new, job.reporting.joining_streams))
    streams = (
        stream_states(needs.streams, health.streams, known, joining, before.stream_feeds) if has_cases else {}
    )
    if job.name == settings.monitor[0].name:
        announcer = Announcer(needs, settings.calendar.label(job.reporting.last), settings.mask_below)
        notices += announcer.of_facilities(health.facilities, before.feeds) if health.facilities else []
        notices += announcer.of_regions(health.regions, before.region_feeds) if health.regions else []
        notices += announcer.of_streams(health.streams, streams, before.stream_feeds, known)
    return {
        "feeds": latest_states(health.facilities, needs),
        "region_feeds": latest_states(health.regions, needs),
        "stream_feeds": streams,
        "notices": tuple(notices),
    }
