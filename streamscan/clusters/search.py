"""Searches a study for its clusters, and gives each its p-value."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from streamscan.arrays import Floats
from streamscan.baselines import predict
from streamscan.clusters.cluster import Cells, Cluster
from streamscan.clusters.describe import cells, describe
from streamscan.clusters.effort import Bar, Effort
from streamscan.clusters.replicates import null_distribution
from streamscan.monitors.monitor import Monitor
from streamscan.scan import (
    NullDistribution,
    ZoneCluster,
    expected_counts,
    find_clusters,
    find_clusters_by_zone,
)
from streamscan.scan.significance import p_value_of
from streamscan.study.study import Study

_MOST_CLUSTERS = 500
_LOCAL_SHARE = 0.05
"""Of the regions. A rise that is confined to so few is a local outbreak."""
_LEAST_SCALE = 2.0
"""What the scale is on a map with nothing else on it."""


class Found(NamedTuple):
    """A cluster, with what the search knew of it."""

    cluster: Cluster
    cells: Cells
    zone: ZoneCluster


@dataclass(frozen=True)
class Clusters:
    """The fourth stage's result."""

    top_score: float
    scale: float
    """What its scores are divided by before they are compared with those of other periods."""
    broad_rise: float
    """For a monitor of waves: observed over expected, without the few regions that rose most."""
    null: NullDistribution | None
    strongest_first: Iterator[Found]
    """Each may cost a search when it is asked for, and may raise `ScanTimeout`."""


def search_clusters(monitor: Monitor, study: Study, effort: Effort, bar: Bar, least_scale: float) -> Clusters:
    found = zone_clusters(monitor, study, effort)
    rank = _yardstick_rank(monitor) if monitor.settings.scaled else 1
    strongest = list(islice(found, rank))
    scores = [cluster.score for cluster in strongest] + [0.0] * (rank - len(strongest))
    scale = max(_LEAST_SCALE + scores[-1], least_scale) if monitor.settings.scaled else 1.0
    can_pass = bar.score is None or scores[0] > bar.score * scale
    null = null_distribution(monitor, study, effort, scores[0], can_pass, bar.alpha)

    def described(cluster: ZoneCluster) -> Found:
        p_value = p_value_of(cluster, null, study.input) if null else None
        return Found(describe(monitor, study, cluster, p_value), cells(monitor, study, cluster), cluster)

    durations = range(1, strongest[0].duration + 1) if strongest and monitor.settings.min_rise else ()
    rise = max((_broad_rise(study, duration) for duration in durations), default=0.0)
    return Clusters(
        scores[0], scale, rise, null, map(described, islice(chain(strongest, found), _MOST_CLUSTERS))
    )


def _broad_rise(study: Study, duration: int) -> float:
    """One large outbreak lifts the whole map's total, and is no wave. Nor are a few stray cases beside it."""
    observed = study.input.observed[:, -duration:, : study.input.region_count].sum(axis=(0, 1))
    expected = expected_counts(study.input)[:, -duration:].sum(axis=(0, 1))
    left_out = min(math.ceil(_LOCAL_SHARE * len(observed)), len(observed) - 1)
    rest = np.argsort(expected - observed)[left_out:]
    cases = int(observed[rest].sum())
    beyond_chance = cases - math.sqrt(cases)
    return beyond_chance / max(float(expected[rest].sum()), 1e-9)


def _yardstick_rank(monitor: Monitor) -> int:
    """The cluster whose score shows how unevenly the whole map runs in this period.

    Real regions differ by more than any model allows, and by more at the peak of a wave than in a trough. The
    tenth cluster measures that, and a few outbreaks do not reach it. A small map has fewer clusters.
    """
    return min(max(len(monitor.regions) // 14, 3), 10)


def zone_clusters(monitor: Monitor, study: Study, effort: Effort) -> Iterator[ZoneCluster]:
    """The clusters, strongest first, without p-values."""
    if (past := study.past) is None:
        return find_clusters(
            study.input, monitor.zones, secondary=monitor.settings.secondary, deadline=effort.deadline
        )

    def zone_baseline(history: Floats, window: Floats) -> Floats:
        return predict(monitor.settings.baseline, replace(past, counts=history, window=window))

    # A zone's sum needs every cell, so one that is left out gets its region's mean.
    usual = past.cases.sum(axis=0) / np.maximum(past.seen.sum(axis=0), 1)
    history = np.where(past.seen > 0, past.counts, usual)
    return find_clusters_by_zone(study.input, monitor.zones, history, zone_baseline, deadline=effort.deadline)
