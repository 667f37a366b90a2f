"""Scan records, and the chain that each monitor's records form."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from streamscan.alarms.messages import Alarm, FeedState, Notice, Thresholds
from streamscan.alarms.tracking import Track
from streamscan.cases.periods import Calendar
from streamscan.clusters.cluster import Cluster
from streamscan.models import Message

ScanStatus = Literal["ok", "waiting", "failed"]


class ScanRecord(Message):
    """One scan, with all that the monitor's next scan needs of it."""

    monitor: str
    period: str
    sequence: int = 0
    provisional: bool = False
    status: ScanStatus = "ok"
    detail: str | None = None
    late: bool = False
    clusters: tuple[Cluster, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    score: float | None = None
    background_score: float | None = None
    """The top score outside the clusters that were open: the one that could have raised a new alarm."""
    thresholds: Thresholds = Thresholds()
    replicates: int = 0
    timed_out: bool = False
    feeds: dict[str, FeedState] = {}
    notices: tuple[Notice, ...] = ()
    method: str = ""
    backfill: dict[str, float] = {}
    tracks: tuple[Track, ...] = ()


class Chain:
    """A monitor's accepted records, oldest first, each with the number of its period."""

    def __init__(self, calendar: Calendar, method: str) -> None:
        self._calendar, self._method = calendar, method
        self.records: list[tuple[int, ScanRecord]] = []
        self.scores: dict[int, float] = {}
        """The background score of past periods, where today's method gave it."""
        self.closed: tuple[int, ScanRecord] | None = None

    @property
    def next_sequence(self) -> int:
        return self.records[-1][1].sequence + 1 if self.records else 0

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.records[-1][1].tracks if self.records else ()

    def has_closed(self, period: int) -> bool:
        return self.closed is not None and self.closed[0] >= period

    def append(self, record: ScanRecord) -> None:
        period = self._calendar.period_of(record.period)
        self.records.append((period, record))
        if record.provisional:
            return
        self.closed = (period, record)
        if record.method == self._method:
            self.scores |= {
                self._calendar.period_of(label): score for label, score in record.backfill.items()
            }
            if record.background_score is not None:
                self.scores[period] = record.background_score

    def tracks_through(self, period: int) -> tuple[Track, ...]:
        """The open clusters before any later period was closed."""
        earlier = (record for at, record in reversed(self.records) if at <= period or record.provisional)
        return next((record.tracks for record in earlier), ())

    def sightings(self, first: int) -> Iterator[Cluster]:
        """The clusters that passed the thresholds at a close, from period `first` on."""
        for period, record in reversed(self.records):
            if period < first:
                return
            if not record.provisional:
                yield from (c for c in record.clusters if record.thresholds.passed_by(c.score, c.p_value))

    def scanned_before(self, period: int) -> bool:
        return any(at < period and record.status == "ok" for at, record in self.records)

    def forget_before(self, period: int) -> None:
        self.records = [entry for entry in self.records if entry[0] >= period]
        self.scores = {at: score for at, score in self.scores.items() if at >= period}
