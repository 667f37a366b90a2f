"""What the services of one worker share."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamscan.config import Config
from streamscan.health.faults import Mishap, Part
from streamscan.service.follower import Follower
from streamscan.service.journal import mishap_key
from streamscan.service.loop import Loop
from streamscan.service.metrics import Metrics
from streamscan.service.postbox import Postbox
from streamscan.service.publisher import Outgoing, Publisher
from streamscan.service.replica import Replica
from streamscan.service.survey import Surveyor
from streamscan.service.topics import Topics

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Station:
    """A worker's ways to Kafka, and its copy of the logs."""

    config: Config
    options: dict[str, Any]
    """For an aiokafka client."""
    metrics: Metrics
    surveyor: Surveyor
    follower: Follower
    publisher: Publisher
    notes: Postbox[bytes]
    leads: Callable[[], bool]

    @property
    def topics(self) -> Topics:
        return Topics(self.config.kafka.prefix)

    @property
    def replica(self) -> Replica:
        return self.follower.replica

    async def note(self, key: bytes, value: bytes) -> None:
        """Write to the progress topic, without waiting long for it."""
        await self.notes.post({key + value: Outgoing(self.topics.progress, key, value, 0)})

    async def report(self, part: Part, name: str, text: str, key: str = "") -> None:
        """Have every worker show a fault for a day. It replaces the last with the same part, name and key."""
        log.error(text, extra={"part": part})
        mishap = Mishap(part=part, name=name, text=text, at=time.time())
        await self.note(mishap_key(part, name, key), mishap.to_json())


class Duty(Loop):
    """A loop that runs on every worker, and acts only on the one that leads."""

    def __init__(self, task: str, station: Station) -> None:
        super().__init__(task, station.metrics)
        self.station, self.config, self.topics, self.leads = (
            station,
            station.config,
            station.topics,
            station.leads,
        )
        self.follower, self.replica, self.publisher = station.follower, station.replica, station.publisher
