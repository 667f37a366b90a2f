"""Keeps the replica up with the logs, and its checkpoint up with the replica."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from streamscan.base.waiting import Clock, in_thread
from streamscan.config import Config
from streamscan.service.counting.checkpoint import delete_unused
from streamscan.service.counting.probe import Probe
from streamscan.service.counting.replica import Replica
from streamscan.service.counting.saver import Saver
from streamscan.service.counting.tail import Tail
from streamscan.service.log.interface import Connection
from streamscan.service.log.records import Partition, Record
from streamscan.service.log.topics import Topics
from streamscan.service.loop import Loop
from streamscan.service.monitoring.metrics import Metrics

CHECKPOINT_SECONDS = 10
_TALLY_SECONDS = 1

log = logging.getLogger(__name__)


class _Tallying(Loop):
    """Forgets old visits, and keeps the tallies fresh for the page, the metrics and the checks of health."""

    def __init__(self, replica: Replica, metrics: Metrics) -> None:
        super().__init__("tail", metrics)
        self._replica = replica
        self._tallied: tuple[int, int] | None = None

    async def run(self) -> None:
        engine = self._replica.engine
        await self._replica.changes.until(
            lambda: self._tallied != (engine.counted.revision, engine.records.revision)
        )
        self._tallied = engine.counted.revision, engine.records.revision
        await self._replica.forget_old_visits()
        await self._replica.tally()
        await asyncio.sleep(_TALLY_SECONDS)


class Follower(Loop):
    """Starts in this order:

    1. restore the checkpoint, if there is a sound one of this log;
    2. read the progress and the scans, which say what the cases must cover;
    3. start afresh if the checkpoint does not cover that;
    4. read the cases.
    """

    source = "case log"

    def __init__(
        self,
        config: Config,
        connection: Connection,
        replica: Replica,
        probe: Probe,
        metrics: Metrics,
        clock: Clock,
    ) -> None:
        super().__init__("start", metrics)
        self.replica, self._probe, self._config = replica, probe, config
        self._clock = clock
        self._topics, self._connection = Topics(config.kafka.prefix), connection
        self.loaded = False
        self._saver = Saver(
            config.state_dir,
            self._topics.prefix,
            metrics,
            replica.ledger_lock,
            lambda: (replica.position.offset, replica.scans_offset),
            replica.snapshot,
        )
        move, progress = self._move_progress, Partition(self._topics.progress)
        self.progress = self._tail(
            progress, lambda: replica.progress_offset, replica.read_progress, move, move
        )
        self.scans, self.cases = self._scan_tail(), self._case_tail()

    def _tail(
        self,
        partition: Partition,
        offset: Callable[[], int],
        read: Callable[[Sequence[Record]], Awaitable[None] | None],
        skip: Callable[[int], None],
        move: Callable[[int], None],
    ) -> Tail:
        return Tail(partition, self._connection.follow, self.metrics, offset, read, skip, move)

    def _scan_tail(self) -> Tail:
        scans, replica = Partition(self._topics.scans), self.replica
        return self._tail(
            scans, lambda: replica.scans_offset, self._read_scans, self._skip_scans, self._move_scans
        )

    def _case_tail(self) -> Tail:
        cases, replica = Partition(self._topics.cases), self.replica
        return self._tail(
            cases, lambda: replica.position.offset, replica.read_cases, self._skip_cases, self._move_cases
        )

    async def on_start(self) -> None:
        started = self._clock.elapsed()
        cases, scans = Partition(self._topics.cases), self.scans.partition
        ends = await self.insist(lambda: self._probe.ends([cases, scans]))
        await self._open_checkpoint(ends)
        await in_thread(lambda: self._saver.restore(partial(self._restore, ends[cases], ends[scans])))
        older = self.replica.layout.older_checkpoints(self._topics.prefix)
        await in_thread(lambda: delete_unused(self._config.state_dir, older))
        await self._follow(self.progress)
        self.replica.drills.listening = True
        self.replica.go_back_for_parts()
        await self._follow(self.scans)
        if self.replica.has_forgotten_too_much(self._clock.now()):
            await self.scans.stop()
            self._saver.discard("a monitor now looks further back")
            self.replica.start_afresh()
            self.scans = self._scan_tail()
            await self._follow(self.scans)
        resumed = self.replica.position.offset
        self._saver.is_settled = True
        await super().on_start()
        await self._follow(self.cases)
        self._expire_records()
        await self.replica.forget_old_visits()
        await self.replica.tally()
        await self.add_runtime_dependency(_Tallying(self.replica, self.metrics))
        self.loaded = True
        facts = {"from_offset": resumed, "seconds": round(self._clock.elapsed() - started, 3)}
        log.info(f"read the {self.source}", extra=facts | {"visits": len(self.replica.engine.ledger.visits)})

    async def _follow(self, tail: Tail) -> None:
        await self.add_runtime_dependency(tail)
        await self.insist(lambda: self.reach_end(tail))

    async def reach_end(self, *tails: Tail) -> None:
        ends = await self._probe.ends([tail.partition for tail in tails])
        await self.replica.changes.until(lambda: all(tail.offset() >= ends[tail.partition] for tail in tails))

    async def catch_up(self, *, is_for_a_close: bool) -> None:
        """Returns once the engine holds all that the feeds held at the call, and every scan record."""
        await self._probe.taken_in()
        await self.reach_end(self.cases, self.scans)

    def _read_scans(self, records: Sequence[Record]) -> None:
        self.replica.read_scans(records)
        if self.loaded:
            self._expire_records()

    def _expire_records(self) -> None:
        self.replica.engine.retention.expire(self.replica.engine.records)

    def _move_progress(self, offset: int) -> None:
        self.replica.progress_offset = offset
        self.replica.changes.announce()

    def _move_scans(self, offset: int) -> None:
        self.replica.scans_offset = offset
        self.replica.changes.announce()

    def _move_cases(self, offset: int) -> None:
        self.replica.position.advance(offset, None)
        self.replica.changes.announce()

    def _skip_scans(self, start: int) -> None:
        log.warning("Kafka has deleted scan records; thresholds must do without", extra={"offset": start})
        self._move_scans(start)

    def _skip_cases(self, start: int) -> None:
        self.replica.position.skip_to(start, self._clock.now())
        log.info("the case log no longer starts where this worker left it", extra={"offset": start})
        self.replica.changes.announce()

    # The checkpoint

    async def _open_checkpoint(self, ends: Mapping[Partition, int]) -> None:
        summary, to_verify = await self._saver.open(), {"last_case": Partition(self._topics.cases)}
        if summary.get("scan_log") == self.replica.scan_log:  # Else only its cases are taken up.
            to_verify["last_scan"] = self.scans.partition
        for key, partition in to_verify.items():
            await self.insist(
                partial(self._saver.verify, key, partition, ends[partition], self._connection.follow)
            )

    def _restore(
        self, cases_end: int, scans_end: int, summary: dict[str, Any], blobs: Iterable[tuple[str, bytes]]
    ) -> None:
        scans_read = summary["scans_offset"] if summary["scan_log"] == self.replica.scan_log else 0
        if summary["history"]["offset"] > cases_end or scans_read > scans_end:
            raise ValueError("it is ahead of the topics")
        self.replica.restore(summary, blobs)

    async def run(self) -> None:
        # A checkpoint copies all that changed, so during a rebuild rare ones would double the memory.
        await asyncio.sleep(CHECKPOINT_SECONDS if self.loaded else 1)
        await self.save()

    async def save(self) -> None:
        await self._saver.save()

    async def on_stop(self) -> None:
        await super().on_stop()
        await self.save()
        await self._saver.close()
