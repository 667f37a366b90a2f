"""Surveys the log every two seconds."""

from __future__ import annotations

import asyncio
from collections.abc import Collection

from streamscan.base.waiting import Clock
from streamscan.config import Config
from streamscan.service.log.interface import Connection
from streamscan.service.log.peers import Peers
from streamscan.service.log.survey import Survey
from streamscan.service.log.topics import Topics, feeds
from streamscan.service.loop import Loop
from streamscan.service.monitoring.metrics import Metrics

_EVERY_SECONDS = 2


class LogWatch(Loop):
    """Keeps the latest survey, and knows for how long each feed has been out of reach."""

    def __init__(self, config: Config, connection: Connection, metrics: Metrics, clock: Clock) -> None:
        super().__init__("lag", metrics)
        self._config, self._feeds = config, list(feeds(config))
        self._connection, self._clock = connection, clock
        self.latest = Survey()
        self.answered = self._clock.elapsed()
        self._obstructed_since: dict[str, float] = {}

    async def on_start(self) -> None:
        await self.insist(self._ask)
        await super().on_start()

    async def run(self) -> None:
        await asyncio.sleep(_EVERY_SECONDS)
        await self._ask()

    async def _ask(self) -> None:
        try:
            self.latest = await self._connection.survey()
        except BaseException:
            self._obstructed_since = {}
            raise
        self.answered = self._clock.elapsed()
        names = [*self._feeds, *Topics(self._config.kafka.prefix, self._config.shards > 1).own]
        self._obstructed_since = {
            name: self._obstructed_since.get(name, self.answered)
            for name in names
            if self.latest.obstacle(name, ["READ"] if name in self._feeds else ())
        }

    @property
    def peers(self) -> Peers:
        return Peers(self._config, self.latest.workers)

    def is_out_of_reach(self, topic: str) -> bool:
        """For longer than it takes brokers to choose a new leader."""
        since = self._obstructed_since.get(topic, self.answered)
        return self.answered - since > 2 * self._config.kafka.session_timeout

    def feeds_to_read(self) -> dict[str, tuple[str, int]]:
        """Each with its id and the number of its partitions."""
        found = {name: self.latest.topics[name] for name in self._feeds if name in self.latest.topics}
        return {
            name: (topic.id, topic.partitions) for name, topic in found.items() if not topic.denies("READ")
        }

    def feeds_to_wait_for(self) -> Collection[str]:
        return [name for name in self._feeds if not self.is_out_of_reach(name)]
