"""What a monitor remembers of its earlier scans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools
from streamscan.engine.alarms.messages import Tier
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.variation import Drift
from streamscan.engine.clusters.cluster import Cluster
from streamscan.engine.monitors.monitor import DRIFT_MEMORY, Monitor


class PastCluster(NamedTuple):
    """The cells of a high cluster that passed, which stay out of baselines."""

    first: int
    last: int
    regions: list[int]

    @classmethod
    def of(cls, cluster: Cluster, monitor: Monitor) -> PastCluster:
        period_of = monitor.calendar.period_of
        return cls(
            period_of(cluster.start), period_of(cluster.end), monitor.regions.positions(cluster.regions)
        )


def stays_out(cluster: Cluster, tier: Tier | None, monitor: Monitor, since: int | None) -> bool:
    """Whether it is kept out of baselines. `since` is the first period of the data.

    Against a short history, an entry of the watch list may only show that the history was low by chance. To keep it
    out would keep the baseline low, until that pages.
    """
    if cluster.direction != "high" or tier is None:
        return False
    last = monitor.calendar.period_of(cluster.end)
    return tier == "alarm" or since is None or monitor.scanning(last) - since + 1 >= monitor.span


@dataclass(frozen=True)
class Memory:
    """All that a scan takes from the scans before it."""

    drifts: Mapping[int, Drift] = field(default_factory=dict)
    """By period."""
    past_clusters: Sequence[PastCluster] = ()
    open_clusters: Sequence[OpenCluster] = ()
    interruptions: int = 0
    """How often the monitor has resumed at another period than its next."""

    def drifts_before(self, period: int, since: int) -> list[Drift]:
        """Scans from before `since` were of other data, such as a stream under its old rule."""
        first = max(since, period - DRIFT_MEMORY)
        return [drift for at, drift in sorted(self.drifts.items()) if first <= at < period]

    def outbreak_cells(self, first: int, periods: int, regions: int, before: int) -> Bools:
        """[periods from `first`, regions]: the cells of the clusters that were found before the period `before`."""
        cells = np.zeros((periods, regions), np.bool_)
        for cluster in self.past_clusters:
            if first <= cluster.last < before:
                cells[max(cluster.first - first, 0) : cluster.last + 1 - first, cluster.regions] = True
        return cells
