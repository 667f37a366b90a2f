"""Asks the log, for a scan that is waiting, how far the topics reach and how far intake has come."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sequence
from itertools import count

from streamscan.base.waiting import Clock
from streamscan.service.log.interface import Connection
from streamscan.service.log.records import Partition
from streamscan.service.monitoring.log_watch import LogWatch

_ANSWER_SECONDS = 20
_FEED_SECONDS = 5
"""A feed's topic may have been deleted, and the question should soon be asked without it."""
_TRANSACTION_SECONDS = 10
"""How long a scan waits for a sender's open transaction, which hides the records of all who write after it."""

log = logging.getLogger(__name__)


class Probe:
    """Unlike a survey, its answers are of this moment."""

    def __init__(self, connection: Connection, log_watch: LogWatch, clock: Clock) -> None:
        self._connection, self._log_watch, self._clock = connection, log_watch, clock

    async def ends(self, partitions: Sequence[Partition]) -> dict[Partition, int]:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return await self._connection.ends(partitions)

    async def _feed_ends(self) -> dict[Partition, int]:
        known = self._log_watch.latest.topics
        partitions = [
            Partition(topic, number)
            for topic in self._log_watch.feeds_to_wait_for()
            for number in range(known[topic].partitions if topic in known else 1)
        ]
        async with asyncio.timeout(_FEED_SECONDS):
            written = await self._connection.written_ends(partitions)
        deadline = self._clock.elapsed() + _TRANSACTION_SECONDS
        for attempt in count():
            async with asyncio.timeout(_FEED_SECONDS):
                readable = await self.ends(partitions)
            ends = {partition: min(written[partition], readable[partition]) for partition in partitions}
            if ends == written or self._clock.elapsed() > deadline:
                break
            if attempt == 1:
                log.info("a scan waits for a sender's open transaction")
            await asyncio.sleep(0.05)
        return ends

    async def _behind(self, ends: dict[Partition, int]) -> dict[Partition, int]:
        """Those of `ends` that intake has yet to reach, and can."""
        awaited = self._log_watch.feeds_to_wait_for()
        used = [partition for partition, end in ends.items() if end and partition.topic in awaited]
        async with asyncio.timeout(_FEED_SECONDS):
            positions = await self._connection.positions(used)
        return {each: ends[each] for each, at in positions.items() if at.taken < ends[each] and not at.paused}

    async def taken_in(self) -> None:
        """Returns once all that the feeds hold now is in the case log, but for feeds that are out of reach."""
        topics, ends, pause = self._log_watch.feeds_to_read(), await self._feed_ends(), 0.005
        while ends := await self._behind(ends):
            await asyncio.sleep(pause := min(pause * 1.5, 0.25))
            if topics != self._log_watch.feeds_to_read():  # A topic that was made again has other offsets.
                topics, ends = self._log_watch.feeds_to_read(), await self._feed_ends()
