"""What one worker knows: the engine, fed from the logs, and how far it has read them."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import orjson

from streamscan.base.arrays import Bools, Ints
from streamscan.base.waiting import REAL_TIME, Changes, Clock, WorkLock
from streamscan.cases.batch import Cases
from streamscan.cases.case import Mark
from streamscan.cases.tallies import Tallies
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.schedule import Resumption
from streamscan.oncall.outbreaks import Outbreaks
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.drill.progress import Drills
from streamscan.service.intake import caselog
from streamscan.service.journal import Journal
from streamscan.service.log.records import header
from streamscan.service.log.topics import DRILL_HEADER

_RECORDS = "scan records"

log = logging.getLogger(__name__)


class Replica:
    """Every worker holds one, and they all come to the same state. Use it on the event loop only.

    Whoever uses the engine's ledger holds `ledger_lock`, since all that reads many visits runs in a thread.
    """

    def __init__(
        self, new_engine: Callable[[], Engine], case_log: str, scan_log: str, clock: Clock = REAL_TIME
    ) -> None:
        """`case_log` and `scan_log` are the ids of the topics."""
        self._new_engine, self.scan_log = new_engine, scan_log
        self.ledger_lock = WorkLock()
        self.position = CaseLogPosition(case_log)
        self.scans_offset = self.progress_offset = 0
        self.unpublished: deque[tuple[int, ScanRecord]] = deque()
        """Accepted records with their offsets."""
        self.closed_at: dict[str, float] = {}
        """When each monitor's last closing record was written."""
        self.drills = Drills(clock)
        self.journal = Journal(scan_log, self.drills)
        self._take_up(new_engine())
        self.unheld = 0
        """Cases of the log that the engine had no room for."""
        self.changes = Changes()
        self.on_cases: Callable[[bytes | None, Callable[[], Mapping[str, int]]], None] = (
            lambda key, outcomes: None
        )
        self._kept_for = self.engine.retention.lookback_seconds()
        self._is_of_first_release = False
        """Whether the checkpoint was."""
        self._records_saved: int | None = None

    def _take_up(self, engine: Engine) -> None:
        self.engine, self.outbreaks = engine, Outbreaks(engine, self.journal.verdicts)
        engine.detector.in_force = self.journal.in_force
        if engine.settings.clock == "wall":
            engine.ledger.go_live()

    def read_cases(self, records: Sequence[Any]) -> None:
        runs: list[Cases] = []
        received: list[int] = []
        spans = []
        for record in records:
            if record.headers and (drill := header(record, DRILL_HEADER)):
                self.drills.read_cases(drill, record)
            elif (found := caselog.unpack_with_time(record.value, self.engine.calendar)) is None:
                log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})
            else:
                spans.append((record.key, slice(len(received), len(received) + len(found[0]))))
                runs.append(found[0])
                received += [found[1] or 0] * len(found[0])
        cases, ledger = Cases.joined(runs), self.engine.ledger
        if len(fitting := ledger.visits.fitting(cases)) < len(cases):
            self.unheld += len(cases) - len(fitting)
            cases, received = Cases.of(fitting), received[: len(fitting)]
        rows, changed = ledger.fold(cases, received)
        waiting = ledger.are_waiting(rows)
        marks, times = (np.array(cases.columns[name], np.int64) for name in ("marks", "time"))
        for key, span in spans:
            self.on_cases(key, partial(_outcomes, marks[span], changed[span], waiting[span]))
        dated = times[marks & Mark.UNDATED == 0]
        newest = int(dated.max()) if len(dated) else None
        self.position.advance(records[-1].offset + 1, newest)
        self.changes.announce()

    async def tally(self) -> None:
        """Brings the engine's `tallies` up to date."""
        await self.ledger_lock.run(self.engine.ledger.tally)

    async def forget_old_visits(self) -> None:
        if (oldest := self.engine.retention.oldest_visits(self.engine.records)) is not None:
            await self.ledger_lock.run(lambda: self.engine.ledger.forget_before(oldest))

    async def tallies_for(self, period: int) -> tuple[Tallies, CaseLogMark]:
        """For a scan, with the place in the case log that they reach."""
        return await self.ledger_lock.run(lambda: (self.engine.tallies_for(period), self.position.mark()))

    def read_scans(self, records: Sequence[Any]) -> None:
        for message in records:
            if drill := header(message, DRILL_HEADER):
                self.drills.read_scan(drill, message)
            elif record := scan_record(message):
                if mark := CaseLogMark.among(message.headers):
                    self.position.note(mark)
                if self._take(record, message.timestamp / 1000) and message.offset >= self.journal.published:
                    self.unpublished.append((message.offset, record))
        self.scans_offset = records[-1].offset + 1
        self.changes.announce()

    def _take(self, record: ScanRecord, written: float) -> bool:
        if not self.engine.records.accept(record):
            return False
        if record.monitor in self.engine.monitors:
            self.journal.verdicts.note_pages(record.alarms, written)
            if not record.provisional:
                self.closed_at[record.monitor] = written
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
        return engine.settings.clock == "wall" and not engine.ledger.remembers(
            engine.retention.oldest_needed(monitor, period)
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

    def snapshot(self) -> Callable[[], tuple[dict[str, Any], dict[str, bytes]]]:
        """The summary, and the blobs that changed since the last snapshot. The result may be called in a thread."""
        summary = {
            "history": asdict(self.position) | {"ahead": [list(mark) for mark in self.position.ahead]},
            "scan_log": self.scan_log,
            "scans_offset": self.scans_offset,
            "monitors": sorted(self.engine.monitors),
            "timezone": self.engine.calendar.timezone,
            "period": self.engine.calendar.kind,
            "lookback": self.engine.retention.lookback_seconds(),
            "closed_at": dict(self.closed_at),
            "paged_at": dict(self.journal.verdicts.paged_at),
            "strangers": dict(self.engine.records.strangers),
            "unpublished": [(offset, record.to_dict()) for offset, record in self.unpublished],
        }
        visits = self.engine.ledger.visits.changes()
        if self._records_saved == self.scans_offset:
            return lambda: (summary, visits)
        records, self._records_saved = list(self.engine.records.accepted), self.scans_offset
        return lambda: (summary, visits | {_RECORDS: b"\n".join(record.to_json() for record in records)})

    def restore(self, summary: dict[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
        """Take up a checkpoint. If this raises, nothing has changed."""
        if summary["history"]["log"] != self.position.log:
            raise ValueError("it was made from other topics")
        engine, records = self._new_engine(), []

        def visits() -> Iterator[tuple[str, bytes]]:
            for name, blob in blobs:
                if name == _RECORDS:
                    records.extend(blob.splitlines())
                else:
                    yield name, blob

        is_of_first_release = engine.ledger.visits.restore(visits()) == 1
        if not _has_our_dates(engine, summary.get("timezone")):
            raise ValueError("it was made in another time zone")
        ahead = [CaseLogMark(*mark) for mark in summary["history"]["ahead"]]
        position = CaseLogPosition(**summary["history"] | {"ahead": ahead})
        # With other monitors or periods, records that count now were passed over.
        made_for = summary["scan_log"], summary["monitors"], summary.get("period", engine.calendar.kind)
        if made_for == (self.scan_log, sorted(engine.monitors), engine.calendar.kind):
            for record in records:
                engine.records.accept(ScanRecord.from_json(record))
            self.unpublished = deque(
                (at, ScanRecord.model_validate(each)) for at, each in summary["unpublished"]
            )
            self.scans_offset, self.closed_at = summary["scans_offset"], summary["closed_at"]
            engine.records.strangers = summary["strangers"]
            self.journal.verdicts.paged_at = summary.get("paged_at", {})
        self._take_up(engine)
        self.position, self._kept_for = position, summary["lookback"]
        self._is_of_first_release = is_of_first_release

    def go_back_for_parts(self) -> None:
        """Beside workers of this release, one of 0.1.0 passed over what it did not know. To read again does no harm."""
        note = self.journal.parts_from
        if self._is_of_first_release and note and note.log == self.position.log:
            self.position.offset = min(self.position.offset, note.offset)

    def has_forgotten_too_much(self, now: float) -> bool:
        """Whether the checkpoint was kept for monitors that looked less far back than today's."""
        if self.engine.ledger.remembers(-math.inf):
            return False
        upcoming = {name: self.upcoming(name, now) for name in self.engine.monitors}
        return self._kept_for < self.engine.retention.lookback_seconds() or any(
            period is None
            or not self.engine.ledger.remembers(self.engine.retention.oldest_needed(name, period))
            for name, period in upcoming.items()
        )

    def start_afresh(self) -> None:
        self._take_up(self._new_engine())
        self.position = CaseLogPosition(self.position.log)
        self.scans_offset, self.closed_at = 0, {}
        self.unpublished.clear()


def _outcomes(marks: Ints, changed: Bools, waiting: Bools) -> dict[str, int]:
    """A bundle whose only news is a Condition is no duplicate."""
    messages = np.flatnonzero(marks & Mark.RIDER == 0)
    if not len(messages):
        return {}
    is_news = np.logical_or.reduceat(changed, messages)
    waits = int((is_news & waiting[messages]).sum())
    return {"counted": int(is_news.sum()) - waits, "waiting": waits, "duplicate": int((~is_news).sum())}


def _has_our_dates(engine: Engine, timezone: str | None) -> bool:
    """Release 0.1.0 did not name its zone, but forgot visits up to the start of one of its periods."""
    calendar, horizon = engine.calendar, engine.ledger.visits.horizon
    if timezone is not None or horizon is None:
        return timezone in (None, calendar.timezone)
    return calendar.start(calendar.period_at(horizon)) == horizon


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
