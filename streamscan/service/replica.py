"""What one worker knows: the engine, fed from the logs, and how far it has read them."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import orjson

from streamscan.cases.case import Case
from streamscan.coverage.in_force import InForce
from streamscan.engine.engine import Engine
from streamscan.engine.records import ScanRecord
from streamscan.service import caselog
from streamscan.service.history import History, Mark
from streamscan.service.loop import Changes

PUBLISHED = b"published"
"""Key in the progress topic: the offset of the scans up to which alarms and notices have gone out."""
ACCEPTED_LOSS = b"accepted-loss"
"""Key in the progress topic: the loss of history that an operator has accepted."""
IN_FORCE = b"in-force"
"""Key in the progress topic: since when intake has used each region and stream rule."""
_RECORDS = "scan records"

log = logging.getLogger(__name__)


class Sequences(dict[str, int]):
    """Each monitor's next sequence number: enough to tell which records count, without an engine."""

    def admit(self, record: ScanRecord) -> bool:
        if first := record.sequence >= self.get(record.monitor, 0):
            self[record.monitor] = record.sequence + 1
        return first


class Replica:
    """Every worker holds one, and they all come to the same state. Use it on the event loop only."""

    def __init__(self, new_engine: Callable[[], Engine], case_log: str, scan_log: str) -> None:
        """`case_log` and `scan_log` are the ids of the topics."""
        self._new_engine, self._scan_log = new_engine, scan_log
        self.engine = new_engine()
        self.history = History(case_log)
        self.scans_offset = self.progress_offset = self.published = 0
        self.unpublished: deque[tuple[int, ScanRecord]] = deque()
        """Accepted records with their offsets."""
        self.closed_at: dict[str, float] = {}
        """When each monitor's last closing record was written."""
        self.accepted_loss: str | None = None
        self.in_force = InForce()
        self.changes = Changes()
        self.on_cases: Callable[[bytes | None, int, int], None] = lambda key, counted, duplicates: None
        self.on_record: list[Callable[[ScanRecord], None]] = []
        """Called with each record that is accepted from the topic, but not with those of the checkpoint."""
        self._kept_for = self.engine.lookback_seconds()
        self._records_saved: int | None = None
        self._strangers = Sequences()
        """While a new configuration rolls out, the leader must publish for monitors that it does not have."""

    def read_cases(self, records: Sequence[Any]) -> None:
        cases: list[Case] = []
        spans = []
        for record in records:
            if (found := caselog.unpack(record.value)) is None:
                log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})
                continue
            spans.append((record.key, slice(len(cases), len(cases) + len(found))))
            cases += found
        news = self.engine.add(cases)
        for key, span in spans:
            counted = int(news[span].sum())
            self.on_cases(key, counted, span.stop - span.start - counted)
        self.history.advance(records[-1].offset + 1, max([case.time for case in cases], default=None))
        self.changes.announce()

    def read_scans(self, records: Sequence[Any]) -> None:
        for message in records:
            if record := _scan_record(message):
                if mark := Mark.among(message.headers):
                    self.history.note(mark)
                if self._take(record, message.timestamp / 1000) and message.offset >= self.published:
                    self.unpublished.append((message.offset, record))
        self.scans_offset = records[-1].offset + 1
        self.changes.announce()

    def _take(self, record: ScanRecord, written: float) -> bool:
        """Whether the record is the first with its sequence number."""
        if record.monitor not in self.engine.states():
            return self._strangers.admit(record)
        if not self.engine.accept(record):
            return False
        if not record.provisional:
            self.closed_at[record.monitor] = written
        for listener in self.on_record:
            listener(record)
        return True

    def read_progress(self, records: Sequence[Any]) -> None:
        for record in records:
            if record.key == PUBLISHED and (fields := orjson.loads(record.value))["log"] == self._scan_log:
                self.published = max(self.published, fields["offset"])
            elif record.key == ACCEPTED_LOSS:
                self.accepted_loss = orjson.loads(record.value)["gap"]
            elif record.key == IN_FORCE:
                self.in_force = InForce.from_json(record.value)
                self.engine.declare(self.in_force)
        while self.unpublished and self.unpublished[0][0] < self.published:
            self.unpublished.popleft()
        self.progress_offset = records[-1].offset + 1
        self.changes.announce()

    def published_up_to(self, offset: int) -> bytes:
        return orjson.dumps({"schema": 1, "log": self._scan_log, "offset": offset})

    def upcoming(self, monitor: str, now: float) -> int | None:
        """The next period that a monitor will close, where that is known before it is requested."""
        period = self.engine.next_period(monitor)
        return (
            self.engine.settings.last_due(now)
            if period is None and self.engine.settings.clock == "wall"
            else period
        )

    def refusal(self, monitor: str, period: int) -> str | None:
        """Why this worker's cases will not do for a scan."""
        history, calendar = self.history, self.engine.calendar
        oldest = self.engine.oldest_needed(monitor, period)
        if history.lost_until is None or not history.lacks(oldest) or history.gap == self.accepted_loss:
            return None
        return (
            f"the case log has lost history: monitor {monitor!r} needs cases from {calendar.local(oldest).date()} "
            f"on, and Kafka has deleted cases that may date up to {calendar.local(history.lost_until).date()}. "
            "Restore a checkpoint that holds them, or send them again and start one worker with "
            "--accept-lost-history"
        )

    # The checkpoint

    def snapshot(self) -> Callable[[], tuple[dict[str, Any], dict[str, bytes]]]:
        """The summary, and the blobs that changed since the last snapshot. The result may be called in a thread."""
        summary = {
            "history": asdict(self.history) | {"ahead": [list(mark) for mark in self.history.ahead]},
            "scan_log": self._scan_log,
            "scans_offset": self.scans_offset,
            "monitors": sorted(self.engine.states()),
            "lookback": self.engine.lookback_seconds(),
            "closed_at": dict(self.closed_at),
            "strangers": dict(self._strangers),
            "unpublished": [(offset, record.to_dict()) for offset, record in self.unpublished],
        }
        visits = self.engine.changed_visits()
        if self._records_saved == self.scans_offset:
            return lambda: (summary, visits)
        records, self._records_saved = self.engine.records(), self.scans_offset
        return lambda: (summary, visits | {_RECORDS: b"\n".join(record.to_json() for record in records)})

    def restore(self, summary: dict[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
        """Take up a checkpoint. If this raises, nothing has changed."""
        if (summary["history"]["log"], summary["scan_log"]) != (self.history.log, self._scan_log):
            raise ValueError("it was made from other topics")
        engine, records = self._new_engine(), []

        def visits() -> Iterator[tuple[str, bytes]]:
            for name, blob in blobs:
                if name == _RECORDS:
                    records.extend(blob.splitlines())
                else:
                    yield name, blob

        engine.restore_visits(visits())
        ahead = [Mark(*mark) for mark in summary["history"]["ahead"]]
        history = History(**summary["history"] | {"ahead": ahead})
        if summary["monitors"] == sorted(engine.states()):  # Else another monitor's records were passed over.
            for record in records:
                engine.accept(ScanRecord.from_json(record))
            self.unpublished = deque(
                (at, ScanRecord.model_validate(each)) for at, each in summary["unpublished"]
            )
            self.scans_offset, self.closed_at = summary["scans_offset"], summary["closed_at"]
            self._strangers = Sequences(summary["strangers"])
        engine.declare(self.in_force)
        self.engine, self.history, self._kept_for = engine, history, summary["lookback"]

    def has_forgotten_too_much(self, now: float) -> bool:
        """Whether the checkpoint was kept for monitors that looked less far back than today's."""
        if self.engine.remembers(-math.inf):
            return False
        upcoming = {name: self.upcoming(name, now) for name in self.engine.states()}
        return self._kept_for < self.engine.lookback_seconds() or any(
            period is None or not self.engine.remembers(self.engine.oldest_needed(name, period))
            for name, period in upcoming.items()
        )

    def start_afresh(self) -> None:
        self.engine, self.history = self._new_engine(), History(self.history.log)
        self.scans_offset, self.closed_at, self._strangers = 0, {}, Sequences()
        self.engine.declare(self.in_force)
        self.unpublished.clear()


def _scan_record(message: Any) -> ScanRecord | None:
    try:
        fields = orjson.loads(message.value or b"")
        if not (isinstance(fields, dict) and isinstance(fields.get("schema"), int) and fields["schema"] > 1):
            return ScanRecord.model_validate(fields)
    except ValueError:
        log.error("skipped a foreign record", extra={"topic": message.topic, "offset": message.offset})
        return None
    raise caselog.NewerSchema(f"{message.topic} holds schema {fields['schema']}; upgrade streamscan")
