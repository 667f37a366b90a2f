"""Whether the worker is fit, and the gauges that are read off its state."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import get_args

from streamscan.coverage.notices import FeedState
from streamscan.engine.records import ScanRecord
from streamscan.service.follower import Follower
from streamscan.service.loop import Loop
from streamscan.service.probe import Probe

_LAG_SECONDS = 2
_SILENCE_SECONDS = 30


class Health(Loop):
    """Measures lag, which also shows that Kafka answers."""

    def __init__(
        self, follower: Follower, probe: Probe, feeds: Iterable[str], leads: Callable[[], bool]
    ) -> None:
        super().__init__("lag", follower.metrics)
        self._follower, self._replica, self._probe = follower, follower.replica, probe
        self._feeds, self._leads = list(feeds), leads
        self._answered = self._began = time.time()

    async def run(self) -> None:
        backlog = await self._probe.backlog(await self._probe.feed_ends())
        for topic in self._feeds:
            self.metrics.lag.labels(topic).set(sum(n for each, n in backlog.items() if each.topic == topic))
        tails = [self._follower.cases, self._follower.scans]
        ends = await self._probe.ends([tail.partition for tail in tails])
        for tail in tails:
            self.metrics.lag.labels(tail.partition.topic).set(max(0, ends[tail.partition] - tail.offset()))
        self._answered = time.time()
        await asyncio.sleep(_LAG_SECONDS)

    def trouble(self) -> str | None:
        if time.time() - self._answered > _SILENCE_SECONDS:
            return "Kafka does not answer"
        return next(filter(None, map(self._refusal, self._replica.engine.states())), None)

    def _refusal(self, monitor: str) -> str | None:
        period = self._replica.upcoming(monitor, time.time())
        return None if period is None else self._replica.refusal(monitor, period)

    def set_gauges(self) -> None:
        """Until the logs have been read, they would show a past state."""
        if not self._follower.loaded:
            return
        metrics, engine, now = self.metrics, self._replica.engine, time.time()
        metrics.leader.set(self._leads())
        for name, state in engine.states().items():
            metrics.last_scan_age.labels(name).set(
                max(0, now - self._replica.closed_at.get(name, self._began))
            )
            metrics.overdue.labels(name).set(self._overdue(name, now))
            metrics.history_lost.labels(name).set(bool(self._refusal(name)))
            metrics.active_clusters.labels(name).set(len(state.in_tier("alarm")))
            metrics.watched_clusters.labels(name).set(len(state.in_tier("watch")))
        self._set_feed_gauges(engine.feed_record())

    def _set_feed_gauges(self, record: ScanRecord | None) -> None:
        metrics, engine = self.metrics, self._replica.engine
        facilities: dict[str, FeedState] = {}
        regions: dict[str, FeedState] = {}
        if record:
            period = engine.calendar.period_of(record.period)
            facilities = dict.fromkeys(engine.visits_by_facility(period, period)[0], "ok")
            facilities |= record.feeds
            regions = {region: record.region_feeds.get(region, "ok") for region in engine.regions.ids}
        for gauge, sources in ((metrics.facilities, facilities), (metrics.regions, regions)):
            states = Counter(sources.values())
            for state in get_args(FeedState):
                gauge.labels(state).set(states[state])
        metrics.facility_trouble.clear()
        for facility, state in facilities.items():
            if state != "ok":
                metrics.facility_trouble.labels(facility, state).set(1)

    def _overdue(self, monitor: str, now: float) -> float:
        engine = self._replica.engine
        if engine.settings.clock == "manual":
            return 0
        if (period := engine.next_period(monitor)) is None:
            return now - self._began
        return max(0, now - engine.settings.due_at(period))
