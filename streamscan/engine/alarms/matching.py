"""Which clusters are one outbreak? It may take many circles to cover one, and several monitors may see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamscan.base.geography.neighbourhoods import surroundings
from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.engine.alarms.tracking import OpenCluster, RareCluster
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
        if not are_of_one_illness(new.last, known.last):
            return False
        if "facility" in (mine.place, theirs.place):
            return known.meets(mine) or self._share_patients(new.last, known.last)
        return known.meets(mine) and not self._dwarfs(theirs, mine) and not self._dwarfs(mine, theirs)

    def belongs(self, new: OpenCluster, outbreak: Sequence[OpenCluster]) -> bool:
        mine = new.last.cluster
        outbreak = [known for known in outbreak if are_of_one_illness(new.last, known.last)]
        if new.last.any_case:
            return any(self._has_paged_for(known, new) for known in outbreak)
        if any(self.is_same(new, known) for known in outbreak):
            return True
        if mine.place == "facility":
            return False
        at_facilities = [known.last.cluster for known in outbreak if known.last.cluster.place == "facility"]
        if self._is_most_of_the_map(mine) and any(_lifts(local, mine) for local in at_facilities):
            return True
        outbreak = [
            known for known in outbreak if known.last.cluster.place == "region" and not known.last.any_case
        ]
        waves = [known for known in outbreak if self._dwarfs(known.last.cluster, mine)]
        if any(self._is_part_of_wave(new, wave) for wave in waves):
            return True
        circles = [known for known in outbreak if known not in waves]
        if any(self._dwarfs(mine, known.last.cluster) for known in circles):
            return any(
                self._is_part_of_wave(known, new) or _lifts(known.last.cluster, mine) for known in circles
            )
        return self._extends(new, circles)

    def _has_paged_for(self, known: OpenCluster, episode: OpenCluster) -> bool:
        """A place's first case is news, even within a cluster that has been told of before."""
        is_of_its_scan, is_there = known.raised >= episode.opened, known.meets(episode.last.cluster)
        has_told = (is_there or is_of_its_scan) if known.last.any_case else (is_there and is_of_its_scan)
        are_two_facilities = not is_there and known.last.cluster.place == episode.last.cluster.place
        return has_told and not are_two_facilities and self.is_same(episode, known)

    def _dwarfs(self, wave: Cluster, local: Cluster) -> bool:
        """Whether one covers most of the map and the other does not, so that sharing regions does not make them one."""
        return self._is_most_of_the_map(wave) and len(wave.regions) >= _DWARFS * len(local.regions)

    def _is_most_of_the_map(self, cluster: Cluster) -> bool:
        return cluster.place == "region" and len(cluster.regions) > len(self.regions) * (1 - _WIDE)

    def _share_patients(self, one: RareCluster, other: RareCluster) -> bool:
        """Whether half of the smaller excess lives where the other's does. Everyone lives within a wave."""
        if self._is_most_of_the_map(one.cluster) or self._is_most_of_the_map(other.cluster):
            return False
        at_facility, other = (one, other) if one.cluster.place == "facility" else (other, one)
        theirs = dict.fromkeys(other.core, math.inf)
        if other.cluster.place == "facility":
            theirs = self._home_ground(other)
        shared = sum(min(excess, theirs.get(region, 0)) for region, excess in at_facility.ties.homes.items())
        return shared >= min(at_facility.cluster.excess, other.cluster.excess) / 2

    def _home_ground(self, at_facility: RareCluster) -> dict[str, float]:
        """Its excess where several of its patients live. Scattered patients tie no two hospitals together."""
        several = {region: excess for region, excess in at_facility.ties.homes.items() if excess > 1}
        return several if len(several) <= max(_WIDE * len(self.regions), 1) else {}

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


def are_of_one_illness(one: RareCluster, other: RareCluster) -> bool:
    """Plain monitors are compared only if their streams overlap. A family holds illnesses that have nothing in common.

    Two streams are one illness if they hold the same visits, and neither excess is lost in the other.
    """
    mine, theirs = one.cluster, other.cluster
    if mine.direction != theirs.direction:
        return False
    if not (one.any_case or other.any_case or "stream" in mine.member or "stream" in theirs.member):
        return True
    if not _streams(mine).isdisjoint(_streams(theirs)):
        return True
    shared = _streams(mine).intersection(other.ties.streams) | _streams(theirs).intersection(one.ties.streams)
    smaller, larger = sorted([mine.excess, theirs.excess])
    return bool(shared) and smaller >= larger / 4 and not (one.any_case or other.any_case)


def _streams(cluster: Cluster) -> set[str]:
    return {cluster.member["stream"]} if "stream" in cluster.member else set(cluster.carried_by or [""])


def _lifts(local: Cluster, wave: Cluster) -> bool:
    """Whether a local cluster holds half of a wave's excess, as one large outbreak lifts the whole map's total."""
    return local.excess * min(wave.duration / local.duration, 1) >= wave.excess / 2


def _risk(clusters: Sequence[Cluster]) -> float:
    return sum(each.observed for each in clusters) / max(sum(each.expected for each in clusters), 1e-9)
