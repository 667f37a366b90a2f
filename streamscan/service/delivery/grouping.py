"""Turns messages that come close together into one list, for a receiver with `group_pages`.

Messages that wait stay in the alarm topic, behind the bookmark, so a leader that dies loses none. A list is made by
looking ahead. The bookmark then notes its members, which are passed over when their turn comes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamscan.config.notify import Receiver
from streamscan.oncall.notify import groups
from streamscan.oncall.notify.messages import Notification
from streamscan.service.delivery.notifier import Bookmark


class NextMessage(NamedTuple):
    """The next thing to send, if there is one, and the bookmarks that it leads to."""

    notification: Notification | None
    if_sent: Bookmark
    if_set_aside: Bookmark
    arose: float | None = None
    """When its record was written, or its escalation fell due."""


@dataclass(frozen=True)
class Grouper:
    """Stands between the order of a receiver's messages and their sending."""

    receiver: Receiver
    page: str
    """The address of the web page."""
    in_order: Callable[[Bookmark], NextMessage]

    def single(self, bookmark: Bookmark) -> NextMessage:
        """The next message that has not been sent ahead, by itself."""
        return self._pass_sent(bookmark)[1]

    def grouped(
        self, bookmark: Bookmark, now: float, *, is_drill_waiting: bool = False, is_page_due: bool = False
    ) -> NextMessage:
        """Nothing while the first waits for company. A drill overtakes it, and only a page delays a page."""
        bookmark, first = self._pass_sent(bookmark)
        wait = self.receiver.group_pages
        if not (wait and first.arose and first.notification and self._may_join(first.notification)):
            return first
        may_wait = first.notification.kind == "page" or not is_page_due
        is_recent = abs(now - first.arose) < wait  # A clock that was far ahead must not hold it for long.
        if may_wait and is_recent:
            drill = self._drill(bookmark) if is_drill_waiting else None
            return drill or NextMessage(None, bookmark, bookmark)
        members = self._members(bookmark, first.notification, until=first.arose + wait)
        return self.together(bookmark, members)

    def together(self, bookmark: Bookmark, members: Sequence[Notification]) -> NextMessage:
        """The first of the `members` is the next message in order. A list is never set aside: it leaves `bookmark`."""
        if len(members) == 1:
            return self.single(bookmark)
        group = groups.listing(members, self.page, self.receiver.escalate_after)
        sent, _ = self._pass_sent(_sent_ahead(bookmark, members, group.id))
        return NextMessage(group, sent, bookmark)

    def _may_join(self, notification: Notification) -> bool:
        """A program follows each outbreak by itself. People would rather read one list of the day's news."""
        is_for_people = self.receiver.type != "webhook"
        return groups.fits_a_line(notification) and (notification.kind == "page" or is_for_people)

    def _members(self, bookmark: Bookmark, first: Notification, until: float) -> list[Notification]:
        """None overtakes an earlier message of its own outbreak."""
        members, outbreaks = [], set()
        for message, arose in self._upcoming(bookmark):
            if arose > until:
                break
            if message.outbreak is None or message.outbreak.id in outbreaks:
                continue
            outbreaks.add(message.outbreak.id)
            if message.kind == first.kind and self._may_join(message):
                members.append(message)
        return members if first.kind == "page" else members[: groups.LISTED]

    def _drill(self, bookmark: Bookmark) -> NextMessage | None:
        for message, _ in self._upcoming(bookmark):
            if message.drill:
                sent = _sent_ahead(bookmark, [message], message.id)
                return NextMessage(message, sent, sent)
        return None

    def _upcoming(self, bookmark: Bookmark) -> Iterator[tuple[Notification, float]]:
        upcoming = self.single(bookmark)
        while upcoming.notification and upcoming.arose:
            yield upcoming.notification, upcoming.arose
            upcoming = self.single(upcoming.if_sent)

    def _pass_sent(self, bookmark: Bookmark) -> tuple[Bookmark, NextMessage]:
        """The bookmark behind those that were sent ahead, and what follows it."""
        upcoming = self.in_order(bookmark)
        while (message := upcoming.notification) and _key(message) in bookmark.sent_ahead:
            left, account = dict(bookmark.sent_ahead), upcoming.if_sent.account
            group_id = left.pop(_key(message))
            if message.kind == "page":
                account = account.with_group(message.outbreak, group_id)
            bookmark = upcoming.if_sent.model_copy(update={"sent_ahead": left, "account": account})
            upcoming = self.in_order(bookmark)
        if upcoming.notification is None and bookmark.sent_ahead:  # A verdict has since made them needless.
            bookmark = upcoming.if_sent.model_copy(update={"sent_ahead": {}})
            upcoming = NextMessage(None, bookmark, bookmark)
        return bookmark, upcoming


def _key(message: Notification) -> str:
    """With its kind, since an alarm that went out as an update may yet have to page."""
    return f"{message.kind}/{message.id}"


def _sent_ahead(bookmark: Bookmark, messages: Sequence[Notification], group_id: str) -> Bookmark:
    sent = bookmark.sent_ahead | dict.fromkeys(map(_key, messages), group_id)
    return bookmark.model_copy(update={"sent_ahead": sent})
