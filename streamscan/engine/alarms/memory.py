"""What a monitor remembers of its earlier scans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.variation import Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.monitors.monitor import DRIFT_MEMORY, Monitor
from streamscan.engine.monitors.presets import Pace

_ENOUGH_SCANS = 30
"""A monitor that has made fewer looks for history to go through, which may have been loaded since."""


class PastCluster(NamedTuple):
    """The cells of a high cluster that passed, which stay out of baselines."""

    first: int
    last: int
    regions: tuple[str, ...]

    @classmethod
    def of(cls, cluster: Cluster, calendar: Calendar) -> PastCluster:
        return cls(calendar.period_of(cluster.start), calendar.period_of(cluster.end), cluster.regions)


def cells_of(cluster: Cluster, monitor: Monitor) -> tuple[int, int, list[int]]:
    """Its first and last period, and the positions of its regions."""
    first, last, regions = PastCluster.of(cluster, monitor.calendar)
    return first, last, monitor.regions.positions(regions)


def stays_out(cluster: Cluster, tier: Tier | None, calendar: Calendar, full_from: int | None) -> bool:
    """Whether it is kept out of baselines. A window that ends with `full_from` or later has a full history.

    Against a short history, an entry of the watch list may only show that the history was low by chance. To keep it
    out would keep the baseline low, until that pages.
    """
    if cluster.direction != "high" or tier is None:
        return False
    return tier == "alarm" or full_from is None or calendar.period_of(cluster.end) >= full_from


@dataclass(frozen=True)
class Memory:
    """All that a scan takes from the scans before it."""

    drifts: Mapping[int, Drift] = field(default_factory=dict)
    """By period."""
    past_clusters: Sequence[PastCluster] = ()
    open_clusters: Sequence[OpenCluster] = ()
    interruptions: int = 0
    """How often the monitor has resumed at another period than its next."""
    pace: Pace | None = None
    scanned_since: int | None = None
    """The first period of the data on which the monitor last scanned."""
    scanned_until: int | None = None
    backfill_resumes: int | None = None

    def to_backfill(self, oldest: int, period: int, stride: int) -> range:
        """The periods from `oldest` on that a scan of `period` should go through first."""
        if self.backfill_resumes is None and len(self.drifts) * stride >= _ENOUGH_SCANS:
            return range(0)
        first = max(self.backfill_resumes or oldest, oldest)
        return range(first + -first % stride, period, stride)

    def drifts_before(self, period: int, since: int) -> list[Drift]:
        """Scans from before `since` were of other data, such as a stream under its old rule."""
        first = max(since, period - DRIFT_MEMORY)
        return [drift for at, drift in sorted(self.drifts.items()) if first <= at < period]

    def outbreak_cells(self, first: int, periods: int, regions: Regions, before: int) -> Bools:
        """[periods from `first`, regions]: the cells of the clusters that were found before the period `before`."""
        cells = np.zeros((periods, len(regions)), np.bool_)
        for cluster in self.past_clusters:
            if first <= cluster.last < before:
                rows = slice(max(cluster.first - first, 0), cluster.last + 1 - first)
                cells[rows, regions.positions(cluster.regions)] = True
        return cells
