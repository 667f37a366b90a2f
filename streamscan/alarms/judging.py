"""Takes a scan's clusters through the thresholds and the tracker."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamscan.alarms.calibration import Calibration
from streamscan.alarms.memory import Memory, PastCluster
from streamscan.alarms.messages import Thresholds, Tier
from streamscan.alarms.tracking import Change, RareCluster, Tracker
from streamscan.cases.counts import Counts
from streamscan.clusters.cluster import Cells, Cluster
from streamscan.clusters.effort import Purpose
from streamscan.clusters.search import Clusters, Found
from streamscan.coverage.coverage import Coverage
from streamscan.monitors.monitor import Monitor
from streamscan.scan import NullDistribution, ScanTimeout

LISTED = 10
"""The clusters that a one-off scan lists even if they raise no alarm."""


@dataclass
class Judgement:
    """The fifth stage's result, before the other monitors have a say in who pages."""

    calibration: Calibration = field(default_factory=Calibration)
    """At this scan's scale."""
    scale: float = 1.0
    top_score: float | None = None
    background_score: float | None = None
    """The top score outside the clusters that were open: the one that could have raised a new alarm."""
    null: NullDistribution | None = None
    found: list[Found] = field(default_factory=list)
    rare: list[RareCluster] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    timed_out: bool = False

    @property
    def listed(self) -> list[Cluster]:
        return [each.cluster for each in self.found]

    @property
    def scaled_background(self) -> float | None:
        return None if self.background_score is None else self.background_score / self.scale


def judge_clusters(
    monitor: Monitor,
    clusters: Clusters,
    calibration: Calibration,
    memory: Memory,
    counts: Counts,
    coverage: Coverage,
    purpose: Purpose,
) -> Judgement:
    judgement = Judgement(
        calibration.at_scale(clusters.scale), clusters.scale, clusters.top_score, null=clusters.null
    )
    judgement.timed_out = bool(clusters.null and clusters.null.timed_out)
    try:
        _select(monitor, judgement, clusters, memory, coverage, purpose)
    except ScanTimeout:
        judgement.timed_out = True

    settings = monitor.settings
    reach = settings.max_duration + settings.lag
    tracker = Tracker(
        settings.name, coverage.last + settings.lag, monitor.calendar, reach, memory.interruptions
    )
    if purpose is Purpose.RESCAN:
        judgement.changes = tracker.rescan(memory.open_clusters, judgement.rare)
    else:
        judgement.changes = tracker.close(
            memory.open_clusters, judgement.rare, partial(_recount, monitor, counts)
        )
    return judgement


def _select(
    monitor: Monitor,
    judgement: Judgement,
    clusters: Clusters,
    memory: Memory,
    coverage: Coverage,
    purpose: Purpose,
) -> None:
    """Go down the clusters while they pass, and at least to the first outside the open ones."""
    confirmed = [known.last.cluster for known in memory.open_clusters if not known.provisional]
    open_regions = {region for cluster in confirmed for region in cluster.regions}
    rare_regions: set[str] = set()
    for found in clusters.strongest_first:
        cluster = found.cluster
        passed = (
            judgement.calibration.passed_by(cluster) if _rises_enough(monitor, clusters, memory) else None
        )
        if purpose is Purpose.RESCAN and not passed:
            return
        judgement.found.append(found)
        # Under some of SaTScan's rules clusters overlap. The strongest speaks for its regions.
        if passed and rare_regions.isdisjoint(cluster.regions):
            judgement.rare.append(_rare(monitor, coverage, cluster, found.cells, *passed))
            rare_regions.update(cluster.regions)
        if judgement.background_score is None and open_regions.isdisjoint(cluster.regions):
            judgement.background_score = cluster.score
        is_done = not passed and judgement.background_score is not None
        if is_done and (purpose is not Purpose.ONE_OFF or _has_listed_enough(monitor, judgement)):
            return
    if judgement.background_score is None:
        judgement.background_score = 0.0


def _has_listed_enough(monitor: Monitor, judgement: Judgement) -> bool:
    """Under its rules, as in SaTScan, the list goes on until every replicate has a stronger cluster."""
    p_value = judgement.found[-1].cluster.p_value
    goes_on = monitor.settings.secondary != "rescan" and p_value is not None and p_value < 1
    return len(judgement.found) >= LISTED and not goes_on


def _rises_enough(monitor: Monitor, clusters: Clusters, memory: Memory) -> bool:
    """A wave that has been told of goes on at a lower bar, or one that hovers at `min_rise` would page often."""
    least = monitor.settings.min_rise
    return least is None or clusters.broad_rise >= (math.sqrt(least) if memory.open_clusters else least)


def _rare(
    monitor: Monitor, coverage: Coverage, cluster: Cluster, cells: Cells, tier: Tier, thresholds: Thresholds
) -> RareCluster:
    return RareCluster(
        cluster=cluster,
        tier=tier,
        thresholds=thresholds,
        onset=monitor.calendar.label(_onset(monitor, coverage, cluster)),
        cells=cells,
        left_out=coverage.facilities_left_out,
        regions_left_out={
            name: at for name, at in coverage.regions_left_out.items() if name in cluster.regions
        },
    )


def _onset(monitor: Monitor, coverage: Coverage, cluster: Cluster) -> int:
    """The likeliest first period of the cluster's rise or fall, which may lie before the window."""
    first, _, regions = PastCluster.of(cluster, monitor)
    if not cluster.relative_risk:
        return first
    before = slice(first - coverage.first)
    earlier = np.sum(
        [series.counts[:, before][..., regions].sum(axis=(0, 2)) for series in coverage.series], axis=0
    )
    usual, risk = cluster.expected / cluster.duration, cluster.relative_risk
    # Each earlier period's log likelihood ratio for having had the cluster's risk already, the latest first.
    evidence = earlier[::-1] * np.log(risk) - usual * (risk - 1)
    return first - int(np.concatenate([[0], evidence.cumsum()]).argmax())


def _recount(monitor: Monitor, counts: Counts, cluster: Cluster) -> int:
    """A cluster that is older than the counts at hand is taken to hold what it held."""
    first, last, regions = PastCluster.of(cluster, monitor)
    return counts.total(regions, first, last) if first >= counts.first else cluster.observed
