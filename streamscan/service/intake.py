"""Moves the feeds' messages into the case log, or into the dead letters."""

from __future__ import annotations

import asyncio
import logging
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError

from streamscan.cases.case import Case
from streamscan.errors import Refusal
from streamscan.feeds.parser import REASONS, Parser
from streamscan.feeds.settings import FeedSettings
from streamscan.service import caselog
from streamscan.service.dead_letters import source_of, write_letter
from streamscan.service.loop import Loop, connected
from streamscan.service.metrics import Metrics
from streamscan.service.publisher import Outgoing, Publisher
from streamscan.service.topics import Topics

_BATCH = 5000
_STRIDE = 32
"""Records parsed between two looks at the clock."""
_TURN_SECONDS = 0.05
"""How long parsing may keep the event loop to itself."""
_IDLE_COMMIT_SECONDS = 2
"""A position also moves with no message, past the markers of transactions."""

log = logging.getLogger(__name__)


@dataclass
class _Parsed:
    """What one batch from the feeds has given."""

    received: Counter[str] = field(default_factory=Counter)
    cases: list[Case] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    letters: list[Outgoing] = field(default_factory=list)


class Intake(Loop, ConsumerRebalanceListener):
    """Stateless; the consumer group spreads the feeds' partitions over the workers. For each batch:

    1. parse it;
    2. publish its cases and dead letters, and wait until Kafka has them;
    3. commit its offsets.

    A crash before 3 repeats the batch, which changes no count, since cases are upserts.
    """

    patience = 5.0

    def __init__(
        self,
        options: dict[str, Any],
        topics: Topics,
        feeds: Mapping[str, FeedSettings | None],
        parser: Parser,
        publisher: Publisher,
        metrics: Metrics,
    ) -> None:
        super().__init__("intake", metrics)
        self._options, self._topics, self._feeds = options, topics, feeds
        self._parser, self._publisher = parser, publisher
        self._busy = asyncio.Lock()
        self._untallied: set[bytes] = set()
        self._spellings = 0
        for reason in REASONS:
            metrics.refusals.labels(reason)

    async def run(self) -> None:
        self._consumer = consumer = AIOKafkaConsumer(
            **self._options,
            group_id=self._topics.intake_group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=100,
        )
        async with connected(consumer):
            consumer.subscribe(list(self._feeds), listener=self)
            committed = time.monotonic()
            while not self.should_stop:
                batches = await consumer.getmany(timeout_ms=250, max_records=_BATCH)
                async with self._busy:
                    if batches:
                        await self._take_in(batches)
                    if batches or time.monotonic() - committed > _IDLE_COMMIT_SECONDS:
                        try:
                            await consumer.commit()
                        except (CommitFailedError, IllegalStateError):
                            log.info("the feeds' partitions moved; their new owner repeats the last batch")
                        committed = time.monotonic()

    async def _take_in(self, batches: Mapping[TopicPartition, Sequence[Any]]) -> None:
        batch, now = _Parsed(), time.time()
        turn_ends = time.monotonic() + _TURN_SECONDS
        for partition, records in batches.items():
            for start in range(0, len(records), _STRIDE):
                self._parse(partition.topic, records[start : start + _STRIDE], now, batch)
                if time.monotonic() > turn_ends:
                    await asyncio.sleep(0)
                    turn_ends = time.monotonic() + _TURN_SECONDS

        packed = [
            Outgoing(self._topics.cases, uuid.uuid4().bytes, part, 0) for part in caselog.pack(batch.cases)
        ]
        self._untallied.update(record.key for record in packed if record.key)
        # Counted first, so that no scrape sees more outcomes than messages.
        for topic, messages in batch.received.items():
            self.metrics.received.labels(topic).inc(messages)
        self._count_refusals(batch.refusals)
        await self.insist(lambda: self._publisher.publish(*packed, *batch.letters))
        self._note_spellings()

    def _parse(self, topic: str, records: Sequence[Any], now: float, batch: _Parsed) -> None:
        parse, feed = self._parser.parse, self._feeds[topic]
        parsed = [parse(record.value, source=source_of(record), now=now, feed=feed) for record in records]
        cases = [message for messages in parsed for message in messages if type(message) is Case]
        batch.cases += cases
        batch.received[topic] += (received := sum(map(len, parsed)))
        if len(cases) == received:
            return
        for record, messages in zip(records, parsed, strict=True):
            if refusals := [message for message in messages if isinstance(message, Refusal)]:
                batch.refusals += refusals
                key, letter = source_of(record).encode(), write_letter(record, refusals, now)
                batch.letters.append(Outgoing(self._topics.dead_letters, key, letter))

    def _count_refusals(self, refusals: Sequence[Refusal]) -> None:
        reasons = Counter(refusal.reason for refusal in refusals)
        for reason, messages in reasons.items():
            self.metrics.refusals.labels(reason).inc(messages)
            self.metrics.events.labels("refused").inc(messages)
        if reasons:
            log.warning("refused messages; see `streamscan dead-letters`", extra={"reasons": reasons})

    def _note_spellings(self) -> None:
        notes = self._parser.notes()
        if len(notes) > self._spellings:
            self._spellings = len(notes)
            log.info("matched other spellings of regions", extra={"notes": notes})

    def tally(self, key: bytes | None, counted: int, duplicates: int) -> None:
        """Every worker reads every record of the case log, but only its writer reports the outcome."""
        if key in self._untallied:
            self._untallied.remove(key)
            self.metrics.events.labels("counted").inc(counted)
            self.metrics.events.labels("duplicate").inc(duplicates)

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        async with self._busy:
            pass

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        partitions = sorted(assigned)
        log.info("taking in", extra={"partitions": [f"{each.topic}:{each.partition}" for each in partitions]})
        starts = await self._consumer.beginning_offsets(partitions) if partitions else {}
        for partition, start in starts.items():
            if start and (committed := await self._consumer.committed(partition)) and committed < start:
                lost = {
                    "topic": partition.topic,
                    "partition": partition.partition,
                    "records": start - committed,
                }
                log.error("Kafka deleted messages before they were taken in; send them again", extra=lost)
