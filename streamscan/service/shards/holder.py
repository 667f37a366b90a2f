"""Holds the shards that this worker owns, publishes their tallies, and hands them over."""

from __future__ import annotations

import asyncio
import logging
import math
import uuid
from functools import partial

from streamscan.base.waiting import in_thread
from streamscan.service.context import WorkerContext
from streamscan.service.counting import follower
from streamscan.service.counting.checkpoint import is_free
from streamscan.service.log.interface import Membership
from streamscan.service.log.records import Outgoing
from streamscan.service.loop import Loop, Repeating
from streamscan.service.memory import give_back
from streamscan.service.shards.held_shard import HeldShard
from streamscan.service.shards.replica import ShardedReplica

_REST = 4
"""After a round of publishing, as a multiple of the time that it took to work out."""
_SHORTEST_REST_SECONDS = 0.02
RETRY_SECONDS = 60

log = logging.getLogger(__name__)


class ShardHolder(Loop):
    """A shard that has moved is still counted here until its new owner has published. So a handover is no gap."""

    def __init__(self, context: WorkerContext, replica: ShardedReplica, group: Membership) -> None:
        super().__init__("shard", context.metrics)
        self._context, self._replica, self._group = context, replica, group
        self.metrics.visits_held.set_function(
            lambda: sum(len(each.shard.ledger.visits) for each in self.held.values())
        )
        self.metrics.shards_held.set_function(lambda: len(self.held))
        self._writer = uuid.uuid4().hex[:12]
        self.held: dict[int, HeldShard] = {}
        self._keeping: dict[int, asyncio.Task[None]] = {}
        self._on_disk: list[int] = []
        self._trimmed_with: set[int] = set()
        self._failed_at: dict[int, float] = {}

    def claims(self) -> list[int]:
        """The shards that this worker could take up soonest, the best first. Any thread may ask."""
        held = dict(self.held)
        best = sorted(held, key=lambda shard: (not self._group.owns(shard), not held[shard].is_loaded, shard))
        return list(dict.fromkeys([*best, *self._on_disk]))

    async def on_start(self) -> None:
        folder, prefix = self._context.config.state_dir, self._context.topics.prefix
        layout = self._replica.layout
        self._on_disk = await in_thread(
            lambda: [n for n in range(layout.shards) if is_free(folder, layout.checkpoint_name(prefix, n))]
        )
        for work in (self._publish, self._tidy, self._save):
            await self.add_runtime_dependency(Repeating("shard", self.metrics, work))
        await super().on_start()

    async def run(self) -> None:
        for number in range(self._replica.layout.shards):
            if number in self._keeping and self._keeping[number].done():
                self._raise_from(self._keeping[number])
            now, held = self._context.clock.elapsed(), self.held.get(number)
            if held is None:
                if self._group.owns(number) and now > self._failed_at.get(number, -math.inf) + RETRY_SECONDS:
                    self._take_up(number)
            elif held.has_failed:
                self._failed_at[number] = now
                await self._let_go(number, "it has failed, and will be tried again", keep=True)
            elif self._is_handed_over(held):
                await self._let_go(number, "its new owner has it", keep=held.may_be_needed_again)
            elif self._has_expired_too_much(held):
                why = "the clock was far ahead, and visits that are needed now have expired"
                await self._let_go(number, why, keep=False)
        await asyncio.sleep(0.2)

    @staticmethod
    def _raise_from(task: asyncio.Task[None]) -> None:
        error = task.exception()
        raise (
            error.exceptions[0]
            if isinstance(error, ExceptionGroup)
            else error or RuntimeError("a shard ended")
        )

    def _take_up(self, number: int) -> None:
        self.held[number] = HeldShard(number, self._context, self._replica, self._group.follow)
        self._keeping[number] = asyncio.create_task(self.held[number].keep())
        self._on_disk = []

    def _is_handed_over(self, held: HeldShard) -> bool:
        head = self._replica.shared.last_heads.get(held.number)
        is_anothers = head is not None and head.is_owner and head.writer != self._writer
        return not self._group.owns(held.number) and (is_anothers or not held.is_loaded)

    def _has_expired_too_much(self, held: HeldShard) -> bool:
        ledger = held.shard.ledger
        return not ledger.remembers(-math.inf) and self._replica.has_clock_expired(
            ledger, self._context.clock.now()
        )

    async def _let_go(self, number: int, why: str, *, keep: bool) -> None:
        """With `keep`, its checkpoint stays."""
        held, keeping = self.held.pop(number), self._keeping.pop(number)
        keeping.cancel()
        await asyncio.wait([keeping])
        async with self._replica.shards_lock:  # A thread may still be at its file.
            pass
        await held.saver.close(keep=keep)
        del held, keeping
        await in_thread(give_back)
        log.info("let go of a shard", extra={"shard": number, "reason": why})

    def _with_news(self) -> list[HeldShard]:
        return [
            each for each in self.held.values() if each.may_have_news(is_owner=self._group.owns(each.number))
        ]

    async def _publish(self) -> None:
        """It waits until it has read its own records, since the next round starts from what the topic holds."""
        replica, clock = self._replica, self._context.clock
        if not await replica.changes.until(self._with_news, timeout=0.5):
            return
        began, records = clock.elapsed(), []
        for held in self._with_news():
            is_owner = self._group.owns(held.number)
            news = await held.work(held.news(self._writer, is_owner=is_owner)) or {}
            records += [
                Outgoing(self._context.topics.tallies, f"{held.number}/{name}".encode(), value, 0)
                for name, value in news.items()
            ]
        rest = max(_REST * (clock.elapsed() - began), _SHORTEST_REST_SECONDS)
        offset = await self._context.publisher.publish(*records)
        await replica.changes.until(lambda: replica.shared.offset > offset)
        await asyncio.sleep(min(rest, self._context.config.kafka.session_timeout / 3))

    async def _tidy(self) -> None:
        await asyncio.sleep(1)
        engine = self._replica.engine
        for held in [each for each in self.held.values() if each.is_loaded]:
            oldest, ledger = engine.retention.oldest_visits(engine.records), held.shard.ledger
            if oldest is not None and ledger.remembers(engine.calendar.start(oldest) - 1):
                await held.work(partial(ledger.forget_before, oldest))
            await held.look_at_feeds()

    async def _save(self) -> None:
        """A checkpoint copies all that changed, so during a rebuild rare ones would double the memory."""
        began = self._context.clock.elapsed()
        while self._context.clock.elapsed() - began < follower.CHECKPOINT_SECONDS:
            await asyncio.sleep(min(follower.CHECKPOINT_SECONDS, 1))
            if not all(each.is_loaded for each in self.held.values()):
                break
        await self.save()
        loaded = {number for number, each in self.held.items() if each.is_loaded}
        if loaded == self.held.keys() != self._trimmed_with:
            self._trimmed_with = loaded
            await in_thread(give_back)

    async def save(self) -> None:
        for held in list(self.held.values()):
            await held.saver.save()

    async def on_stop(self) -> None:
        await super().on_stop()
        for keeping in self._keeping.values():
            keeping.cancel()
        await self.save()
        for held in self.held.values():
            await held.saver.close()
