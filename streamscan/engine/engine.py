"""The engine: cases and "scan this period" in, scan records with their alarms out.

A scan takes four steps, so that a service can run the slow one in a thread and agree with other workers on
the result: `prepare`, `Job.run`, `conclude`, `accept`. `scan` does all four.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from streamscan.alarms.tracking import Track, Tracker
from streamscan.arrays import Bools
from streamscan.cases.case import Case, Classifier, named_streams
from streamscan.cases.ledger import Ledger
from streamscan.clusters.cluster import Cluster
from streamscan.engine.job import Finding, Job
from streamscan.engine.notices import feed_states, notices
from streamscan.engine.preparing import one_off_job, routine_job
from streamscan.engine.records import Chain, ScanRecord
from streamscan.engine.settings import EngineSettings
from streamscan.engine.warm_up import warm_up
from streamscan.geography.regions import Regions
from streamscan.monitors.monitor import SCORE_MEMORY, Denominators, Monitor

_LATE_AFTER = 900
"""Seconds after it was due from which a scan is marked late."""


class Engine:
    def __init__(
        self,
        settings: EngineSettings,
        regions: Regions,
        denominators: Denominators | None = None,
        classifier: Classifier = named_streams,
    ) -> None:
        self.settings, self.regions, self.calendar = settings, regions, settings.calendar
        self.ledger = Ledger(regions, self.calendar, classifier, settings.episode_days)
        self.visits = self.ledger.visits
        self.monitors = {
            each.name: Monitor(each, regions, self.calendar, denominators or Denominators())
            for each in settings.monitor
        }
        self.chains = {name: Chain(self.calendar, monitor.method) for name, monitor in self.monitors.items()}
        self._accepted: list[ScanRecord] = []

    def add(self, cases: Sequence[Case]) -> Bools:
        """Per case: `True` if it was counted, `False` if it was a duplicate."""
        return self.ledger.add(cases)

    @property
    def revision(self) -> int:
        """Rises whenever a rescan could give another result."""
        return self.ledger.revision + sum(chain.next_sequence for chain in self.chains.values())

    # What is due

    def last_due(self, now: float) -> int:
        return self.calendar.period_at(now - self.settings.grace) - 1

    def next_period(self, monitor: str) -> int | None:
        closed = self.chains[monitor].closed
        return closed and closed[0] + 1

    def open_period(self, monitor: str, now: float) -> int | None:
        """The period to rescan for early alarms, once the monitor has caught up, unless its last close failed."""
        closed = self.chains[monitor].closed
        timed = self.settings.clock == "wall" and self.settings.rescan > 0
        if not (timed and self.monitors[monitor].settings.early and closed and closed[1].status != "failed"):
            return None
        period = self.calendar.period_at(now)
        return period if self.last_due(now) <= closed[0] < period else None

    # Scanning

    def prepare(self, monitor: str, period: int, provisional: bool = False) -> Job:
        chain, health = self.chains[monitor], self.settings.feed_health
        return routine_job(self.ledger, self.monitors[monitor], chain, period, provisional, health)

    def awaited(self, finding: Finding) -> list[str]:
        """The monitors whose records could still change who pages for this finding's clusters."""
        if finding.provisional or not finding.sightings:
            return []
        return [
            name
            for name, period in self._kin(finding.monitor, finding.period).items()
            if not self.chains[name].has_closed(period)
            and (period == finding.period or self.chains[name].closed)
        ]

    def _kin(self, monitor: str, period: int) -> dict[str, int]:
        """The monitors that could see the same outbreak, with the last period of theirs that comes first."""
        names = list(self.monitors)
        return {
            name: period - (names.index(name) > names.index(monitor))
            for name, other in self.monitors.items()
            if other.may_share_outbreaks(self.monitors[monitor])
        }

    def _other_tracks(self, finding: Finding) -> list[tuple[str, Track]]:
        label, found = self.calendar.label(finding.period), []
        for name, period in self._kin(finding.monitor, finding.period).items():
            chain = self.chains[name]
            # One that did not wait its turn may have paged already.
            ahead = [track for track in chain.tracks if track.opened == label]
            found += [(name, track) for track in (*chain.tracks_through(period), *ahead)]
        return found

    def conclude(self, finding: Finding, now: float) -> ScanRecord | None:
        """The record to publish; `None` if the period is closed already or a rescan found nothing new."""
        monitor, chain = self.monitors[finding.monitor], self.chains[finding.monitor]
        if chain.has_closed(finding.period):
            return None
        label, mask_below = self.calendar.label(finding.period), self.settings.mask_below
        due = self.calendar.start(finding.period + 1) + self.settings.grace
        late = self.settings.clock == "wall" and now > due + _LATE_AFTER
        window, others = monitor.settings.max_duration, self._other_tracks(finding)
        tracker = Tracker(finding.monitor, finding.period, self.calendar, window, others, mask_below, late)
        if finding.provisional or finding.status != "ok":
            tracker.rescan(chain.tracks, finding.sightings)
        else:
            tracker.close(chain.tracks, finding.sightings, lambda cluster: self._recount(monitor, cluster))
        if finding.provisional and not tracker.alarms:
            return None

        health: dict[str, Any] = {}
        if finding.feeds and not finding.provisional:
            health["feeds"] = feed_states(finding.feeds, monitor)
            if finding.monitor == self.settings.monitor[0].name:
                before = chain.closed[1].feeds if chain.closed else {}
                health["notices"] = notices(finding.feeds, before, health["feeds"], label, mask_below)
        return ScanRecord(
            monitor=finding.monitor,
            period=label,
            sequence=chain.next_sequence,
            provisional=finding.provisional,
            status=finding.status,
            detail=finding.detail,
            late=late,
            clusters=tuple(finding.clusters),
            alarms=tuple(tracker.alarms),
            score=finding.score,
            background_score=finding.background_score,
            thresholds=finding.thresholds,
            replicates=len(finding.null.maxima) if finding.null else 0,
            timed_out=finding.timed_out,
            method=monitor.method,
            backfill={
                self.calendar.label(period): score for period, score in sorted(finding.backfill.items())
            },
            tracks=tuple(tracker.tracks),
            **health,
        )

    def _recount(self, monitor: Monitor, cluster: Cluster) -> int:
        first, last = self.calendar.period_of(cluster.start), self.calendar.period_of(cluster.end)
        zone, selections = (
            self.regions.positions(cluster.regions),
            monitor.settings.scored_as(cluster.streams),
        )
        return sum(self.ledger.total(selection, zone, first, last) for selection in selections)

    def accept(self, record: ScanRecord) -> bool:
        """Take a record into its monitor's chain, unless another took its place first."""
        chain = self.chains.get(record.monitor)
        if chain is None or record.sequence < chain.next_sequence or self._pages_twice(record):
            return False
        chain.append(record)
        self._accepted.append(record)
        return True

    def _pages_twice(self, record: ScanRecord) -> bool:
        """Rescans wait for nobody, so two may page for one outbreak at once. The second loses, and is redone."""
        paging = [alarm for alarm in record.alarms if alarm.page and alarm.provisional]
        kin = self._kin(record.monitor, 0) if paging else ()
        tracks = [
            track for name in kin for track in self.chains[name].tracks if track.opened == record.period
        ]
        return any(track.meets(alarm) for track in tracks for alarm in paging)

    def scan(
        self, monitor: str, period: int, now: float, provisional: bool = False, threads: int | None = None
    ) -> ScanRecord | None:
        """All four steps. An error in the input or the program is raised, not recorded."""
        finding = self.prepare(monitor, period, provisional).run(threads)
        if finding.error:
            raise finding.error
        if record := self.conclude(finding, now):
            self.accept(record)
        return record

    def analyse(self, monitor: str, period: int, threads: int | None = None) -> tuple[ScanRecord, Finding]:
        """One analysis of the cases as they are, which heeds no earlier scan and no feed's health."""
        finding = one_off_job(self.ledger, self.monitors[monitor], period).run(threads)
        if finding.error:
            raise finding.error
        record = self.conclude(finding, self.calendar.start(period + 1))
        assert record is not None
        return record, finding

    def explain(self, monitor: str, period: int) -> Job:
        """What lies behind a scan, from today's cases: `.study()` has its counts and its expectation."""
        return self.prepare(monitor, period, provisional=not self.chains[monitor].has_closed(period))

    def warm_up(self) -> None:
        """Compile every kernel that these monitors and the counts use. Safe in any thread."""
        warm_up(self.monitors.values())

    # What is kept

    def records(self) -> list[ScanRecord]:
        """The accepted records that are still needed, in the order of their acceptance."""
        return list(self._accepted)

    def oldest_needed(self, monitor: str, period: int) -> int:
        """The time of the oldest case that this scan's window and history hold."""
        return self.calendar.start(period - self.monitors[monitor].span + 1)

    @property
    def lookback_seconds(self) -> float:
        periods = max(monitor.lookback for monitor in self.monitors.values()) + self._episode_periods + 1
        return periods * self.calendar.days * 86400 + self.settings.grace

    @property
    def _episode_periods(self) -> int:
        return math.ceil((self.settings.episode_days or 0) / self.calendar.days)

    def expire(self) -> None:
        """Forget the visits and records that no monitor's next scan needs."""
        upcoming = {name: period for name in self.monitors if (period := self.next_period(name)) is not None}
        if len(upcoming) < len(self.monitors):
            return
        oldest = min(period - self.monitors[name].lookback for name, period in upcoming.items())
        self.ledger.forget_before(oldest - self._episode_periods)
        for name, period in upcoming.items():
            self.chains[name].forget_before(period - max(SCORE_MEMORY, self.monitors[name].lookback))
        kept = {id(record) for chain in self.chains.values() for _, record in chain.records}
        self._accepted = [record for record in self._accepted if id(record) in kept]
