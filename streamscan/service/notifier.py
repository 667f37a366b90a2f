"""Takes the alarm topic to the receivers.

Every worker reads the alarms, the notices and each receiver's bookmark, and the leader sends. A bookmark
is in the progress topic, and moves only after the receiver has taken a message.
"""

from __future__ import annotations

import asyncio
import heapq
import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import kafka.errors
from aiokafka import TopicPartition

from streamscan.config import Config
from streamscan.models import Message
from streamscan.notify.channels import open_channel
from streamscan.notify.daily import daily, due_day
from streamscan.notify.delivery import Undelivered
from streamscan.notify.messages import Notification, Published, PublishedNotice
from streamscan.notify.routing import Account, Router, Step
from streamscan.notify.settings import Receiver
from streamscan.service.admin import Existing, administer
from streamscan.service.follower import Follower
from streamscan.service.leader import Duty
from streamscan.service.loop import Loop, in_thread
from streamscan.service.publisher import Outgoing, Publisher
from streamscan.service.tail import Tail

OUTCOMES = ("sent", "failed")
REMINDER_SECONDS = 60
_LONGEST_PAUSE = 60
_LONGEST_RETRY_AFTER = 900
_SURVEY_SECONDS = 120

log = logging.getLogger(__name__)


class Bookmark(Message):
    """Of two with the same revision the first counts, so a leader that was frozen cannot set it back."""

    revision: int = 0
    offsets: dict[str, int]
    """The next record of each partition, by `Pending.log`."""
    account: Account = Account()
    daily: date | None = None
    """The day of the last daily message."""


class Pending(NamedTuple):
    """An alarm or notice that some receiver has not been told of yet."""

    written: float
    log: str
    """Names a partition. It differs for a topic that was deleted and made again."""
    offset: int
    message: Published | PublishedNotice


class Notifier(Duty):
    """Holds the bookmarks, and the records that some receiver has still to get.

    Start it before this worker can publish an alarm: a new receiver's bookmark is put at the end of the topics.
    """

    def __init__(
        self,
        config: Config,
        options: dict[str, Any],
        follower: Follower,
        publisher: Publisher,
        leads: Callable[[], bool],
    ) -> None:
        super().__init__("notify", config, follower, publisher, leads)
        self._options = options
        self._names = {_key(receiver.name): receiver.name for receiver in config.notify}
        self.bookmarks: dict[str, Bookmark] = {}
        self.overwritten: set[str] = set()
        """Receivers whose last record in the topic does not count. Compaction would keep only that one."""
        self._offsets: dict[str, int] = defaultdict(int)
        self._records: dict[str, deque[Pending]] = {}
        self._couriers = [Courier(receiver, self) for receiver in config.notify]

    async def on_start(self) -> None:
        self._progress = await self._follow(self.topics.progress, 0, "progress", self._read_bookmarks)
        await self.insist(self._follow_topics)
        now, calendar = time.time(), self.config.calendar
        for receiver in self.config.notify:
            if receiver.name not in self.bookmarks:
                ends = {name: self._offsets[name] for name in self._records}
                await self.save(receiver.name, Bookmark(offsets=ends, daily=due_day(receiver, calendar, now)))
        for courier in self._couriers:
            await self.add_runtime_dependency(courier)
        await super().on_start()

    async def run(self) -> None:
        """An administrator may add partitions."""
        await asyncio.sleep(_SURVEY_SECONDS)
        await self._follow_topics()

    async def _follow_topics(self) -> None:
        existing = await in_thread(partial(self._survey, self.replica.engine.lookback_seconds()))
        for topic in existing.keys() & {self.topics.alarms, self.topics.notices}:
            for partition in range(existing[topic].partitions):
                if (name := f"{topic}/{existing[topic].id}/{partition}") not in self._records:
                    self._records[name] = deque()
                    await self._follow(topic, partition, name, partial(self._read_messages, name))

    def _survey(self, lookback_seconds: float) -> dict[str, Existing]:
        try:
            with administer(self.config, lookback_seconds) as admin:
                return admin.existing()
        except kafka.errors.KafkaError as error:
            raise ConnectionError(str(error)) from None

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

        tail = Tail(topic, self._options, self.metrics, lambda: self._offsets[name], take, move)
        tail.partition = TopicPartition(topic, partition)
        await self.add_runtime_dependency(tail)
        await self.insist(lambda: self.follower.reach_end(tail))
        return tail

    def _read_bookmarks(self, records: Sequence[Any]) -> None:
        for record in records:
            if (name := self._names.get(record.key)) and record.value:
                bookmark, known = Bookmark.from_json(record.value), self.bookmarks.get(name)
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
                self._records[name].append(Pending(record.timestamp / 1000, name, record.offset, message))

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
        await self.follower.reach_end(self._progress)

    async def save(self, receiver: str, bookmark: Bookmark) -> None:
        note = Outgoing(self.topics.progress, _key(receiver), bookmark.to_json(), 0)
        offset = await self.insist(lambda: self.publisher.publish(note))
        await self.replica.changes.until(lambda: self._progress.offset() > offset)


def _key(receiver: str) -> bytes:
    return f"notify/{receiver}".encode()


class Courier(Loop):
    """Serves one receiver, from a thread, so that it holds up no scan and no other receiver.

    Each step starts from the bookmark in the topic, so any worker can take the next.
    """

    def __init__(self, receiver: Receiver, notifier: Notifier) -> None:
        super().__init__("notify", notifier.metrics)
        self.patience = min(receiver.timeout, 10) + 2
        self._receiver, self._notifier, self._config = receiver, notifier, notifier.config
        self._channel = open_channel(receiver)
        self._router = Router(receiver, self._config.web.url, self._config.mask_below)
        self._sent, self._failed = (
            self.metrics.notifications.labels(receiver.name, each) for each in OUTCOMES
        )
        self._leading, self._failures, self._next_reminder = False, 0, 0.0

    async def on_start(self) -> None:
        self.metrics.notification_backlog.labels(self._receiver.name).set_function(self._backlog)
        await super().on_start()

    def _backlog(self) -> int:
        """A daily message or a reminder that fails counts too."""
        return len(list(self._notifier.waiting(self._receiver.name))) or min(self._failures, 1)

    @property
    def _bookmark(self) -> Bookmark:
        return self._notifier.bookmarks[self._receiver.name]

    async def run(self) -> None:
        notifier = self._notifier
        if not notifier.leads():
            self._leading, self._failures = False, 0
            await self.sleep(0.25)
        elif not self._leading:
            await self._take_over()
        elif await notifier.replica.changes.until(self._has_work, timeout=0.25):
            await notifier.catch_up()  # Another leader may have been here.
            if notifier.leads() and not self.should_stop:
                await self._step()

    async def _take_over(self) -> None:
        """The last leader may be in the middle of sending. Give it the time to say so."""
        await self._notifier.catch_up()
        found = self._bookmark
        if self._next()[0]:
            await self._notifier.replica.changes.until(
                lambda: self._bookmark is not found or self.should_stop, self._receiver.timeout + 1
            )
        self._leading, self._next_reminder = True, 0

    def _has_work(self) -> bool:
        return self._must_save(self._next()[1]) or time.monotonic() >= self._next_reminder

    def _must_save(self, bookmark: Bookmark) -> bool:
        return bookmark is not self._bookmark or self._receiver.name in self._notifier.overwritten

    async def _step(self) -> None:
        notification, after = self._next()
        if notification:
            facts = {"id": notification.id, "kind": notification.kind}
            if not await self._attempt(partial(self._channel.send, notification), facts):
                return
            self._sent.inc()
            log.info("notified", extra={"receiver": self._receiver.name, **facts})
        if notification or self._must_save(after):
            await self._notifier.save(
                self._receiver.name, after.model_copy(update={"revision": after.revision + 1})
            )
        elif time.monotonic() >= self._next_reminder:
            outbreaks = [incident.latest for incident in after.account.incidents]
            if not outbreaks or await self._attempt(
                partial(self._channel.remind, outbreaks), {"kind": "reminder"}
            ):
                self._failures, self._next_reminder = 0, time.monotonic() + REMINDER_SECONDS

    def _next(self) -> tuple[Notification | None, Bookmark]:
        """The next thing to send, and the bookmark once it is sent. Records that are not for it are passed."""
        bookmark, engine, now = self._bookmark, self._notifier.replica.engine, time.time()
        for record in self._notifier.waiting(self._receiver.name):
            notification, account = self._route(bookmark.account, record)
            offsets = bookmark.offsets | {record.log: record.offset + 1}
            bookmark = bookmark.model_copy(update={"offsets": offsets, "account": account})
            if notification:
                return notification, bookmark
        end, account = self._router.orphan(bookmark.account, engine.states())
        if end:
            return end, bookmark.model_copy(update={"account": account})
        day = due_day(self._receiver, engine.calendar, now) if self._config.clock == "wall" else None
        if day and day > (bookmark.daily or date.min):
            report = daily(self._receiver, engine, self._config.web.url, now)
            return report, bookmark.model_copy(update={"daily": day})
        return None, bookmark

    def _route(self, account: Account, record: Pending) -> Step:
        if isinstance(record.message, PublishedNotice):
            return self._router.notice(account, record.message)
        return self._router.alarm(account, record.message, record.written)

    async def _attempt(self, call: Callable[[], str | None], facts: dict[str, Any]) -> bool:
        """After a failure this pauses, twice as long as after the one before."""
        facts = {"receiver": self._receiver.name, **facts}
        try:
            if warning := await in_thread(call):
                log.warning("not every recipient was notified", extra=facts | {"error": warning})
        except Exception as error:  # Not even a bug in a channel may stop the scans.
            asked = error.retry_after if isinstance(error, Undelivered) else 0
            pause = max(min(2**self._failures, _LONGEST_PAUSE), min(asked, _LONGEST_RETRY_AFTER))
            cause = str(error) if isinstance(error, Undelivered) else type(error).__name__
            log.warning("could not notify; trying again", extra=facts | {"error": cause, "seconds": pause})
            self._failures += 1
            self._failed.inc()
            await self.sleep(pause)
            return False
        self._failures = 0
        return True
