"""The records of the tallies topic. Their keys begin with a shard's number, and Kafka keeps the last of each.

`3/739000/0`, `3/739000/1`, ...   pages of tallies, which with
`3/739000/recent`                 add up to the shard's tallies of that period
`3/facts`                         what else a snapshot needs
`3/head`                          written last, with a checksum of all the above
`3/feeds`                         for the page and the metrics
"""

from __future__ import annotations

import zlib

from streamscan.base.models import Message
from streamscan.cases.quality import Quality
from streamscan.cases.tallies import Said

HEAD, FACTS, FEEDS, RECENT = "head", "facts", "feeds", "recent"


class ShardHead(Message):
    """Says that the shard's other records are its tallies up to an offset of the case log."""

    method: str
    """Of the log's layout, the map and the rules. A worker with another cannot use them."""
    checksum: int
    epoch: int = 0
    """It rises if the case log has become shorter. Otherwise an older head never replaces a newer."""
    offset: int
    writer: str
    is_owner: bool
    """If not, its writer is handing it over."""
    whole_until: int
    """If the shard gets stuck here, cases from this time on may be missing."""
    newest: int | None
    lost_until: int | None
    gap: str | None
    horizon: int | None
    held_from: int | None
    unheld: int
    streams: tuple[str, ...]

    @property
    def place(self) -> tuple[int, int]:
        return self.epoch, self.offset


class ShardFacts(Message):
    """The fields of `Tallies` that are no tally."""

    dates: tuple[int, ...]
    first_period: int | None
    named_streams: tuple[str, ...]
    ever_said: tuple[Said, ...]
    facilities: tuple[str, ...]


class ShardFeeds(Message):
    """What only the visits show of each facility."""

    quality: tuple[Quality, ...] = ()
    joined: tuple[str, ...] = ()
    """Those whose messages must meet: they have visits in parts, or patients who count once."""
    last_heard: dict[str, int] = {}
    """To the minute, so that it is seldom written."""


def checksum_of(name: str, value: bytes | None) -> int:
    """A shard's is the sum of its records'."""
    return 0 if value is None or name in (HEAD, FEEDS) else zlib.crc32(value, zlib.crc32(name.encode()))


def period_in(name: str) -> int | None:
    """None unless it names a page."""
    period, is_page, _ = name.partition("/")
    return int(period) if is_page and period.removeprefix("-").isdecimal() else None
