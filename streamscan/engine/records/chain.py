"""The chain that one monitor's scan records form, and what its next scan takes from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from streamscan.base.periods import PeriodUnit
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.clusters.cluster import Member, member_of
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import Pace, pace_for
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.records.learned import Learned
from streamscan.engine.records.record import Findings, ScanRecord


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

    def may_close_again(self, period: int) -> bool:
        """Whether that was its last close, and found too little history to scan."""
        last = self.last_close
        return (
            self.closed == period and last is not None and last.status == "waiting" and not last.interruption
        )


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
        self.learned: dict[Member, Learned] = {(): Learned(self.monitor)}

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
        """A family's record speaks for itself only where no member has its key."""
        findings: dict[Member, Findings] = {(): record}
        findings |= {member_of(each.member): each for each in record.members}
        for member, found in findings.items():
            listed = [
                (each, record.tier_of(each)) for each in record.clusters if member_of(each.member) == member
            ]
            if member not in self.learned:
                self.learned[member] = Learned(self.monitor)
            self.learned[member].take(
                period, found, listed, is_our_method=record.method == self.monitor.method
            )

    def memories(self) -> dict[Member, Memory]:
        """Of each member that has scanned. A monitor that is no family has the one under ()."""
        open_clusters: dict[Member, list[OpenCluster]] = {member: [] for member in self.learned}
        for known in self.state.open_clusters:
            open_clusters.setdefault(member_of(known.last.cluster.member), []).append(known)
        return {
            member: self.learned.get(member, Learned(self.monitor)).memory(own, self.interruptions)
            for member, own in open_clusters.items()
        }

    @property
    def paces(self) -> list[Pace]:
        """Those with which it scans at present."""
        monitor = self.monitor
        if not monitor.settings.follows_data:
            return [monitor.longest]
        paces = [learned.pace for learned in self.learned.values() if learned.pace]
        return paces or [monitor.settings.paced(pace_for(monitor.calendar.unit, gap=0, delay=None))]

    def open_through(self, period: int) -> tuple[OpenCluster, ...]:
        """The open clusters before any later period was closed."""
        earlier = (record for at, record in reversed(self.records) if at <= period or record.provisional)
        return next((record.tracks for record in earlier), ())

    def forget_before(self, period: int) -> None:
        self.records = [(at, record) for at, record in self.records if at >= period]
        for learned in self.learned.values():
            learned.forget_before(period)
