"""A scan that is ready to run, and its result."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

from streamscan.base.errors import InputError
from streamscan.cases.counts import take_counts, take_volumes
from streamscan.cases.ledger import Ledger
from streamscan.engine.alarms.judging import Judgement
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.alarms.tracking import QUIET_SCANS
from streamscan.engine.backfill import Backfill, go_through
from streamscan.engine.clusters.effort import Effort, Purpose
from streamscan.engine.coverage.coverage import Known, assess_coverage, facilities_in_trouble
from streamscan.engine.coverage.needs import Needs
from streamscan.engine.monitors.monitor import LEAD_IN, Monitor
from streamscan.engine.records.chain import Chain
from streamscan.engine.stages import Inputs, Outcome, run_stages, study_of
from streamscan.engine.study.study import Study
from streamscan.scan import ScanTimeout


@dataclass(frozen=True)
class Result:
    """What a job found, before it becomes a record."""

    job: Job
    outcome: Outcome
    backfill: Backfill
    error: Exception | None = None

    @property
    def provisional(self) -> bool:
        return self.job.purpose is Purpose.RESCAN


@dataclass(frozen=True)
class Job:
    """One monitor's scan of one period. It shares nothing that changes, so it may run in any thread."""

    inputs: Inputs
    period: int
    purpose: Purpose
    memory: Memory = field(default_factory=Memory)
    sequence: int = 0
    """The place in the monitor's chain that its record will claim."""
    to_backfill: range = range(0)

    @property
    def monitor(self) -> str:
        return self.inputs.monitor.settings.name

    def run(self, threads: int | None = None) -> Result:
        """Never raises: whatever goes wrong is the outcome's `status` and `detail`."""
        backfill, budget = Backfill(), self.inputs.monitor.settings.budget
        try:
            backfill, memory = self._backfill(threads)
            effort = Effort(self.purpose, threads, time.monotonic() + budget)
            return Result(self, run_stages(self.inputs, self.period, memory, effort), backfill)
        except ScanTimeout:
            detail = f"the scan overran its budget of {budget:g} s: raise budget, or limit the zones"
            return Result(self, Outcome(None, Judgement(timed_out=True), "failed", detail), backfill)
        except Exception as error:
            detail = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
            return Result(self, Outcome(None, Judgement(), "failed", detail), backfill, error)

    def _backfill(self, threads: int | None) -> tuple[Backfill, Memory]:
        """It has a budget of its own, so that it cannot make the scan fail."""
        monitor = self.inputs.monitor
        inputs = replace(self.inputs, min_history=_routine_min_history(monitor))
        effort = Effort(Purpose.DECIDE, threads, time.monotonic() + monitor.settings.budget)
        if self.purpose is not Purpose.ONE_OFF:
            return go_through(inputs, self.to_backfill, self.memory, effort, learn=True)
        return go_through(
            replace(inputs, monitor=monitor.without_replicates()),
            self.to_backfill,
            self.memory,
            effort,
            learn=False,
        )

    def study(self) -> Study:
        """The counts and the expectation that the scan compares. Raises `Waiting` or `InputError`."""
        inputs = self.inputs
        return study_of(inputs, assess_coverage(inputs.counts, inputs.needs, inputs.known), self.memory)


def routine_job(
    ledger: Ledger, chain: Chain, period: int, purpose: Purpose, needs: Needs, known: Known
) -> Job:
    monitor, oldest = chain.monitor, period - chain.monitor.lookback + 1
    to_backfill = chain.to_backfill(oldest, period)
    # Open clusters are counted again, and may have begun a little before the window.
    first = oldest if to_backfill else period - monitor.span + 1 - QUIET_SCANS
    volumes = take_volumes(ledger, oldest, period)
    counts = take_counts(
        ledger, monitor.counting, first, period, volumes, facilities_in_trouble(volumes, needs, known)
    )
    inputs = Inputs(monitor, counts, needs, known, _routine_min_history(monitor))
    return Job(inputs, period, purpose, chain.memory(), chain.state.sequence, to_backfill)


def one_off_job(ledger: Ledger, monitor: Monitor, period: int) -> Job:
    """The cases are taken as they are. Without a learned baseline or a `history`, the study is all of them."""
    settings = monitor.settings
    needs = monitor.needs(settings.history, feed_health=False)
    began = needs.start_given(ledger.first_period(), period)
    if not settings.learned and "history" not in settings.model_fields_set:
        needs = replace(needs, history=max(period - began, 0))
    first = max(began, period - needs.history - needs.window - settings.lag - LEAD_IN + 1)
    counts = take_counts(ledger, monitor.counting, min(first, period + 1), period)
    needs_drift = (settings.calibration != "model" or settings.watch) and not settings.retrospective
    to_backfill = range(max(first, period - LEAD_IN), period) if needs_drift else range(0)
    inputs = Inputs(monitor, counts, needs, Known(), min_history=1 if settings.learned else 0)
    return Job(inputs, period, Purpose.ONE_OFF, to_backfill=to_backfill)


def _routine_min_history(monitor: Monitor) -> int:
    settings = monitor.settings
    rate_from_history = settings.baseline in ("population", "controls") and not settings.conditional
    return monitor.min_history if settings.learned or rate_from_history else 0
