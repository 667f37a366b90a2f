"""The alarm, as it leaves the service. docs/messages.md describes each field."""

from __future__ import annotations

from typing import Literal

from streamscan.base.models import Message, Model
from streamscan.engine.clusters.cluster import Cluster

Status = Literal["new", "ongoing", "ended"]
Tier = Literal["watch", "alarm"]
EndReason = Literal["subsided", "merged", "withdrawn", "not_confirmed"]


class Thresholds(Model):
    """What a cluster must pass. `None` is a test that does not apply."""

    model: float | None = None
    """The largest p-value."""
    history: float | None = None
    """The score to exceed."""


class Grounds(Model):
    """Where a cluster went beyond the yardstick: in all of its regions, or in some."""

    regions: tuple[str, ...]
    start: str
    expected: float
    ordinary: int
    """The most cases, or for a shortfall the fewest, with which they would not have passed."""
    days: float
    """In so many, the whole map is expected to pass once without an outbreak."""


class Alarm(Cluster, Message):
    """A message about an outbreak: one of its clusters is new, goes on, or has ended."""

    id: str
    cluster_id: str
    outbreak_id: str
    status: Status
    tier: Tier = "alarm"
    provisional: bool
    page: bool
    monitor: str
    period: str
    summary: str
    why: str | None = None
    thresholds: Thresholds
    also_found_by: tuple[str, ...] = ()
    homes: tuple[str, ...] = ()
    """Of a cluster at facilities: the regions from which most of its cases come."""
    reason: EndReason | None = None
    merged_into: str | None = None
    late: bool = False
    left_out: dict[str, tuple[str, ...]] = {}
    regions_left_out: dict[str, tuple[str, ...]] = {}
