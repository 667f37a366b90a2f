"""Moves the feeds' messages into the case log, or into the dead letters."""

from __future__ import annotations

import asyncio
import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
)

from streamscan.config import Site
from streamscan.errors import Refusal
from streamscan.feeds.parser import REASONS
from streamscan.service.admin import feeds
from streamscan.service.commits import Position
from streamscan.service.dead_letters import source_of, write_letter
from streamscan.service.gate import Gate
from streamscan.service.loop import Loop, connected
from streamscan.service.postbox import Postbox
from streamscan.service.publisher import Outgoing
from streamscan.service.sorting import Batch, Sorted
from streamscan.service.station import Station
from streamscan.service.topics import DRILL_HEADER, header

_BATCH = 5000
_STRIDE = 32
"""Records parsed between two looks at the clock."""
_TURN_SECONDS = 0.05
"""How long parsing may keep the event loop to itself."""
_IDLE_COMMIT_SECONDS = 2
"""A position also moves with no message, past the markers of transactions."""
_COMMIT_SECONDS = 5
"""aiokafka would try for ever to commit for a topic that was deleted."""
_MOST_UNWRITTEN_BYTES = 64 << 20

log = logging.getLogger(__name__)


class Intake(Loop, ConsumerRebalanceListener):
    """Stateless; the consumer group spreads the feeds' partitions over the workers. For each batch:

    1. parse it;
    2. publish its cases and dead letters, and wait until Kafka has the cases;
    3. commit its offsets, as far as Kafka has the dead letters too.

    A crash before 3 repeats the batch, which changes no count, since cases are upserts.
    """

    patience = 5.0

    def __init__(self, options: dict[str, Any], site: Site, station: Station) -> None:
        super().__init__("intake", station.metrics)
        self._options, self._parser, self._station, self._topics = (
            options,
            site.parser,
            station,
            station.topics,
        )
        self._feeds = feeds(site.config)
        self._gate = Gate(site.config.limits.distinct_values, station.replica.engine.known_values)
        self._letters = Postbox[tuple[TopicPartition, int]]("dead-letters", station.publisher, self.metrics)
        self._busy = asyncio.Lock()
        self._untallied: set[bytes] = set()
        self._spellings = 0
        self._topic_ids: dict[str, str] = {}
        self._made_again: set[TopicPartition] = set()
        for reason in REASONS:
            self.metrics.refusals.labels(reason)

    async def on_start(self) -> None:
        await self.add_runtime_dependency(self._letters)
        await super().on_start()

    async def run(self) -> None:
        """One consumer, for as long as the same feeds can be read."""
        surveyor = self._station.surveyor
        if not (readable := surveyor.feeds_to_read()):
            return await asyncio.sleep(1)
        for topic, (topic_id, partitions) in readable.items():
            if self._topic_ids.get(topic, topic_id) != topic_id:
                self._made_again |= {TopicPartition(topic, number) for number in range(partitions)}
            self._topic_ids[topic] = topic_id
        self._consumer = consumer = AIOKafkaConsumer(
            **self._options,
            group_id=self._topics.intake_group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=100,
        )
        async with connected(consumer):
            consumer.subscribe(list(readable), listener=self)
            committed = time.monotonic()
            while not self.should_stop and readable == surveyor.feeds_to_read():
                batches = await self._fetch()
                async with self._busy:
                    if batches:
                        await self._take_in(batches)
                    if batches or time.monotonic() - committed > _IDLE_COMMIT_SECONDS:
                        await self._commit()
                        committed = time.monotonic()

    # Reading

    async def _fetch(self) -> Mapping[TopicPartition, Sequence[Any]]:
        try:
            return dict(await self._consumer.getmany(timeout_ms=250, max_records=_BATCH))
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
            self.metrics.expired.labels(partition.topic).inc(lost)
            text = f"Kafka deleted {lost:,} records of the feed {partition.topic} (partition {partition.partition})"
            report = partial(self._station.report, name=partition.topic, key=str(partition.partition))
            if left_at is None:  # A hospital's topic may be much older than this service.
                await report("newcomers", text=f"{text} before it was first read")
            else:
                await report("feed", text=f"{text} before they were taken in; have them sent again")

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        async with self._busy:
            pass

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        partitions = sorted(assigned)
        log.info("taking in", extra={"partitions": [f"{each.topic}:{each.partition}" for each in partitions]})
        # A position in the topic of the same name that was deleted may have been committed for this one.
        for partition in self._made_again.intersection(partitions):
            self._consumer.seek(partition, 0)
        if partitions:
            self._made_again.clear()

    # Writing

    async def _take_in(self, batches: Mapping[TopicPartition, Sequence[Any]]) -> None:
        now = time.time()
        batch = Batch(self._parser, self._feeds, self._gate, self._station.config.timezone, now)
        turn_ends = time.monotonic() + _TURN_SECONDS
        for partition, records in batches.items():
            for start in range(0, len(records), _STRIDE):
                batch.add(partition.topic, records[start : start + _STRIDE])
                if time.monotonic() > turn_ends:
                    await asyncio.sleep(0)
                    turn_ends = time.monotonic() + _TURN_SECONDS
        done = batch.finish()

        packed = [Outgoing(self._topics.cases, uuid.uuid4().bytes, part, 0) for part in done.packed]
        self._untallied.update(record.key for record in packed if record.key)
        packed += [self._drill_record(record, value) for record, value in done.drills]
        self._count(done)  # First, so that no scrape sees more outcomes than messages.
        await self.insist(lambda: self._station.publisher.publish(*packed))
        if done.refused:
            await self._letters.post(dict(self._letter(record, why, now) for record, why in done.refused))
        for record, detail in done.miscounts[:1]:
            text = f"in the feed {record.topic}, at offset {record.offset} of partition {record.partition}, {detail}"
            await self._station.report("feed", record.topic, text, key="batch")
        self._note_spellings()

    def _drill_record(self, record: Any, value: bytes) -> Outgoing:
        source, drill = f"{record.topic}:{record.partition}", header(record, DRILL_HEADER) or ""
        return Outgoing(self._topics.cases, source.encode(), value, 0, [(DRILL_HEADER, drill[:100].encode())])

    def _letter(
        self, record: Any, refusals: Sequence[Refusal], now: float
    ) -> tuple[tuple[TopicPartition, int], Outgoing]:
        letter = write_letter(record, refusals, now)
        place = TopicPartition(record.topic, record.partition), record.offset
        return place, Outgoing(self._topics.dead_letters, source_of(record).encode(), letter)

    async def _commit(self) -> None:
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                await self._consumer.commit(await self._offsets_before_unwritten_letters())
        except (CommitFailedError, IllegalStateError):
            log.info("the feeds' partitions moved; their new owner repeats the last batch")
        except TimeoutError:
            log.warning("Kafka has not confirmed the feeds' offsets; going on")

    async def _offsets_before_unwritten_letters(self) -> dict[TopicPartition, tuple[int, str]] | None:
        """None if there is no such letter. With too many, the partitions that gave them are paused."""
        consumer, unwritten = self._consumer, dict(self._letters.waiting)
        first: dict[TopicPartition, int] = {}
        for partition, offset in unwritten:
            first[partition] = min(offset, first.get(partition, offset))
        is_full = sum(len(letter.value or b"") for letter in unwritten.values()) > _MOST_UNWRITTEN_BYTES
        paused = first.keys() & consumer.assignment() if is_full else set()
        consumer.resume(*(consumer.paused() - paused))
        consumer.pause(*paused)
        if not unwritten:
            return None
        offsets = {}
        for partition in consumer.assignment():
            position = Position(await consumer.position(partition), paused=partition in paused)
            offsets[partition] = min(position.taken, first.get(partition, position.taken)), position.metadata
        return offsets

    # Counting

    def _count(self, done: Sorted) -> None:
        for topic, messages in done.received.items():
            self.metrics.received.labels(topic).inc(messages)
        reasons = Counter(refusal.reason for _, refusals in done.refused for refusal in refusals)
        for reason, messages in reasons.items():
            self.metrics.refusals.labels(reason).inc(messages)
            self.metrics.events.labels("refused").inc(messages)
        for reason, messages in done.ignored.items():
            self.metrics.ignored.labels(reason).inc(messages)
            self.metrics.events.labels("ignored").inc(messages)
        for record, _ in done.miscounts:
            self.metrics.miscounts.labels(record.topic).inc()
        if reasons:
            log.warning("refused messages; see `streamscan dead-letters`", extra={"reasons": reasons})

    def _note_spellings(self) -> None:
        notes = self._parser.notes()
        if len(notes) > self._spellings:
            self._spellings = len(notes)
            log.info("matched other spellings of regions", extra={"notes": notes})

    def tally(self, key: bytes | None, outcomes: Callable[[], Mapping[str, int]]) -> None:
        """Every worker reads every record of the case log, but only its writer reports the outcome."""
        if key in self._untallied:
            self._untallied.remove(key)
            for outcome, messages in outcomes().items():
                self.metrics.events.labels(outcome).inc(messages)
