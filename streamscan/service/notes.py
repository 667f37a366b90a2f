"""A worker's notes to the others."""

from __future__ import annotations

import logging

from streamscan.base.waiting import Clock
from streamscan.oncall.health.faults import Mishap, Part
from streamscan.service.journal import mishap_key
from streamscan.service.log.records import Outgoing
from streamscan.service.log.topics import Topics
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.publisher import Publisher
from streamscan.service.retry_queue import RetryQueue

log = logging.getLogger(__name__)


class NoteWriter(RetryQueue[bytes]):
    """Writes to the progress topic, without waiting long for it."""

    def __init__(self, topics: Topics, publisher: Publisher, metrics: Metrics, clock: Clock) -> None:
        super().__init__("publish", publisher, metrics)
        self._topic, self._clock = topics.progress, clock

    async def write(self, key: bytes, value: bytes) -> None:
        await self.post({key + value: Outgoing(self._topic, key, value, 0)})

    async def report(
        self, part: Part, name: str, text: str, key: str = "", facilities: tuple[str, ...] = ()
    ) -> None:
        """Have every worker show a fault for a day. It replaces the last with the same part, name and key."""
        log.error(text, extra={"part": part})
        mishap = Mishap(part=part, name=name, text=text, at=self._clock.now(), facilities=facilities)
        await self.write(mishap_key(part, name, key), mishap.to_json())
