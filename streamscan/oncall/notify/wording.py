"""The words of notifications. Names come from maps, feeds and settings, so each line is made harmless."""

from __future__ import annotations

import unicodedata
import uuid
from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from streamscan.base import words
from streamscan.base.models import stable_id
from streamscan.oncall.notify.messages import (
    Kind,
    Notification,
    OutbreakReference,
    Published,
    PublishedNotice,
)
from streamscan.oncall.verdicts import Verdict

OUTGROWN = "This outbreak was dismissed, and has at least doubled since."
_LONGEST_LINE = 600
_HEADINGS: dict[Kind, str] = {"page": "ALARM. ", "update": "Update. ", "notice": "Feed notice. "}
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")
"""Control codes, direction marks and line breaks."""
_JOINERS = "\u200c\u200d"
"""Persian and Indic names are spelt with these."""


def one_line(text: str) -> str:
    safe = "".join(" " if unicodedata.category(c) in _UNSAFE and c not in _JOINERS else c for c in text)
    line = " ".join(safe.split())
    return line if len(line) <= _LONGEST_LINE else f"{line[: _LONGEST_LINE - 3]}..."


def compose(id: str, kind: Kind, summary: str, details: Iterable[str], url: str, **more: Any) -> Notification:
    lines = tuple(map(one_line, details))
    return Notification(id=id, kind=kind, summary=one_line(summary), details=lines, url=url, **more)


def headline(notification: Notification) -> str:
    return _HEADINGS.get(notification.kind, "") + notification.summary


def of_alarm(alarm: Published, kind: Kind, outbreak: OutbreakReference, page: str) -> Notification:
    """`page` is the address of the web page."""
    details = [f"Monitor {alarm.monitor}, scan of {alarm.period}."]
    if alarm.status != "ended":
        if alarm.relative_risk is not None:
            details.append(f"{words.number(alarm.relative_risk)} times the expected cases.")
        if alarm.why:
            details.append(alarm.why)
        if alarm.recurrence_days is not None:
            details.append(
                f"By the model, chance gives this once in {words.recurrence(alarm.recurrence_days, alarm.p_value)}."
            )
        if alarm.also_found_by:
            details.append(f"Also found by {', '.join(alarm.also_found_by)}.")
    elif kind == "update":
        details.append("The outbreak goes on in another cluster, and you will hear of its end.")
    if alarm.provisional:
        details.append("Provisional: the period was still open.")
    if alarm.late:
        details.append("The scan ran late.")
    link = f"{page}/alarms/{quote(alarm.merged_into or alarm.cluster_id, safe='')}"
    whole = alarm.model_dump(mode="json", exclude_unset=True)
    return compose(alarm.id, kind, alarm.summary, details, link, outbreak=outbreak, alarm=whole)


def with_details(
    notification: Notification, first: Iterable[str] = (), last: Iterable[str] = ()
) -> Notification:
    details = (*map(one_line, first), *notification.details, *map(one_line, last))
    return notification.model_copy(update={"details": details})


def of_verdict(verdict: Verdict, last: Notification, number: int) -> Notification:
    """`number` counts the changes of verdict that the receiver has been told of this outbreak."""
    summary = f"{verdict.state.capitalize()} by {verdict.by}: {last.summary}"
    details = [f"Note: {verdict.note}"] if verdict.note else []
    fields = verdict.model_dump(include={"state", "by", "note", "at"})
    id = stable_id(verdict.id, last.outbreak and last.outbreak.id, number)
    return compose(id, "verdict", summary, details, last.url, outbreak=last.outbreak, verdict=fields)


def of_lapsed_verdict(last: Notification, number: int) -> Notification:
    id = stable_id("lapsed", last.outbreak and _identity(last.outbreak), number)
    why = "Outbreaks have merged. One was dismissed, and nobody has answered another."
    return compose(id, "update", f"Needs a verdict: {last.summary}", [why], last.url, outbreak=last.outbreak)


def of_escalation(last: Notification, seconds: float) -> Notification:
    """Its id is the same however often it is tried, and whatever the outbreak's latest alarm is by then."""
    assert last.outbreak
    page = last.model_copy(update={"id": stable_id("escalation", _identity(last.outbreak)), "kind": "page"})
    return with_details(page, first=[unacknowledged("this alarm", seconds)])


def unacknowledged(what: str, seconds: float) -> str:
    waited = words.duration(seconds) if seconds >= 60 else f"{seconds:g} s"
    return f"Nobody has acknowledged {what} within {waited}."


def _identity(outbreak: OutbreakReference) -> dict[str, Any]:
    """The fields from which workers of every release make the same id."""
    return outbreak.model_dump(mode="json", include={"id", "monitor", "since"})


def of_notice(notice: PublishedNotice, page: str) -> Notification:
    whole = notice.model_dump(mode="json", exclude_unset=True)
    return compose(notice.id, "notice", notice.summary, (), f"{page}/", notice=whole)


def of_orphan(last: Notification, why: str) -> Notification:
    """Closes an outbreak that no monitor can end any more."""
    details = [f"Last heard: {last.summary}"]
    return compose(f"{last.id}-end", "end", f"Ended: {why}.", details, last.url, outbreak=last.outbreak)


def of_drill(alarm: Published, kind: Kind, page: str, now: float) -> Notification:
    outbreak = OutbreakReference(id=alarm.cluster_id, monitor=alarm.monitor, since=now)
    whole = alarm.model_dump(mode="json", exclude_unset=True)
    return compose(alarm.id, kind, alarm.summary, (), f"{page}/", outbreak=outbreak, alarm=whole, drill=True)


def of_test(receiver: str, page: str, now: float) -> Notification:
    id = uuid.uuid4().hex[:16]
    summary = f"This is a test of the streamscan receiver {receiver}. There is no outbreak."
    return compose(
        id, "test", summary, (), f"{page}/", outbreak=OutbreakReference(id=id, monitor="test", since=now)
    )
