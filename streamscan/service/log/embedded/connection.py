"""The worker's way to an embedded log."""

from __future__ import annotations

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from mode import Service

from streamscan.base.waiting import Changes, Clock
from streamscan.config import Config
from streamscan.service.log.embedded import file, retention
from streamscan.service.log.embedded.feeds import EmbeddedFeedReader
from streamscan.service.log.embedded.store import Store
from streamscan.service.log.embedded.writer import EmbeddedWriter
from streamscan.service.log.interface import FeedReader, Loss, Membership, Sharing
from streamscan.service.log.layouts import DAY, layouts
from streamscan.service.log.peers import client_id
from streamscan.service.log.records import Fetched, Outgoing, Partition, Record
from streamscan.service.log.survey import Existing, Position, Survey
from streamscan.service.log.topics import Topics, feeds

_POLL_SECONDS = 0.05
"""How soon it sees what a command has written. Its own writes it sees at once."""
_EXPIRY_SECONDS = 600

log = logging.getLogger(__name__)


class EmbeddedConnection:
    """Holds the file's lock. It writes from a thread, and reads on the event loop, which never waits for a writer."""

    name = "the embedded log"

    def __init__(self, config: Config, path: Path, clock: Clock) -> None:
        self._clock = clock
        self._config, self._path, self._topics = config, path, Topics(config.kafka.prefix)
        file.create(path)
        self._lock = file.lock(path, client_id(config), "One file serves one worker; for several, use Kafka")
        self._feeds = feeds(config)
        self._appended: dict[str, Changes] = defaultdict(Changes)
        self._appended |= dict.fromkeys(self._feeds, Changes())  # One reader waits for them all.
        self._expiring: asyncio.Task[None] | None = None

    async def prepare(self, lookback_seconds: float) -> dict[str, Existing]:
        days = {name: layout.days for name, layout in layouts(self._config, lookback_seconds).items()}
        self._store = Store.of(self._config, self._path)
        if created := self._store.create(days):
            log.info("created topics", extra={"topics": created, "file": self._path})
        self._writer = EmbeddedWriter(Store.of(self._config, self._path), self._clock)
        self._expiring = asyncio.create_task(self._keep_expiring(days))
        return (await self.survey()).topics

    async def _keep_expiring(self, days: Mapping[str, float | None]) -> None:
        """A topic that the configuration does not know is that of a feed which was removed."""
        days = defaultdict(lambda: self._config.kafka.retention.events, days)
        every = min(_EXPIRY_SECONDS, *(max(1, kept * DAY) for kept in days.values() if kept))
        while True:
            try:
                now = await self._writer.call(partial(retention.age, now=self._clock.now(), elapsed=every))
                expire = partial(retention.expire_some, days=days, feeds=self._feeds, now=now)
                while await self._writer.call(expire):
                    pass
                await self._writer.call(Store.empty_journal)
            except OSError as error:
                log.warning("could not delete expired records", extra={"error": str(error)})
            await asyncio.sleep(every)

    async def append(self, records: Sequence[Outgoing]) -> int:
        offset = await self._writer.write(records)
        self._appended[records[0].topic].announce()
        return offset

    async def follow(self, partition: Partition, offset: int) -> AsyncGenerator[Fetched, None]:
        while True:
            if stretch := self._store.read(partition.topic, offset):
                offset = stretch.end
                yield stretch
            else:
                await self._appended[partition.topic].next(_POLL_SECONDS)

    async def ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        return {partition: self._store.topic(partition.topic).end for partition in partitions}

    async def written_ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        return await self.ends(partitions)

    @asynccontextmanager
    async def read_feeds(
        self,
        topics: Mapping[str, tuple[str, int]],
        busy: asyncio.Lock,
        on_loss: Callable[[Loss], Awaitable[None]],
    ) -> AsyncIterator[FeedReader]:
        wait = partial(self._appended[self._topics.events].next, _POLL_SECONDS)
        yield EmbeddedFeedReader(self._store, self._writer, topics, wait)

    async def positions(self, partitions: Sequence[Partition]) -> dict[Partition, Position]:
        return {partition: self._store.topic(partition.topic).position for partition in partitions}

    async def survey(self) -> Survey:
        workers, unwritable = (client_id(self._config),), await self._writer.lasting_failure()
        return replace(self._store.survey(self._config), workers=workers, unwritable=unwritable)

    def group(self, on_request: Callable[[Record], None], sharing: Sharing | None = None) -> Membership:
        requests = Partition(self._topics.scan_requests)
        alone = _Alone(self, requests, on_request)
        return Membership(alone, lambda partition: alone.started, lambda shard: alone.started, self.follow)

    async def close(self) -> None:
        if self._expiring:
            self._expiring.cancel()
            await self._writer.close()
            self._store.close()
        self._lock.close()


class _Alone(Service):
    """The only worker gets every scan request."""

    def __init__(
        self, connection: EmbeddedConnection, requests: Partition, on_request: Callable[[Record], None]
    ) -> None:
        super().__init__()
        self._connection, self._requests, self._on_request = connection, requests, on_request

    async def on_start(self) -> None:
        self._offset = (await self._connection.ends([self._requests]))[self._requests]

    @Service.task
    async def _pass_on(self) -> None:
        while True:
            with suppress(OSError):  # The survey reports it.
                async for stretch in self._connection.follow(self._requests, self._offset):
                    self._offset = stretch.end
                    for record in stretch.records:
                        self._on_request(record)
            await asyncio.sleep(1)
