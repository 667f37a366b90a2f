"""A cluster, in the terms of the map and the calendar. docs/messages.md describes each field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from streamscan.base.models import Model
from streamscan.engine.delays.nowcast import FinalCount

Cells = dict[str, dict[str, int]]
"""Cases by region and period, zeros left out."""
Place = Literal["region", "facility"]
Member = tuple[tuple[str, str], ...]
"""The items of a cluster's `member`, in order."""


def member_of(fields: Mapping[str, str]) -> Member:
    return tuple(sorted(fields.items()))


def group_in(member: Member) -> tuple[str, str] | None:
    """Its field and value, unless it is a whole stream."""
    return next((item for item in member if item[0] != "stream"), None)


class StreamCount(Model):
    """One stream's part of a cluster."""

    observed: int
    expected: float


class Cluster(Model):
    """What a scan finds: regions that had more cases than expected, or fewer, in its last periods."""

    regions: tuple[str, ...]
    names: tuple[str, ...]
    start: str
    end: str
    duration: int
    observed: int
    expected: float
    relative_risk: float | None
    score: float
    p_value: float | None
    recurrence_days: float | None
    direction: Literal["high", "low"] = "high"
    streams: dict[str, StreamCount] = {}
    final: FinalCount | None = None
    """If its monitor allows for delays, and some of its cases are still to come."""
    place: Place = "region"
    """What `regions` and `names` hold."""
    member: dict[str, str] = {}
    """In a family: its stream, and its group if it is not of the whole stream."""

    @property
    def complete(self) -> float:
        return self.final.complete if self.final else 1.0

    @property
    def excess(self) -> float:
        """For a shortfall, the cases that it lacks."""
        return abs(self.observed - self.expected)

    @property
    def carried_by(self) -> list[str]:
        """The streams that hold a good part of its excess, the largest first."""
        sign = 1 if self.direction == "high" else -1
        excess = {name: sign * (count.observed - count.expected) for name, count in self.streams.items()}
        return [
            name for name in sorted(excess, key=lambda name: -excess[name]) if excess[name] >= self.excess / 4
        ]

    @property
    def half_the_excess(self) -> float:
        """The count midway between what was expected and what was observed."""
        return (self.observed + self.expected) / 2
