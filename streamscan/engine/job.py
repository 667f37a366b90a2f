"""One scan, from a snapshot to its clusters. It shares nothing that changes, so it may run in any thread."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from streamscan.alarms.messages import Thresholds
from streamscan.alarms.threshold import MIN_SCORES, history_threshold
from streamscan.alarms.tracking import Sighting
from streamscan.arrays import Floats
from streamscan.baselines import predict
from streamscan.clusters.cluster import Cluster
from streamscan.engine.describe import cells, describe
from streamscan.engine.records import ScanStatus
from streamscan.engine.snapshot import Feeds, Snapshot
from streamscan.engine.study import Study, Waiting, build_study
from streamscan.errors import InputError
from streamscan.monitors.monitor import BACKFILL, Monitor
from streamscan.scan import (
    NullDistribution,
    ScanTimeout,
    ZoneCluster,
    find_clusters,
    find_clusters_by_zone,
    simulate_null,
)

LISTED = 10
"""The clusters that a one-off scan lists even if they raise no alarm."""
_MOST_CLUSTERS = 100
_EXCEEDANCES = 50
"""Replicates stop once this many beat the top score, which fixes its p-value to about 14%."""
_WITHOUT_ALARM = 127
"""The replicates of a close whose top score is under the history threshold, and so cannot alarm."""
_FEWEST_REPLICATES = 50
"""A tail fitted to fewer replicates than this is no ground for an alarm."""


@dataclass
class Finding:
    """A scan's result, before it is compared with the clusters already known."""

    monitor: str
    period: int
    provisional: bool
    feeds: Feeds | None = None
    status: ScanStatus = "ok"
    detail: str | None = None
    error: Exception | None = None
    clusters: list[Cluster] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    score: float | None = None
    background_score: float | None = None
    thresholds: Thresholds = field(default_factory=Thresholds)
    null: NullDistribution | None = None
    timed_out: bool = False
    backfill: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    monitor: Monitor
    snapshot: Snapshot
    period: int
    history: int
    scores: dict[int, float]
    """The background scores of earlier periods."""
    provisional: bool = False
    one_off: bool = False
    """An analysis asked for by hand: it makes do with any history, and draws every replicate."""
    known: frozenset[int] = frozenset()
    """The regions of the open clusters."""

    def study(self, period: int | None = None) -> Study:
        settings = self.monitor.settings
        from_history = settings.learned or (settings.baseline == "population" and not settings.conditional)
        needed = int(settings.learned) if self.one_off else self.monitor.min_history * from_history
        return build_study(self.monitor, self.snapshot, period or self.period, self.history, needed)

    def candidates(
        self, study: Study, threads: int | None = None, deadline: float | None = None
    ) -> Iterator[ZoneCluster]:
        if (past := study.past) is None:
            return find_clusters(study.input, self.monitor.zones, threads=threads, deadline=deadline)

        def zone_baseline(history: Floats, window: Floats) -> Floats:
            return predict(self.monitor.settings.baseline, replace(past, counts=history, window=window))

        # A zone's sum needs every cell, so one that is left out gets its region's mean.
        known = ~np.isnan(past.counts)
        usual = np.nansum(past.counts, axis=0) / np.maximum(known.sum(axis=0), 1)
        history = np.where(known, past.counts, usual)
        return find_clusters_by_zone(
            study.input, self.monitor.zones, history, zone_baseline, deadline=deadline
        )

    def run(self, threads: int | None = None) -> Finding:
        """Never raises: whatever goes wrong is the finding's `status` and `detail`."""
        settings = self.monitor.settings
        finding = Finding(settings.name, self.period, self.provisional, self.snapshot.feeds)
        blank = replace(finding, clusters=[], sightings=[], status="failed")
        try:
            self._scan(finding, threads, time.monotonic() + settings.budget)
        except Waiting as waiting:
            return replace(blank, status="waiting", detail=str(waiting))
        except ScanTimeout:
            detail = f"the scan overran its budget of {settings.budget:g} s: raise budget, or limit the zones"
            return replace(blank, detail=detail, timed_out=True)
        except InputError as error:
            return replace(blank, detail=str(error), error=error)
        except Exception as error:
            return replace(blank, detail=f"internal error: {error!r}", error=error)
        return finding

    def _scan(self, finding: Finding, threads: int | None, deadline: float) -> None:
        study = self.study()
        candidates = self.candidates(study, threads, deadline)
        top = next(candidates, None)
        finding.score = top.score if top else 0.0
        finding.backfill = self._backfill(threads, deadline)
        finding.thresholds = self._thresholds(finding.backfill | self.scores)
        null = finding.null = self._null(study, finding.score, finding.thresholds, threads, deadline)
        finding.timed_out = bool(null and null.timed_out)
        try:
            for candidate in islice(chain([top] if top else [], candidates), _MOST_CLUSTERS):
                if not self._report(finding, study, candidate):
                    break
            else:
                finding.background_score = finding.background_score or 0.0
        except ScanTimeout:
            finding.timed_out = True

    def _report(self, finding: Finding, study: Study, candidate: ZoneCluster) -> bool:
        """Add the next cluster to the finding, and say whether weaker ones are still of interest."""
        p_value = finding.null.p_value(candidate.score) if finding.null else None
        passed = finding.thresholds.passed_by(candidate.score, p_value)
        if self.provisional and not passed:
            return False
        cluster = describe(self.monitor, study, candidate, p_value)
        finding.clusters.append(cluster)
        if passed:
            held = cells(self.monitor, study, candidate)
            finding.sightings.append(
                Sighting(cluster=cluster, thresholds=finding.thresholds, cells=held, left_out=study.left_out)
            )
        if finding.background_score is None and self.known.isdisjoint(candidate.regions):
            finding.background_score = candidate.score
        return passed or finding.background_score is None or (self.one_off and len(finding.clusters) < LISTED)

    def _backfill(self, threads: int | None, deadline: float) -> dict[int, float]:
        scores: dict[int, float] = {}
        if not needs_backfill(self.monitor, self.scores):
            return scores
        for period in range(self.period - 1, max(self.period - BACKFILL, self.snapshot.began) - 1, -1):
            if period in self.scores:
                continue
            try:
                study = replace(self, one_off=False).study(period)
            except (Waiting, InputError):
                break
            scores[period] = sum(top.score for top in islice(self.candidates(study, threads, deadline), 1))
        return scores

    def _thresholds(self, scores: dict[int, float]) -> Thresholds:
        settings = self.monitor.settings
        alpha = settings.alpha(self.monitor.calendar)
        past = [scores[period] for period in sorted(scores)]
        history = None if settings.calibration == "model" else history_threshold(past, alpha)
        simulated = settings.replicates > 0 and settings.level != "zone"
        by_model = simulated and (settings.calibration != "history" or history is None)
        return Thresholds(model=alpha if by_model else None, history=history)

    def _null(
        self, study: Study, score: float, thresholds: Thresholds, threads: int | None, deadline: float
    ) -> NullDistribution | None:
        """A rescan simulates all replicates and keeps them for the close.

        The close stops where no alarm is possible, and cuts kept replicates short at that same point, so that
        its record does not depend on whether there were rescans.
        """
        monitor, settings = self.monitor, self.monitor.settings
        if settings.replicates == 0 or settings.level == "zone":
            return None
        alarming = int(settings.alpha(monitor.calendar) * (settings.replicates + 1))
        stop_at = None if self.one_off or self.provisional else (score, max(_EXCEEDANCES, alarming + 1))
        replicates = settings.replicates
        if stop_at and thresholds.history is not None and score <= thresholds.history:
            replicates = min(replicates, _WITHOUT_ALARM)
        if (kept := monitor.nulls.get(self.period)) and kept[0] == study.null_key:
            return NullDistribution(kept[1].maxima[:replicates]).stopped(*stop_at) if stop_at else kept[1]
        null = simulate_null(
            study.input,
            monitor.zones,
            replicates=replicates,
            seed=monitor.seed(self.period),
            threads=threads,
            deadline=deadline,
            stop_at=stop_at,
        )
        if null.timed_out and len(null.maxima) < min(_FEWEST_REPLICATES, settings.replicates):
            raise ScanTimeout
        if study.null_key and not stop_at and not null.timed_out:
            monitor.keep_null(self.period, study.null_key, null)
        return null


def needs_backfill(monitor: Monitor, scores: dict[int, float]) -> bool:
    return monitor.settings.calibration != "model" and len(scores) < MIN_SCORES
