"""Takes a scan's clusters through the thresholds and the tracker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamscan.cases.counts import Counts
from streamscan.engine.alarms.calibration import Calibration, Passed
from streamscan.engine.alarms.course import Course
from streamscan.engine.alarms.memory import Memory, cells_of
from streamscan.engine.alarms.messages import Thresholds
from streamscan.engine.alarms.tracking import Change, RareCluster, Ties, Tracker
from streamscan.engine.alarms.variation import UNMEASURED, Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.clusters.effort import Purpose
from streamscan.engine.clusters.search import Clusters, Found
from streamscan.engine.coverage.coverage import Coverage
from streamscan.engine.monitors.monitor import Monitor
from streamscan.scan import NullDistribution, ScanTimeout

LISTED = 10
"""The clusters that a one-off scan lists even if they raise no alarm."""


@dataclass
class Judgement:
    """The fifth stage's result, before the other monitors have a say in who pages."""

    thresholds: Thresholds = field(default_factory=Thresholds)
    """What an alarm takes of the top cluster."""
    watch_thresholds: tuple[Thresholds, ...] = ()
    top_score: float | None = None
    background_score: float | None = None
    """The top score outside the clusters that were open: the one that could have raised a new alarm."""
    drift: Drift | None = None
    null: NullDistribution | None = None
    found: list[Found] = field(default_factory=list)
    rare: list[RareCluster] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    timed_out: bool = False

    @property
    def listed(self) -> list[Cluster]:
        return [each.cluster for each in self.found or self.rare]


def judge_clusters(
    clusters: Clusters,
    calibration: Calibration,
    memory: Memory,
    counts: Counts,
    purpose: Purpose,
    ties: Callable[[Cluster], Ties],
) -> Judgement:
    yardstick = calibration.yardstick
    monitor, settings = yardstick.monitor, yardstick.monitor.settings
    judgement = Judgement(top_score=clusters.top_score, null=clusters.null)
    judgement.timed_out = bool(clusters.null and clusters.null.timed_out)
    try:
        _select(judgement, clusters, calibration, memory, purpose)
    except ScanTimeout:
        judgement.timed_out = True
    judgement.rare = [rare.model_copy(update={"ties": ties(rare.cluster)}) for rare in judgement.rare]
    top = judgement.found[0].zone if judgement.found else None
    judgement.thresholds = calibration.thresholds(top)
    judgement.watch_thresholds = calibration.watch_thresholds(top)
    period = monitor.scanning(yardstick.coverage.last)
    if purpose in (Purpose.CLOSE, Purpose.DECIDE) and period % monitor.stride == 0:
        judgement.drift = yardstick.drift_now if settings.asks_yardstick else UNMEASURED

    tracker = Tracker(settings.name, period, monitor.calendar, monitor.reach, memory.interruptions)
    if purpose is Purpose.RESCAN:
        judgement.changes = tracker.rescan(memory.open_clusters, judgement.rare)
    else:
        course = Course(yardstick, counts)
        judgement.changes = tracker.close(
            memory.open_clusters, judgement.rare, course.recount, course.goes_on
        )
    return judgement


def _select(
    judgement: Judgement, clusters: Clusters, calibration: Calibration, memory: Memory, purpose: Purpose
) -> None:
    """Go down the clusters while any may pass. List those that do, and all up to the first outside the open ones."""
    monitor, coverage = calibration.yardstick.monitor, calibration.yardstick.coverage
    confirmed = [known.last.cluster for known in memory.open_clusters if not known.provisional]
    open_regions = {region for cluster in confirmed for region in cluster.regions}
    rare_regions: set[str] = set()
    lists_all = purpose is not Purpose.RESCAN and not monitor.settings.each
    if monitor.settings.each:
        judgement.background_score = clusters.top_score
    for found in clusters.strongest_first:
        if monitor.settings.each and calibration.rules_out(found.zone):
            break
        passed = calibration.passed_by(found.zone, found.p_value) if clusters.rises_enough else None
        if passed or lists_all:
            judgement.found.append(found)
            regions = found.cluster.regions
            # Under some of SaTScan's rules clusters overlap. The strongest speaks for its regions.
            if passed and rare_regions.isdisjoint(regions):
                judgement.rare.append(_rare(monitor, coverage, found, passed))
                rare_regions.update(regions)
            if judgement.background_score is None and open_regions.isdisjoint(regions):
                judgement.background_score = found.zone.score
        if passed:
            continue
        if lists_all and judgement.background_score is not None:
            lists_all = purpose is Purpose.ONE_OFF and not _has_listed_enough(monitor, judgement)
        if not lists_all and not calibration.weaker_may_pass(found.zone):
            break
    if judgement.background_score is None:
        judgement.background_score = 0.0


def _has_listed_enough(monitor: Monitor, judgement: Judgement) -> bool:
    """Under its rules, as in SaTScan, the list goes on until every replicate has a stronger cluster."""
    p_value = judgement.found[-1].p_value
    goes_on = monitor.settings.secondary != "rescan" and p_value is not None and p_value < 1
    return len(judgement.found) >= LISTED and not goes_on


def _rare(monitor: Monitor, coverage: Coverage, found: Found, passed: Passed) -> RareCluster:
    cluster = found.cluster
    return RareCluster(
        cluster=cluster,
        tier=passed.tier,
        thresholds=passed.thresholds,
        grounds=passed.grounds,
        onset=monitor.calendar.label(_onset(monitor, coverage, cluster)),
        cells=found.cells,
        window=monitor.reach,
        left_out=coverage.facilities_left_out,
        regions_left_out={
            name: at for name, at in coverage.regions_left_out.items() if name in cluster.regions
        },
    )


def _onset(monitor: Monitor, coverage: Coverage, cluster: Cluster) -> int:
    """The likeliest first period of the cluster's rise or fall. It may lie before the window, or after the cluster's
    start, since an emerging cluster also takes in earlier periods that are high by chance."""
    first, last, regions = cells_of(cluster, monitor)
    if not cluster.relative_risk:
        return first
    counts = np.sum([series.counts[..., regions].sum(axis=(0, 2)) for series in coverage.series], axis=0)
    back = slice(last - coverage.first, None, -1)
    latest_first, usual = counts[back], coverage.complete(regions)[back] + 1e-9
    usual *= cluster.expected / usual[: cluster.duration].sum()
    cases, expected = latest_first[: cluster.duration].cumsum(), usual[: cluster.duration].cumsum()
    risks = np.maximum(cases, 0.5) / expected
    periods = int((cases * np.log(risks) - cases + expected).argmax()) + 1
    # Each earlier period's log likelihood ratio for having had that risk already.
    risk = risks[periods - 1]
    evidence = latest_first[periods:] * np.log(risk) - usual[periods:] * (risk - 1)
    return last + 1 - periods - int(np.concatenate([[0], evidence.cumsum()]).argmax())
