"""The leader's duty to publish alarms. It looks only at what is still undone, so any worker can take it over."""

from __future__ import annotations

import logging
from typing import Any

import orjson

from streamscan.base.masking import mask
from streamscan.engine.records.record import ScanRecord
from streamscan.oncall.notify.messages import abridged
from streamscan.service.context import Duty, WorkerContext
from streamscan.service.drill.outbreak import end_of
from streamscan.service.drill.progress import Drill
from streamscan.service.journal import PUBLISHED
from streamscan.service.log.interface import TooLarge
from streamscan.service.log.records import Outgoing
from streamscan.service.log.topics import DRILL_HEADER, SCAN_LOG_HEADER
from streamscan.service.retry_queue import RetryQueue

log = logging.getLogger(__name__)


class Outbox(Duty):
    """Publishes the alarms and notices of accepted records, and only then notes how far it has come.

    After a crash in between they go out again, with the same ids. Notices that cannot be written hold up no alarm.
    """

    patience = 2.0

    def __init__(self, context: WorkerContext) -> None:
        super().__init__("publish", context)
        self._notices = RetryQueue[str]("notices", context.publisher, context.metrics)

    async def on_start(self) -> None:
        await self.add_runtime_dependency(self._notices)
        await super().on_start()

    def _drill(self) -> Drill | None:
        return self.replica.drills.to_publish(self.replica.engine.monitors)

    async def run(self) -> None:
        replica = self.replica
        if await replica.changes.until(lambda: self.leads() and (replica.unpublished or self._drill()), 0.25):
            await self._publish_records()
            if drill := self._drill():
                await self._publish_drill(drill)

    async def _publish_records(self) -> None:
        replica = self.replica
        if any(record.alarms or record.notices for _, record in replica.unpublished):
            await self.follower.reach_end(self.follower.progress)  # Another leader may have been here.
        if not (batch := list(replica.unpublished)[:500]):
            return
        records, done = [record for _, record in batch], batch[-1][0] + 1
        await self.send(records)
        note = Outgoing(self.topics.progress, PUBLISHED, replica.journal.published_up_to(done), 0)
        await self.insist(lambda: self.publisher.publish(note))
        await replica.changes.until(lambda: replica.journal.published >= done)

    async def send(self, records: list[ScanRecord]) -> None:
        floor = self.config.mask_below
        for record in records:
            for alarm in record.alarms:
                await self._publish_alarm(mask(alarm.to_dict(), floor))
        notices = {
            each.id: Outgoing(
                self.topics.notices, each.facility.encode(), orjson.dumps(mask(each.to_dict(), floor))
            )
            for record in records
            for each in record.notices
        }
        await self._notices.post(notices)
        for record in records:
            self._measure(record)

    async def _publish_alarm(self, alarm: dict[str, Any]) -> None:
        """One at a time, so that none overtakes one that Kafka has refused."""
        headers = [(SCAN_LOG_HEADER, self.replica.scan_log.encode())]
        record = Outgoing(
            self.topics.alarms, alarm["cluster_id"].encode(), orjson.dumps(alarm), None, headers
        )
        try:
            await self.publisher.publish(record)
        except TooLarge:
            await self.publisher.publish(record._replace(value=orjson.dumps(abridged(alarm))))
            log.warning("abridged an alarm that its topic would not take", extra={"id": alarm["id"]})

    async def _publish_drill(self, drill: Drill) -> None:
        alarm, headers = next(iter(drill.alarms.values())), [(DRILL_HEADER, drill.id.encode())]
        for message in (alarm, end_of(alarm)):
            value = orjson.dumps(message.to_dict() | {"drill": drill.id})
            await self.publisher.publish(
                Outgoing(self.topics.alarms, alarm.id.encode(), value, None, headers)
            )
        drill.published = True

    def _measure(self, record: ScanRecord) -> None:
        calendar = self.replica.engine.calendar
        if not record.provisional:
            ended = calendar.start(calendar.period_of(record.period) + 1)
            self.metrics.publication_delay.labels(record.monitor).observe(max(0, self.clock.now() - ended))
        for alarm in record.alarms:
            if alarm.tier == "alarm":
                self.metrics.alarms.labels(record.monitor, "new" if alarm.page else alarm.status).inc()
            facts = {"id", "cluster_id", "monitor", "period", "status", "tier", "provisional", "page"}
            log.info("published an alarm", extra=alarm.model_dump(include=facts))
        for notice in record.notices:
            log.info(
                "published a notice", extra=notice.model_dump(include={"id", "facility", "state", "period"})
            )
