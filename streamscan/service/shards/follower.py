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
from streamscan.service.loop import Repeating
from streamscan.service.monitoring.metrics import Metrics
from streamscan.service.shards.replica import ShardedReplica

CLOSE_PATIENCE_SECONDS = 900
"""A period is closed only once, so that waits longer for a shard than a rescan does."""


class _Arrears(NamedTuple):
    """Where a shard ended at some moment of the monotonic clock, which its tallies have not reached since."""

    end: int
    since: float


class ShardedFollower(Follower):
    """Its tail of `cases` reads the tallies."""

    replica: ShardedReplica
    source = "tallies"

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
        self._arrears: dict[int, _Arrears] = {}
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
        await self.add_runtime_dependency(Repeating("lag", self.metrics, self._look))

    async def _ends(self) -> dict[int, int]:
        return {each.partition: end for each, end in (await self._probe.ends(self._partitions)).items()}

    async def catch_up(self, *, is_for_a_close: bool) -> None:
        """Also until each shard has counted its cases, or is left behind."""
        await self._probe.taken_in()
        ends, patience = await self._ends(), CLOSE_PATIENCE_SECONDS if is_for_a_close else self._patience
        await self.reach_end(self.scans)
        await self.replica.changes.until(lambda: self._behind(ends) <= self._left_behind(patience))
        self._mark_gaps()

    def _has_reached(self, shard: int, end: int) -> bool:
        head = self.replica.shared.head(shard)
        return head is not None and head.offset >= end

    def _behind(self, ends: Mapping[int, int]) -> set[int]:
        return {shard for shard, end in ends.items() if not self._has_reached(shard, end)}

    def _overdue(self, patience: float) -> set[int]:
        long_ago = self._clock.elapsed() - patience
        return self._behind(
            {shard: each.end for shard, each in self._arrears.items() if each.since < long_ago}
        )

    def _left_behind(self, patience: float) -> set[int]:
        """The shards that scans no longer wait for. A replay is in no hurry, and must be repeatable.

        A gap can only be marked in a shard whose past is known, and only while at least half of them report.
        """
        published, overdue = self.replica.shared.published, self._overdue(patience)
        in_use = {shard for shard, each in published.items() if each.head.whole_until} | overdue
        can_go_on = overdue <= published.keys() and 2 * len(overdue) <= len(in_use)
        return overdue if can_go_on and self._config.clock == "wall" else set()

    def _mark_gaps(self) -> None:
        shared, period_at = self.replica.shared, self._config.calendar.period_at
        heads = {
            shard: shared.published[shard].head
            for shard in self._overdue(self._patience) & shared.published.keys()
        }
        shared.set_stuck(
            {shard: period_at(head.whole_until - self._config.grace) for shard, head in heads.items()}
        )

    async def _look(self) -> None:
        ends, now = await self._ends(), self._clock.elapsed()
        older = {
            shard: each for shard, each in self._arrears.items() if not self._has_reached(shard, each.end)
        }
        self._arrears = {shard: _Arrears(ends[shard], now) for shard in self._behind(ends)} | older
        self.replica.shards_behind = older.keys()
        for shard, end in ends.items():
            reached = self.replica.shared.head(shard) or self.replica.layout.start(shard)
            self.metrics.shard_lag.labels(str(shard)).set(max(end - reached.offset, 0))
        self._mark_gaps()
        self.replica.changes.announce()
        await asyncio.sleep(1)

    def faults(self) -> Iterator[Fault]:
        yield from self._stuck_shards()
        yield from self._parted_messages()

    def _stuck_shards(self) -> Iterator[Fault]:
        left, shared = self._left_behind(self._patience), self.replica.shared
        for shard in sorted(self._overdue(self._patience)):
            seconds, last = self._clock.elapsed() - self._arrears[shard].since, shared.last_heads.get(shard)
            is_ours = last is not None and last.method == shared.method
            what = "is stuck" if is_ours else "has not been counted with this worker's settings"
            scans = (
                "go on without its latest cases, though a close waits a while"
                if shard in left
                else "wait for it"
            )
            text = f"shard {shard} {what}, for {counted(math.ceil(seconds / 60), 'minute')} now, and scans {scans}"
            is_blind = shard not in left and seconds > CLOSE_PATIENCE_SECONDS
            yield Fault("shard", str(shard), "blind" if is_blind else "open", text)

    def _parted_messages(self) -> Iterator[Fault]:
        seen, twice = set[str](), set[str]()
        for feeds in self.replica.shared.feeds.values():
            twice |= seen.intersection(feeds.joined)
            seen.update(feeds.joined)
        reshard = "and run `streamscan reshard`"
        is_spread = "" in twice and self.replica.layout.by_id
        if named := sorted(name or "an unnamed facility" for name in twice if name or not is_spread):
            text = (
                f"the messages of {places(named, noun='facilities')} lie in more than one shard, so a visit may "
                f"count twice: put each with its senders and feeds in kafka.shard_groups, {reshard}"
            )
            yield Fault("shard", "", "open", text)
        if is_spread:
            text = "events without a facility are spread over the shards, so a patient may count twice"
            yield Fault("shard", "", "open", f"{text}: stop the workers, {reshard}")
