"""Follows the alarm topic for the receivers.

Every worker reads the alarms, the notices and each receiver's bookmark, and the leader sends. A bookmark
is in the progress topic, and moves only after the receiver has taken a message.
"""

from __future__ import annotations

import asyncio
import heapq
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from streamscan.base.models import Message
from streamscan.oncall.notify.daily import due_day
from streamscan.oncall.notify.messages import Published, PublishedNotice
from streamscan.oncall.notify.routing import Account
from streamscan.oncall.notify.scope_checks import check_regions
from streamscan.service.context import Duty, WorkerContext
from streamscan.service.counting.tail import Tail
from streamscan.service.journal import BOOKMARK
from streamscan.service.log.interface import TooLarge
from streamscan.service.log.records import Outgoing, Partition, header
from streamscan.service.log.topics import MAX_RECORD_BYTES, SCAN_LOG_HEADER

_ROLLOUT_SECONDS = 3600

log = logging.getLogger(__name__)


class Bookmark(Message):
    """Of two with the same revision the first counts, so a leader that was frozen cannot set it back."""

    revision: int = 0
    offsets: dict[str, int]
    """The next record of each partition, by `Pending.log`."""
    account: Account = Account()
    daily: date | None = None
    """The day of the last daily message."""
    sent_ahead: dict[str, str] = {}
    """Messages that went out before their turn, each with the id of the one that carried it."""

    def smaller(self) -> Bookmark | None:
        """At the same place in the topics. None if nothing can go, or any sound topic would take it as it is."""
        if len(self.to_json()) <= MAX_RECORD_BYTES:
            return None
        for account in (self.account.abridged(), self.account.without_the_stalest()):
            if account != self.account:
                return self.model_copy(update={"account": account})
        return None


class Pending(NamedTuple):
    """An alarm or notice that some receiver has not been told of yet."""

    written: float
    log: str
    """Names a partition. It differs for a topic that was deleted and made again."""
    offset: int
    message: Published | PublishedNotice
    scan_log: str | None


class Notifier(Duty):
    """Holds the bookmarks, and the records that some receiver has still to get.

    Start it before this worker can publish an alarm: a new receiver's bookmark is put at the end of the topics.
    """

    def __init__(self, context: WorkerContext) -> None:
        super().__init__("notify", context)
        check_regions(self.config, self.replica.engine.regions)
        self._names = {_key(receiver.name): receiver.name for receiver in context.config.notify}
        self.bookmarks: dict[str, Bookmark] = {}
        self.overwritten: set[str] = set()
        """Receivers whose last record in the topic does not count. Compaction would keep only that one."""
        self._offsets: dict[str, int] = defaultdict(int)
        self._records: dict[str, deque[Pending]] = {}
        self._strangers_at_start = set(self.replica.engine.records.strangers.sequences)
        self._last_unlike = self.clock.elapsed()
        """When the workers last differed in their monitors."""

    async def on_start(self) -> None:
        self._progress = await self._follow(self.topics.progress, 0, "progress", self._read_bookmarks)
        await self.insist(self._follow_topics)
        now, calendar = self.clock.now(), self.config.calendar
        for receiver in self.config.notify:
            if receiver.name not in self.bookmarks:
                ends = {name: self._offsets[name] for name in self._records}
                await self.save(receiver.name, Bookmark(offsets=ends, daily=due_day(receiver, calendar, now)))
        await super().on_start()

    async def run(self) -> None:
        await asyncio.sleep(1)
        if not self.context.log_watch.peers.are_all_like_us:
            self._last_unlike = self.clock.elapsed()
        await self._follow_topics()  # An administrator may add partitions.

    def is_removed(self, monitor: str) -> bool:
        """Whether no worker has this monitor, or is about to.

        One that began to scan after this worker started belongs to newer settings, whose workers may be restarting.
        """
        records = self.replica.engine.records
        if (
            records.present_name(monitor) in records.chains
            or not self.context.log_watch.peers.are_all_like_us
        ):
            return False
        is_newer = monitor in records.strangers.sequences and monitor not in self._strangers_at_start
        patience = _ROLLOUT_SECONDS if is_newer else 2 * self.config.kafka.session_timeout
        return self.clock.elapsed() - self._last_unlike > patience

    async def _follow_topics(self) -> None:
        existing = self.context.log_watch.latest.topics
        for topic in existing.keys() & {self.topics.alarms, self.topics.notices}:
            for partition in range(existing[topic].partitions):
                if (name := partition_name(topic, existing[topic].id, partition)) not in self._records:
                    self._records[name] = deque()
                    await self._follow(topic, partition, name, partial(self._read_messages, name))

    async def _follow(
        self, topic: str, partition: int, name: str, read: Callable[[Sequence[Any]], None]
    ) -> Tail:
        def move(offset: int) -> None:
            self._offsets[name] = offset
            self._forget()
            self.replica.changes.announce()

        def take(records: Sequence[Any]) -> None:
            read(records)
            move(records[-1].offset + 1)

        followed, connection = Partition(topic, partition), self.context.connection
        tail = Tail(followed, connection.follow, self.metrics, lambda: self._offsets[name], take, move, move)
        await self.add_runtime_dependency(tail)
        await self.insist(lambda: self.follower.reach_end(tail))
        return tail

    def _read_bookmarks(self, records: Sequence[Any]) -> None:
        for record in records:
            if (name := self._names.get(record.key)) and record.value:
                try:
                    bookmark, known = Bookmark.from_json(record.value), self.bookmarks.get(name)
                except ValueError:
                    self.overwritten.add(name)
                    continue
                if known is None or bookmark.revision > known.revision:
                    self.bookmarks[name] = bookmark
                    self.overwritten.discard(name)
                elif bookmark != known:
                    self.overwritten.add(name)

    def _read_messages(self, name: str, records: Sequence[Any]) -> None:
        for record in records:
            model = PublishedNotice if record.topic == self.topics.notices else Published
            try:
                message = model.from_json(record.value or b"")
            except ValueError:
                log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})
            else:
                scan_log = header(record, SCAN_LOG_HEADER)
                self._records[name].append(
                    Pending(record.timestamp / 1000, name, record.offset, message, scan_log)
                )

    def _forget(self) -> None:
        """Nothing is dropped for a receiver whose first bookmark is on its way."""
        if len(self.bookmarks) < len(self._names):
            return
        for name, records in self._records.items():
            needed = min(bookmark.offsets.get(name, 0) for bookmark in self.bookmarks.values())
            while records and records[0].offset < needed:
                records.popleft()

    def waiting(self, receiver: str) -> Iterator[Pending]:
        """In the order in which they were published."""
        offsets = self.bookmarks[receiver].offsets
        queues = [
            [record for record in records if record.offset >= offsets.get(name, 0)]
            for name, records in self._records.items()
        ]
        return heapq.merge(*queues)

    async def catch_up(self) -> None:
        await self.follower.reach_end(self._progress, self.follower.progress)

    async def save(self, receiver: str, bookmark: Bookmark) -> None:
        offset = await self.insist(lambda: self._write(receiver, bookmark))
        await self.replica.changes.until(lambda: self._progress.offset() > offset)

    async def _write(self, receiver: str, bookmark: Bookmark) -> int:
        """A bookmark that its topic refuses is made smaller: until it is written, no later page can go out."""
        known = len(bookmark.account.incidents)
        while True:
            note = Outgoing(self.topics.progress, _key(receiver), bookmark.to_json(), 0)
            try:
                offset = await self.publisher.publish(note)
                break
            except TooLarge:
                if (smaller := bookmark.smaller()) is None:
                    raise
                bookmark = smaller
        if forgotten := known - len(bookmark.account.incidents):
            text = (
                f"the receiver {receiver} follows more outbreaks than its bookmark can hold, so {forgotten:,} will "
                f"page again or end unannounced: raise max.message.bytes of {self.topics.progress}"
            )
            await self.context.notes.report("receiver", receiver, text, key="bookmark")
        return offset


def partition_name(topic: str, topic_id: str, partition: int) -> str:
    return f"{topic}/{topic_id}/{partition}"


def _key(receiver: str) -> bytes:
    return BOOKMARK + receiver.encode()
