"""What the services of one worker share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from streamscan.base.waiting import Clock
from streamscan.config import Config
from streamscan.service.counting.follower import Follower
from streamscan.service.counting.replica import Replica
from streamscan.service.log.interface import Connection
from streamscan.service.log.topics import Topics
from streamscan.service.loop import Loop
from streamscan.service.monitoring.log_watch import LogWatch
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.notes import NoteWriter
from streamscan.service.publisher import Publisher


@dataclass(frozen=True)
class WorkerContext:
    """A worker's ways to the log, and its copy of it."""

    config: Config
    connection: Connection
    metrics: Metrics
    log_watch: LogWatch
    follower: Follower
    publisher: Publisher
    notes: NoteWriter
    leads: Callable[[], bool]
    clock: Clock

    @property
    def topics(self) -> Topics:
        return Topics(self.config.kafka.prefix, is_sharded=self.replica.layout.shards > 1)

    @property
    def replica(self) -> Replica:
        return self.follower.replica


class Duty(Loop):
    """A loop that runs on every worker, and acts only on the one that leads."""

    def __init__(self, task: str, context: WorkerContext) -> None:
        super().__init__(task, context.metrics)
        self.context, self.config, self.topics = context, context.config, context.topics
        self.leads, self.clock = context.leads, context.clock
        self.follower, self.replica, self.publisher = context.follower, context.replica, context.publisher
