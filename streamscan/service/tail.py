"""Follows a log from a known offset, outside any consumer group."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from streamscan.service.loop import Loop, StartAgain, connected
from streamscan.service.metrics import Metrics


class Tail(Loop):
    """Hands each batch of partition 0 to `read`, which must move `offset()` past it.

    `skip` is told where the log starts if Kafka has deleted records that were not read yet. `move` is told of
    offsets that hold no record, such as the markers of transactions.
    """

    def __init__(
        self,
        topic: str,
        options: dict[str, Any],
        metrics: Metrics,
        offset: Callable[[], int],
        read: Callable[[Sequence[Any]], None],
        skip: Callable[[int], None],
        move: Callable[[int], None],
    ) -> None:
        super().__init__("tail", metrics)
        self.partition, self.offset = TopicPartition(topic, 0), offset
        self._options, self._read, self._skip, self._move = options, read, skip, move

    async def run(self) -> None:
        consumer = AIOKafkaConsumer(
            **self._options,
            auto_offset_reset="none",
            enable_auto_commit=False,
            isolation_level="read_committed",
        )
        async with connected(consumer):
            consumer.assign([self.partition])
            consumer.seek(self.partition, self.offset())
            while True:
                try:
                    batches = await consumer.getmany(timeout_ms=1000)
                except OffsetOutOfRangeError:
                    await self._find_start(consumer)
                    consumer.seek(self.partition, self.offset())
                    continue
                if batches:
                    self._read(batches[self.partition])
                    await asyncio.sleep(0)
                if (position := await consumer.position(self.partition)) > self.offset():
                    self._move(position)

    async def _find_start(self, consumer: AIOKafkaConsumer) -> None:
        start = (await consumer.beginning_offsets([self.partition]))[self.partition]
        if start > self.offset():
            self._skip(start)
        elif (await consumer.end_offsets([self.partition]))[self.partition] < self.offset():
            raise StartAgain(f"{self.partition.topic} is shorter than what this worker has read")
