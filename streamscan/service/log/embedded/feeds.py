"""Reads the feeds of an embedded log."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence

from streamscan.service.log.embedded.store import Commit, Store
from streamscan.service.log.embedded.writer import EmbeddedWriter
from streamscan.service.log.records import Partition, Record
from streamscan.service.log.survey import Position


class EmbeddedFeedReader:
    """The only worker reads them all. Retention spares what it has not committed, so nothing is ever lost."""

    def __init__(
        self,
        store: Store,
        writer: EmbeddedWriter,
        topics: Iterable[str],
        wait: Callable[[], Awaitable[object]],
    ) -> None:
        """`wait` returns when there may be more to read."""
        self._store, self._writer, self._wait = store, writer, wait
        found = [store.topic(name) for name in topics]
        self._offsets = {topic.name: max(topic.start, topic.committed) for topic in found}
        self._committed = {topic.name: Commit(topic.committed, topic.position) for topic in found}
        self._paused: set[str] = set()

    async def fetch(self) -> Mapping[Partition, Sequence[Record]]:
        if not (batches := self._read()):
            await self._wait()
        return batches or self._read()

    def _read(self) -> dict[Partition, Sequence[Record]]:
        batches = {}
        for name, topic in self._store.topics().items():
            is_due = name not in self._paused and self._offsets.get(name, topic.end) < topic.end
            if is_due and (stretch := self._store.read(name, self._offsets[name])):
                batches[Partition(name)], self._offsets[name] = stretch.records, stretch.end
        return batches

    async def commit(self, unfinished: Mapping[Partition, int], *, pause: bool) -> None:
        self._paused = {partition.topic for partition in unfinished if pause}
        commits = {
            name: Commit(unfinished.get(Partition(name), taken), Position(taken, name in self._paused))
            for name, taken in self._offsets.items()
        }
        if changed := dict(commits.items() - self._committed.items()):
            await self._writer.write((), changed)
            self._committed = commits
