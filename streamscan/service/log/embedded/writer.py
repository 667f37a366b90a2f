"""The worker's writes to an embedded log."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar

from streamscan.base.waiting import Clock
from streamscan.service.log.embedded.store import Commit, Store
from streamscan.service.log.interface import Unavailable
from streamscan.service.log.records import Outgoing

T = TypeVar("T")


class _Write(NamedTuple):
    """One caller's share of a transaction."""

    records: Sequence[Outgoing]
    commits: Mapping[str, Commit]
    last_offset: asyncio.Future[int]


class EmbeddedWriter:
    """Whatever arrives while the disk is busy goes into one transaction, so many senders share a wait for it."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._clock = clock
        self._store, self._thread = store, ThreadPoolExecutor(1)
        self._waiting: list[_Write] = []
        self._writing: asyncio.Task[None] | None = None
        self._has_failed = False

    async def call(self, work: Callable[[Store], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, self._store)

    async def write(self, records: Sequence[Outgoing], commits: Mapping[str, Commit] = {}) -> int:
        write = _Write(records, commits, asyncio.get_running_loop().create_future())
        self._waiting.append(write)
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_all())
        return await write.last_offset

    async def _write_all(self) -> None:
        while writes := [write for write in self._waiting if not write.last_offset.cancelled()]:
            self._waiting = []
            try:
                await self._write_together(writes)
            except Exception as error:
                self._has_failed = True
                for write in writes:
                    if not write.last_offset.done():
                        write.last_offset.set_exception(Unavailable(str(error)))

    async def _write_together(self, writes: Sequence[_Write]) -> None:
        records = [record for write in writes for record in write.records]
        commits = {name: commit for write in writes for name, commit in write.commits.items()}
        stamps = [round(self._clock.now() * 1000)] * len(records)
        offsets = await self.call(partial(Store.write, records=records, commits=commits, timestamps=stamps))
        written = 0
        for write in writes:
            written += len(write.records)
            if not write.last_offset.done():
                write.last_offset.set_result(offsets[written - 1] if write.records else -1)

    async def lasting_failure(self) -> str | None:
        """Why writes fail. After a failed one it tries for itself, since no sender may come back to show it."""
        if self._has_failed:
            try:
                await self.call(Store.try_writing)
            except OSError as error:
                return str(error)
            self._has_failed = False
        return None

    async def close(self) -> None:
        if self._writing:
            await self._writing
        await self.call(Store.close)
        self._thread.shutdown()
