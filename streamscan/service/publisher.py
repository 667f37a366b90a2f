"""The worker's one way of writing to Kafka."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer
from mode import Service

from streamscan.service.loop import KAFKA_TROUBLE, disconnect


class Outgoing(NamedTuple):
    """One record to publish."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


class Publisher(Service):
    """An idempotent producer: it retries through an outage without repeating or reordering records."""

    def __init__(self, options: dict[str, Any]) -> None:
        super().__init__()
        self._options = options
        self._producer: AIOKafkaProducer | None = None
        self._connecting = asyncio.Lock()

    async def publish(self, *records: Outgoing) -> int:
        """Returns the last record's offset once all in-sync replicas have every one.

        After an error, any of them may or may not have been written.
        """
        producer = await self._connect()
        receipts = []
        try:
            for topic, key, value, partition, headers in records:
                receipts.append(await producer.send(topic, value, key, partition, headers=list(headers)))
            return int((await asyncio.gather(*map(asyncio.shield, receipts)))[-1].offset)
        except KAFKA_TROUBLE:
            if self._producer is producer:  # A failed batch leaves a gap in its sequence numbers.
                self._producer = None
                await disconnect(producer)
            raise

    async def _connect(self) -> AIOKafkaProducer:
        async with self._connecting:
            if self._producer is None:
                producer = AIOKafkaProducer(
                    **self._options, enable_idempotence=True, max_batch_size=65_536, max_request_size=64 << 20
                )
                try:
                    await producer.start()
                except BaseException:
                    await disconnect(producer)
                    raise
                self._producer = producer
            return self._producer

    async def on_stop(self) -> None:
        if self._producer:
            await disconnect(self._producer)
