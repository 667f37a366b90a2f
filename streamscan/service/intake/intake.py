"""Moves the feeds' messages into the case log, or into the dead letters."""

from __future__ import annotations

import asyncio
import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from streamscan.base.errors import Refusal
from streamscan.readers.messages.parser import REASONS
from streamscan.readers.messages.plain_events import PlainEvents
from streamscan.service.context import WorkerContext
from streamscan.service.intake.dead_letters import source_of, write_letter
from streamscan.service.intake.handover import Handover
from streamscan.service.intake.ignored_watch import IgnoredWatch
from streamscan.service.intake.refusal_watch import RefusalWatch
from streamscan.service.intake.sorting import Batch, Sorted
from streamscan.service.intake.value_limit import ValueLimit
from streamscan.service.log.interface import FeedReader, Loss
from streamscan.service.log.records import Outgoing, Partition, Record, header
from streamscan.service.log.topics import DRILL_HEADER, feeds
from streamscan.service.loop import Loop
from streamscan.service.retry_queue import RetryQueue

_STRIDE, _PLAIN_STRIDE = 32, 512
"""Records parsed between two looks at the clock."""
_SMALL_BYTES = 4096
_TURN_SECONDS = 0.05
"""How long parsing may keep the event loop to itself."""
_IDLE_COMMIT_SECONDS = 2
"""A position also moves with no message, past the markers of transactions."""
_MOST_UNWRITTEN_BYTES = 64 << 20

log = logging.getLogger(__name__)


class Intake(Loop):
    """Stateless; the log spreads the feeds' partitions over the workers. For each batch:

    1. parse it;
    2. publish its cases and dead letters, and wait until the log has the cases;
    3. commit its offsets, as far as the log has the dead letters too.

    A crash before 3 repeats the batch, which changes no count, since cases are upserts.
    """

    patience = 5.0

    def __init__(self, handover: Handover, context: WorkerContext) -> None:
        super().__init__("intake", context.metrics)
        self._handover, self._context, self._topics = handover, context, context.topics
        self._feeds, self._plain = feeds(context.config), PlainEvents(handover.parser)
        self._value_limit = ValueLimit(context.config.limits.distinct_values, context.replica.known_values)
        self._letters = RetryQueue[tuple[Partition, int]]("dead-letters", context.publisher, self.metrics)
        self._clock, self._layout = context.clock, context.replica.layout
        self._editions = context.replica.journal.in_force.editions
        """Those of this worker's own rules, whatever another records later."""
        self._busy = asyncio.Lock()
        self._untallied: set[bytes] = set()
        self._spellings = 0
        earlier = context.replica.journal.mishaps_under
        self._watches: dict[str, RefusalWatch | IgnoredWatch] = {
            "refused": RefusalWatch(earlier("refused")),
            "ignored": IgnoredWatch(earlier("ignored")),
        }
        for reason in REASONS:
            self.metrics.refusals.labels(reason)

    async def on_start(self) -> None:
        await self.add_runtime_dependency(self._letters)
        await super().on_start()

    async def run(self) -> None:
        """One reader, for as long as the same feeds can be read."""
        log_watch = self._context.log_watch
        if not (readable := log_watch.feeds_to_read()):
            return await asyncio.sleep(1)
        async with self._context.connection.read_feeds(readable, self._busy, self._report_loss) as reader:
            committed = self._clock.elapsed()
            while not self.should_stop and readable == log_watch.feeds_to_read():
                batches = await reader.fetch()
                async with self._busy:
                    if batches:
                        await self._take_in(batches)
                    if batches or self._clock.elapsed() - committed > _IDLE_COMMIT_SECONDS:
                        await self._commit(reader)
                        committed = self._clock.elapsed()

    async def _report_loss(self, loss: Loss) -> None:
        topic, number = loss.partition
        self.metrics.expired.labels(topic).inc(loss.records)
        text = f"Kafka deleted {loss.records:,} records of the feed {topic} (partition {number})"
        report = partial(self._context.notes.report, name=topic, key=str(number))
        if loss.was_read_before:
            await report("feed", text=f"{text} before they were taken in; have them sent again")
        else:  # A hospital's topic may be much older than this service.
            await report("newcomers", text=f"{text} before it was first read")

    # Writing

    async def _take_in(self, batches: Mapping[Partition, Sequence[Record]]) -> None:
        now = self._clock.now()
        batch = Batch(
            self._handover, self._plain, self._feeds, self._value_limit, now, self._editions, self._layout
        )
        turn_ends = time.monotonic() + _TURN_SECONDS
        for _ in _strides(batch, batches):
            if time.monotonic() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + _TURN_SECONDS
        done = batch.finish()

        packed = [
            Outgoing(self._topics.cases, uuid.uuid4().bytes, part, shard) for shard, part in done.packed
        ]
        if self._layout.shards == 1:  # Otherwise whoever holds the shard reports the outcome.
            self._untallied.update(record.key for record in packed if record.key)
        packed += [self._drill_record(record, value) for record, value in done.drills]
        self._count(done)  # First, so that no scrape sees more outcomes than messages.
        await self.insist(lambda: self._context.publisher.publish(*packed))
        if done.refused:
            await self._letters.post(dict(self._letter(record, why, now) for record, why in done.refused))
        for record, detail in done.miscounts[:1]:
            text = f"in the feed {record.topic}, at offset {record.offset} of partition {record.partition}, {detail}"
            await self._context.notes.report("feed", record.topic, text, key="batch")
        for key, watch in self._watches.items():
            for news in watch.news(done, now):
                await self._context.notes.report("feed", news.name, news.text, key, news.facilities)
        self._note_spellings()

    def _drill_record(self, record: Record, value: bytes) -> Outgoing:
        source, drill = f"{record.topic}:{record.partition}", header(record, DRILL_HEADER) or ""
        return Outgoing(self._topics.cases, source.encode(), value, 0, [(DRILL_HEADER, drill[:100].encode())])

    def _letter(
        self, record: Record, refusals: Sequence[Refusal], now: float
    ) -> tuple[tuple[Partition, int], Outgoing]:
        payload = self._handover.parser.redacted(record.value or b"", self._feeds[record.topic])
        letter = write_letter(record, payload, refusals, now)
        place = Partition(record.topic, record.partition), record.offset
        return place, Outgoing(self._topics.dead_letters, source_of(record).encode(), letter)

    async def _commit(self, reader: FeedReader) -> None:
        """With too many unwritten letters, the partitions that gave them are paused."""
        unwritten = self._letters.waiting
        first: dict[Partition, int] = {}
        for partition, offset in unwritten:
            first[partition] = min(offset, first.get(partition, offset))
        is_full = sum(len(letter.value or b"") for letter in unwritten.values()) > _MOST_UNWRITTEN_BYTES
        await reader.commit(first, pause=is_full)

    # Counting

    def _count(self, done: Sorted) -> None:
        for topic, messages in done.received.items():
            self.metrics.received.labels(topic).inc(messages)
        reasons = Counter(refusal.reason for _, refusals in done.refused for refusal in refusals)
        for reason, messages in reasons.items():
            self.metrics.refusals.labels(reason).inc(messages)
            self.metrics.events.labels("refused").inc(messages)
        for (_, ignored), messages in done.ignored.items():
            self.metrics.ignored.labels(ignored.reason).inc(messages)
            self.metrics.events.labels("ignored").inc(messages)
        for record, _ in done.miscounts:
            self.metrics.miscounts.labels(record.topic).inc()
        if reasons:
            log.warning("refused messages; see `streamscan dead-letters`", extra={"reasons": reasons})

    def _note_spellings(self) -> None:
        notes = self._handover.parser.notes()
        if len(notes) > self._spellings:
            self._spellings = len(notes)
            log.info("matched other spellings of regions", extra={"notes": notes})

    def tally(self, key: bytes | None, outcomes: Callable[[], Mapping[str, int]]) -> None:
        """Every worker reads every record of the case log, but only its writer reports the outcome."""
        if key in self._untallied:
            self._untallied.remove(key)
            for outcome, messages in outcomes().items():
                self.metrics.events.labels(outcome).inc(messages)


def _strides(batch: Batch, fetched: Mapping[Partition, Sequence[Record]]) -> Iterator[None]:
    """Adds the records to the batch, a few at each step."""
    for (topic, _), records in fetched.items():
        for start in range(0, len(records), _PLAIN_STRIDE):
            rest = batch.add_plain(topic, records[start : start + _PLAIN_STRIDE])
            yield
            are_small = sum(len(record.value or b"") for record in rest) < _SMALL_BYTES * len(rest)
            stride = _STRIDE if are_small else 1
            for first in range(0, len(rest), stride):
                batch.add(topic, rest[first : first + stride])
                yield
