"""The message that lists the pages, the updates or the ends of several outbreaks."""

from __future__ import annotations

from collections.abc import Sequence

from streamscan.base.models import stable_id
from streamscan.oncall.notify import wording
from streamscan.oncall.notify.messages import Kind, Notification

LISTED = 20
"""So many lines of the greatest length still fit a message of Slack."""
MEMBERS_BYTES = 200_000
"""Of a webhook's body. With its lines, a list then stays under the 256 KiB that many gateways and queues take."""
_SUMMARIES: dict[Kind, str] = {
    "page": "{:,} outbreaks need attention.",
    "update": "{:,} outbreaks go on.",
    "end": "{:,} outbreaks have ended.",
}


def fits_a_line(notification: Notification) -> bool:
    """Whether it may be listed, as its summary does not mislead without its details."""
    if notification.drill or not notification.alarm:
        return False
    if notification.kind == "update":
        return notification.alarm["status"] != "ended" and wording.OUTGROWN not in notification.details
    return notification.kind in _SUMMARIES


def listing(members: Sequence[Notification], page: str, escalate_after: float | None) -> Notification:
    """Of messages of one kind. Its id changes only with its members, so that no repeat hides a new one."""
    kind = members[0].kind
    id = stable_id("group", kind, sorted(member.id for member in members))
    details = []
    if kind == "page":
        members = [member.in_group(id) for member in members]
        if escalate_after:
            details.append(wording.unacknowledged("these alarms", escalate_after))
    listed = sorted(members, key=_recurrence, reverse=True)[:LISTED]
    details += [f"{member.summary} {member.url}" for member in listed]
    if len(members) > LISTED:
        details.append(f"And {len(members) - LISTED:,} more.")
    summary = _SUMMARIES[kind].format(len(members))
    return Notification(
        id=id, kind=kind, summary=summary, details=tuple(details), url=f"{page}/", group=tuple(members)
    )


def bounded(notification: Notification) -> Notification:
    """A list with as many of its members as fit a webhook's body. The strongest have the first claim."""
    room, fitting = MEMBERS_BYTES, set()
    for member in sorted(notification.group, key=_recurrence, reverse=True):
        if (size := len(member.to_json())) <= room:
            room -= size
            fitting.add(member.id)
    kept = tuple(member for member in notification.group if member.id in fitting)
    if not (left_out := len(notification.group) - len(kept)):
        return notification
    line = f"This message has no room for the alarms of {left_out:,}. All are listed at {notification.url}"
    shorter = notification.model_copy(update={"group": kept, "group_left_out": left_out})
    return wording.with_details(shorter, last=[line])


def _recurrence(member: Notification) -> float:
    return (member.alarm or {}).get("recurrence_days") or 0
