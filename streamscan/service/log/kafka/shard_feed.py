"""Brings the records that Faust's agent receives to the shards, in order and without a gap."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import AsyncGenerator
from contextlib import aclosing

from streamscan.base.waiting import Changes
from streamscan.service.log.interface import Connection, StartAgain
from streamscan.service.log.records import Fetched, Partition, Record

_MOST_BYTES = 4 << 20
"""That wait for one shard. Beyond it the oldest are dropped, and read again when their turn has come."""
_QUIET_SECONDS = 1


class ShardFeed:
    """The group commits no offset for the case log: where a shard goes on depends on what its holder has.

    So the agent begins at the end. What lies before that is read directly, as is a shard that is being handed over.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._waiting: dict[int, deque[Record]] = defaultdict(deque)
        self._arrivals: dict[int, Changes] = defaultdict(Changes)
        self._bytes: dict[int, int] = defaultdict(int)

    def receive(self, record: Record) -> None:
        shard = record.partition
        self._waiting[shard].append(record)
        self._bytes[shard] += len(record.value or b"")
        while self._bytes[shard] > _MOST_BYTES:
            self._pop(shard)
        self._arrivals[shard].announce()

    def _pop(self, shard: int) -> Record:
        record = self._waiting[shard].popleft()
        self._bytes[shard] -= len(record.value or b"")
        return record

    def _take(self, shard: int, offset: int) -> list[Record]:
        waiting, taken = self._waiting[shard], list[Record]()
        while waiting and waiting[0].offset <= offset + len(taken):
            if (record := self._pop(shard)).offset == offset + len(taken):
                taken.append(record)
        return taken

    async def follow(self, partition: Partition, offset: int) -> AsyncGenerator[Fetched, None]:
        """As `Connection.follow`."""
        shard, should_ask = partition.partition, True
        while True:
            if records := self._take(shard, offset):
                yield Fetched(records, offset := records[-1].offset + 1)
                should_ask = False
            elif should_ask or self._waiting[shard]:
                end, should_ask = (await self._connection.ends([partition]))[partition], False
                if end < offset:
                    raise StartAgain(f"{partition.topic} is shorter than what this worker has read")
                if end > offset:
                    async with aclosing(self._connection.follow(partition, offset)) as stretches:
                        while offset < end:
                            yield (stretch := await anext(stretches))
                            offset = stretch.end
            else:
                should_ask = not await self._arrivals[shard].until(
                    lambda: self._waiting[shard], _QUIET_SECONDS
                )
