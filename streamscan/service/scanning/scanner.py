"""Runs one monitor's scans. Each monitor has a task and a thread of its own, so none holds up another."""

from __future__ import annotations

import asyncio
import logging
import uuid
from collections.abc import Callable

from streamscan.base.waiting import in_thread
from streamscan.engine.job import Result
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.schedule import Resumption
from streamscan.oncall.health.faults import Part
from streamscan.service.context import WorkerContext
from streamscan.service.counting.position import CaseLogMark
from streamscan.service.counting.timings import Timing
from streamscan.service.drill.outbreak import find_outbreak
from streamscan.service.drill.progress import ALARM_HEADER, Drill, scan_key
from streamscan.service.log.records import Outgoing
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.loop import Loop
from streamscan.service.scanning.late_history import LateHistory
from streamscan.service.scanning.upgrading import held_back

_PAUSE_AFTER_ERROR = 10

log = logging.getLogger("streamscan.service.scanner")  # The manual names it, and log filters may.


class Scanner(Loop):
    """A scan takes these steps:

    1. catch up with the feeds and the logs;
    2. copy the counts, and scan them in a thread;
    3. wait a while for monitors that may find the same outbreak;
    4. publish the record, and wait until the tail has read it.

    `Records.accept` takes no record whose sequence number has been used. So a worker that has lost
    the monitor without knowing does no harm.
    """

    def __init__(
        self, monitor: str, partition: int, context: WorkerContext, assigned: Callable[[int], bool]
    ) -> None:
        super().__init__("scan", context.metrics)
        self.monitor, self._partition, self._context, self._assigned = monitor, partition, context, assigned
        self._config, self._follower, self._replica = context.config, context.follower, context.replica
        self._clock = context.clock
        self._requested: range | None = None
        self._rescanned: tuple[int | None, int, int] | None = None
        self._next_rescan = 0.0
        self._refusal: str | None = None
        self._scanned_revision: int | None = None
        self._unscanned_since: float | None = None
        self._late_history = LateHistory(monitor, context)

    def request(self, period: int, partition: int) -> None:
        if self._config.clock == "wall" and period > self._replica.engine.settings.last_due(
            self._clock.now()
        ):
            return
        known = self._requested or range(period, period + 1)
        self._requested = range(min(known.start, period), max(known.stop, period + 1))
        self._partition = partition
        self._replica.changes.announce()

    def _is_ours(self) -> bool:
        is_held = held_back(self._replica.engine, self.monitor, self._context.log_watch.peers)
        return self._assigned(self._partition) and not is_held

    def _renaming(self) -> ScanRecord | None:
        return self._replica.engine.records.renaming(self.monitor)

    def _resumption(self) -> Resumption | None:
        requested = self._requested.start if self._requested else None
        return self._replica.resumption(self.monitor, self._clock.now(), requested)

    async def _fresh_resumption(self) -> Resumption | None:
        """Whether a clock is wrong is judged by the cases, so those must be counted first."""
        if self._resumption():
            await self._replica.tally()
        return self._resumption()

    def _period_to_close(self) -> int | None:
        requested = self._period_requested()
        return self._late_history.period() if requested is None else requested

    def _period_requested(self) -> int | None:
        if self._requested is None:
            return None
        period = self._replica.engine.records.state(self.monitor).next_period
        period = self._requested.start if period is None else period
        settings = self._replica.engine.settings
        is_due = settings.clock == "manual" or period <= settings.last_due(self._clock.now())
        return period if is_due and period < self._requested.stop else None

    def _period_to_rescan(self) -> int | None:
        if self._clock.elapsed() < self._next_rescan:
            return None
        engine = self._replica.engine
        period = engine.schedule.open_period(self.monitor, self._clock.now())
        return None if self._rescanned == self._news(period) else period

    def _news(self, period: int | None) -> tuple[int | None, int, int]:
        """A rescan can find something new only once this has changed."""
        return period, self._replica.engine.counted.revision, self._replica.engine.records.revision

    def _next_scan(self) -> tuple[int, bool] | None:
        """The period, and whether the scan is provisional."""
        if (period := self._period_to_close()) is not None:
            return period, False
        return None if (period := self._period_to_rescan()) is None else (period, True)

    def _note_cases(self) -> None:
        if not self._is_ours() or self._replica.engine.counted.revision == self._scanned_revision:
            self._unscanned_since = None
        elif self._unscanned_since is None:
            self._unscanned_since = self._clock.elapsed()

    def _has_work(self) -> bool:
        self._note_cases()
        drill = self._replica.drills.to_scan(self.monitor)
        return self._is_ours() and bool(drill or self._renaming() or self._resumption() or self._next_scan())

    async def run(self) -> None:
        pause = self._next_rescan - self._clock.elapsed()
        if not await self._replica.changes.until(self._has_work, timeout=pause if 0 < pause < 1 else 1):
            return
        closing = self._period_to_close()
        await self._follower.catch_up(is_for_a_close=closing is not None)
        if not self._is_ours():
            return
        try:
            if renaming := self._renaming():
                await self._publish(renaming, self._replica.mark())
                log.info(
                    "took over from its old name",
                    extra={"monitor": self.monitor, "was": renaming.renamed_from},
                )
            elif resumption := await self._fresh_resumption():
                await self._resume(resumption)
            elif self._period_to_close() != closing:
                return  # This period's cases may have come after the catching up began.
            elif (scan := self._next_scan()) and await self._has_history(scan[0]):
                attempt = self._late_history.attempt()
                await self._scan(*scan)
                if not scan[1]:
                    self._late_history.tried(attempt)
            if drill := self._replica.drills.to_scan(self.monitor):
                await self._scan_drill(drill)
        except OSError:
            self._rescanned = None
            raise
        except Exception:
            self.metrics.scans.labels(self.monitor, "close", "failed").inc()
            log.exception("the scan broke off; trying again", extra={"monitor": self.monitor})
            await asyncio.sleep(_PAUSE_AFTER_ERROR)

    async def _resume(self, resumption: Resumption) -> None:
        record = self._replica.engine.schedule.resume(self.monitor, resumption)
        self._requested = None
        await self._publish(record, self._replica.mark())
        part: Part = "clock" if resumption.cause == "clock" else "monitor"
        await self._context.notes.report(part, self.monitor, f"monitor {self.monitor} {resumption.detail}")

    async def _scan_drill(self, drill: Drill) -> None:
        if (alarm := await in_thread(lambda: find_outbreak(drill.id, drill.cases))) is None:
            log.error("the drill's outbreak was not found", extra={"monitor": self.monitor})
            drill.ends = 0
            return
        headers = [(DRILL_HEADER, drill.id.encode()), (ALARM_HEADER, alarm.to_json())]
        await self._write(Outgoing(self._context.topics.scans, scan_key(self.monitor), None, 0, headers))

    async def _has_history(self, period: int) -> bool:
        refusal = self._replica.refusal(self.monitor, period)
        if self._replica.has_forgotten_for(self.monitor, period):
            refusal = "this worker has forgotten visits that it needs, and is about to read them again"
        if refusal and refusal != self._refusal:
            log.error(f"refusing to scan: {refusal}", extra={"monitor": self.monitor})
        self._refusal = refusal
        if refusal:
            await asyncio.sleep(1)
        return not refusal

    async def _scan(self, period: int, provisional: bool) -> None:
        engine, started = self._replica.engine, self._clock.elapsed()
        since, self._scanned_revision = self._unscanned_since or started, engine.counted.revision
        if provisional:
            self._rescanned, self._next_rescan = self._news(period), started + self._config.rescan
        with self._replica.right_of_way.taken():
            tallies, mark = await self._replica.tallies_for(period)
            if provisional and engine.detector.has_rescanned(tallies, self.monitor, period):
                self._unscanned_since = None
                return
            job = engine.detector.prepare(tallies, self.monitor, period, provisional)
            result = await in_thread(lambda: job.run(self._config.threads))
        seconds = self._clock.elapsed() - started
        self._unscanned_since = started  # Any case that has come meanwhile.
        self._measure(result, seconds)
        await self._wait_for_related(result)
        if record := engine.detector.conclude(result, self._clock.now()):
            await self._publish(record, mark, Timing(seconds, self._clock.elapsed() - since))
            self.metrics.late.labels(self.monitor).inc(record.late)
            self._log(record, seconds)
            for shard in () if provisional else tallies.stuck_shards:
                text = (
                    f"the scans of {record.period} lacked the latest cases of shard {shard}, which was stuck"
                )
                await self._context.notes.report("shard", str(shard), text)

    def _measure(self, result: Result, seconds: float) -> None:
        kind = "provisional" if result.provisional else "close"
        outcome = result.outcome
        self.metrics.scan_duration.labels(self.monitor, kind).observe(seconds)
        self.metrics.scans.labels(self.monitor, kind, outcome.status).inc()
        self.metrics.over_budget.labels(self.monitor).inc(outcome.judgement.timed_out)
        if outcome.status == "failed":
            facts = {"monitor": self.monitor, "kind": kind, "detail": outcome.detail}
            log.error("the scan failed", extra=facts, exc_info=result.error)

    async def _wait_for_related(self, result: Result) -> None:
        """Long enough for a dead worker's monitor to move. A replay is in no hurry, and must be repeatable."""
        engine, patience = self._replica.engine, 2 * self._config.kafka.session_timeout
        if self._config.clock == "manual":
            patience += max(monitor.budget for monitor in self._config.monitor)
        if not await self._replica.changes.until(lambda: not engine.detector.awaited(result), patience):
            facts = {"monitor": self.monitor, "others": engine.detector.awaited(result)}
            log.warning("other monitors are behind; the same outbreak may page twice", extra=facts)

    async def _publish(self, record: ScanRecord, *headers: CaseLogMark | Timing) -> None:
        # No two records share a key: compaction keeps the last of a key, and here the first wins.
        key = f"{record.monitor}/{record.period}/{record.sequence}/{uuid.uuid4().hex[:12]}".encode()
        await self._write(
            Outgoing(
                self._context.topics.scans, key, record.to_json(), 0, [each.header() for each in headers]
            )
        )

    async def _write(self, record: Outgoing) -> None:
        offset = await self._context.publisher.publish(record)
        await self._replica.changes.until(lambda: self._replica.scans_offset > offset)

    def _log(self, record: ScanRecord, seconds: float) -> None:
        facts = record.model_dump(include={"monitor", "period", "provisional", "status", "detail", "late"})
        log.info("scanned", extra=facts | {"alarms": len(record.alarms), "seconds": round(seconds, 3)})
