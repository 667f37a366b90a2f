"""Blocking access to an embedded log, for the commands beside the worker."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streamscan.config import Config
from streamscan.service.log.embedded import file
from streamscan.service.log.embedded.store import Store
from streamscan.service.log.interface import Poll
from streamscan.service.log.layouts import layouts
from streamscan.service.log.records import Headers, Outgoing, Record
from streamscan.service.log.survey import Existing, Survey
from streamscan.service.log.topics import Topics

_AT_ONCE = 5000
"""Records in one transaction. The worker cannot write meanwhile."""
_POLL_SECONDS = 0.01


class EmbeddedClient:
    """Reads and writes the file, whether or not the worker is running."""

    def __init__(self, config: Config, path: Path) -> None:
        self._config, self._path, self.topics = config, path, Topics(config.kafka.prefix)
        self._opened: Store | None = None
        self._unwritten: list[Outgoing] = []
        self._timestamps: list[int | None] = []

    @property
    def _store(self) -> Store:
        self._opened = self._opened or Store.of(self._config, self._path)
        return self._opened

    def existing(self) -> dict[str, Existing]:
        return self.survey().topics if self._path.exists() else {}

    def create_missing(self, lookback_seconds: float) -> None:
        file.create(self._path)
        self._store.create(layouts(self._config, lookback_seconds))

    def survey(self) -> Survey:
        return self._store.survey(self._config)

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Headers = (),
        timestamp: int | None = None,
    ) -> None:
        self._unwritten.append(Outgoing(topic, key, value, headers=headers))
        self._timestamps.append(timestamp)
        if len(self._unwritten) == _AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if self._unwritten:
            self._store.write(self._unwritten, timestamps=self._timestamps)
            self._unwritten, self._timestamps = [], []

    def read(self, topic: str, follow: bool = False) -> Iterator[Record]:
        while follow and topic not in self.existing():
            time.sleep(1)
        offset, end = 0, self._store.topic(topic).end
        while follow or offset < end:
            if stretch := self._store.read(topic, offset):
                yield from (record for record in stretch.records if follow or record.offset < end)
                offset = stretch.end
            else:
                time.sleep(0.2)

    @contextmanager
    def watch(self, topics: Collection[str], *, from_start: bool) -> Iterator[Poll]:
        offsets = {name: 0 if from_start else self._store.topic(name).end for name in topics}

        def poll(seconds: float) -> list[Record]:
            deadline, records = time.monotonic() + seconds, list[Record]()
            while True:
                for name in offsets:
                    if stretch := self._store.read(name, offsets[name]):
                        records += stretch.records
                        offsets[name] = stretch.end
                if records or time.monotonic() > deadline:
                    return records
                time.sleep(_POLL_SECONDS)

        yield poll

    def close(self) -> None:
        if self._opened:
            self._opened.close()


@contextmanager
def open_file(config: Config, path: Path) -> Iterator[EmbeddedClient]:
    with file.for_a_command(path), closing(EmbeddedClient(config, path)) as client:
        yield client
        client.flush()
