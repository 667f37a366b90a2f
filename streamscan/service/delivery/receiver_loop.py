"""Delivers one receiver's messages."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from typing import Any

from streamscan.base.waiting import in_thread
from streamscan.config.notify import Receiver
from streamscan.oncall.health.faults import Assessment, Fault
from streamscan.oncall.notify.channels import open_channel
from streamscan.oncall.notify.daily import daily, due_day
from streamscan.oncall.notify.delivery import Undelivered
from streamscan.oncall.notify.messages import Notification, Published, PublishedNotice
from streamscan.oncall.notify.routing import Account, Router, Step
from streamscan.oncall.notify.scope import Scope
from streamscan.service.delivery.alarm_lookup import AlarmLookup
from streamscan.service.delivery.grouping import Grouper, NextMessage
from streamscan.service.delivery.notifier import Bookmark, Notifier, Pending
from streamscan.service.drill.messages import DrillReceipt
from streamscan.service.journal import RECEIPT
from streamscan.service.loop import Loop

OUTCOMES = ("sent", "failed", "set_aside")
REMINDER_SECONDS = 60
_LONGEST_PAUSE = 60
_LONGEST_RETRY_AFTER = 900
_TRIES = 3
"""Of a message that is refused, before it may be set aside."""
_TRIED_BEHIND = 50
"""Later messages that are tried in one round, for one that the receiver takes."""
_REPORTS = 100
"""Messages that were set aside and are on show at one time, for each receiver."""
_STUCK_SECONDS = 60

log = logging.getLogger(__name__)


class ReceiverLoop(Loop):
    """Serves one receiver, from a thread, so that it holds up no scan and no other receiver.

    Each step starts from the bookmark in the topic, so any worker can take the next.
    """

    def __init__(
        self, receiver: Receiver, notifier: Notifier, lookup: AlarmLookup, health: Callable[[], Assessment]
    ) -> None:
        super().__init__("notify", notifier.metrics)
        self.patience = min(receiver.timeout, 10) + 2
        self._receiver, self._notifier, self._health = receiver, notifier, health
        self._config, self._context, self._replica = notifier.config, notifier.context, notifier.replica
        self._clock = notifier.clock
        self._channel, self._lookup = open_channel(receiver), lookup
        self._router = Router(
            receiver,
            self._config.web.url,
            self._config.mask_below,
            self._replica.journal.verdicts,
            lookup.busiest,
            self._replica.outbreaks.with_merged,
            Scope.of(receiver, self._replica.engine),
            present_name=self._replica.engine.records.present_name,
        )
        self._grouper = Grouper(receiver, self._config.web.url, self._in_order)
        self._outcomes = {each: self.metrics.notifications.labels(receiver.name, each) for each in OUTCOMES}
        self._leading, self._next_reminder = False, 0.0
        self._failures: list[Undelivered] = []
        """Since the last success."""
        self._oldest: tuple[Pending | None, float] = None, 0.0
        """The first message that waits, and since when it has been the first."""
        self._predecessor: ReceiverLoop | None = None
        self._retired = asyncio.Event()

    async def on_start(self) -> None:
        self.metrics.notification_backlog.labels(self._receiver.name).set_function(self._backlog)
        await super().on_start()

    def succeed(self, predecessor: ReceiverLoop) -> None:
        """It must end the delivery that it has under way, or this one would repeat it."""
        self._predecessor = predecessor

    def retire(self) -> None:
        """It takes no further step."""
        self._retired.set()

    async def on_stop(self) -> None:
        self.retire()
        if self._predecessor:  # It has nothing under way itself.
            self.patience = 0
        await super().on_stop()

    @property
    def is_running(self) -> bool:
        return self._running is not None and not self._running.done()

    async def finished(self) -> None:
        if self._running:
            await asyncio.wait([self._running])

    @property
    def should_stop(self) -> bool:
        return super().should_stop or self._retired.is_set()

    async def _keep_running(self) -> None:
        if self._predecessor:
            await self._predecessor.finished()
            self._leading, self._predecessor = self._predecessor._leading, None
        await super()._keep_running()

    def _backlog(self) -> int:
        """A daily message or a reminder that fails counts too."""
        return len(list(self._notifier.waiting(self._receiver.name))) or min(len(self._failures), 1)

    def faults(self) -> Iterator[Fault]:
        """Every worker sees a message wait. Only the leader knows why."""
        name, (oldest, since) = self._receiver.name, self._oldest
        if len(self._failures) >= _TRIES:
            yield Fault(
                "receiver", name, "open", f"the receiver {name} is not being told: {self._failures[-1]}"
            )
        elif oldest and self._clock.elapsed() - since > _STUCK_SECONDS + (self._receiver.group_pages or 0):
            yield Fault("receiver", name, "open", f"the receiver {name} has messages waiting")

    @property
    def _bookmark(self) -> Bookmark:
        return self._notifier.bookmarks[self._receiver.name]

    async def run(self) -> None:
        notifier = self._notifier
        if (oldest := next(notifier.waiting(self._receiver.name), None)) is not self._oldest[0]:
            self._oldest = oldest, self._clock.elapsed()
        if not notifier.leads():
            self._leading, self._failures = False, []
            await self.sleep(0.25)
        elif not self._leading:
            await self._take_over()
        elif await self._replica.changes.until(self._has_work, timeout=0.25):
            await notifier.catch_up()  # Another leader may have been here.
            await self._replica.tally()  # Whether a dismissed outbreak has grown is asked of the tallies.
            if notifier.leads() and not self.should_stop:
                await self._step()

    async def _take_over(self) -> None:
        """The last leader may be in the middle of sending. Give it the time to say so."""
        await self._notifier.catch_up()
        found = self._bookmark
        if self._next(found).notification:
            await self._replica.changes.until(
                lambda: self._bookmark is not found or self.should_stop, self._receiver.timeout + 1
            )
        self._leading, self._next_reminder = not self.should_stop, 0

    def _has_work(self) -> bool:
        return (
            self._must_save(self._next(self._bookmark).if_sent)
            or self._clock.elapsed() >= self._next_reminder
        )

    def _must_save(self, bookmark: Bookmark) -> bool:
        return bookmark is not self._bookmark or self._receiver.name in self._notifier.overwritten

    # What to send

    def _next(self, bookmark: Bookmark) -> NextMessage:
        if not self._receiver.group_pages:
            return self._grouper.single(bookmark)
        now, escalation = self._clock.now(), self._router.next_escalation(bookmark.account)
        waiting = (record.message for record in self._notifier.waiting(self._receiver.name))
        return self._grouper.grouped(
            bookmark,
            now,
            is_drill_waiting=any(isinstance(each, Published) and each.drill for each in waiting),
            is_page_due=escalation is not None and escalation <= now,
        )

    def _in_order(self, bookmark: Bookmark) -> NextMessage:
        """Records that are not for this receiver are passed."""
        for record in self._notifier.waiting(self._receiver.name):
            if record.offset < bookmark.offsets.get(record.log, 0):
                continue
            if record.scan_log:
                end, bookmark = _taking(self._router.move_to(bookmark.account, record.scan_log), bookmark)
                if end:
                    return NextMessage(end, bookmark, bookmark)
            passed = bookmark.model_copy(
                update={"offsets": bookmark.offsets | {record.log: record.offset + 1}}
            )
            notification, bookmark = _taking(self._route(passed.account, record), passed)
            if notification:
                # After a page that did not arrive, the outbreak's next alarm is a page again.
                if_set_aside = passed if notification.kind == "page" else bookmark
                return NextMessage(notification, bookmark, if_set_aside, record.written)
        return self._unprompted(bookmark)

    def _unprompted(self, bookmark: Bookmark) -> NextMessage:
        """What no record asks for: an end that nothing will announce, an escalation, a verdict or the daily message."""
        router = self._router
        steps: list[Callable[[Account], Step]] = [
            partial(router.move_to, scan_log=self._replica.scan_log),
            partial(router.orphan, is_removed=self._notifier.is_removed),
            partial(router.escalation, now=self._clock.now()),
            router.verdict,
        ]
        for step in steps:
            before = bookmark.account
            notification, bookmark = _taking(step(before), bookmark)
            if notification and notification.kind == "page":
                unpaged = bookmark.model_copy(
                    update={"account": bookmark.account.without(notification.outbreak)}
                )
                return NextMessage(notification, bookmark, unpaged, router.next_escalation(before))
            if notification:
                return NextMessage(notification, bookmark, bookmark)
        engine, now = self._replica.engine, self._clock.now()
        day = due_day(self._receiver, engine.calendar, now) if self._config.clock == "wall" else None
        last = bookmark.daily or date.min
        if day and (day > last or (last - day).days > 1):  # The second: a clock was ahead.
            report = daily(self._receiver, self._replica.outbreaks, self._health(), self._config.web.url, now)
            bookmark = bookmark.model_copy(update={"daily": day})
            return NextMessage(report, bookmark, bookmark)
        return NextMessage(None, bookmark, bookmark)

    def _route(self, account: Account, record: Pending) -> Step:
        message = record.message
        if isinstance(message, PublishedNotice):
            return self._router.notice(account, message)
        if message.drill is None:
            return self._router.alarm(account, message, record.written)
        drill = self._replica.drills.under_way().get(message.drill)
        if drill is None or drill.order is None:
            return None, account
        return self._router.drill(account, message, self._clock.now(), pages=drill.order.page)

    # Sending it

    async def _step(self) -> None:
        upcoming = self._next(self._bookmark)
        if upcoming.notification:
            await self._deliver(upcoming.notification, upcoming)
        elif self._must_save(upcoming.if_sent):
            await self._save(upcoming.if_sent)
        elif self._clock.elapsed() >= self._next_reminder:
            outbreaks = self._router.reminders(upcoming.if_sent.account)
            if outbreaks and not await self._attempt(
                partial(self._channel.remind, outbreaks), {"kind": "reminder"}
            ):
                return await self._pause()
            self._failures, self._next_reminder = [], self._clock.elapsed() + REMINDER_SECONDS

    async def _deliver(self, notification: Notification, upcoming: NextMessage) -> None:
        if await self._send(notification):
            return await self._save(upcoming.if_sent)
        latest = self._failures[-_TRIES:]
        if len(latest) == _TRIES and notification.drill:
            await self._confirm_drill(notification, str(latest[-1]))
            self._failures = []
            return await self._save(upcoming.if_set_aside)
        if len(latest) == _TRIES and all(failure.refused for failure in latest):
            if notification.group:
                await self._try_fewer(notification.group, upcoming.if_set_aside)
            else:
                await self._try_later_messages(notification, upcoming)
        if self._failures:
            await self._pause()

    async def _try_fewer(self, members: Sequence[Notification], start: Bookmark) -> None:
        """A list may be too large, or hold one message that the receiver objects to. Only that one is set aside."""
        while len(members) > 1:
            members = members[: len(members) // 2]
            upcoming = self._grouper.together(start, members)
            if upcoming.notification is None:
                return
            if await self._send(upcoming.notification):
                return await self._save(upcoming.if_sent)
            if not self._failures[-1].refused:
                return
            if len(members) == 1:
                await self._try_later_messages(upcoming.notification, upcoming)

    async def _try_later_messages(self, first: Notification, upcoming: NextMessage) -> None:
        """Only a receiver that takes another message has shown that it objects to these, and not to all."""
        refused = [(first, self._failures[-1])]
        while len(refused) <= _TRIED_BEHIND and self._failures[-1].refused:
            upcoming = self._grouper.single(upcoming.if_set_aside)
            if upcoming.notification is None:
                return
            if await self._send(upcoming.notification):
                await self._set_aside(refused)
                return await self._save(upcoming.if_sent, steps=len(refused) + 1)
            refused.append((upcoming.notification, self._failures[-1]))

    async def _send(self, notification: Notification) -> bool:
        facts = {"id": notification.id, "kind": notification.kind}
        briefed = await self._lookup.briefed(notification, in_full=self._receiver.type == "email")
        if not await self._attempt(partial(self._channel.send, briefed), facts):
            return False
        self._outcomes["sent"].inc()
        log.info("notified", extra={"receiver": self._receiver.name, **facts})
        if notification.drill:
            await self._confirm_drill(notification, None)
        return True

    async def _confirm_drill(self, notification: Notification, error: str | None) -> None:
        assert notification.alarm
        receipt = DrillReceipt(drill=notification.alarm["drill"], receiver=self._receiver.name, error=error)
        await self._context.notes.write(RECEIPT + self._receiver.name.encode(), receipt.to_json())

    async def _set_aside(self, refused: list[tuple[Notification, Undelivered]]) -> None:
        name = self._receiver.name
        for slot, (notification, refusal) in enumerate(refused, self._bookmark.revision):
            self._outcomes["set_aside"].inc()
            text = (
                f"the receiver {name} refused the {notification.kind} message {notification.id} ({refusal}), "
                f"and it was set aside: {notification.summary}"
            )
            await self._context.notes.report("receiver", name, text, key=str(slot % _REPORTS))

    async def _save(self, bookmark: Bookmark, steps: int = 1) -> None:
        await self._notifier.save(
            self._receiver.name, bookmark.model_copy(update={"revision": bookmark.revision + steps})
        )

    async def _attempt(self, call: Callable[[], str | None], facts: dict[str, Any]) -> bool:
        facts = {"receiver": self._receiver.name, **facts}
        try:
            if warning := await in_thread(call):
                log.warning("not every recipient was notified", extra=facts | {"error": warning})
        except Exception as error:  # Not even a bug in a channel may stop the scans.
            failure = (
                error if isinstance(error, Undelivered) else Undelivered(type(error).__name__, refused=True)
            )
            self._failures = [*self._failures[-10:], failure]
            self._outcomes["failed"].inc()
            facts |= {"error": str(failure), "seconds": self._pause_seconds()}
            log.warning("could not notify; trying again", extra=facts)
            return False
        self._failures = []
        return True

    def _pause_seconds(self) -> float:
        """Twice as long as after the failure before."""
        asked = min(self._failures[-1].retry_after, _LONGEST_RETRY_AFTER)
        return max(min(2 ** (len(self._failures) - 1), _LONGEST_PAUSE), asked)

    async def _pause(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._retired.wait(), self._pause_seconds())


def _taking(step: Step, bookmark: Bookmark) -> tuple[Notification | None, Bookmark]:
    """The same bookmark, if the step leaves the account as it is."""
    notification, account = step
    if account is not bookmark.account:
        bookmark = bookmark.model_copy(update={"account": account})
    return notification, bookmark
