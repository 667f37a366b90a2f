"""Each centre's nearest regions, in the order in which they enter its zones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.geography.distances import EARTH_RADIUS, Distances, Straight, points_in_space
from streamscan.base.geography.regions import Regions

_CELLS_AT_ONCE = 1 << 16
_FEWEST_COLUMNS = 256
"""Along a network, a few distances cost as much as all."""
_CENTRE = -1.0
"""Stands for a centre's squared distance from itself, so that it comes before others at its point."""


class Nearest(NamedTuple):
    """The neighbourhoods of some outlooks. Each array is [outlooks, places], nearest first."""

    regions: Ints
    within_limits: Bools
    sizes: Ints
    """The regions that a zone has once the one at this place has entered."""


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Works out neighbourhoods when they are asked for. Both limits are inclusive."""

    distances: Distances
    max_regions: int | None = None
    max_radius: float | None = None
    point_of_region: Ints | None = None
    """If given, regions with the same number enter together or not at all."""

    @property
    def region_count(self) -> int:
        return len(self.distances.tie_order)

    def every(self) -> Iterator[Nearest]:
        for outlooks in _batches(np.arange(self.distances.outlooks), self.region_count):
            yield self._nearest(outlooks, self.max_regions or self.region_count)

    def zone(self, outlook: int, size: int) -> Ints:
        """The `size` nearest regions of one outlook."""
        return self._nearest(np.array([outlook]), size).regions[0, :size]

    def squared_radius(self, outlook: int, zone: Sequence[int]) -> float:
        return float(self.distances.squares(np.array([outlook]), np.array(zone)).max())

    def reach_any(self, outlooks: Ints, furthest: Ints, barred: Ints) -> Bools:
        """Whether one of the `barred` regions is no further from each outlook's centre than its region `furthest`."""
        reaches: list[Any] = [np.zeros(0, np.bool_)]
        for at in _batches(np.arange(len(outlooks)), len(barred)):
            radius = self.distances.squares(outlooks[at], furthest[at, None])
            reaches.append((self._squares(outlooks[at], barred) <= radius).any(axis=1))
        return np.concatenate(reaches)

    def nearer_than(self, outlooks: Ints, barred: Bools, among: Bools) -> Ints:
        """For each outlook, how many of the regions `among` enter before the first of the `barred`."""
        order = self.distances.tie_order
        columns = order[(barred | among)[order]]
        places, barred_places = np.arange(len(columns)), np.flatnonzero(barred[columns])
        counts = [np.zeros(0, np.int64)]
        for batch in _batches(outlooks, len(columns)):
            squares = self._squares(batch, columns)
            first = barred_places[squares[:, barred_places].argmin(axis=1, keepdims=True)]
            limit = np.take_along_axis(squares, first, axis=1)
            counts.append(((squares < limit) | ((squares == limit) & (places < first))).sum(axis=1))
        return np.concatenate(counts)

    def _squares(self, outlooks: Ints, regions: Ints) -> Floats:
        squares = self.distances.squares(outlooks, regions)
        place = np.full(self.region_count, -1)
        place[regions] = np.arange(len(regions))
        own = place[outlooks % self.region_count]
        squares[own >= 0, own[own >= 0]] = _CENTRE
        return squares

    def _nearest(self, outlooks: Ints, most: int) -> Nearest:
        squares = self._squares(outlooks, self.distances.tie_order)
        furthest = np.finfo(float).max if self.max_radius is None else (self.max_radius * (1 + 1e-12)) ** 2
        counts = np.minimum((squares <= furthest).sum(axis=1, keepdims=True), most)
        # One place more shows whether the last region within the limits shares its point with the next.
        regions = self.distances.tie_order.take(_smallest_first(squares, int(counts.max()) + 1))
        sizes = np.broadcast_to(np.arange(1, regions.shape[1] + 1), regions.shape)
        if self.point_of_region is not None:
            is_last_of_point = np.diff(self.point_of_region[regions], axis=1, append=-1) != 0
            at_last = np.where(is_last_of_point, sizes, regions.shape[1])
            sizes = np.minimum.accumulate(at_last[:, ::-1], axis=1)[:, ::-1]
        return Nearest(regions, sizes <= counts, sizes)


def _batches(outlooks: Ints, columns: int) -> Iterator[Ints]:
    step = max(_CELLS_AT_ONCE // max(columns, _FEWEST_COLUMNS), 1)
    return (outlooks[first : first + step] for first in range(0, len(outlooks), step))


def _smallest_first(values: Floats, count: int) -> Ints:
    """The columns of each row's `count` smallest values. Equal ones keep their order.

    Sorting is several times as quick as finding an order. So each value's last bits give way to its column, and a row
    is sorted again only if two of its values then look alike.
    """
    bits = values.shape[1].bit_length()
    keys = values.view(np.int64) >> bits << bits | np.arange(values.shape[1])
    if count < values.shape[1] // 2:
        keys = np.partition(keys, count, axis=1)[:, : count + 1]
    keys.sort(axis=1)
    order, rounded = keys & ((1 << bits) - 1), keys >> bits
    for row in np.flatnonzero((rounded[:, 1:] == rounded[:, :-1]).any(axis=1)):
        near = np.flatnonzero(values[row].view(np.int64) >> bits <= rounded[row, -1])
        order[row] = near[values[row, near].argsort(kind="stable")][: order.shape[1]]
    return order[:, :count]


def nearest_regions(
    regions: Regions,
    *,
    max_regions: int | None = None,
    max_radius: float | None = None,
    earth_radius: float = EARTH_RADIUS,
) -> list[NDArray[np.int64]]:
    """For each region: itself, then the others by their distance in a straight line."""
    neighbourhoods = Neighbourhoods(Straight(points_in_space(regions, earth_radius)), max_regions, max_radius)
    return [
        row[kept]
        for nearest in neighbourhoods.every()
        for row, kept in zip(nearest.regions, nearest.within_limits, strict=True)
    ]


def surroundings(regions: Regions, zone: Sequence[int], reach: int) -> set[int]:
    """The zone, the regions that border it, and the `reach` nearest of each of its own, up to a quarter of the map."""
    points, found = points_in_space(regions), set(zone)
    reach = min(reach, len(regions) // 4)
    for region in zone:
        distances = np.linalg.norm(points - points[region], axis=1)
        found.update(np.flatnonzero(distances <= np.partition(distances, reach)[reach]).tolist())
        found.update(regions.adjacency[region] if regions.adjacency else ())
    return found
