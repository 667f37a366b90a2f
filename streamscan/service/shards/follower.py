"""Keeps a replica up with the shards' tallies, and notices a shard that does not keep up with its cases."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from streamscan.base.waiting import Clock
from streamscan.base.words import counted, places
from streamscan.config import Config
from streamscan.oncall.health.faults import Fault
from streamscan.service.counting.follower import Follower
from streamscan.service.counting.probe import Probe
from streamscan.service.counting.tail import Tail
from streamscan.service.log.interface import Connection
from streamscan.service.log.records import Partition
from streamscan.service.loop import Loop
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.shards.replica import ShardedReplica

_REBUILD_SECONDS = 900
"""How long scans wait for a shard that must first be counted from its start."""


class _Standstill(NamedTuple):
    """A shard whose tallies stay at one offset while it has more records."""

    offset: int | None
    elapsed: float
    now: float


class ShardedFollower(Follower):
    """Its tail of `cases` reads the tallies."""

    replica: ShardedReplica

    def __init__(
        self,
        config: Config,
        connection: Connection,
        replica: ShardedReplica,
        probe: Probe,
        metrics: Metrics,
        clock: Clock,
    ) -> None:
        super().__init__(config, connection, replica, probe, metrics, clock)
        self._partitions = [Partition(self._topics.cases, shard) for shard in range(replica.layout.shards)]
        self._standing: dict[int, _Standstill] = {}
        self._patience = 2 * config.kafka.session_timeout + 10

    def _case_tail(self) -> Tail:
        replica = self.replica

        def move(offset: int) -> None:
            replica.shared.offset = offset
            replica.changes.announce()

        partition = Partition(self._topics.tallies)
        return self._tail(partition, lambda: replica.shared.offset, replica.read_tallies, move, move)

    async def on_start(self) -> None:
        await super().on_start()
        await self.add_runtime_dependency(_Watching(self, self.metrics))

    async def _ends(self) -> dict[int, int]:
        return {each.partition: end for each, end in (await self._probe.ends(self._partitions)).items()}

    async def catch_up(self) -> None:
        """Also until each shard has counted its cases, or is stuck."""
        await self._probe.taken_in()
        ends = await self._ends()
        await self.replica.changes.until(lambda: self._behind(ends) <= self.left_behind())
        await self.reach_end(self.scans)

    def _behind(self, ends: Mapping[int, int]) -> set[int]:
        heads = {shard: self.replica.shared.head(shard) for shard in ends}
        return {shard for shard, head in heads.items() if head is None or head.offset < ends[shard]}

    def _stuck(self) -> list[int]:
        now = self._clock.elapsed()
        return [shard for shard, since in self._standing.items() if now - since.elapsed > self._patience]

    def left_behind(self) -> set[int]:
        """The shards that scans no longer wait for. A replay is in no hurry, and must be repeatable."""
        shared = self.replica.shared
        if self._config.clock == "manual" or not shared.published:
            return set()
        waited = {shard: self._clock.elapsed() - self._standing[shard].elapsed for shard in self._stuck()}
        return {shard for shard in waited if not self._is_rebuilt(shard) or waited[shard] > _REBUILD_SECONDS}

    def _is_rebuilt(self, shard: int) -> bool:
        """Whether it has never been counted, or is now counted with other settings."""
        shared = self.replica.shared
        return shard not in shared.published or shared.last_heads[shard].method != shared.method

    async def look(self) -> None:
        ends, shared = await self._ends(), self.replica.shared
        standing = {}
        for shard in sorted(self._behind(ends)):
            head, before = shared.head(shard), self._standing.get(shard)
            now = _Standstill(head.offset if head else None, self._clock.elapsed(), self._clock.now())
            standing[shard] = before if before and before.offset == now.offset else now
        self._standing = standing
        for shard, end in ends.items():
            reached = shared.head(shard) or self.replica.layout.start(shard)
            self.metrics.shard_lag.labels(str(shard)).set(max(end - reached.offset, 0))
        period_at, grace = self._config.calendar.period_at, self._config.grace
        shared.set_stuck({shard: period_at(standing[shard].now - grace) for shard in self.left_behind()})
        self.replica.changes.announce()

    def faults(self) -> Iterator[Fault]:
        stuck, left, shared = self._stuck(), self.left_behind(), self.replica.shared
        for shard in stuck:
            minutes = math.ceil((self._clock.elapsed() - self._standing[shard].elapsed) / 60)
            what = (
                "has not been counted with this worker's settings" if self._is_rebuilt(shard) else "is stuck"
            )
            scans = "go on without its latest cases" if shard in left else "wait for it"
            text = f"shard {shard} {what}, for {counted(minutes, 'minute')} now, and scans {scans}"
            is_blind = len(stuck) == len(self._partitions) and minutes * 60 > _REBUILD_SECONDS
            yield Fault("shard", str(shard), "blind" if is_blind else "open", text)
        seen, twice = set[str](), set[str]()
        for feeds in shared.feeds.values():
            twice |= seen.intersection(feeds.joined)
            seen.update(feeds.joined)
        if twice:
            text = (
                f"the messages of {places(sorted(twice), noun='facilities')} lie in more than one shard, so a visit "
                "may count twice: put each with its senders and feeds in kafka.shard_groups, and run "
                "`streamscan reshard`"
            )
            yield Fault("shard", "", "open", text)


class _Watching(Loop):
    """Has the follower look at the shards every second."""

    def __init__(self, follower: ShardedFollower, metrics: Metrics) -> None:
        super().__init__("lag", metrics)
        self._follower = follower

    async def run(self) -> None:
        await self._follower.look()
        await asyncio.sleep(1)
