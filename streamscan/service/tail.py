"""Follows a log from a known offset, outside any consumer group."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from streamscan.errors import InputError
from streamscan.service.loop import Loop, connected
from streamscan.service.metrics import Metrics


class Tail(Loop):
    """Hands each batch of partition 0 to `read`, which must move `offset()` past it.

    `skip` is told where the log starts if Kafka has deleted records that were not read yet.
    """

    def __init__(
        self,
        topic: str,
        options: dict[str, Any],
        metrics: Metrics,
        offset: Callable[[], int],
        read: Callable[[Sequence[Any]], None],
        skip: Callable[[int], None],
    ) -> None:
        super().__init__("tail", metrics)
        self.partition, self.offset = TopicPartition(topic, 0), offset
        self._options, self._read, self._skip = options, read, skip

    async def run(self) -> None:
        consumer = AIOKafkaConsumer(**self._options, auto_offset_reset="none", enable_auto_commit=False)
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

    async def _find_start(self, consumer: AIOKafkaConsumer) -> None:
        start = (await consumer.beginning_offsets([self.partition]))[self.partition]
        if start > self.offset():
            self._skip(start)
        elif (await consumer.end_offsets([self.partition]))[self.partition] < self.offset():
            raise InputError(
                f"{self.partition.topic} is shorter than what this worker has read: it was deleted or cut back. "
                "Start the worker again, and it will rebuild its counts"
            )
