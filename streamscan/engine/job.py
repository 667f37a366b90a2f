"""A scan that is ready to run, and its result."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from streamscan.base.errors import InputError
from streamscan.cases.counts import Counts, take_counts
from streamscan.cases.tallies import Tallies
from streamscan.engine.alarms.judging import Judgement
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.alarms.tracking import QUIET_SCANS, Change
from streamscan.engine.backfill import Backfill, go_through
from streamscan.engine.clusters.effort import Effort, Purpose
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.reporting import FeedHealth, Reporting
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.monitors.monitor import LEAD_IN, Monitor
from streamscan.engine.monitors.rescans import QuietRescan
from streamscan.engine.stages import Inputs, Outcome, run_stages, study_of, survey
from streamscan.engine.study.study import Study
from streamscan.scan import ScanTimeout

_DELAYS_READ = 300
"""Periods. The work grows with their square."""


@dataclass(frozen=True)
class Result:
    """What a job found, before it becomes a record."""

    job: Job
    outcome: Outcome
    backfill: Backfill
    error: Exception | None = None
    feeds: FeedHealth | None = None
    """The same for every monitor, whatever its own lag. Only a close has it."""
    members: Sequence[Result] = ()
    """Of a family: those that were scanned."""
    left: Sequence[Change] = ()
    """For the open clusters that no scan has looked at."""

    @property
    def changes(self) -> list[Change]:
        """A scan that did not run leaves its open clusters as they were."""
        if self.members:
            return [*(change for member in self.members for change in member.changes), *self.left]
        is_ok = self.outcome.status == "ok"
        return [
            *(self.outcome.judgement.changes if is_ok else map(Change, self.job.memory.open_clusters)),
            *self.left,
        ]

    @property
    def has_nothing_to_tell(self) -> bool:
        """Having run to its end."""
        is_whole = self.outcome.status != "failed" and not self.outcome.judgement.timed_out
        return is_whole and not any(change.status for change in self.changes)

    def as_quiet_rescan(self, read: object, tallies: Tallies) -> QuietRescan:
        coverage = self.outcome.coverage
        facilities, regions = (
            (coverage.facilities_left_out, coverage.regions_left_out) if coverage else ({}, {})
        )
        places = self.job.monitor.regions.positions(list(regions))
        return QuietRescan.of(read, self.job.period, tallies, list(facilities), places)

    @property
    def provisional(self) -> bool:
        return self.job.purpose is Purpose.RESCAN


@dataclass(frozen=True)
class Job:
    """One monitor's scan of one period. It shares nothing that changes, so it may run in any thread."""

    monitor: Monitor
    read: Callable[[], Inputs]
    period: int
    purpose: Purpose
    memory: Memory = field(default_factory=Memory)
    sequence: int = 0
    """The place in the monitor's chain that its record will claim."""
    to_backfill: range = range(0)
    reporting: Reporting | None = None

    @property
    def name(self) -> str:
        return self.monitor.settings.name

    @cached_property
    def inputs(self) -> Inputs:
        return self.read()

    def run(self, threads: int | None = None, began: float | None = None) -> Result:
        """Never raises: whatever goes wrong is the outcome's `status` and `detail`.

        The members of a family share one budget, which `began` on `time.monotonic`.
        """
        backfill, budget, feeds = Backfill(), self.monitor.settings.budget, None
        try:
            if self.reporting and self.purpose is not Purpose.RESCAN:
                feeds = self.reporting.overall
            backfill, memory = self._backfill(threads, (began or time.monotonic()) + budget)
            effort = Effort(self.purpose, threads, began + 2 * budget if began else time.monotonic() + budget)
            return Result(self, run_stages(self.inputs, self.period, memory, effort), backfill, feeds=feeds)
        except ScanTimeout:
            detail = f"the scan overran its budget of {budget:g} s: raise budget, or limit the zones"
            outcome = Outcome(None, Judgement(timed_out=True), "failed", detail)
            return Result(self, outcome, backfill, feeds=feeds)
        except Exception as error:
            return Result(self, failure(error), backfill, error, feeds)

    def _backfill(self, threads: int | None, deadline: float) -> tuple[Backfill, Memory]:
        """It has a budget of its own, so that it cannot make the scan fail."""
        monitor = self.monitor
        inputs = replace(self.inputs, min_history=_routine_min_history(monitor))
        effort = Effort(Purpose.DECIDE, threads, deadline)
        scan = survey if self.purpose is Purpose.ONE_OFF else run_stages
        return go_through(inputs, self.to_backfill, self.memory, effort, scan)

    def study(self) -> Study:
        """The counts and the expectation that the scan compares. Raises `Waiting` or `InputError`."""
        _, coverage = self.inputs.scanned_in(self.period)
        return study_of(self.inputs, coverage, self.memory)


def failure(error: Exception) -> Outcome:
    detail = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
    return Outcome(None, Judgement(), "failed", detail)


def routine_job(
    reporting: Reporting,
    monitor: Monitor,
    memory: Memory,
    period: int,
    purpose: Purpose,
    known: Known,
    tallies: Tallies | None = None,
) -> Job:
    """A member of a family has `tallies` of its own."""
    own = tallies or reporting.tallies
    needs = monitor.needs(monitor.settings.history, reporting.needs.feed_health)
    oldest = period - monitor.lookback + 1
    to_backfill = (
        range(0) if monitor.settings.any_case else memory.to_backfill(oldest, period, monitor.stride)
    )
    # Open clusters are counted again, and may have begun a little before the window.
    first = oldest if to_backfill else period - monitor.span + 1 - QUIET_SCANS

    def read() -> Inputs:
        health = reporting.health(needs, known)
        in_trouble = health.facilities_in_trouble(needs)
        counts = take_counts(own, monitor.counting, first, monitor.last_scanned(period), in_trouble)
        delays = _delays(own, monitor, counts, min(oldest, first), period, known.last_is_open)
        its_own = replace(known, scanned_since=memory.scanned_since, scanned_until=memory.scanned_until)
        return Inputs(monitor, counts, health, needs, its_own, _routine_min_history(monitor), delays)

    return Job(monitor, read, period, purpose, memory, to_backfill=to_backfill, reporting=reporting)


def one_off_job(tallies: Tallies, monitor: Monitor, period: int) -> Job:
    """The cases are taken as they are. Without a learned baseline or a `history`, the study is all of them."""
    settings = monitor.settings
    needs = monitor.needs(settings.history, feed_health=False)
    began = needs.start_given(tallies.first_period, period)
    if not settings.learned and "history" not in settings.model_fields_set:
        needs = replace(needs, history=max(period - began, 0))
    first = max(began, period - needs.history - needs.window - settings.lag - LEAD_IN + 1)
    needs_drift = (settings.calibration != "model" or settings.watch) and not settings.retrospective
    to_backfill = range(max(first, period - LEAD_IN), period) if needs_drift else range(0)

    def read() -> Inputs:
        counts = take_counts(tallies, monitor.counting, min(first, period + 1), period)
        delays = _delays(tallies, monitor, counts, counts.first, period, last_is_open=False)
        return replace(inputs_as_they_are(monitor, counts, needs), delays=delays)

    return Job(monitor, read, period, Purpose.ONE_OFF, to_backfill=to_backfill)


def inputs_as_they_are(monitor: Monitor, counts: Counts, needs: Needs) -> Inputs:
    """With no regard to who was reporting."""
    min_history = 1 if monitor.settings.learned else 0
    return Inputs(monitor, counts, FeedHealth(start=counts.first), needs, Known(), min_history)


def _delays(
    tallies: Tallies, monitor: Monitor, counts: Counts, first: int, period: int, last_is_open: bool
) -> list[Delays]:
    if not monitor.settings.delays or first > period:
        return []
    first = max(first, period - max(_DELAYS_READ, monitor.reach))
    return [Delays.of(tallies, series.selection, first, period, last_is_open) for series in counts.series]


def _routine_min_history(monitor: Monitor) -> int:
    settings = monitor.settings
    rate_from_history = settings.baseline in ("population", "controls") and not settings.conditional
    return monitor.min_history if settings.learned or rate_from_history else 0
