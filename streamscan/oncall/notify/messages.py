"""What comes in from the alarm topic, and what goes out to a receiver."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import ConfigDict

from streamscan.base.models import Message, Model
from streamscan.engine.alarms.messages import Status, Tier

Kind = Literal["page", "update", "end", "verdict", "notice", "daily", "test", "drill"]

_ABRIDGED_REGIONS = 100


class Published(Model):
    """An alarm as it stands on the topic, where counts may be masked. Other fields are passed on."""

    model_config = ConfigDict(extra="allow")

    id: str
    cluster_id: str
    outbreak_id: str
    status: Status
    tier: Tier = "alarm"
    monitor: str
    period: str
    summary: str
    why: str | None = None
    place: str = "region"
    regions: tuple[str, ...] = ()
    homes: tuple[str, ...] = ()
    abridged: bool = False
    member: dict[str, str] = {}
    streams: dict[str, dict[str, Any]] = {}
    direction: str = "high"
    observed: int | None = None
    relative_risk: float | None = None
    p_value: float | None = None
    recurrence_days: float | None = None
    provisional: bool = False
    late: bool = False
    also_found_by: tuple[str, ...] = ()
    merged_into: str | None = None
    drill: str | None = None


class PublishedNotice(Model):
    """A notice as read from its topic. Fields that routing does not need pass through."""

    model_config = ConfigDict(extra="allow")

    id: str
    summary: str
    facility: str = ""
    regions: tuple[str, ...] = ()
    stream: str | None = None


class OutbreakReference(Model):
    """How a receiver knows an outbreak. It stays the same from the page to the end."""

    id: str
    monitor: str
    since: float
    """When it was raised, in seconds since 1970."""
    group_id: str | None = None
    """The id of the page that listed it, if it had none of its own."""


class Notification(Message):
    """Also the body of a webhook. `summary` and each of the `details` are one line of plain text."""

    id: str
    kind: Kind
    summary: str
    details: tuple[str, ...] = ()
    url: str
    outbreak: OutbreakReference | None = None
    alarm: dict[str, Any] | None = None
    notice: dict[str, Any] | None = None
    verdict: dict[str, Any] | None = None
    ok: bool | None = None
    """Of a daily message: whether all is well."""
    drill: bool = False
    group: tuple[Notification, ...] = ()
    """Of a list: the messages that it stands for."""
    group_left_out: int = 0
    """How many of those did not fit a webhook's body."""

    def in_group(self, group_id: str) -> Notification:
        assert self.outbreak
        return self.model_copy(update={"outbreak": self.outbreak.model_copy(update={"group_id": group_id})})


def abridged(alarm: dict[str, Any]) -> dict[str, Any]:
    """For a record that is too large with the whole alarm."""
    first = {name: alarm[name][:_ABRIDGED_REGIONS] for name in ("regions", "names") if name in alarm}
    return alarm | first | {"left_out": {}, "regions_left_out": {}, "abridged": True}
