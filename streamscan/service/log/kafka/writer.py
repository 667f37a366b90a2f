"""Appends to one topic."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import Any

from aiokafka import AIOKafkaProducer

from streamscan.service.log.kafka.clients import Standing, translated
from streamscan.service.log.records import Outgoing


class KafkaWriter(Standing):
    """An idempotent producer: it retries through an outage without repeating or reordering."""

    def __init__(self, options: dict[str, Any], *, compress: bool) -> None:
        """A broker's limit on size holds for a record as compressed."""
        super().__init__(
            partial(
                AIOKafkaProducer,
                **options,
                compression_type="gzip" if compress else None,
                enable_idempotence=True,
                max_batch_size=65_536,
                max_request_size=256 << 20,
            )
        )

    async def write(self, records: Sequence[Outgoing]) -> int:
        with translated():
            producer, receipts = await self.get(), []
        try:
            with translated():
                for topic, key, value, partition, headers in records:
                    receipts.append(await producer.send(topic, value, key, partition, headers=list(headers)))
                return int((await asyncio.gather(*map(asyncio.shield, receipts)))[-1].offset)
        except OSError:
            if self.current is producer:  # A failed batch leaves a gap in its sequence numbers.
                await self.close()
            raise
