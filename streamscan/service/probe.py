"""Asks Kafka, for a scan that is waiting, how far the topics reach and how far intake has come."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from mode import Service

from streamscan.service.commits import Position
from streamscan.service.loop import disconnect
from streamscan.service.survey import Surveyor

_ANSWER_SECONDS = 20
_FEED_SECONDS = 5
"""A feed's topic may have been deleted, and the question should soon be asked without it."""


class Probe(Service):
    """A consumer that reads nothing, so that its questions queue behind no long poll.

    It has the name of the intake group, to look up that group's offsets, but never joins it.
    """

    def __init__(self, options: dict[str, Any], intake_group: str, surveyor: Surveyor) -> None:
        super().__init__()
        self._options, self._group, self._surveyor = options, intake_group, surveyor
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
                except BaseException:
                    await disconnect(consumer)
                    raise
                self._consumer = consumer
            return self._consumer

    async def ends(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        """Up to the first transaction that is still open."""
        async with asyncio.timeout(_ANSWER_SECONDS):
            return dict(await (await self._connect()).end_offsets(partitions))

    async def _feed_ends(self) -> dict[TopicPartition, int]:
        known = self._surveyor.latest.topics
        partitions = [
            TopicPartition(topic, number)
            for topic in self._surveyor.feeds_to_wait_for()
            for number in range(known[topic].partitions if topic in known else 1)
        ]
        async with asyncio.timeout(_FEED_SECONDS):
            return await self.ends(partitions)

    async def _behind(self, ends: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
        """Those of `ends` that intake has yet to reach, and can."""
        awaited = self._surveyor.feeds_to_wait_for()
        used = [partition for partition, end in ends.items() if end and partition.topic in awaited]
        async with asyncio.timeout(_FEED_SECONDS):
            # The consumer's own `committed` leaves out the metadata.
            commits = await (await self._connect())._coordinator.fetch_committed_offsets(used)
        positions = {partition: Position.of(commits.get(partition)) for partition in used}
        return {each: ends[each] for each, at in positions.items() if at.taken < ends[each] and not at.paused}

    async def taken_in(self) -> None:
        """Returns once all that the feeds hold now is in the case log, but for feeds that are out of reach."""
        topics, ends, pause = self._surveyor.feeds_to_read(), await self._feed_ends(), 0.005
        while ends := await self._behind(ends):
            await asyncio.sleep(pause := min(pause * 1.5, 0.25))
            if topics != self._surveyor.feeds_to_read():  # A topic that was made again has other offsets.
                topics, ends = self._surveyor.feeds_to_read(), await self._feed_ends()

    async def on_stop(self) -> None:
        if self._consumer:
            await disconnect(self._consumer)
