"""What is written to the log and read from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

Headers = Sequence[tuple[str, bytes]]


class Partition(NamedTuple):
    """A part of a topic whose records are in order."""

    topic: str
    partition: int = 0


class Outgoing(NamedTuple):
    """One record to append."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Headers = ()


class Record(NamedTuple):
    """One record as read. Kafka's libraries give objects of their own with these attributes."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    """Milliseconds since 1970."""
    key: bytes | None
    value: bytes | None
    headers: Headers


class Fetched(NamedTuple):
    """What a reader that follows a partition comes to next."""

    records: Sequence[Record]
    end: int
    """The offset after it. Not every offset holds a record."""
    is_deleted: bool = False
    """Retention took its records before they were read."""


def header(record: Record, name: str) -> str | None:
    value = next((value for key, value in record.headers if key == name), None)
    return value.decode(errors="replace") if value else None
