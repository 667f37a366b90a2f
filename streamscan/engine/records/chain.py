"""The chain that one monitor's scan records form, and what its next scan takes from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from streamscan.base.periods import PeriodUnit
from streamscan.engine.alarms.memory import Memory, PastCluster, stays_out
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.variation import Drift
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.records.record import ScanRecord

_ENOUGH_SCANS = 30
"""A monitor that has made fewer looks for history to go through, which may have been loaded since."""


@dataclass(frozen=True)
class MonitorState:
    """Where one monitor stands. This is what other packages see of its chain."""

    settings: MonitorSettings
    sequence: int = 0
    """The number of its next record."""
    closed: int | None = None
    """The last period that it has closed."""
    last_close: ScanRecord | None = None
    open_clusters: tuple[OpenCluster, ...] = ()

    @property
    def next_period(self) -> int | None:
        return None if self.closed is None else self.closed + 1

    def in_tier(self, tier: Tier) -> list[OpenCluster]:
        return [known for known in self.open_clusters if known.tier == tier]

    def has_closed(self, period: int) -> bool:
        return self.closed is not None and self.closed >= period


class Chain:
    """A monitor's accepted records, oldest first, each with the number of its period."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.state = MonitorState(monitor.settings)
        self.interruptions = 0
        self.in_other_unit: ScanRecord | None = None
        """The last record, if it is from before `period` was changed."""
        self._forget_all()

    def _forget_all(self) -> None:
        self.state = MonitorState(self.monitor.settings, self.state.sequence)
        self.records: list[tuple[int, ScanRecord]] = []
        self.scores: dict[int, float] = {}
        """The background score of past periods, where today's method gave it."""
        self._drifts: dict[int, Drift] = {}
        self.scanned_since: int | None = None
        """The first period of the data on which the monitor last scanned."""
        self.scanned_until: int | None = None
        self._past_clusters: list[PastCluster] = []
        self._backfill_resumes: int | None = None

    def append(self, record: ScanRecord) -> None:
        self.interruptions = max(self.interruptions, record.interruptions)
        self.in_other_unit = None if self._is_in_our_unit(record) else record
        if self.in_other_unit:
            self._forget_all()
            self.state = MonitorState(self.monitor.settings, record.sequence + 1)
            return
        period = self.monitor.calendar.period_of(record.period)
        if record.interruption == "clock":
            standing = [(at, earlier) for at, earlier in self.records if at <= period]
            self._forget_all()
            for at, earlier in standing:
                self._add(at, earlier)
        self._add(period, record)

    def _is_in_our_unit(self, record: ScanRecord) -> bool:
        calendar = self.monitor.calendar
        if record.unit or record.method == self.monitor.method:
            is_ours = record.unit in (None, calendar.unit)
            return is_ours and (calendar.unit != "week" or self._is_our_label(record.period))
        if record.method in self._methods_in_any_unit:
            return False
        return "T" in record.period if calendar.unit == "hour" else self._is_our_label(record.period)

    def _is_our_label(self, label: str) -> bool:
        calendar = self.monitor.calendar
        return label == calendar.label(calendar.period_of(label))

    @cached_property
    def _methods_in_any_unit(self) -> set[str]:
        return {self.monitor.method_by(unit) for unit in get_args(PeriodUnit)}

    def _add(self, period: int, record: ScanRecord) -> None:
        self.records.append((period, record))
        closed, last_close = self.state.closed, self.state.last_close
        only_points_back = record.interruption is not None and closed == period
        if not (record.provisional or only_points_back):
            closed, last_close = period, record
            self._learn(period, record)
        self.state = MonitorState(
            self.monitor.settings, record.sequence + 1, closed, last_close, record.tracks
        )

    def _learn(self, period: int, record: ScanRecord) -> None:
        period_of = self.monitor.calendar.period_of
        since = period_of(record.data_since) if record.data_since else None
        passed = [
            each for each in record.clusters if stays_out(each, record.tier_of(each), self.monitor, since)
        ]
        self._past_clusters += [
            PastCluster.of(each, self.monitor) for each in (*record.backfill_clusters, *passed)
        ]

        if record.method == self.monitor.method:
            self.scores |= {period_of(label): score for label, score in record.backfill.items()}
            if record.background_score is not None:
                self.scores[period] = record.background_score
            self._drifts |= {period_of(label): drift for label, drift in record.backfill_drifts.items()}
            if record.drift:
                self._drifts[period] = record.drift
            self._backfill_resumes = period_of(record.backfill_resumes) if record.backfill_resumes else None
        if since is not None:
            self._forget_scans_before(since)
            if record.status == "ok":
                self.scanned_since, self.scanned_until = since, period

    def memory(self) -> Memory:
        past_clusters = tuple(self._past_clusters)
        return Memory(dict(self._drifts), past_clusters, self.state.open_clusters, self.interruptions)

    def to_backfill(self, oldest: int, period: int) -> range:
        """The periods from `oldest` on that a scan of `period` should go through first."""
        if self._backfill_resumes is not None:
            return range(max(self._backfill_resumes, oldest), period)
        return range(oldest, period) if len(self._drifts) < _ENOUGH_SCANS else range(0)

    def open_through(self, period: int) -> tuple[OpenCluster, ...]:
        """The open clusters before any later period was closed."""
        earlier = (record for at, record in reversed(self.records) if at <= period or record.provisional)
        return next((record.tracks for record in earlier), ())

    def forget_before(self, period: int) -> None:
        self.records = [(at, record) for at, record in self.records if at >= period]
        self._forget_scans_before(period)
        self._past_clusters = [cluster for cluster in self._past_clusters if cluster.last >= period]

    def _forget_scans_before(self, period: int) -> None:
        self.scores = {at: score for at, score in self.scores.items() if at >= period}
        self._drifts = {at: drift for at, drift in self._drifts.items() if at >= period}
