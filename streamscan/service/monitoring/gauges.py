"""The gauges that are read off a worker's state at each scrape."""

from __future__ import annotations

import asyncio
import math
from collections import Counter
from itertools import product
from typing import get_args

from streamscan.cases.quality import Quality
from streamscan.engine.coverage.notices import FeedState
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.health.faults import Assessment, Part, Severity
from streamscan.oncall.health.feed_quality import quality_faults
from streamscan.oncall.health.sources import sources_now
from streamscan.oncall.verdicts import State
from streamscan.service.context import WorkerContext
from streamscan.service.counting.probe import Probe
from streamscan.service.log.topics import feeds
from streamscan.service.loop import Loop
from streamscan.service.monitoring.health import HealthCheck
from streamscan.service.monitoring.metrics import Metrics

_LAG_SECONDS = 2


def set_faults(metrics: Metrics, health: Assessment) -> None:
    metrics.ready.set(health.trouble is None)
    metrics.faults.clear()
    for part, severity in product(get_args(Part), get_args(Severity)):
        metrics.faults.labels(part, "", severity)
    for fault in health.faults:
        metrics.faults.labels(fault.part, fault.name, fault.severity).inc()


class Gauges(Loop):
    """Its loop measures lag and the quality of the feeds."""

    def __init__(self, context: WorkerContext, probe: Probe, health: HealthCheck) -> None:
        super().__init__("lag", context.metrics)
        self._context, self._replica, self._probe, self._health = context, context.replica, probe, health
        self._clock, self._began = context.clock, context.clock.now()
        self._quality_shown: list[Quality] = []
        health.witnesses.append(lambda: quality_faults(self._quality_shown))
        if self._replica.layout.shards == 1:
            self.metrics.visits_held.set_function(lambda: len(self._replica.engine.ledger.visits))
            self.metrics.shards_held.set(1)

    async def run(self) -> None:
        tails = [self._context.follower.cases, self._context.follower.scans]
        ends = await self._probe.ends([tail.partition for tail in tails])
        for tail in tails:
            self.metrics.lag.labels(tail.partition.topic).set(max(0, ends[tail.partition] - tail.offset()))
        if self._replica.layout.shards == 1:
            self.metrics.shard_lag.labels("0").set(max(0, ends[tails[0].partition] - tails[0].offset()))
        if self._context.follower.loaded:
            await self._refresh_quality()
        await asyncio.sleep(_LAG_SECONDS)

    async def _refresh_quality(self) -> None:
        if (facilities := await self._replica.visits.quality(self._clock.now())) is not self._quality_shown:
            self._set_quality(facilities)

    def set(self) -> None:
        metrics, engine, now = self.metrics, self._replica.engine, self._clock.now()
        reach = self._context.log_watch.latest.reach
        for topic in feeds(self._context.config):
            metrics.lag.labels(topic).set(sum(reach[each].lag for each in reach if each.topic == topic))
        if not self._context.follower.loaded:  # The rest would show a past state.
            return
        metrics.leader.set(self._context.leads())
        metrics.unpublished_alarms.set(self._health.unpublished_alarms())
        for name in engine.monitors:
            metrics.last_scan_age.labels(name).set(
                max(0, now - self._replica.closed_at.get(name, self._began))
            )
            metrics.overdue.labels(name).set(self._overdue(name, now))
            metrics.history_lost.labels(name).set(bool(self._health.refusal(name)))
            metrics.active_clusters.labels(name).set(
                len(self._replica.outbreaks.open_clusters(name, "alarm"))
            )
            metrics.watched_clusters.labels(name).set(
                len(self._replica.outbreaks.open_clusters(name, "watch"))
            )
            self._set_verdicts(name)
            self._set_timings(name)
            if (
                (close := engine.records.state(name).last_close)
                and engine.records.pace(name).delays
                and not close.members
            ):
                metrics.reports_complete.labels(name).set(close.latest[-1].complete if close.latest else 1)
        self._set_feed_gauges(engine.records.latest_close())

    def _set_timings(self, monitor: str) -> None:
        timings = self._replica.timings
        if monitor in timings.close:
            self.metrics.last_close.labels(monitor).set(timings.close[monitor])
        if monitor in timings.case_to_alarm:
            self.metrics.case_to_alarm.labels(monitor).set(timings.case_to_alarm[monitor])

    def _set_verdicts(self, monitor: str) -> None:
        names = self._replica.engine.records.names_of(monitor)
        metrics, record = self.metrics, self._replica.journal.verdicts.track_record(*names)
        for state in get_args(State):
            metrics.verdicts.labels(monitor, state).set(record.outbreaks[state])
        for gauge, value in (
            (metrics.confirmed_share, record.confirmed_share),
            (metrics.time_to_acknowledge, record.seconds_to_acknowledge),
        ):
            gauge.labels(monitor).set(math.nan if value is None else value)

    def _set_quality(self, facilities: list[Quality]) -> None:
        metrics, self._quality_shown = self.metrics, facilities
        for gauge in (metrics.facility_visits, metrics.completeness, metrics.unplaced, metrics.feed_delay):
            gauge.clear()
        for each in facilities:
            metrics.facility_visits.labels(each.facility).set(each.visits)
            metrics.unplaced.labels(each.facility).set(each.without_region)
            for field, share in each.shares().items():
                metrics.completeness.labels(each.facility, field).set(share)
            if each.delay_seconds is not None:
                metrics.feed_delay.labels(each.facility).set(each.delay_seconds)

    def _set_feed_gauges(self, record: ScanRecord | None) -> None:
        metrics, engine = self.metrics, self._replica.engine
        facilities: dict[str, FeedState] = {}
        regions: dict[str, FeedState] = {}
        if record:
            period = engine.settings.last_read(engine.calendar.period_of(record.period))
            facilities = dict.fromkeys(
                engine.tallies.by_facility(engine.tallies.visits, period, period), "ok"
            )
            sources = sources_now(engine)
            facilities |= sources.facilities
            regions = {region: sources.regions.get(region, "ok") for region in engine.regions.ids}
        for gauge, of_kind in ((metrics.facilities, facilities), (metrics.regions, regions)):
            states = Counter(of_kind.values())
            for state in get_args(FeedState):
                gauge.labels(state).set(states[state])
        metrics.facility_trouble.clear()
        for facility, state in facilities.items():
            if state != "ok":
                metrics.facility_trouble.labels(facility, state).set(1)
        metrics.stream_trouble.clear()
        for stream, stream_state in record.stream_feeds.items() if record else ():
            if stream_state != "ok":
                metrics.stream_trouble.labels(stream, stream_state).set(1)

    def _overdue(self, monitor: str, now: float) -> float:
        engine = self._replica.engine
        if engine.settings.clock == "manual":
            return 0
        if (period := engine.records.state(monitor).next_period) is None:
            return now - self._began
        return max(0, now - engine.settings.due_at(period))
