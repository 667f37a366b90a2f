"""Takes a scan's clusters through the thresholds and the tracker."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

from streamscan.alarms.memory import Memory, PastCluster
from streamscan.alarms.messages import Thresholds
from streamscan.alarms.tracking import Change, RareCluster, Tracker
from streamscan.cases.counts import Counts
from streamscan.clusters.cluster import Cluster
from streamscan.clusters.effort import Purpose
from streamscan.clusters.search import Clusters
from streamscan.coverage.coverage import Coverage
from streamscan.monitors.monitor import Monitor
from streamscan.scan import NullDistribution, ScanTimeout

LISTED = 10
"""The clusters that a one-off scan lists even if they raise no alarm."""


@dataclass
class Judgement:
    """The fifth stage's result, before the other monitors have a say in who pages."""

    thresholds: Thresholds = field(default_factory=Thresholds)
    top_score: float | None = None
    background_score: float | None = None
    """The top score outside the clusters that were open: the one that could have raised a new alarm."""
    null: NullDistribution | None = None
    listed: list[Cluster] = field(default_factory=list)
    rare: list[RareCluster] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    timed_out: bool = False


def judge_clusters(
    monitor: Monitor,
    clusters: Clusters,
    thresholds: Thresholds,
    memory: Memory,
    counts: Counts,
    coverage: Coverage,
    purpose: Purpose,
) -> Judgement:
    judgement = Judgement(thresholds, clusters.top_score, null=clusters.null)
    judgement.timed_out = bool(clusters.null and clusters.null.timed_out)
    try:
        _select(judgement, clusters, memory, coverage, purpose)
    except ScanTimeout:
        judgement.timed_out = True

    tracker = Tracker(monitor.settings.name, coverage.last, monitor.calendar, monitor.settings.max_duration)
    if purpose is Purpose.RESCAN:
        judgement.changes = tracker.rescan(memory.open_clusters, judgement.rare)
    else:
        judgement.changes = tracker.close(
            memory.open_clusters, judgement.rare, partial(_recount, monitor, counts)
        )
    return judgement


def _select(
    judgement: Judgement, clusters: Clusters, memory: Memory, coverage: Coverage, purpose: Purpose
) -> None:
    """Go down the clusters while they pass, and at least to the first outside the open ones."""
    confirmed = [known.last.cluster for known in memory.open_clusters if not known.provisional]
    open_regions = {region for cluster in confirmed for region in cluster.regions}
    fewest_listed = LISTED if purpose is Purpose.ONE_OFF else 0
    for cluster, cells in clusters.strongest_first:
        passed = judgement.thresholds.passed_by(cluster.score, cluster.p_value)
        if purpose is Purpose.RESCAN and not passed:
            return
        judgement.listed.append(cluster)
        if passed:
            left_out = {
                region: at for region, at in coverage.regions_left_out.items() if region in cluster.regions
            }
            judgement.rare.append(
                RareCluster(
                    cluster=cluster,
                    thresholds=judgement.thresholds,
                    cells=cells,
                    left_out=coverage.facilities_left_out,
                    regions_left_out=left_out,
                )
            )
        if judgement.background_score is None and open_regions.isdisjoint(cluster.regions):
            judgement.background_score = cluster.score
        if not passed and judgement.background_score is not None and len(judgement.listed) >= fewest_listed:
            return
    if judgement.background_score is None:
        judgement.background_score = 0.0


def _recount(monitor: Monitor, counts: Counts, cluster: Cluster) -> int:
    """A cluster that is older than the counts at hand is taken to hold what it held."""
    first, last, regions = PastCluster.of(cluster, monitor)
    return counts.total(regions, first, last) if first >= counts.first else cluster.observed
