"""Proves which log a checkpoint is from.

A topic's id does not: a backup has the same ids as its original, and from then on other records at the same offsets.
"""

from __future__ import annotations

from contextlib import aclosing
from typing import NamedTuple

import xxhash

from streamscan.service.log.interface import Follow
from streamscan.service.log.records import Partition, Record


class Fingerprint(NamedTuple):
    """Of the last record that was read from a partition."""

    offset: int
    written: int
    digest: str

    @classmethod
    def of(cls, record: Record) -> Fingerprint:
        return cls(record.offset, record.timestamp, xxhash.xxh3_64_hexdigest(record.value or b""))

    async def is_refuted(self, partition: Partition, end: int, follow: Follow) -> bool:
        """Whether the log has another record in its place, or does not reach so far. An expired one is believed."""
        if self.offset >= end:
            return True
        async with aclosing(follow(partition, self.offset)) as stretches:
            records = (await anext(stretches)).records
        return bool(records) and records[0].offset == self.offset and Fingerprint.of(records[0]) != self


def as_stored(fingerprint: Fingerprint | None) -> list[int | str] | None:
    return list(fingerprint) if fingerprint else None


def from_stored(stored: list | None) -> Fingerprint | None:
    """Release 0.2.0 stored none."""
    return Fingerprint(*stored) if stored else None
