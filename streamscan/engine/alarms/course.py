"""Is it over? What the counts of an open cluster's own regions have done since a scan last found it."""

from __future__ import annotations

from dataclasses import dataclass

from streamscan.cases.counts import Counts
from streamscan.engine.alarms.memory import cells_of
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.alarms.yardstick import Yardstick
from streamscan.engine.clusters.cluster import Cluster

_STILL_UNUSUAL = 0.1
"""A chance. It takes far less to keep an alarm than to raise one, since there is only one place to look."""
_LUMP = 3
"""A lump has this many times the excess of any period near it."""


@dataclass(frozen=True)
class Course:
    """Answers the tracker's questions about the clusters that this scan has not found."""

    yardstick: Yardstick
    counts: Counts

    def recount(self, cluster: Cluster) -> int:
        """A cluster that is older than the counts at hand is taken to hold what it held."""
        first, last, regions = cells_of(cluster, self.yardstick.monitor)
        return self.counts.total(regions, first, last) if first >= self.counts.first else cluster.observed

    def goes_on(self, known: OpenCluster) -> bool:
        """Whether an alarm's counts have yet to come down. A wave has its own rule, in `min_rise`."""
        monitor, cluster = self.yardstick.monitor, known.last.cluster
        if known.tier != "alarm" or cluster.direction != "high" or monitor.settings.min_rise:
            return False
        if known.provisional:
            return self.recount(cluster) >= cluster.observed
        regions, last = monitor.regions.positions(cluster.regions), self.counts.last
        periods = self._look_back(cluster, regions)
        cases = self.counts.total(regions, last + 1 - periods, last)
        complete, window = self.yardstick.coverage.complete(regions), self.yardstick.study.window
        whole_periods = periods - (1 - complete[-periods:]).sum()
        if self.yardstick.is_raised(
            regions, cases, whole_periods / max(complete[-window:].sum(), 1e-9), _STILL_UNUSUAL
        ):
            return True
        # Others may have risen, and what is expected with them. In the end, though, a lasting level is the usual.
        is_recent = last - monitor.calendar.period_of(known.raised) < monitor.settings.history
        return (
            is_recent
            and cases * cluster.duration * cluster.complete > cluster.half_the_excess * whole_periods
        )

    def _look_back(self, cluster: Cluster, regions: list[int]) -> int:
        """The window. It says too little if it is expected to be empty, or may lie between two lumps."""
        monitor, last, window = self.yardstick.monitor, self.counts.last, self.yardstick.study.window
        usual = cluster.expected / cluster.duration / max(cluster.complete, 1e-3)
        if usual * window < 1:
            window *= 2
        at_hand = last + 1 - self.counts.first
        between = min(monitor.calendar.cycle, at_hand)
        # With one period more, or the last of an outbreak's periods would look like a lump.
        periods = range(max(last - between, self.counts.first), last + 1)
        excess = [self.counts.total(regions, at, at) - usual for at in periods]
        highest, second, *_ = sorted([*excess, 0], reverse=True)
        is_lump = highest > _LUMP * second
        return min(max(window, between if is_lump else 1), at_hand)
