"""Searches a study for its clusters, and gives each its p-value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from streamscan.arrays import Floats
from streamscan.baselines import predict
from streamscan.clusters.cluster import Cells, Cluster
from streamscan.clusters.describe import cells, describe
from streamscan.clusters.effort import Effort
from streamscan.clusters.replicates import null_distribution
from streamscan.monitors.monitor import Monitor
from streamscan.scan import NullDistribution, ZoneCluster, find_clusters, find_clusters_by_zone
from streamscan.study.study import Study

_MOST_CLUSTERS = 100


@dataclass(frozen=True)
class Clusters:
    """The fourth stage's result."""

    top_score: float
    null: NullDistribution | None
    strongest_first: Iterator[tuple[Cluster, Cells]]
    """They share no region. Each costs a search when it is asked for, and may raise `ScanTimeout`."""


def search_clusters(monitor: Monitor, study: Study, effort: Effort, score_to_beat: float | None) -> Clusters:
    """No cluster passes without beating `score_to_beat`, so below it few replicates will do."""
    found = zone_clusters(monitor, study, effort)
    top = list(islice(found, 1))
    top_score = top[0].score if top else 0.0
    can_pass = score_to_beat is None or top_score > score_to_beat
    null = null_distribution(monitor, study, effort, top_score, can_pass)

    def described(cluster: ZoneCluster) -> tuple[Cluster, Cells]:
        p_value = null.p_value(cluster.score) if null else None
        return describe(monitor, study, cluster, p_value), cells(monitor, study, cluster)

    return Clusters(top_score, null, map(described, islice(chain(top, found), _MOST_CLUSTERS)))


def zone_clusters(monitor: Monitor, study: Study, effort: Effort) -> Iterator[ZoneCluster]:
    """The disjoint clusters, strongest first, without p-values."""
    if (past := study.past) is None:
        return find_clusters(study.input, monitor.zones, threads=effort.threads, deadline=effort.deadline)

    def zone_baseline(history: Floats, window: Floats) -> Floats:
        return predict(monitor.settings.baseline, replace(past, counts=history, window=window))

    # A zone's sum needs every cell, so one that is left out gets its region's mean.
    usual = past.cases.sum(axis=0) / np.maximum(past.seen.sum(axis=0), 1)
    history = np.where(past.seen > 0, past.counts, usual)
    return find_clusters_by_zone(study.input, monitor.zones, history, zone_baseline, deadline=effort.deadline)
