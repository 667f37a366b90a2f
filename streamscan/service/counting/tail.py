"""Follows a partition from a known offset, outside any consumer group."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing

from streamscan.service.log.interface import Follow
from streamscan.service.log.records import Partition, Record
from streamscan.service.loop import Loop
from streamscan.service.monitoring.metrics import Metrics


class Tail(Loop):
    """Hands each batch to `read`, which may be a coroutine, and must move `offset()` past it.

    `skip` is told where the log starts if records were deleted that were not read yet. `move` is told of
    offsets that hold no record, such as the markers of transactions.
    """

    def __init__(
        self,
        partition: Partition,
        follow: Follow,
        metrics: Metrics,
        offset: Callable[[], int],
        read: Callable[[Sequence[Record]], Awaitable[None] | None],
        skip: Callable[[int], None],
        move: Callable[[int], None],
    ) -> None:
        super().__init__("tail", metrics)
        self.partition, self.offset = partition, offset
        self._follow, self._read, self._skip, self._move = follow, read, skip, move

    async def run(self) -> None:
        async with aclosing(self._follow(self.partition, self.offset())) as stretches:
            async for stretch in stretches:
                if stretch.is_deleted:
                    self._skip(stretch.end)
                elif stretch.records and (reading := self._read(stretch.records)):
                    await reading
                if stretch.end > self.offset():
                    self._move(stretch.end)
                await asyncio.sleep(0)
