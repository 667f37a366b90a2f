"""Searches a study for its clusters, and gives each its p-value."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, tee

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.engine.clusters.cluster import Cells, Cluster
from streamscan.engine.clusters.describe import cells, describe
from streamscan.engine.clusters.effort import Bar, Effort
from streamscan.engine.clusters.replicates import needs_replicates, null_distribution, settled
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study.study import Study
from streamscan.scan import (
    NullDistribution,
    ZoneCluster,
    expected_counts,
    find_clusters,
    find_clusters_by_zone,
)
from streamscan.scan.baselines import predict
from streamscan.scan.significance import p_value_of

MOST_CLUSTERS = 500
_LOCAL_SHARE = 0.05
"""Of the regions. A rise that is confined to so few is a local outbreak."""


@dataclass(frozen=True)
class Found:
    """A cluster as the search gave it. Most are never listed, so it is described only when asked."""

    zone: ZoneCluster
    p_value: float | None
    monitor: Monitor
    study: Study

    @cached_property
    def cluster(self) -> Cluster:
        return describe(self.monitor, self.study, self.zone, self.p_value)

    @property
    def cells(self) -> Cells:
        return cells(self.monitor, self.study, self.zone)


@dataclass(frozen=True)
class Clusters:
    """The fourth stage's result."""

    top_score: float
    rises_enough: bool
    """False for a monitor of waves, if the map has not risen without the few regions that rose most."""
    null: NullDistribution | None
    strongest_first: Iterator[Found]
    """Each may cost a search when it is asked for, and may raise `ScanTimeout`."""


def search_clusters(
    monitor: Monitor, study: Study, effort: Effort, bar: Bar, in_full: Callable[[], Study]
) -> Clusters:
    """`in_full` gives the study with all that replicates need."""
    first, ahead, again, found = tee(islice(zone_clusters(monitor, study, effort), MOST_CLUSTERS), 4)
    top = next(first, None)
    top_score = top.score if top else 0.0
    durations = range(1, top.duration + 1) if top and monitor.settings.min_rise else ()
    rise = max((_broad_rise(study, duration) for duration in durations), default=0.0)
    rises_enough = rise >= bar.rise
    can_pass = rises_enough and bar.may_alarm(ahead)
    null = None
    if needs_replicates(monitor, effort, study.period, can_pass, bar.alpha):
        study = in_full()
        null = null_distribution(monitor, study, effort, top_score, can_pass, bar.alpha)
    if null and can_pass and bar.alpha:
        null = settled(monitor, study, effort, null, bar.alpha, (cluster.score for cluster in again))

    def with_p_value(cluster: ZoneCluster) -> Found:
        return Found(cluster, p_value_of(cluster, null, study.input) if null else None, monitor, study)

    return Clusters(top_score, rises_enough, null, map(with_p_value, found))


def _broad_rise(study: Study, duration: int) -> float:
    """One large outbreak lifts the whole map's total, and is no wave. Nor are a few stray cases beside it."""
    observed = study.input.observed[:, -duration:, : study.input.region_count].sum(axis=(0, 1))
    expected = expected_counts(study.input)[:, -duration:].sum(axis=(0, 1))
    left_out = min(math.ceil(_LOCAL_SHARE * len(observed)), len(observed) - 1)
    rest = np.argsort(expected - observed)[left_out:]
    cases = int(observed[rest].sum())
    beyond_chance = cases - math.sqrt(cases)
    return beyond_chance / max(float(expected[rest].sum()), 1e-9)


def zone_clusters(monitor: Monitor, study: Study, effort: Effort) -> Iterator[ZoneCluster]:
    """The clusters, strongest first, without p-values."""
    data, zones, settings = study.input, monitor.reported_zones, monitor.settings
    if settings.report_share:
        data = replace(data, max_share=min(settings.report_share, data.max_share or 1))
    if (past := study.past) is None:
        return find_clusters(data, zones, secondary=settings.secondary, deadline=effort.deadline)

    def zone_baseline(history: Floats, window: Floats) -> Floats:
        usual = predict(settings.baseline, replace(past, counts=history, window=window))
        return usual if study.map_factors is None else usual * study.map_factors[:, None]

    # A zone's sum needs every cell, so one that is left out gets its region's mean.
    usual = past.cases.sum(axis=0) / np.maximum(past.seen.sum(axis=0), 1)
    history = np.where(past.seen > 0, past.counts, usual)
    return find_clusters_by_zone(data, zones, history, zone_baseline, deadline=effort.deadline)
