"""The engine: cases and "scan this period" in, scan records with their alarms out."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from streamscan.base.arrays import Bools, Ints
from streamscan.base.errors import InputError
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case, Classifier, named_streams
from streamscan.cases.ledger import Ledger, Tally
from streamscan.cases.quality import Quality, feed_quality
from streamscan.cases.reading import Selection
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.coverage.coverage import Known
from streamscan.engine.coverage.in_force import InForce
from streamscan.engine.job import Job, Result, one_off_job, routine_job
from streamscan.engine.monitors.monitor import DRIFT_MEMORY, Denominators, Monitor
from streamscan.engine.records import resuming
from streamscan.engine.records.chain import MonitorState
from streamscan.engine.records.chains import Chains
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.records.recording import record_of
from streamscan.engine.records.resuming import Resumption
from streamscan.engine.settings import EngineSettings
from streamscan.engine.warm_up import warm_up
from streamscan.oncall.triage.linelist import Line, fold_for, line_list

if TYPE_CHECKING:
    from streamscan.oncall.triage.briefing import Briefing


class Revision(NamedTuple):
    """Tells whether an engine has changed: how often its counts have, and how many records it has taken."""

    counts: int
    records: int


class Engine:
    """Holds the counts and each monitor's records. It does no I/O and reads no calendar clock.

    `settings`, `regions` and `calendar` are what it was made with, and never change. All that does change is
    private, and other packages ask for it by the methods below.

    A scan takes four steps, so that a service can run the slow one in a thread and agree with other workers on
    the result: `prepare`, `Job.run`, `conclude`, `accept`. `scan` does all four.
    """

    def __init__(
        self,
        settings: EngineSettings,
        regions: Regions,
        denominators: Denominators | None = None,
        classifier: Classifier = named_streams,
        closes: Purpose = Purpose.CLOSE,
    ) -> None:
        """With `closes=Purpose.DECIDE` the alarms are the same, and other clusters have rough p-values or none."""
        self.settings, self.regions, self.calendar = settings, regions, settings.calendar
        self._closes = closes
        self._ledger = Ledger(regions, self.calendar, classifier, settings.episode_days)
        self._monitors = {
            each.name: Monitor(each, regions, self.calendar, denominators or Denominators())
            for each in settings.monitor
        }
        self._chains = Chains(self._monitors.values())
        self._in_force = InForce()

    # What comes in

    def add(self, cases: Sequence[Case]) -> Bools:
        """Per case: `True` if it was counted, `False` if it was a duplicate."""
        return self._ledger.add(cases)

    def take_in(self, cases: Sequence[Case], received: Sequence[int]) -> tuple[Bools, Bools]:
        """As `add`, for cases that came at known times. Also, per case: whether its visit waits for a field."""
        rows, changed = self._ledger.fold(cases, received)
        return changed, self._ledger.are_waiting(rows)

    def fitting(self, cases: Sequence[Case]) -> Sequence[Case]:
        """Those that `add` has room for: a field holds about four million distinct values."""
        return self._ledger.visits.fitting(cases)

    def declare(self, in_force: InForce) -> None:
        """Say since when the log has had each region and stream rule."""
        self._in_force = in_force

    def accept(self, record: ScanRecord) -> bool:
        """Take a record into its monitor's chain, unless another took its place first."""
        return self._chains.accept(record)

    # What is due

    def next_period(self, monitor: str) -> int | None:
        closed = self.state(monitor).closed
        return None if closed is None else closed + 1

    def open_period(self, monitor: str, now: float) -> int | None:
        """The period to rescan for early alarms, once the monitor has caught up, unless its last close failed."""
        state, period = self.state(monitor), self.calendar.period_at(now)
        rescans = self.settings.clock == "wall" and self.settings.rescan > 0 and state.settings.early
        if not rescans or state.last_close is None or state.last_close.status == "failed":
            return None
        caught_up = state.has_closed(self.settings.last_due(now))
        return period if caught_up and not state.has_closed(period) else None

    def closed_ahead_of(self, monitor: str, now: float) -> bool:
        """Whether the monitor has closed a period that has not ended at `now`."""
        return self.settings.clock == "wall" and resuming.closed_ahead_of(self._chains[monitor], now)

    def has_cases_after(self, now: float) -> bool:
        """Whether the periods that were closed ahead of `now` hold cases enough to have really happened."""
        closed = [state.closed for state in self.states().values() if state.closed is not None]
        return resuming.has_cases_after(self._ledger, self.calendar.period_at(now), max(closed))

    def resumption(
        self, monitor: str, present: int, has_cases_for: Callable[[int], bool]
    ) -> Resumption | None:
        """Where the monitor goes on, if not at `next_period`. `present` is the latest period that is due."""
        chain = self._chains[monitor]
        return resuming.after_new_unit(chain, present) or resuming.after_absence(
            chain, present, has_cases_for
        )

    def rewinding(self, monitor: str, now: float) -> Resumption:
        """Where a monitor goes on that has `closed_ahead_of` a clock which is right."""
        return resuming.after_clock_jump(self._chains[monitor], self.settings.last_due(now))

    def resume(self, monitor: str, resumption: Resumption) -> ScanRecord:
        """The record to publish for it."""
        return resuming.record_of_resumption(self._chains[monitor], resumption, self.settings)

    def revision(self) -> Revision:
        return Revision(self._ledger.revision, sum(chain.state.sequence for chain in self._chains.values()))

    # Scanning

    def prepare(self, monitor: str, period: int, provisional: bool = False) -> Job:
        self._classify_for(period)
        chain = self._chains[monitor]
        needs = chain.monitor.needs(chain.monitor.settings.history, self.settings.feed_health)
        known = Known(self._in_force, chain.scanned_since, chain.scanned_until, last_is_open=provisional)
        return routine_job(
            self._ledger, chain, period, Purpose.RESCAN if provisional else self._closes, needs, known
        )

    def _classify_for(self, period: int) -> None:
        self._ledger.classify_for(period - max(monitor.span for monitor in self._monitors.values()) + 1)

    def prepare_one_off(self, monitor: str, period: int) -> Job:
        """An analysis of the cases as they are, which heeds no earlier scan and no feed's health."""
        return one_off_job(self._ledger, self._monitors[monitor], period)

    def awaited(self, result: Result) -> list[str]:
        """The monitors whose records could still change who pages for this result's clusters."""
        if result.provisional or not result.outcome.judgement.rare:
            return []
        return self._chains.awaited(result.job.monitor, result.job.period)

    def conclude(self, result: Result, now: float) -> ScanRecord | None:
        """The record to publish; `None` if another came first or a rescan found nothing new."""
        job, state = result.job, self.state(result.job.monitor)
        if state.sequence != job.sequence or state.has_closed(job.period):
            return None
        others = self._chains.other_clusters(job.monitor, job.period)
        record = record_of(result, self.settings, others, state.last_close, now)
        return None if record.provisional and not record.alarms else record

    def scan(
        self, monitor: str, period: int, now: float, provisional: bool = False, threads: int | None = None
    ) -> ScanRecord | None:
        """All four steps. An error in the input or the program is raised, not recorded."""
        result = self.prepare(monitor, period, provisional).run(threads)
        if result.error:
            raise result.error
        if record := self.conclude(result, now):
            self.accept(record)
        return record

    def analyse(self, monitor: str, period: int, threads: int | None = None) -> tuple[ScanRecord, Result]:
        """Run a one-off analysis. Its record is not accepted."""
        result = self.prepare_one_off(monitor, period).run(threads)
        if result.error:
            raise result.error
        return record_of(result, self.settings, [], None, self.calendar.start(period + 1)), result

    def explain(self, monitor: str, period: int) -> Job:
        """What lies behind a scan, from today's cases: `.study()` has its counts and its expectation."""
        return self.prepare(monitor, period, provisional=not self.state(monitor).has_closed(period))

    def warm_up(self) -> None:
        """Compile every kernel that these monitors and the counts use. Safe in any thread."""
        warm_up(self._monitors.values())

    # What the monitors have found

    def state(self, monitor: str) -> MonitorState:
        return self._chains[monitor].state

    def states(self) -> dict[str, MonitorState]:
        """Of all monitors, in the order of the configuration."""
        return {name: chain.state for name, chain in self._chains.items()}

    def feed_record(self) -> ScanRecord | None:
        """The last close of the first monitor, which speaks for the facilities' and regions' reporting."""
        return self.state(self.settings.monitor[0].name).last_close

    def records(self) -> list[ScanRecord]:
        """The accepted records that are still needed, in the order of their acceptance."""
        return list(self._chains.accepted)

    def records_since(self, monitor: str, first: int) -> list[tuple[int, ScanRecord]]:
        """One monitor's records from a period on, each with its period."""
        return [(period, record) for period, record in self._chains[monitor].records if period >= first]

    def past_scores(self, monitor: str) -> Mapping[int, float]:
        """The top score outside the open clusters, by period, those of loaded history included."""
        return self._chains[monitor].scores

    # What the cases are

    def count_cases(self, selection: Selection, regions: list[int], first: int, last: int) -> int:
        return self._ledger.total(selection, regions, first, last)

    def busiest_period(self, alarm: Alarm, ahead: int = 0) -> int:
        """The most cases that an alarm's regions now have in one period of its window, or of so many after it."""
        zone = self.regions.positions(alarm.regions)
        selections = self.state(alarm.monitor).settings.scored_as(alarm.streams)
        periods = range(self.calendar.period_of(alarm.start), self.calendar.period_of(alarm.end) + ahead + 1)
        return max(sum(self.count_cases(each, zone, at, at) for each in selections) for at in periods)

    def visits_by_facility(self, first: int, last: int) -> tuple[list[str], Ints]:
        """The facilities with visits in these periods, and their visits [facilities, periods]."""
        return self._ledger.volumes(first, last)

    def cases_without_population(self, monitor: str) -> dict[str, int]:
        """By region. The monitor leaves them out."""
        first, last, found = self.first_period(), self.last_period(), self._monitors[monitor]
        if first is None or last is None or not found.uninhabited:
            return {}
        cases = self._ledger.summed(Tally(frozenset(found.settings.streams) or None), first, last).sum(axis=0)
        return {self.regions.ids[i]: int(cases[i]) for i in found.uninhabited if cases[i]}

    def feed_quality(self, since: int | None = None) -> list[Quality]:
        """By facility, of the visits from an instant on. It goes through all visits."""
        return feed_quality(self._ledger.reading, since)

    def known_values(self, field: str) -> Collection[object]:
        """All that messages have given for `FACILITY`, or for a label."""
        return self._ledger.visits.known_values(field)

    def streams(self) -> list[str]:
        return self._ledger.streams()

    def first_period(self) -> int | None:
        return self._ledger.first_period()

    def last_period(self) -> int | None:
        return self._ledger.last_period()

    def line_list(self, alarm: Alarm, cases: Iterable[Case]) -> list[Line]:
        """Fold `cases` into this engine, which must be empty, and list the visits that the alarm counts."""
        if alarm.monitor not in self._monitors:
            raise InputError(
                f"the alarm is from the monitor {alarm.monitor!r}, which the configuration does not have"
            )
        messages = fold_for(self._ledger, alarm, cases)
        self._classify_for(self.calendar.period_of(alarm.period))
        return line_list(self._ledger, self._monitors[alarm.monitor], alarm, messages)

    def briefing(self, alarm: Alarm) -> Briefing | None:
        """Who is affected, and whether it is real. None once its cases have expired. It goes through all visits."""
        if not self.remembers(self.calendar.start(self.calendar.period_of(alarm.start))):
            return None
        from streamscan.oncall.triage import briefing, cluster_visits

        found = cluster_visits.ClusterVisits.of(self._ledger, self._monitors[alarm.monitor], alarm)
        return briefing.brief(found, self.settings.describe_by, self.settings.mask_below)

    # What is kept

    def oldest_needed(self, monitor: str, period: int) -> int:
        """The time of the oldest case that this scan's window and history hold."""
        return self.calendar.start(period - self._monitors[monitor].span + 1)

    def lookback_seconds(self) -> float:
        periods = max(monitor.lookback for monitor in self._monitors.values()) + self._episode_periods() + 1
        return periods * self.calendar.days * 86400 + self.settings.grace

    def _episode_periods(self) -> int:
        return math.ceil((self.settings.episode_days or 0) / self.calendar.days)

    def remembers(self, instant: float) -> bool:
        """Whether the visits of this time are still kept."""
        horizon = self.forgotten_before()
        return horizon is None or instant >= horizon

    def records_needed(self, monitor: str) -> int:
        """How many periods back a monitor's records still bear on its next scan."""
        return max(DRIFT_MEMORY, self._monitors[monitor].lookback)

    def expire(self) -> None:
        """Forget the visits and records that no monitor's next scan needs."""
        upcoming = {name: period for name in self._monitors if (period := self.next_period(name)) is not None}
        if len(upcoming) < len(self._monitors):
            return
        oldest = min(period - self._monitors[name].lookback for name, period in upcoming.items())
        self._ledger.forget_before(oldest - self._episode_periods())
        self._chains.expire({name: period - self.records_needed(name) for name, period in upcoming.items()})

    def forgotten_before(self) -> int | None:
        """The instant before which visits are no longer kept. It is the start of a period."""
        return self._ledger.visits.horizon

    def visit_count(self) -> int:
        return len(self._ledger.visits)

    def changed_visits(self) -> dict[str, bytes]:
        """For a checkpoint: the named blobs of the visit table that changed since the last call."""
        return self._ledger.visits.changes()

    def restore_visits(self, blobs: Iterable[tuple[str, bytes]]) -> int | None:
        """Returns the format that they had."""
        return self._ledger.visits.restore(blobs)
