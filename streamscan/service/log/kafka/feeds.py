"""Reads the feeds as a member of the intake group."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
)

from streamscan.service.log.interface import Loss
from streamscan.service.log.kafka.surveying import metadata_of
from streamscan.service.log.records import Partition, Record
from streamscan.service.log.survey import Position

_BATCH = 5000
_COMMIT_SECONDS = 5
"""aiokafka would try for ever to commit for a topic that was deleted."""

log = logging.getLogger(__name__)


class KafkaFeedReader(ConsumerRebalanceListener):
    """The consumer group spreads the feeds' partitions over the workers."""

    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        made_again: set[Partition],
        busy: asyncio.Lock,
        on_loss: Callable[[Loss], Awaitable[None]],
    ) -> None:
        """`made_again` is emptied once the group has dealt out those partitions."""
        self._consumer, self._made_again, self._busy, self._on_loss = consumer, made_again, busy, on_loss

    async def fetch(self) -> Mapping[Partition, Sequence[Record]]:
        try:
            batches = await self._consumer.getmany(timeout_ms=250, max_records=_BATCH)
            return {Partition(*partition): records for partition, records in batches.items()}
        except NoOffsetForPartitionError as error:
            await self._go_to_start(error.args[0], left_at=None)
        except OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                await self._go_to_start(partition, left_at=offset)
        return {}

    async def _go_to_start(self, partition: TopicPartition, left_at: int | None) -> None:
        async with asyncio.timeout(_COMMIT_SECONDS):
            start = (await self._consumer.beginning_offsets([partition]))[partition]
        if partition not in self._consumer.assignment():
            return
        self._consumer.seek(partition, start)
        if (lost := start - (left_at or 0)) > 0:
            await self._on_loss(Loss(Partition(*partition), lost, was_read_before=left_at is not None))

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        async with self._busy:
            pass

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        partitions = sorted(assigned)
        log.info("taking in", extra={"partitions": [f"{each.topic}:{each.partition}" for each in partitions]})
        # A position in the topic of the same name that was deleted may have been committed for this one.
        for partition in partitions:
            if partition in self._made_again:
                self._consumer.seek(partition, 0)
        if partitions:
            self._made_again.clear()

    async def commit(self, unfinished: Mapping[Partition, int], *, pause: bool) -> None:
        consumer = self._consumer
        paused = {each for each in consumer.assignment() if pause and each in unfinished}
        consumer.resume(*(consumer.paused() - paused))
        consumer.pause(*paused)
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                await consumer.commit(await self._offsets(unfinished, paused) if unfinished else None)
        except (CommitFailedError, IllegalStateError):
            log.info("the feeds' partitions moved; their new owner repeats the last batch")
        except TimeoutError:
            log.warning("Kafka has not confirmed the feeds' offsets; going on")

    async def _offsets(
        self, unfinished: Mapping[Partition, int], paused: set[TopicPartition]
    ) -> dict[TopicPartition, tuple[int, str]]:
        offsets = {}
        for partition in self._consumer.assignment():
            taken = await self._consumer.position(partition)
            metadata = metadata_of(Position(taken, paused=partition in paused))
            offsets[partition] = min(taken, unfinished.get(partition, taken)), metadata
        return offsets
