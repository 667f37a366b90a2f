"""A shard whose visits this worker holds: it folds the shard's records, and says what to publish of them."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from streamscan.base.errors import InputError
from streamscan.cases.quality import facilities_that_join
from streamscan.oncall.health.feed_quality import RecentQuality
from streamscan.service.context import WorkerContext
from streamscan.service.counting.saver import Saver
from streamscan.service.counting.shard import Shard
from streamscan.service.counting.tail import Tail
from streamscan.service.log.interface import Follow
from streamscan.service.log.records import Outgoing, Partition, Record, header
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.shards.records import FEEDS, HEAD, ShardFeeds, ShardHead, checksum_of
from streamscan.service.shards.replica import ShardedReplica
from streamscan.service.shards.tally_writer import TallyWriter

T = TypeVar("T")

log = logging.getLogger(__name__)


class HeldShard:
    """It comes from its checkpoint, or else from the start of its partition."""

    def __init__(self, number: int, context: WorkerContext, replica: ShardedReplica, follow: Follow) -> None:
        self.number, self._context, self._replica = number, context, replica
        self.shard = self._new_shard()
        self._partition, self._epoch = Partition(context.topics.cases, number), 0
        self.saver = Saver(
            context.config.state_dir,
            replica.layout.checkpoint_name(context.topics.prefix, number),
            context.metrics,
            replica.shards_lock,
            lambda: (self.shard.position.offset,),
            lambda: self.shard.snapshot(),
        )
        self._tail = Tail(
            self._partition,
            follow,
            context.metrics,
            lambda: self.shard.position.offset,
            self._read,
            self._skip,
            self._move,
        )
        self._writer, self._feeds = TallyWriter(), ShardFeeds()
        self._quality: RecentQuality | None = None
        self._settled: object = None
        """What the last round of publishing started from, if it found nothing to write."""
        self.is_loaded = False
        """Whether it has reached the end that the partition had when it began."""
        self.has_failed = False

    def _new_shard(self) -> Shard:
        engine = self._replica.engine
        return Shard(engine, engine.new_ledger(), self._replica.layout, self.number)

    async def work(self, work: Callable[[], T], *, in_a_thread: bool = True) -> T | None:
        """Under the shards' lock. After an error nothing of this shard is published or saved, and this gives None.

        To end the worker would pass the error on to the next.
        """

        def contained() -> T | None:
            with self._containing_errors():  # It must be known before the lock is let go.
                if not self.has_failed:
                    return work()
            return None

        return await self._replica.shards_lock.do(contained, in_a_thread=in_a_thread)

    @contextmanager
    def _containing_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception:
            log.exception("could not count a shard", extra={"shard": self.number})
            self.has_failed, self.saver.is_settled = True, False

    async def keep(self) -> None:
        """Runs until it is cancelled."""
        context, began = self._context, self._context.clock.elapsed()
        head = self._replica.shared.head(self.number)
        end = (await self._tail.insist(lambda: context.connection.ends([self._partition])))[self._partition]
        if head:
            self._epoch = head.epoch + 1 if head.offset > end else head.epoch
        await self.saver.open()
        await self._tail.insist(
            lambda: self.saver.verify("last_case", self._partition, end, context.connection.follow)
        )
        oldest_needed = self._replica.oldest_needed(context.clock.now())
        await self._replica.shards_lock.run(lambda: self._restore(end, oldest_needed))
        for mark in self._replica.marks_of(self.number):
            self.shard.position.note(mark)
        facts = {"shard": self.number, "from_offset": self.shard.position.offset}
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._tail.insist(self._tail.run))
            await self._replica.changes.until(lambda: self.shard.position.offset >= end)
            self.is_loaded = True
            self._replica.changes.announce()
            facts |= {
                "visits": len(self.shard.ledger.visits),
                "seconds": round(context.clock.elapsed() - began),
            }
            log.info("took up a shard", extra=facts)

    def _restore(self, end: int, oldest_needed: float) -> None:
        def take_up(summary: dict[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
            if summary["history"]["offset"] > end:
                raise ValueError("it is ahead of the topics")
            shard = self._new_shard()
            shard.restore(summary, blobs)
            if shard.has_forgotten_too_much(oldest_needed):
                raise ValueError("a monitor now looks further back")
            self.shard = shard

        self.saver.restore(take_up)
        self.saver.is_settled = True

    async def _read(self, records: Sequence[Record]) -> None:
        """What a published head has passed was told of by whoever wrote that."""
        head = self._replica.shared.last_heads.get(self.number)
        news_from = head.offset if head else self._replica.layout.end_of_copies(self.number)
        drills = [each for each in records if each.offset >= news_from and header(each, DRILL_HEADER)]
        topic = self._context.topics.questions
        await self._context.publisher.publish(
            *(Outgoing(topic, each.key, each.value, 0, each.headers) for each in drills)
        )
        is_long = not self.is_loaded or self.shard.may_take_long(records)
        can_wait = not self.is_loaded and self.number not in self._replica.shards_behind
        async with self._replica.right_of_way.given() if can_wait else nullcontext():
            folded = await self.work(lambda: self.shard.read(records), in_a_thread=is_long)
        self._replica.changes.announce()
        for record, outcomes in folded or ():
            for outcome, messages in outcomes().items() if record.offset >= news_from else ():
                self._context.metrics.events.labels(outcome).inc(messages)

    def _skip(self, start: int) -> None:
        for mark in self._replica.marks_of(self.number):
            self.shard.position.note(mark)
        self.shard.position.skip_to(start, self._context.clock.now())
        log.info("a shard no longer starts where it was left", extra={"shard": self.number, "offset": start})
        self._replica.changes.announce()

    def _move(self, offset: int) -> None:
        self.shard.position.advance(offset, None)
        self._replica.changes.announce()

    @property
    def is_current(self) -> bool:
        """Whether it has all that any published tallies have."""
        head = self._replica.shared.head(self.number)
        is_far_enough = head is None or (self._epoch, self.shard.position.offset) >= head.place
        return self.is_loaded and is_far_enough and not self.has_failed

    @property
    def may_be_needed_again(self) -> bool:
        """Whether its checkpoint may hold cases that the new owner can no longer find in the log."""
        head = self._replica.shared.last_heads.get(self.number)
        theirs = head.lost_until if head else None
        return not self.is_loaded or (theirs or 0) > (self.shard.position.lost_until or 0)

    async def look_at_feeds(self) -> None:
        ledger, replica, now = self.shard.ledger, self._replica, self._context.clock.now()
        quality = self._quality = self._quality or RecentQuality(ledger, replica.shared)

        def look() -> ShardFeeds:
            quality.work_out(now)
            joined = facilities_that_join(
                ledger.visits, by_patient=bool(replica.engine.settings.episode_rules)
            )
            return ShardFeeds(quality=tuple(quality.found), joined=tuple(joined))

        if quality.is_due():
            self._feeds = await self.work(look) or self._feeds
        heard = {facility: at - at % 60 for facility, at in ledger.visits.last_heard().items()}
        self._feeds = self._feeds.model_copy(update={"last_heard": heard})

    # Publishing

    def _state(self, *, is_owner: bool) -> object:
        shard, writes = self.shard, self._replica.shared.writes[self.number]
        return shard.position.offset, shard.ledger.revision, self._feeds, is_owner, writes

    def may_have_news(self, *, is_owner: bool) -> bool:
        return self.is_current and self._state(is_owner=is_owner) != self._settled

    def news(self, writer: str, *, is_owner: bool) -> Callable[[], Mapping[str, bytes | None]]:
        """The records to write, with the head last. The result is for `work`."""
        found, state = dict(self._replica.shared.records[self.number]), self._state(is_owner=is_owner)
        last_head = self._replica.shared.last_heads.get(self.number)

        def to_write() -> Mapping[str, bytes | None]:
            wanted = self._writer.wanted(self.shard.ledger.tally(), found)
            head = self._head(sum(map(checksum_of, wanted, wanted.values())), writer, is_owner=is_owner)
            changes = {name: wanted.get(name) for name in {*found, *wanted} - {HEAD, FEEDS}}
            changes = {name: value for name, value in changes.items() if value != found.get(name)}
            is_told = last_head is not None and (
                last_head == head if is_owner else last_head.place >= head.place
            )
            if changes or not is_told:
                changes[HEAD] = head.to_json()
            if is_owner and self._quality and (feeds := self._feeds.to_json()) != found.get(FEEDS):
                changes = {FEEDS: feeds} | changes
            self._settled = None if changes else state
            return changes

        return to_write

    def _head(self, checksum: int, writer: str, *, is_owner: bool) -> ShardHead:
        position, ledger = self.shard.position, self.shard.ledger
        return ShardHead(
            method=self._replica.shared.method,
            checksum=checksum,
            epoch=self._epoch,
            offset=position.offset,
            writer=writer,
            is_owner=is_owner,
            whole_until=min(self.shard.received, position.newest or 0),
            newest=position.newest,
            lost_until=position.lost_until,
            gap=position.gap,
            horizon=ledger.visits.horizon,
            held_from=ledger.visits.held_from,
            unheld=self.shard.unheld,
            streams=tuple(ledger.tallies.streams),
        )
