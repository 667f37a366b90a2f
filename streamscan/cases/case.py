"""What one message says about one visit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

Labels = Mapping[str, tuple[str, ...]]

STREAMS = "streams"
"""The label that holds the streams which a message names itself."""

FACILITY = ""
"""Stands for the facility where labels are named. No label has an empty name."""

NOT_REPORTED = -1
"""The count of a row that says `NA`. Any real count sorts above it, and so wins a tie between messages."""

Classifier = Callable[[Labels], frozenset[str]]
"""Gives a visit's streams from its folded labels."""


class Case(NamedTuple):
    """An upsert of the visit (`facility`, `id`).

    `None` means that the message is silent on a field. Each field, and each label by itself, keeps its
    newest value by `updated`.
    """

    facility: str
    id: str
    time: int
    """Seconds since 1970 UTC. For a bare date, `Calendar.start_of_day`."""
    region: str | None
    """An id of the map. A visit that no message has placed is remembered but enters no scan."""
    updated: int = 0
    """Milliseconds since 1970 UTC; 0 if the message does not say."""
    count: int | None = None  # type: ignore[assignment]  # hides tuple.count
    """A visit that no message gives a count for counts as 1. See also `NOT_REPORTED`."""
    deleted: bool | None = None
    labels: Labels | None = None
    """`STREAMS`, covariates (one value each), and what the stream rules found in each field of a message."""
    patient: str | None = None
    """A keyed hash, never the patient's id."""
    timed: bool = False
    """Whether the message gave a time of day."""


def named_streams(labels: Labels) -> frozenset[str]:
    """The classifier of a configuration without stream rules."""
    return frozenset(labels.get(STREAMS, ()))
