"""The scan of a monitor that follows its data: one job and one record, however many members it has."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from streamscan.base.words import counted
from streamscan.cases.tallies import Tallies
from streamscan.engine.alarms.judging import Judgement
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.alarms.messages import Thresholds
from streamscan.engine.alarms.tracking import Change
from streamscan.engine.alarms.wording import member_words
from streamscan.engine.backfill import Backfill
from streamscan.engine.clusters.cluster import Member, group_in
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.coverage.needs import Known
from streamscan.engine.coverage.reporting import Reporting
from streamscan.engine.families.members import Members
from streamscan.engine.job import Job, Result, failure, routine_job
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.presets import Pace
from streamscan.engine.monitors.rescans import QuietRescan
from streamscan.engine.stages import Inputs, Outcome


@dataclass(frozen=True)
class FamilyJob:
    """Like a `Job`, it may run in any thread. Only then does it look at the cases."""

    monitor: Monitor
    reporting: Reporting
    memories: Mapping[Member, Memory]
    period: int
    purpose: Purpose
    known: Known
    sequence: int
    has_rules: bool
    _jobs: dict[Member, Job] = field(default_factory=dict, init=False)
    _read: dict[Member, object] = field(default_factory=dict, init=False)

    @cached_property
    def _start(self) -> int:
        return self.reporting.start(self.known)

    @cached_property
    def members(self) -> Members:
        first = max(self.period - self.monitor.lookback + 1, self._start)
        periods = range(first, self.monitor.last_scanned(self.period) + 1)
        return Members(self.monitor, self.reporting.tallies, periods, has_rules=self.has_rules)

    def of(self, member: Member) -> Job:
        if member not in self._jobs:
            tallies, place = self.members.tallies(member), self.monitor.settings.place
            memory = self.memories.get(member) or Memory(interruptions=self.memories[()].interruptions)
            ours = [known for known in memory.open_clusters if known.last.cluster.place == place]
            memory = replace(memory, open_clusters=ours)
            monitor = self.members.scanner(member, self._pace(member, tallies, memory))
            job = routine_job(self.reporting, monitor, memory, self.period, self.purpose, self.known, tallies)
            self._jobs[member] = replace(
                job, read=partial(_completed, job, self.members), sequence=self.sequence
            )
        return self._jobs[member]

    def _pace(self, member: Member, tallies: Tallies, memory: Memory) -> Pace:
        """Once it has its history, a family's member looks at its pace only when it measures its drift."""
        if before := memory.pace:
            stride = self.members.scanner(member, before).stride
            if self.period % stride and not memory.to_backfill(
                self.period - self.monitor.lookback, self.period, stride
            ):
                return before
        return self.members.pace(member, tallies, before)

    def run(self, threads: int | None = None) -> Result:
        """Never raises."""
        began, open_clusters = (
            time.monotonic(),
            [known for each in self.memories.values() for known in each.open_clusters],
        )
        memory = Memory(open_clusters=open_clusters, interruptions=self.memories[()].interruptions)
        whole = replace(
            routine_job(self.reporting, self.monitor, memory, self.period, self.purpose, self.known),
            sequence=self.sequence,
        )
        try:
            feeds = None if self.purpose is Purpose.RESCAN else self.reporting.overall
            if not self.members.shares:
                return Result(whole, self._without_members(), Backfill(), feeds=feeds)
            each = self.monitor.settings.each
            scanned = [self.of(member).run(threads, began if each else None) for member in self._due()]
            self._note_rescans(scanned)
        except Exception as error:
            return Result(whole, failure(error), Backfill(), error)
        seen = {known.cluster_id for each in scanned for known in each.job.memory.open_clusters}
        left = [
            Change(known)
            if self.purpose is Purpose.RESCAN
            else Change(known, "ended", reason="withdrawn", abandoned=True)
            for known in open_clusters
            if known.cluster_id not in seen
        ]
        if not self.monitor.settings.each:
            return replace(scanned[0], left=left)
        first_error = next((each.error for each in scanned if each.error), None)
        return Result(whole, self._merged(scanned), Backfill(), first_error, feeds, scanned, left)

    def _without_members(self) -> Outcome:
        if self._start > self.period:
            lack = "there are no cases yet"
        else:
            lack = "no case is in a stream" if len(self.members.regions) else "no case names its facility"
        return Outcome(None, Judgement(), "waiting", lack)

    def _due(self) -> list[Member]:
        """A member whose cases were all withdrawn is scanned until its clusters have ended."""
        each, shares = self.monitor.settings.each, self.members.shares
        lingering = [
            member
            for member, memory in self.memories.items()
            if memory.open_clusters and member not in shares and self.could_scan(member)
        ]
        return [member for member in (*shares, *lingering) if not (each and self._is_quiet(member))]

    def could_scan(self, member: Member) -> bool:
        """Not if it is from before the monitor's settings were changed."""
        fields, each, streams = dict(member), set(self.monitor.settings.each), self.monitor.settings.streams
        is_watched = "stream" not in each or (
            "stream" in fields and (not streams or fields["stream"] in streams)
        )
        return fields.keys() <= each and is_watched and len(self.members.regions) > 0

    def _is_quiet(self, member: Member) -> bool:
        """Whether its scan is sure to find nothing new."""
        memory, settings = self.memories.get(member), self.monitor.settings
        if self.purpose is Purpose.RESCAN and self._last_rescan_holds(member):
            return True
        if (memory and memory.open_clusters) or settings.direction != "high":
            return False
        if self._has_too_few(member, self.monitor):  # By the longest window, without looking at its pace.
            return True
        return self._has_too_few(member, self.of(member).monitor)

    def _has_too_few(self, member: Member, monitor: Monitor) -> bool:
        """For a cluster in this monitor's window. One that still lacks its history is scanned, to say so."""
        window = monitor.longest.max_duration
        if monitor.settings.any_case:
            return not self._cases(member, window)
        periods = monitor.last_scanned(self.period) - self._start + 1
        has_history = periods >= monitor.min_history + window
        return has_history and self._cases(member, window) < monitor.settings.min_cases

    def cases_in_window(self, member: Member) -> int:
        return self._cases(member, self.of(member).monitor.settings.max_duration)

    def _cases(self, member: Member, periods: int) -> int:
        last = self.monitor.last_scanned(self.period)
        return int(self.members.tallies(member).cases.between(last - periods + 1, last).amount.sum())

    def _read_by(self, member: Member) -> object:
        if member not in self._read:
            memory = self.memories.get(member) or Memory()
            clusters = [(known.cluster_id, known.tier) for known in memory.open_clusters]
            self._read[member] = (
                self.period,
                self.members.stamp(member),
                memory.scanned_until,
                clusters,
                self.known,
            )
        return self._read[member]

    def _last_rescan_holds(self, member: Member) -> bool:
        last = self.monitor.rescanned.get(member)
        return last is not None and last.holds(self._read_by(member), self.reporting.tallies)

    def _note_rescans(self, scanned: list[Result]) -> None:
        if self.purpose is not Purpose.RESCAN:
            return
        results = {each.job.monitor.member: each for each in scanned}
        quiet: dict[Member | None, QuietRescan] = {}
        for member in self.members.shares:
            if result := results.get(member):
                if result.has_nothing_to_tell:
                    quiet[member] = result.as_quiet_rescan(self._read_by(member), self.reporting.tallies)
            elif self._last_rescan_holds(member):
                quiet[member] = self.monitor.rescanned[member]
            else:
                quiet[member] = QuietRescan(self._read_by(member), self.period)
        self.monitor.rescanned = quiet

    def _merged(self, scanned: list[Result]) -> Outcome:
        """It has failed if any member has, and waits if all do."""
        judgements = [each.outcome.judgement for each in scanned]
        rare = sorted(
            (rare for each in judgements for rare in each.rare), key=lambda rare: -rare.cluster.score
        )
        judgement = Judgement(
            thresholds=rare[0].thresholds if rare and rare[0].tier == "alarm" else Thresholds(),
            top_score=max((each.top_score or 0 for each in judgements), default=0),
            null=next((each.null for each in judgements if rare and rare[0] in each.rare), None),
            rare=rare,
            timed_out=any(each.timed_out for each in judgements),
        )
        if failed := [each for each in scanned if each.outcome.status == "failed"]:
            more = f" and {counted(len(failed) - 1, 'more member')}" if failed[1:] else ""
            detail = f"{member_words(failed[0].job.monitor.member)}{more}: {failed[0].outcome.detail}"
            return Outcome(None, judgement, "failed", detail)
        waiting = [each for each in scanned if each.outcome.status == "waiting"]
        if len(waiting) >= len(self.members.shares):
            soonest = min(waiting, key=lambda each: each.job.monitor.span)
            return Outcome(None, judgement, "waiting", soonest.outcome.detail)
        return Outcome(None, judgement)


def _completed(job: Job, members: Members) -> Inputs:
    """It is no method, so that a job does not hold its family: their counts would stay until garbage is collected."""
    inputs = job.inputs
    counts = inputs.counts
    if (
        group_in(inputs.monitor.member)
        and (lacking := members.ungrouped(counts.first, counts.last)) is not None
    ):
        series = [
            replace(each, missing=lacking if each.missing is None else np.maximum(each.missing, lacking))
            for each in counts.series
        ]
        counts = replace(counts, series=series)
    return replace(inputs, counts=counts, ties=members.ties)
