"""Which clusters are one outbreak? It may take many circles to cover one, and several monitors may see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from streamscan.alarms.tracking import OpenCluster
from streamscan.cases.periods import Calendar
from streamscan.clusters.cluster import Cluster
from streamscan.geography.neighbourhoods import surroundings
from streamscan.geography.regions import Regions

_WIDE = 0.25
"""What covers more than this share of the map is a wave. Its page sends nobody to any one place."""
_DWARFS = 3
_NEAREST, _FURTHEST = 8, 20
"""A cluster touches the nearest regions of each of its own: as many as it has, within these limits."""
_SAME_ONSET = 2
"""Periods."""
_SHARPER = 2
"""A cluster with this many times the relative risk of a wave is more than a part of it."""


@dataclass(frozen=True)
class Kinship:
    """Decides, on one map and calendar, whether a cluster belongs to an outbreak that is known."""

    regions: Regions
    calendar: Calendar

    def is_same(self, new: OpenCluster, known: OpenCluster) -> bool:
        """Whether two clusters show the same cases, as those of two monitors may."""
        mine, theirs = new.last.cluster, known.last.cluster
        return known.meets(mine) and not self._dwarfs([theirs], mine) and not self._dwarfs([mine], theirs)

    def belongs(self, new: OpenCluster, outbreak: Sequence[OpenCluster]) -> bool:
        mine = new.last.cluster
        outbreak = [known for known in outbreak if known.last.cluster.direction == mine.direction]
        if any(self.is_same(new, known) for known in outbreak):
            return True
        # The clusters of a wave's own monitor say nothing of where the outbreak is.
        parts = [known for known in outbreak if not self._dwarfs([known.last.cluster], mine)]
        theirs = [known.last.cluster for known in parts]
        if any(self._dwarfs([mine], cluster) for cluster in theirs):
            return self._is_wide(theirs) or self._explain(theirs, mine)
        touched = [known for known in parts if self._touch(mine, known.last.cluster)]
        if not touched:
            return False
        if self._is_wide(theirs) and _risk([mine]) < _SHARPER * _risk(theirs):
            return True
        return self._onset(new) <= min(map(self._onset, parts)) + _SAME_ONSET

    def is_wave(self, outbreak: Sequence[OpenCluster]) -> bool:
        return self._is_wide([known.last.cluster for known in outbreak])

    def _is_wide(self, clusters: Sequence[Cluster]) -> bool:
        covered = {region for cluster in clusters for region in cluster.regions}
        return len(covered) > _WIDE * len(self.regions)

    def _dwarfs(self, large: Sequence[Cluster], small: Cluster) -> bool:
        """Whether one is a wave and the other is local, so that sharing regions does not make them one."""
        size = sum(len(cluster.regions) for cluster in large)
        return size > len(self.regions) * (1 - _WIDE) and size >= _DWARFS * len(small.regions)

    def _explain(self, local: Sequence[Cluster], wave: Cluster) -> bool:
        """Whether a local cluster holds half of a wave's excess, as one large outbreak lifts the whole map's total."""
        in_its_window = [_excess(each) * min(wave.duration / each.duration, 1) for each in local]
        return max(in_its_window) >= _excess(wave) / 2

    def _touch(self, one: Cluster, other: Cluster) -> bool:
        reach = min(max(len(one.regions), len(other.regions), _NEAREST), _FURTHEST)
        mine, theirs = (self.regions.positions(cluster.regions) for cluster in (one, other))
        return not (
            surroundings(self.regions, mine, reach).isdisjoint(theirs)
            and surroundings(self.regions, theirs, reach).isdisjoint(mine)
        )

    def _onset(self, known: OpenCluster) -> int:
        return self.calendar.period_of(known.onset or known.opened)


def _excess(cluster: Cluster) -> float:
    return abs(cluster.observed - cluster.expected)


def _risk(clusters: Sequence[Cluster]) -> float:
    return sum(each.observed for each in clusters) / max(sum(each.expected for each in clusters), 1e-9)
