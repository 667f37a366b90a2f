"""Asks Kafka how far the topics reach, and how far intake has come."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from mode import Service

from streamscan.service.loop import disconnect

_ANSWER_SECONDS = 20


class Probe(Service):
    """A consumer that reads nothing, so that its questions queue behind no long poll.

    It has the name of the intake group, to look up that group's offsets, but never joins it.
    """

    def __init__(self, options: dict[str, Any], intake_group: str, feeds: Iterable[str]) -> None:
        super().__init__()
        self._options, self._group, self._feeds = options, intake_group, list(feeds)
        self._consumer: AIOKafkaConsumer | None = None
        self._connecting = asyncio.Lock()

    async def _connect(self) -> AIOKafkaConsumer:
        async with self._connecting:
            if self._consumer is None:
                consumer = AIOKafkaConsumer(
                    **self._options,
                    group_id=self._group,
                    enable_auto_commit=False,
                    isolation_level="read_committed",
                )
                try:
                    await consumer.start()
                    # This makes the client keep each topic's partitions up to date.
                    await consumer.end_offsets([TopicPartition(topic, 0) for topic in self._feeds])
                except BaseException:
                    await disconnect(consumer)
                    raise
                self._consumer = consumer
            return self._consumer

    async def ends(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return dict(await (await self._connect()).end_offsets(partitions))

    async def feed_ends(self) -> dict[TopicPartition, int]:
        consumer = await self._connect()
        known = {topic: consumer.partitions_for_topic(topic) or [0] for topic in self._feeds}
        return await self.ends(
            [TopicPartition(topic, n) for topic, numbers in known.items() for n in numbers]
        )

    async def backlog(self, ends: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
        """The records before `ends` that no worker has taken in, for each partition that has some."""
        consumer, used = await self._connect(), [partition for partition, end in ends.items() if end]
        async with asyncio.timeout(_ANSWER_SECONDS):
            committed = await asyncio.gather(*map(consumer.committed, used))
        waiting = {each: ends[each] - (offset or 0) for each, offset in zip(used, committed, strict=True)}
        return {partition: records for partition, records in waiting.items() if records > 0}

    async def taken_in(self) -> None:
        """Returns once all that the feeds hold now is in the case log."""
        ends, pause = await self.feed_ends(), 0.005
        while backlog := await self.backlog(ends):
            ends = {partition: ends[partition] for partition in backlog}
            await asyncio.sleep(pause := min(pause * 1.5, 0.25))

    async def on_stop(self) -> None:
        if self._consumer:
            await disconnect(self._consumer)
