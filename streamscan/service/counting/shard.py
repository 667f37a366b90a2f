"""One partition of the case log, folded into a ledger. It does no I/O."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Ints
from streamscan.cases.batch import Cases
from streamscan.cases.case import Mark
from streamscan.cases.ledger import Ledger
from streamscan.cases.retiring import are_of_gone_visits
from streamscan.cases.saving import LedgerBlobs
from streamscan.engine.engine import Engine
from streamscan.service.counting.fingerprint import Fingerprint, as_stored, from_stored
from streamscan.service.counting.position import CaseLogMark, CaseLogPosition
from streamscan.service.intake import caselog
from streamscan.service.log.records import Record, header
from streamscan.service.log.topics import DRILL_HEADER
from streamscan.service.shards.layout import ShardLayout

_DAY = 86_400
_RETIREMENTS = 12
"""Within `visit_days`. Each goes through all visits, and a worker that reads the log again makes them all."""

Outcomes = Callable[[], Mapping[str, int]]
"""Counts one record's messages by what became of them."""

log = logging.getLogger(__name__)


class _Unpacked(NamedTuple):
    """A record's cases, and when they were taken in."""

    record: Record
    cases: Cases
    received: int


class Shard:
    """Only one thread at a time may use it.

    Old visits go when the log's own records show that their time has come. So a worker that reads it all again holds
    no more than one that never stopped, and comes to the same counts.
    """

    def __init__(self, engine: Engine, ledger: Ledger, layout: ShardLayout, number: int) -> None:
        """`ledger` is an empty one of the engine's."""
        self.ledger, self.position, self._generation = ledger, layout.start(number), layout.generation
        self.unheld = 0
        """Cases of the log that the ledger had no room for."""
        self.is_of_first_release = False
        """Whether its checkpoint was."""
        self.received = 0
        """When its last record was taken in."""
        self._last_case: Fingerprint | None = None
        self._visit_days, self._day = engine.settings.visit_days, 0
        self._blobs = LedgerBlobs(ledger, engine.counting_method)
        self._lookback = engine.retention.lookback_seconds()
        self._kept_for = self._lookback
        if engine.settings.clock == "wall":
            ledger.go_live()

    def may_take_long(self, records: Sequence[Record]) -> bool:
        """Whether to read these may go through all visits."""
        return self._is_time_to_retire(records[-1].timestamp // 1000 // _DAY)

    def _is_time_to_retire(self, day: int) -> bool:
        if self._visit_days is None:
            return False
        every = max(self._visit_days // _RETIREMENTS, 1)
        return day // every > self._day // every

    def read(self, records: Sequence[Record]) -> list[tuple[Record, Outcomes]]:
        """It passes over those of drills."""
        unpacked, outcomes = [], []
        for record in records:
            if record.headers and header(record, DRILL_HEADER):
                continue
            if found := caselog.unpack_with_time(record.value, self.ledger.calendar):
                unpacked.append(_Unpacked(record, found[0], found[1] or 0))
            else:
                log.error("skipped a foreign record", extra={"topic": record.topic, "offset": record.offset})
        for _, run in groupby(unpacked, key=lambda each: each.received // _DAY):
            outcomes += self._fold(list(run))
        self.position.advance(records[-1].offset + 1, None)
        self._last_case = Fingerprint.of(records[-1])
        return outcomes

    def _fold(self, run: Sequence[_Unpacked]) -> list[tuple[Record, Outcomes]]:
        ledger, cases = self.ledger, Cases.joined([each.cases for each in run])
        sizes = [len(each.cases) for each in run]
        received = np.repeat([each.received for each in run], sizes)
        marks, times = (np.array(cases.columns[name], np.int64) for name in ("marks", "time"))
        if len(dated := times[marks & Mark.UNDATED == 0]):
            self.position.advance(self.position.offset, int(dated.max()))
        self._move_on_to(run[-1].received)
        is_gone, has_room = are_of_gone_visits(ledger.visits, cases), ledger.visits.fitting(cases)
        self.unheld += int(np.count_nonzero(~has_room))
        taken = np.flatnonzero(has_room & ~is_gone)
        changed, waiting = np.zeros(len(cases), np.bool_), np.zeros(len(cases), np.bool_)
        rows, changed[taken] = ledger.fold(
            cases if len(taken) == len(cases) else cases.at(taken.tolist()), received[taken]
        )
        waiting[taken] = ledger.are_waiting(rows)
        ends = np.cumsum(sizes).tolist()
        spans = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        return [
            (each.record, partial(_outcomes, marks[span], changed[span], waiting[span], is_gone[span]))
            for each, span in zip(run, spans, strict=True)
        ]

    def _move_on_to(self, received: int) -> None:
        """The cases' own times must agree that the days have passed, for the clock of intake may be wrong."""
        day = min(received, (self.position.newest or 0) + _DAY) // _DAY
        if self._visit_days and self._is_time_to_retire(day):
            self.ledger.retire_before((day - self._visit_days) * _DAY)
        self._day, self.received = day, received

    def has_forgotten_too_much(self, oldest_needed: float) -> bool:
        """Whether its checkpoint was kept for monitors that looked less far back than today's."""
        if self.ledger.remembers(-math.inf):
            return False
        return self._kept_for < self._lookback or not self.ledger.remembers(oldest_needed)

    # The checkpoint

    def snapshot(self) -> Callable[[], tuple[dict[str, Any], dict[str, bytes]]]:
        """The summary, and the blobs that changed since the last snapshot. The result may be called in a thread."""
        summary = {
            "history": asdict(self.position) | {"ahead": [list(mark) for mark in self.position.ahead]},
            "generation": self._generation,
            "last_case": as_stored(self._last_case),
            "day": self._day,
            "received": self.received,
            "timezone": self.ledger.calendar.timezone,
            "lookback": self._lookback,
        }
        blobs = self._blobs.changes()
        return lambda: (summary, blobs())

    def restore(self, summary: Mapping[str, Any], blobs: Iterable[tuple[str, bytes]]) -> None:
        """Fills a new shard from a checkpoint. If this raises, the shard is of no use."""
        history = summary["history"]
        if history["log"] != self.position.log:
            raise ValueError("it was made from other topics")
        if summary.get("generation", 0) != self._generation:
            raise ValueError("the case log has been divided anew")
        self.is_of_first_release = self._blobs.restore(blobs) == 1
        if not self._has_our_dates(summary.get("timezone")):
            raise ValueError("it was made in another time zone")
        self.position = CaseLogPosition(
            **history | {"ahead": [CaseLogMark(*mark[:3]) for mark in history["ahead"]]}
        )
        self._kept_for, self._day = summary["lookback"], summary.get("day", 0)
        self.received = summary.get("received", 0)
        self._last_case = from_stored(summary.get("last_case"))

    def _has_our_dates(self, timezone: str | None) -> bool:
        """Release 0.1.0 did not name its zone, but forgot visits up to the start of one of its periods."""
        calendar, horizon = self.ledger.calendar, self.ledger.visits.horizon
        if timezone is not None or horizon is None:
            return timezone in (None, calendar.timezone)
        return calendar.start(calendar.period_at(horizon)) == horizon


def _outcomes(marks: Ints, changed: Bools, waiting: Bools, is_gone: Bools) -> dict[str, int]:
    """A bundle whose only news is a Condition is no duplicate."""
    messages = np.flatnonzero(marks & Mark.RIDER == 0)
    if not len(messages):
        return {}
    is_late = is_gone[messages]
    is_news = np.logical_or.reduceat(changed, messages) & ~is_late
    waits = is_news & waiting[messages]
    fates = {
        "counted": is_news & ~waits,
        "waiting": waits,
        "duplicate": ~is_news & ~is_late,
        "too_late": is_late,
    }
    return {name: int(chosen.sum()) for name, chosen in fates.items()}
