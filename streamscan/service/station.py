"""What the services of one worker share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from streamscan.config import Config
from streamscan.log.seam import Connection
from streamscan.log.topics import Topics
from streamscan.service.follower import Follower
from streamscan.service.loop import Loop
from streamscan.service.metrics import Metrics
from streamscan.service.notes import Notes
from streamscan.service.publisher import Publisher
from streamscan.service.replica import Replica
from streamscan.service.surveyor import Surveyor


@dataclass(frozen=True)
class Station:
    """A worker's ways to the log, and its copy of it."""

    config: Config
    connection: Connection
    metrics: Metrics
    surveyor: Surveyor
    follower: Follower
    publisher: Publisher
    notes: Notes
    leads: Callable[[], bool]

    @property
    def topics(self) -> Topics:
        return Topics(self.config.kafka.prefix)

    @property
    def replica(self) -> Replica:
        return self.follower.replica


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
