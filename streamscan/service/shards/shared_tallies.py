"""The sum of the shards' tallies, as read from their topic. It does no I/O."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamscan.cases.pages import Numbering, Page, negated, with_pages
from streamscan.cases.tallies import Tallies
from streamscan.service.log.records import Record
from streamscan.service.shards.records import (
    FACTS,
    FEEDS,
    HEAD,
    ShardFacts,
    ShardFeeds,
    ShardHead,
    checksum_of,
    period_in,
)

log = logging.getLogger(__name__)


class WholeShard(NamedTuple):
    """A whole snapshot of one shard."""

    head: ShardHead
    records: Mapping[str, bytes]


class SharedTallies:
    """A shard's records count only once a head comes that they match.

    So neither a writer that dies midway nor two that write at once can make a count wrong. The last whole snapshot
    stands until the owner has mended the records. `read` is for the event loop, and `tally` for one thread at a time.
    """

    def __init__(self, empty: Tallies, method: str, shards: int) -> None:
        self.method, self.offset, self.revision = method, 0, 0
        self.records: list[dict[str, bytes]] = [{} for _ in range(shards)]
        """The last of each name, whether they match or not."""
        self.last_heads: dict[int, ShardHead] = {}
        """Likewise."""
        self.writes = [0] * shards
        """How many of each shard's records have been read."""
        self.feeds: dict[int, ShardFeeds] = {}
        self.published: Mapping[int, WholeShard] = {}
        self.summed: Mapping[int, WholeShard] = {}
        """What `tallies` hold."""
        self.tallies = empty
        self._checksums, self._numbering = [0] * shards, Numbering()
        self._stuck: Mapping[int, int] = {}

    def head(self, shard: int) -> ShardHead | None:
        return self.published[shard].head if shard in self.published else None

    def read(self, records: Sequence[Record]) -> None:
        for record in records:
            try:
                shard, _, name = (record.key or b"").decode().partition("/")
                if 0 <= int(shard) < len(self.records):
                    self._read(int(shard), name, record.value)
            except ValueError:
                log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})
        self.offset = records[-1].offset + 1

    def _read(self, shard: int, name: str, value: bytes | None) -> None:
        records = self.records[shard]
        self.writes[shard] += 1
        self._checksums[shard] += checksum_of(name, value) - checksum_of(name, records.pop(name, None))
        if value is None:
            return
        records[name] = value
        if name == FEEDS:
            self.feeds[shard] = ShardFeeds.from_json(value)
        elif name == HEAD:
            self.last_heads[shard] = ShardHead.from_json(value)
            self._accept(shard, self.last_heads[shard])

    def _accept(self, shard: int, head: ShardHead) -> None:
        before, is_whole = self.head(shard), head.checksum == self._checksums[shard]
        if is_whole and head.method == self.method and (before is None or head.place >= before.place):
            self.published = {**self.published, shard: WholeShard(head, dict(self.records[shard]))}
            if before is None or before.checksum != head.checksum:
                self.revision += 1

    def set_stuck(self, stuck: Mapping[int, int]) -> None:
        """Each such shard, with the first period that may lack cases."""
        if stuck != self._stuck:
            self._stuck = stuck
            self.revision += 1

    def remembers(self, instant: float) -> bool:
        horizons = (each.head.horizon for each in self.published.values())
        return all(horizon is None or instant >= horizon for horizon in horizons)

    def tally(self) -> Tallies:
        # In this order, or a snapshot that came in between would never be added.
        revision, published, stuck = self.revision, self.published, self._stuck
        if revision != self.tallies.revision or published is not self.summed:
            tallies = self._plus_changes(published)
            if tallies is not self.tallies or revision != tallies.revision:
                self.tallies = self._with_facts(replace(tallies, revision=revision), published, stuck)
            self.summed = published
        return self.tallies

    def _plus_changes(self, published: Mapping[int, WholeShard]) -> Tallies:
        changes: dict[int, list[tuple[bytes | None, bytes | None]]] = defaultdict(list)
        for shard, snapshot in published.items():
            before, now = self.summed[shard].records if shard in self.summed else {}, snapshot.records
            for name in () if before is now else before.keys() | now.keys():
                if before.get(name) != now.get(name) and (period := period_in(name)) is not None:
                    changes[period].append((before.get(name), now.get(name)))
        tallies, read = self.tallies, self._numbering.read
        for period, pairs in changes.items():
            pages: list[Page] = [negated(read(period, old)) for old, _ in pairs if old]
            tallies = with_pages(tallies, pages + [read(period, new) for _, new in pairs if new])
        return tallies

    def _with_facts(
        self, tallies: Tallies, published: Mapping[int, WholeShard], stuck: Mapping[int, int]
    ) -> Tallies:
        facts = {shard: ShardFacts.from_json(each.records[FACTS]) for shard, each in published.items()}
        first_periods = [each.first_period for each in facts.values() if each.first_period is not None]
        latest_first = sorted(stuck.keys() & facts.keys(), key=lambda shard: -stuck[shard])
        return replace(
            tallies,
            groups=tuple(self._numbering.groups),
            facilities=tuple(self._numbering.facilities),
            dates=np.array(sorted({date for each in facts.values() for date in each.dates}), np.int64),
            first_period=min(first_periods, default=None),
            named_streams=frozenset(name for each in facts.values() for name in each.named_streams),
            ever_said=frozenset(said for each in facts.values() for said in each.ever_said),
            stuck_shards=tuple(sorted(stuck)),
            cut_off={name: stuck[shard] for shard in latest_first for name in facts[shard].facilities},
        )
