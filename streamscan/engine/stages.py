"""One scan, stage by stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from streamscan.cases.counts import Counts
from streamscan.engine.alarms.any_case import judge_any_case
from streamscan.engine.alarms.calibration import calibrate
from streamscan.engine.alarms.judging import Judgement, judge_clusters
from streamscan.engine.alarms.memory import Memory
from streamscan.engine.alarms.tracking import Ties
from streamscan.engine.alarms.yardstick import Yardstick
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.clusters.effort import Effort, Purpose
from streamscan.engine.clusters.replicates import has_drawn_enough
from streamscan.engine.clusters.search import search_clusters, zone_clusters
from streamscan.engine.coverage.coverage import Coverage, assess_coverage
from streamscan.engine.coverage.needs import Known, Needs
from streamscan.engine.coverage.reporting import FeedHealth
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study.study import Study, Waiting, build_study

ScanStatus = Literal["ok", "waiting", "failed"]


@dataclass(frozen=True)
class Inputs:
    """What one monitor's scans read. Nothing in it changes, so they may run in any thread."""

    monitor: Monitor
    counts: Counts
    health: FeedHealth
    needs: Needs
    known: Known
    min_history: int
    delays: Sequence[Delays] = ()
    """Of each series, if the monitor allows for them."""
    ties: Callable[[Cluster], Ties] = lambda cluster: Ties()

    def scanned_in(self, period: int) -> tuple[Counts, Coverage]:
        """What the scan of a period covers."""
        counts = self.counts.up_to(self.monitor.last_scanned(period))
        is_open = self.known.last_is_open and counts.last == self.counts.last
        return counts, assess_coverage(
            counts, self.health, self.needs, replace(self.known, last_is_open=is_open), self.delays
        )


@dataclass(frozen=True)
class Outcome:
    """How far the stages came."""

    coverage: Coverage | None
    judgement: Judgement
    status: ScanStatus = "ok"
    detail: str | None = None


def run_stages(inputs: Inputs, period: int, memory: Memory, effort: Effort) -> Outcome:
    """counts -> coverage -> study -> clusters -> alarms. Who pages is settled later, by `Detector.conclude`."""
    monitor = inputs.monitor
    if monitor.settings.any_case:
        return Outcome(None, judge_any_case(monitor, inputs.counts, memory, effort.purpose, inputs.ties))
    counts, coverage = inputs.scanned_in(period)
    only_announces = effort.purpose is Purpose.ANNOUNCE
    effort = replace(effort, purpose=Purpose.DECIDE) if only_announces else effort
    is_likely_simulated = not (
        monitor.settings.each
        or effort.purpose is Purpose.DECIDE
        or has_drawn_enough(monitor, effort, coverage.last)
    )
    try:
        study = study_of(inputs, coverage, memory, for_replicates=is_likely_simulated)
    except Waiting as waiting:
        lag = f", once the lag of {monitor.settings.lag} is left out" if monitor.settings.lag else ""
        return Outcome(coverage, Judgement(), "waiting", f"{waiting}{lag}")
    calibration = calibrate(Yardstick(monitor, coverage, study, memory.drifts_before(period, coverage.since)))
    bar = calibration.bar(has_open_clusters=bool(memory.open_clusters))
    in_full = cache(lambda: study if is_likely_simulated else study_of(inputs, coverage, memory))

    def judged(effort: Effort) -> Judgement:
        clusters = search_clusters(monitor, study, effort, bar, in_full)
        return judge_clusters(clusters, calibration, memory, counts, effort.purpose, inputs.ties)

    judgement = judged(effort)
    drawn = len(judgement.null.maxima) if judgement.null else 0
    if only_announces and judgement.rare and drawn < monitor.settings.replicates:
        judgement = judged(replace(effort, purpose=Purpose.CLOSE))
    return Outcome(coverage, judgement)


def survey(inputs: Inputs, period: int, memory: Memory, effort: Effort) -> Outcome:
    """Of a scan, only the top score and the drift. No cluster is judged."""
    _, coverage = inputs.scanned_in(period)
    try:
        study = study_of(inputs, coverage, memory, for_replicates=False)
    except Waiting as waiting:
        return Outcome(coverage, Judgement(), "waiting", str(waiting))
    top = next(zone_clusters(inputs.monitor, study, effort), None)
    drift = Yardstick(inputs.monitor, coverage, study, past_drifts=()).drift_now
    return Outcome(coverage, Judgement(background_score=top.score if top else 0.0, drift=drift))


def study_of(inputs: Inputs, coverage: Coverage, memory: Memory, *, for_replicates: bool = True) -> Study:
    """Raises `Waiting`."""
    regions = inputs.monitor.regions
    outbreaks = memory.outbreak_cells(coverage.first, coverage.history, regions, before=coverage.last)
    return build_study(inputs.monitor, coverage, outbreaks, inputs.min_history, for_replicates=for_replicates)
