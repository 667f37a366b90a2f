"""The worker's one way of writing to Kafka."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from mode import Service

from streamscan.service.loop import KAFKA_TROUBLE, disconnect

_FAILING_SECONDS = 3
_HANGING_SECONDS = 30
_GIVEN_UP_SECONDS = 15
"""A failed write that nobody has tried again for this long is no longer wanted."""


class Outgoing(NamedTuple):
    """One record to publish."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


class _Failure(NamedTuple):
    """A run of failed writes, on the monotonic clock."""

    cause: str
    first: float
    last: float


class _Writer:
    """An idempotent producer for one topic: it retries through an outage without repeating or reordering."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._producer: AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()
        self._under_way: list[float] = []
        """When each write began that has not ended."""
        self._failure: _Failure | None = None

    async def write(self, records: Sequence[Outgoing]) -> int:
        self._under_way.append(began := time.monotonic())
        try:
            offset = await self._write(records)
        except KAFKA_TROUBLE as error:
            first = self._failure.first if self._failure and self._is_retried(began) else began
            self._failure = _Failure(type(error).__name__, first, time.monotonic())
            raise
        finally:
            self._under_way.remove(began)
        self._failure = None
        return offset

    async def _write(self, records: Sequence[Outgoing]) -> int:
        producer, receipts = await self._connect(), []
        try:
            for topic, key, value, partition, headers in records:
                receipts.append(await producer.send(topic, value, key, partition, headers=list(headers)))
            return int((await asyncio.gather(*map(asyncio.shield, receipts)))[-1].offset)
        except KAFKA_TROUBLE:
            if self._producer is producer:  # A failed batch leaves a gap in its sequence numbers.
                await self.close()
            raise

    async def _connect(self) -> AIOKafkaProducer:
        async with self._connecting:
            if self._producer is None:
                producer = AIOKafkaProducer(
                    **self._options,
                    enable_idempotence=True,
                    max_batch_size=65_536,
                    max_request_size=256 << 20,
                )
                try:
                    await producer.start()
                except BaseException:
                    await disconnect(producer)
                    raise
                self._producer = producer
            return self._producer

    def _is_retried(self, now: float) -> bool:
        return self._failure is not None and now - self._failure.last < _GIVEN_UP_SECONDS

    def trouble(self) -> str | None:
        now, failure = time.monotonic(), self._failure
        if failure and now - failure.first > _FAILING_SECONDS and (self._under_way or self._is_retried(now)):
            return failure.cause
        return (
            "Kafka does not confirm it"
            if now - min(self._under_way, default=now) > _HANGING_SECONDS
            else None
        )

    async def close(self) -> None:
        if producer := self._producer:
            self._producer = None
            await disconnect(producer)


class Publisher(Service):
    """Each topic has a producer of its own, so that one which fails holds up no other."""

    def __init__(self, options: dict[str, Any], compressed: Collection[str] = ()) -> None:
        """A broker's limit on size holds for a record as compressed."""
        super().__init__()
        self._options, self._compressed = options, compressed
        self._writers: dict[str, _Writer] = {}

    async def publish(self, *records: Outgoing) -> int:
        """Returns the last record's offset once all in-sync replicas have every one.

        After an error, any of them may or may not have been written.
        """
        offset = -1
        for topic, run in groupby(records, key=lambda record: record.topic):
            if topic not in self._writers:
                codec = "gzip" if topic in self._compressed else None
                self._writers[topic] = _Writer(self._options | {"compression_type": codec})
            offset = await self._writers[topic].write(list(run))
        return offset

    def troubles(self) -> dict[str, str]:
        """Why writes to a topic are failing."""
        return {topic: cause for topic, writer in self._writers.items() if (cause := writer.trouble())}

    async def on_stop(self) -> None:
        await asyncio.gather(*(writer.close() for writer in self._writers.values()))
