"""Which clusters are one outbreak? It may take many circles to cover one, and several monitors may see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from streamscan.base.geography.neighbourhoods import surroundings
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.tracking import OpenCluster
from streamscan.engine.clusters.cluster import Cluster

_WIDE = 0.25
"""What covers more than this share of the map is no longer local. Its page sends nobody to any one place."""
_DWARFS = 3
"""A wave's cluster has at least this many times the regions of a local one."""
_LARGE = 8
"""Regions."""
_NEAREST, _FURTHEST = 8, 20
"""A cluster touches the nearest regions of each of its own: as many as it has, within these limits."""
_SAME_ONSET = 2
"""Periods."""
_SHARPER = 2
"""A cluster with this many times the relative risk of a wide outbreak is more than a part of it."""


@dataclass(frozen=True)
class OutbreakMatcher:
    """Decides, on one map and calendar, whether a cluster belongs to an outbreak that is known."""

    regions: Regions
    calendar: Calendar
    _around: dict[tuple[Sequence[str], int], set[str]] = field(default_factory=dict, init=False)

    def is_same(self, new: OpenCluster, known: OpenCluster) -> bool:
        """Whether two clusters show the same cases, as those of two monitors may."""
        mine, theirs = new.last.cluster, known.last.cluster
        return known.meets(mine) and not self._dwarfs(theirs, mine) and not self._dwarfs(mine, theirs)

    def belongs(self, new: OpenCluster, outbreak: Sequence[OpenCluster]) -> bool:
        mine = new.last.cluster
        outbreak = [known for known in outbreak if known.last.cluster.direction == mine.direction]
        if any(self.is_same(new, known) for known in outbreak):
            return True
        waves = [known for known in outbreak if self._dwarfs(known.last.cluster, mine)]
        if any(self._is_part_of_wave(new, wave) for wave in waves):
            return True
        circles = [known for known in outbreak if known not in waves]
        if any(self._dwarfs(mine, known.last.cluster) for known in circles):
            return any(
                self._is_part_of_wave(known, new) or _lifts(known.last.cluster, mine) for known in circles
            )
        return self._extends(new, circles)

    def _dwarfs(self, wave: Cluster, local: Cluster) -> bool:
        """Whether one covers most of the map and the other does not, so that sharing regions does not make them one."""
        size = len(wave.regions)
        return size > len(self.regions) * (1 - _WIDE) and size >= _DWARFS * len(local.regions)

    def _is_part_of_wave(self, local: OpenCluster, wave: OpenCluster) -> bool:
        """A large circle that began with a wave shows where the wave is highest."""
        size = len(local.last.cluster.regions)
        is_large = size >= _LARGE or size > _WIDE * len(self.regions)
        return is_large and abs(self._onset(local) - self._onset(wave)) <= _SAME_ONSET

    def _extends(self, new: OpenCluster, circles: Sequence[OpenCluster]) -> bool:
        """Whether it touches one of them, and began with them. A wide outbreak also takes in what is no sharper."""
        mine, theirs = new.last.cluster, [known.last.cluster for known in circles]
        if not any(self._touch(new.last.core, known.last.core) for known in circles):
            return False
        is_wide = len({region for cluster in theirs for region in cluster.regions}) > _WIDE * len(
            self.regions
        )
        if is_wide and _risk([mine]) < _SHARPER * _risk(theirs):
            return True
        return self._onset(new) <= min(map(self._onset, circles)) + _SAME_ONSET

    def _touch(self, one: Sequence[str], other: Sequence[str]) -> bool:
        reach = min(max(len(one), len(other), _NEAREST), _FURTHEST)
        return not (self._near(one, reach).isdisjoint(other) and self._near(other, reach).isdisjoint(one))

    def _near(self, zone: Sequence[str], reach: int) -> set[str]:
        if (zone, reach) not in self._around:
            found = surroundings(self.regions, self.regions.positions(zone), reach)
            self._around[zone, reach] = {self.regions.ids[region] for region in found}
        return self._around[zone, reach]

    def _onset(self, known: OpenCluster) -> int:
        return self.calendar.period_of(known.onset or known.opened)


def _lifts(local: Cluster, wave: Cluster) -> bool:
    """Whether a local cluster holds half of a wave's excess, as one large outbreak lifts the whole map's total."""
    return _excess(local) * min(wave.duration / local.duration, 1) >= _excess(wave) / 2


def _excess(cluster: Cluster) -> float:
    return abs(cluster.observed - cluster.expected)


def _risk(clusters: Sequence[Cluster]) -> float:
    return sum(each.observed for each in clusters) / max(sum(each.expected for each in clusters), 1e-9)
