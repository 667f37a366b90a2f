"""Detecting: from a snapshot of the tallies to a scan record."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from streamscan.cases.tallies import Tallies
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.coverage.in_force import InForce
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.reporting import Reporting
from streamscan.engine.families.family_job import FamilyJob
from streamscan.engine.job import Job, Result, routine_job
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.records.recording import record_of
from streamscan.engine.records.records import Records
from streamscan.engine.settings import EngineSettings


class Detector:
    """A scan takes four steps, so that a service can run the slow one in a thread and agree with other workers on
    the result: `prepare`, `Job.run`, `conclude`, and `Records.accept`."""

    def __init__(
        self, settings: EngineSettings, records: Records, closes: Purpose, streams: Collection[str]
    ) -> None:
        self._settings, self._records, self._closes = settings, records, closes
        self.in_force = InForce()
        """Since when the log has had each region and stream rule."""
        self.streams = frozenset(streams)
        """Those that are known apart from the cases so far."""
        self._has_rules = bool(streams)
        self.cut_short: int | None = None
        self._reporting: Reporting | None = None

    def prepare(
        self, tallies: Tallies, monitor: str, period: int, provisional: bool = False
    ) -> Job | FamilyJob:
        chain = self._records.chains[monitor]
        is_open = provisional and not chain.monitor.settings.lag
        reporting, memories = self._reporting_in(tallies, period, is_open), chain.memories()
        purpose, sequence = Purpose.RESCAN if provisional else self._closes, chain.state.sequence
        known = Known(self.in_force, memories[()].scanned_since, last_is_open=is_open)
        if chain.monitor.settings.follows_data or any(
            memory.open_clusters for member, memory in memories.items() if member
        ):
            return FamilyJob(
                chain.monitor, reporting, memories, period, purpose, known, sequence, self._has_rules
            )
        return replace(
            routine_job(reporting, chain.monitor, memories[()], period, purpose, known), sequence=sequence
        )

    def has_rescanned(self, tallies: Tallies, monitor: str, period: int) -> bool:
        """Whether a rescan has seen the monitor's counts as they are, and found nothing to tell."""
        quiet = self._records.chains[monitor].monitor.rescanned
        if None not in quiet or quiet[None].read != self._read_by(tallies, monitor, period):
            return False
        return all(each.has_the_same_sources(tallies) for each in quiet.values())

    def _read_by(self, tallies: Tallies, monitor: str, period: int) -> object:
        state = self._records.state(monitor)
        groups = tallies.groups_of(state.settings.selection, state.settings.control_streams)
        return period, tallies.stamp(groups), state.sequence, self.in_force

    def _reporting_in(self, tallies: Tallies, period: int, is_open: bool) -> Reporting:
        """One for all monitors that scan this period of these tallies. Nothing in it depends on their order."""
        kept, last = self._reporting, self._settings.last_read(period)
        is_alike = kept and kept.tallies is tallies and kept.known.in_force is self.in_force
        if kept and is_alike and (kept.last, kept.known.last_is_open) == (last, is_open):
            return kept
        chains = self._records.chains.values()
        monitors = [chain.monitor for chain in chains]
        paces, streams = self._records.paces(), self._settings.watched_streams
        if any("stream" in monitor.settings.each and not monitor.settings.streams for monitor in monitors):
            streams = tuple(sorted({*streams, *tallies.streams}))
        needs = Needs(
            monitors[0].regions,
            self._settings.calendar,
            window=max(pace.max_duration for pace in paces),
            history=max(pace.history for pace in paces),
            settled=max(monitor.min_history for monitor in monitors),
            feed_health=self._settings.feed_health,
            streams=streams,
        )
        starts = [chain.learned[()].scanned_since for chain in chains]
        since = min((start for start in starts if start is not None), default=None)
        first = period - max(monitor.lookback for monitor in monitors) + 1
        self._reporting = Reporting(
            tallies,
            first,
            last,
            needs,
            Known(
                self.in_force,
                since,
                None,
                is_open,
                self.streams | self._settings.rare_streams,
                self.cut_short,
            ),
        )
        return self._reporting

    def awaited(self, result: Result) -> list[str]:
        """The monitors whose records could still change who pages for this result's clusters."""
        if result.provisional or not result.outcome.judgement.rare:
            return []
        return self._records.awaited(result.job.name, result.job.period)

    def conclude(self, result: Result, now: float) -> ScanRecord | None:
        """The record to publish; `None` if another came first, or a scan that was repeated found nothing new."""
        job, state = result.job, self._records.state(result.job.name)
        is_again = not result.provisional and state.may_close_again(job.period)
        if state.sequence != job.sequence or (state.has_closed(job.period) and not is_again):
            return None
        if result.provisional and result.has_nothing_to_tell and job.reporting:
            tallies = job.reporting.tallies
            quiet = result.as_quiet_rescan(self._read_by(tallies, job.name, job.period), tallies)
            self._records.chains[job.name].monitor.rescanned[None] = quiet
        others, last = self._records.other_clusters(job.name, job.period), state.last_close
        if is_again and last:  # It was not the scan that was late, but its history.
            record = record_of(result, self._settings, others, last, self._settings.due_at(job.period))
            return None if (record.status, record.detail) == (last.status, last.detail) else record
        record = record_of(result, self._settings, others, last, now)
        return None if record.provisional and not record.alarms else record
