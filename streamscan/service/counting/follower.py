"""Keeps the replica up with the logs, and its checkpoint up with the replica."""

from __future__ import annotations

import asyncio
import logging
import sqlite3
from collections.abc import Sequence

from streamscan.base.waiting import Clock, in_thread
from streamscan.config import Config
from streamscan.service.counting.checkpoint import Checkpoint
from streamscan.service.counting.probe import Probe
from streamscan.service.counting.replica import Replica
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
            lambda: self._tallied != (engine.ledger.revision, engine.records.revision)
        )
        self._tallied = engine.ledger.revision, engine.records.revision
        await self._replica.forget_old_visits()
        await self._replica.tally()
        await asyncio.sleep(_TALLY_SECONDS)


class Follower(Loop):
    """Starts in this order:

    1. restore the checkpoint, if there is a sound one;
    2. read the progress and the scans, which say what the cases must cover;
    3. start afresh if the checkpoint does not cover that;
    4. read the cases.
    """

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
        self._settled = False
        """Whether it is decided that the replica goes on from the checkpoint's file."""
        self._checkpoint: Checkpoint | None = None
        self._saved: tuple[int, int] | None = None
        self._saving: asyncio.Task[None] | None = None
        self.progress = self._tail(self._topics.progress)
        self.scans = self._tail(self._topics.scans)
        self.cases = self._tail(self._topics.cases)

    def _tail(self, topic: str) -> Tail:
        replica, topics = self.replica, self._topics
        offset, read, skip, move = {
            topics.progress: (
                lambda: replica.progress_offset,
                replica.read_progress,
                self._move_progress,
                self._move_progress,
            ),
            topics.scans: (
                lambda: replica.scans_offset,
                self._read_scans,
                self._skip_scans,
                self._move_scans,
            ),
            topics.cases: (
                lambda: replica.position.offset,
                replica.read_cases,
                self._skip_cases,
                self._move_cases,
            ),
        }[topic]
        lock = replica.ledger_lock if topic == topics.cases else None
        return Tail(Partition(topic), self._connection, self.metrics, offset, read, skip, move, lock)

    async def on_start(self) -> None:
        started = self._clock.elapsed()
        ends = await self.insist(lambda: self._probe.ends([self.cases.partition, self.scans.partition]))
        await in_thread(lambda: self._restore(ends[self.cases.partition], ends[self.scans.partition]))
        await self._follow(self.progress)
        self.replica.drills.listening = True
        self.replica.go_back_for_parts()
        await self._follow(self.scans)
        if self.replica.has_forgotten_too_much(self._clock.now()):
            await self.scans.stop()
            self._discard("a monitor now looks further back")
            self.replica.start_afresh()
            self.scans = self._tail(self._topics.scans)
            await self._follow(self.scans)
        resumed = self.replica.position.offset
        self._settled = True
        await super().on_start()
        await self._follow(self.cases)
        self._expire_records()
        await self.replica.forget_old_visits()
        await self.replica.tally()
        await self.add_runtime_dependency(_Tallying(self.replica, self.metrics))
        self.loaded = True
        facts = {"from_offset": resumed, "seconds": round(self._clock.elapsed() - started, 3)}
        log.info("read the case log", extra=facts | {"visits": len(self.replica.engine.ledger.visits)})

    async def _follow(self, tail: Tail) -> None:
        await self.add_runtime_dependency(tail)
        await self.insist(lambda: self.reach_end(tail))

    async def reach_end(self, *tails: Tail) -> None:
        ends = await self._probe.ends([tail.partition for tail in tails])
        await self.replica.changes.until(lambda: all(tail.offset() >= ends[tail.partition] for tail in tails))

    async def catch_up(self) -> None:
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

    def _restore(self, cases_end: int, scans_end: int) -> None:
        try:
            self._checkpoint = Checkpoint(self._config.state_dir, self._topics.prefix)
        except OSError as error:
            self._failed("cannot use state_dir; every start will read the whole case log", error)
            return
        try:
            if summary := self._checkpoint.summary():
                scans_read = summary["scans_offset"] if summary["scan_log"] == self.replica.scan_log else 0
                if summary["history"]["offset"] > cases_end or scans_read > scans_end:
                    raise ValueError("it is ahead of the topics")
                self.replica.restore(summary, self._checkpoint.blobs())
        except Exception as error:  # Damage can surface as any error.
            self._discard(str(error))

    def _discard(self, reason: str) -> None:
        log.warning("discarded the checkpoint; rebuilding from the log", extra={"reason": reason})
        try:
            if self._checkpoint:
                self._checkpoint.discard()
        except OSError as error:
            self._checkpoint = None
            self._failed("cannot delete the checkpoint; going on without one", error)

    async def run(self) -> None:
        # A checkpoint copies all that changed, so during a rebuild rare ones would double the memory.
        await asyncio.sleep(CHECKPOINT_SECONDS if self.loaded else 1)
        await self.save()

    async def save(self) -> None:
        """Writes never overlap, and one that has begun is finished even if the caller is cancelled."""
        while self._saving and not self._saving.done():
            await asyncio.shield(self._saving)
        self._saving = asyncio.create_task(self._write())
        await asyncio.shield(self._saving)

    async def _write(self) -> None:
        async with self.replica.ledger_lock:
            checkpoint, position = self._checkpoint, (self.cases.offset(), self.scans.offset())
            if checkpoint is None or not self._settled or position == self._saved:
                return
            snapshot = self.replica.snapshot()
        try:
            await in_thread(lambda: checkpoint.save(*snapshot()))
        except (sqlite3.Error, OSError) as error:
            self._failed("cannot write the checkpoint; scans go on", error)
        else:
            self._saved = position
            log.debug("wrote the checkpoint", extra={"offset": position[0]})

    def _failed(self, message: str, error: Exception) -> None:
        self.metrics.checkpoint_failures.inc()
        log.error(message, extra={"error": str(error), "state_dir": self._config.state_dir})

    async def on_stop(self) -> None:
        await super().on_stop()
        await self.save()
        if self._checkpoint and self._settled:
            self._checkpoint.close()
