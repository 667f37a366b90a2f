"""What one worker knows: the engine, fed from the logs, and how far it has read them."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import orjson

from streamscan.base.waiting import REAL_TIME, Changes, Clock, RightOfWay, WorkLock
from streamscan.cases.tallies import Counted, Tallies
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.schedule import Resumption
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.oncall.visit_source import OwnVisits, VisitSource
from streamscan.service.counting.fingerprint import Fingerprint, as_stored, from_stored
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.counting.saver import Snapshot
from streamscan.service.counting.shard import Outcomes, Shard
from streamscan.service.counting.timings import LastTimings, Timing
from streamscan.service.drill.progress import Drills
from streamscan.service.intake import caselog
from streamscan.service.journal import Journal
from streamscan.service.log.records import Record, header
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.shards.layout import ShardLayout

_RECORDS = "scan records"

log = logging.getLogger(__name__)


class Replica:
    """Every worker holds one, and they all come to the same state. Use it on the event loop only.

    This one is for a case log of one shard, which every worker holds. Whoever uses a ledger holds `ledger_lock`,
    since all that reads many visits runs in a thread.
    """

    def __init__(
        self,
        new_engine: Callable[[], Engine],
        case_log: str | ShardLayout,
        scan_log: str,
        clock: Clock = REAL_TIME,
    ) -> None:
        """`scan_log` is the id of its topic, and so may `case_log` be."""
        self._new_engine, self.scan_log = new_engine, scan_log
        self.layout = ShardLayout(log=case_log) if isinstance(case_log, str) else case_log
        self.ledger_lock = WorkLock()
        self.right_of_way = RightOfWay()
        """Scans and the page take it."""
        self.scans_offset = self.progress_offset = 0
        self.unpublished: deque[tuple[int, ScanRecord]] = deque()
        """Accepted records with their offsets."""
        self.closed_at: dict[str, float] = {}
        self.timings = LastTimings()
        """When each monitor's last closing record was written."""
        self.drills = Drills(clock)
        self.journal = Journal(scan_log, self.drills)
        self._take_up(self._empty())
        self.changes = Changes()
        self.on_cases: Callable[[bytes | None, Outcomes], None] = lambda key, outcomes: None
        self._records_saved: int | None = None
        self._last_scan: Fingerprint | None = None

    def _empty(self) -> tuple[Engine, Shard]:
        engine = self._new_engine()
        return engine, Shard(engine, engine.ledger, self.layout, 0)

    def _take_up(self, state: tuple[Engine, Shard]) -> None:
        self.engine, self.shard = state
        self.outbreaks = Outbreaks(self.engine, self.journal.verdicts)
        self._own_visits = OwnVisits(self.engine, self.ledger_lock)
        self.engine.detector.in_force = self.journal.in_force

    @property
    def visits(self) -> VisitSource:
        return self._own_visits

    @property
    def position(self) -> CaseLogPosition:
        return self.shard.position

    @property
    def unheld(self) -> int:
        return self.shard.unheld

    @property
    def streams_with_cases(self) -> Collection[str]:
        return self.engine.tallies.streams

    def known_values(self, field: str) -> Collection[object]:
        return self.engine.ledger.visits.known_values(field)

    def mark(self) -> CaseLogMark:
        """Of the engine's tallies, right after they were brought up to date."""
        return self.position.mark()

    def _note(self, mark: CaseLogMark) -> None:
        self.position.note(mark.of(0))

    async def read_cases(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.headers and (drill := header(record, DRILL_HEADER)):
                self.drills.read_cases(drill, record)
        folded = await self.ledger_lock.do(
            lambda: self.shard.read(records), in_a_thread=self.shard.may_take_long(records)
        )
        self.changes.announce()
        for record, outcomes in folded:
            self.on_cases(record.key, outcomes)

    async def tally(self) -> None:
        """Brings the engine's `tallies` up to date."""
        await self.ledger_lock.run(self.engine.counted.tally)

    async def forget_old_visits(self) -> None:
        if (oldest := self.engine.retention.oldest_visits(self.engine.records)) is not None:
            await self.ledger_lock.run(lambda: self.engine.ledger.forget_before(oldest))

    async def tallies_for(self, period: int) -> tuple[Tallies, CaseLogMark]:
        """For a scan, with the place in the case log that they reach."""
        return await self.ledger_lock.run(lambda: (self.engine.tallies_for(period), self.mark()))

    def read_scans(self, records: Sequence[Any]) -> None:
        for message in records:
            if drill := header(message, DRILL_HEADER):
                self.drills.read_scan(drill, message)
            elif record := scan_record(message):
                if mark := CaseLogMark.among(message.headers):
                    self._note(mark)
                if self._take(record, message.timestamp / 1000):
                    self.timings.note(record, Timing.among(message.headers))
                    if message.offset >= self.journal.published:
                        self.unpublished.append((message.offset, record))
        self.scans_offset, self._last_scan = records[-1].offset + 1, Fingerprint.of(records[-1])
        self.changes.announce()

    def _take(self, record: ScanRecord, written: float) -> bool:
        if not self.engine.records.accept(record):
            return False
        self.journal.verdicts.note_pages(record.alarms, written)
        if not record.provisional:
            self.closed_at[self.engine.records.counts_for(record)] = written
        elif record.renamed_from and record.renamed_from in self.closed_at:
            self.closed_at[record.monitor] = self.closed_at[record.renamed_from]
        return True

    def read_progress(self, records: Sequence[Any]) -> None:
        for record in records:
            self.journal.read(record)
        self.engine.detector.in_force = self.journal.in_force
        while self.unpublished and self.unpublished[0][0] < self.journal.published:
            self.unpublished.popleft()
        self.progress_offset = records[-1].offset + 1
        self.changes.announce()

    # What is due

    def upcoming(self, monitor: str, now: float) -> int | None:
        """The next period that a monitor will close, where that is known before it is requested."""
        if resumption := self.resumption(monitor, now):
            return resumption.period
        period, settings = self.engine.records.state(monitor).next_period, self.engine.settings
        return settings.last_due(now) if period is None and settings.clock == "wall" else period

    def resumption(self, monitor: str, now: float, requested: int | None = None) -> Resumption | None:
        """Where a monitor must go on, if not with its next period."""
        engine = self.engine
        if engine.schedule.closed_ahead_of(monitor, now):
            return None if self.is_clock_behind(now) else engine.schedule.rewinding(monitor, now)
        if engine.settings.clock == "wall":
            present: int | None = engine.settings.last_due(now)
        else:
            known = [
                period
                for name in engine.monitors
                if (period := engine.records.state(name).next_period) is not None
            ]
            present = max(known, default=requested)
        if present is None:
            return None
        return engine.schedule.resumption(monitor, present, lambda period: not self.refusal(monitor, period))

    def is_clock_behind(self, now: float) -> bool:
        """Whether periods that this clock puts in the future have been closed, and had their cases."""
        return self.is_closed_ahead_of(now) and self.engine.schedule.has_cases_after(self.engine.tallies, now)

    def is_closed_ahead_of(self, now: float) -> bool:
        return any(self.engine.schedule.closed_ahead_of(name, now) for name in self.engine.monitors)

    def has_forgotten_for(self, monitor: str, period: int) -> bool:
        """Whether a clock that was far ahead has expired visits that this scan needs."""
        engine = self.engine
        return engine.settings.clock == "wall" and not engine.counted.remembers(
            engine.retention.oldest_needed(monitor, period)
        )

    def oldest_needed(self, now: float) -> float:
        """The time of the oldest case that any monitor's next scan may need."""
        upcoming = {name: self.upcoming(name, now) for name in self.engine.monitors}
        needed = self.engine.retention.oldest_needed
        return min(-math.inf if period is None else needed(name, period) for name, period in upcoming.items())

    def has_clock_expired(self, ledger: Counted, now: float) -> bool:
        """Whether a clock that was far ahead has made it forget visits that a monitor's next period needs."""
        engine = self.engine
        return engine.settings.clock == "wall" and any(
            (period := self.upcoming(name, now)) is not None
            and period == engine.records.state(name).next_period
            and not ledger.remembers(engine.retention.oldest_needed(name, period))
            for name in engine.monitors
        )

    def refusal(self, monitor: str, period: int) -> str | None:
        """Why this worker's cases will not do for a scan."""
        position, calendar = self.position, self.engine.calendar
        oldest = self.engine.retention.oldest_needed(monitor, period)
        if (
            position.lost_until is None
            or not position.lacks(oldest)
            or position.gap == self.journal.accepted_loss
        ):
            return None
        return (
            f"the case log has lost history: monitor {monitor!r} needs cases from {calendar.local(oldest).date()} "
            f"on, and cases that may date up to {calendar.local(position.lost_until).date()} have been deleted. "
            "Restore a checkpoint that holds them, or send them again and start one worker with "
            "--accept-lost-history"
        )

    # The checkpoint

    def snapshot(self) -> Snapshot:
        """The summary, and the blobs that changed since the last snapshot."""
        of_scans = {
            "scan_log": self.scan_log,
            "scans_offset": self.scans_offset,
            "last_scan": as_stored(self._last_scan),
            "monitors": sorted(self.engine.monitors),
            "period": self.engine.calendar.kind,
            "closed_at": dict(self.closed_at),
            "timings": asdict(self.timings),
            "paged_at": dict(self.journal.verdicts.paged_at),
            "strangers": dict(self.engine.records.strangers.sequences),
            "unpublished": [(offset, record.to_dict()) for offset, record in self.unpublished],
        }
        of_shard = self.shard.snapshot()
        records = None if self._records_saved == self.scans_offset else list(self.engine.records.kept)
        self._records_saved = self.scans_offset

        def whole() -> tuple[dict[str, Any], dict[str, bytes]]:
            summary, blobs = of_shard()
            if records is not None:
                blobs = blobs | {_RECORDS: b"\n".join(record.to_json() for record in records)}
            return summary | of_scans, blobs

        return whole

    def restore(self, summary: Mapping[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
        """Take up a checkpoint. If this raises, nothing has changed."""
        (engine, shard), records = self._empty(), []

        def visits() -> Iterator[tuple[str, bytes]]:
            for name, blob in blobs:
                if name == _RECORDS:
                    records.extend(blob.splitlines())
                else:
                    yield name, blob

        shard.restore(summary, visits())
        # With other monitors or periods, records that count now were passed over.
        made_for = summary["scan_log"], summary["monitors"], summary.get("period", engine.calendar.kind)
        if made_for == (self.scan_log, sorted(engine.monitors), engine.calendar.kind):
            for record in records:
                engine.records.accept(ScanRecord.from_json(record))
            self.unpublished = deque(
                (at, ScanRecord.model_validate(each)) for at, each in summary["unpublished"]
            )
            self.scans_offset, self.closed_at = summary["scans_offset"], summary["closed_at"]
            self.timings = LastTimings(**summary.get("timings", {}))
            self._last_scan = from_stored(summary.get("last_scan"))
            engine.records.strangers.sequences = summary["strangers"]
            self.journal.verdicts.paged_at = summary.get("paged_at", {})
        self._take_up((engine, shard))

    def go_back_for_parts(self) -> None:
        """Beside workers of this release, one of 0.1.0 passed over what it did not know. To read again does no harm."""
        note = self.journal.parts_from
        if self.shard.is_of_first_release and note and note.log == self.position.log:
            self.position.offset = min(self.position.offset, note.offset)

    def has_forgotten_too_much(self, now: float) -> bool:
        return self.shard.has_forgotten_too_much(self.oldest_needed(now))

    def start_afresh(self) -> None:
        self._take_up(self._empty())
        self.scans_offset, self._last_scan, self.closed_at = 0, None, {}
        self.timings = LastTimings()
        self.unpublished.clear()


def scan_record(message: Any) -> ScanRecord | None:
    if message.value is None:  # It stands in for a record that was trimmed.
        return None
    try:
        fields = orjson.loads(message.value)
        if not (isinstance(fields, dict) and isinstance(fields.get("schema"), int) and fields["schema"] > 1):
            return ScanRecord.model_validate(fields)
    except ValueError:
        log.error("skipped a foreign record", extra={"topic": message.topic, "offset": message.offset})
        return None
    raise caselog.NewerSchema(f"{message.topic} holds schema {fields['schema']}; upgrade streamscan")
