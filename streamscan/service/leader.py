"""The leader's two duties. Both look only at what is still undone, so any worker can take them over."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Mapping

import orjson

from streamscan.alarms.masking import mask
from streamscan.config import Config
from streamscan.engine.records import ScanRecord
from streamscan.service.follower import Follower
from streamscan.service.loop import Loop
from streamscan.service.publisher import Outgoing, Publisher
from streamscan.service.replica import PUBLISHED
from streamscan.service.requests import Request
from streamscan.service.topics import Topics

_REPEAT_SECONDS = 2

log = logging.getLogger(__name__)


class Duty(Loop):
    """A loop that runs on every worker, and acts only on the one that leads."""

    def __init__(
        self, task: str, config: Config, follower: Follower, publisher: Publisher, leads: Callable[[], bool]
    ) -> None:
        super().__init__(task, follower.metrics)
        self.config, self.topics = config, Topics(config.kafka.prefix)
        self.follower, self.replica, self.publisher, self.leads = follower, follower.replica, publisher, leads


class Scheduler(Duty):
    """Keeps requesting whatever the wall clock has made due and has no scan record."""

    def __init__(
        self,
        config: Config,
        follower: Follower,
        publisher: Publisher,
        leads: Callable[[], bool],
        partitions: Mapping[str, int],
    ) -> None:
        super().__init__("schedule", config, follower, publisher, leads)
        self._partitions = partitions

    def _requests(self) -> list[Outgoing]:
        engine, now = self.replica.engine, time.time()
        due = engine.settings.last_due(now)
        return [
            Outgoing(self.topics.scan_requests, name.encode(), request.to_json(), partition)
            for name, partition in self._partitions.items()
            if (upcoming := self.replica.upcoming(name, now)) is not None and upcoming <= due
            if (request := Request(name, engine.calendar.label(due)))
        ]

    async def run(self) -> None:
        if self.leads() and (requests := self._requests()):
            await self.publisher.publish(*requests)
            await self.sleep(_REPEAT_SECONDS)
        else:
            await self.sleep(0.25)


class Outbox(Duty):
    """Publishes the alarms and notices of accepted records, and only then notes how far it has come.

    After a crash in between they go out again, with the same ids.
    """

    patience = 2.0

    def __init__(
        self, config: Config, follower: Follower, publisher: Publisher, leads: Callable[[], bool]
    ) -> None:
        super().__init__("publish", config, follower, publisher, leads)

    async def run(self) -> None:
        replica = self.replica
        if not await replica.changes.until(lambda: replica.unpublished and self.leads(), timeout=0.25):
            return
        if any(record.alarms or record.notices for _, record in replica.unpublished):
            await self.follower.reach_end(self.follower.progress)  # Another leader may have been here.
        if not (batch := list(replica.unpublished)[:500]):
            return
        records, done = [record for _, record in batch], batch[-1][0] + 1
        await self.send(records)
        await self.publisher.publish(
            Outgoing(self.topics.progress, PUBLISHED, replica.published_up_to(done), 0)
        )
        await replica.changes.until(lambda: replica.published >= done)

    async def send(self, records: list[ScanRecord]) -> None:
        if messages := [message for record in records for message in self._messages(record)]:
            await self.publisher.publish(*messages)
        for record in records:
            self._measure(record)

    def _messages(self, record: ScanRecord) -> Iterator[Outgoing]:
        floor = self.config.mask_below
        for alarm in record.alarms:
            yield Outgoing(
                self.topics.alarms, alarm.cluster_id.encode(), orjson.dumps(mask(alarm.to_dict(), floor))
            )
        for notice in record.notices:
            message = orjson.dumps(mask(notice.to_dict(), floor))
            yield Outgoing(self.topics.notices, notice.facility.encode(), message)

    def _measure(self, record: ScanRecord) -> None:
        calendar = self.replica.engine.calendar
        if not record.provisional:
            ended = calendar.start(calendar.period_of(record.period) + 1)
            self.metrics.publication_delay.labels(record.monitor).observe(max(0, time.time() - ended))
        for alarm in record.alarms:
            if alarm.tier == "alarm":
                self.metrics.alarms.labels(record.monitor, "new" if alarm.page else alarm.status).inc()
            facts = {"id", "cluster_id", "monitor", "period", "status", "tier", "provisional", "page"}
            log.info("published an alarm", extra=alarm.model_dump(include=facts))
        for notice in record.notices:
            log.info(
                "published a notice", extra=notice.model_dump(include={"id", "facility", "state", "period"})
            )
