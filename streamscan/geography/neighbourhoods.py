"""Each centre's nearest regions, in the order in which they enter its zones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscan.arrays import Bools, Floats, Ints
from streamscan.geography.distances import EARTH_RADIUS, Distances, Straight, points_in_space
from streamscan.geography.regions import Regions

_CELLS_AT_ONCE = 1 << 16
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
        for outlooks in self._batches(self.region_count):
            yield self._nearest(outlooks, self.max_regions or self.region_count)

    def zone(self, outlook: int, size: int) -> Ints:
        """The `size` nearest regions of one outlook."""
        return self._nearest(np.array([outlook]), size).regions[0, :size]

    def squared_radius(self, outlook: int, zone: Sequence[int]) -> float:
        return float(self.distances.squares(np.array([outlook]), np.array(zone)).max())

    def nearer_than(self, barred: Bools, among: Bools) -> Ints:
        """[outlooks]: how many of the regions `among` enter before the first of the `barred`."""
        order = self.distances.tie_order
        columns = order[(barred | among)[order]]
        places, barred_places = np.arange(len(columns)), np.flatnonzero(barred[columns])
        counts = []
        for outlooks in self._batches(len(columns)):
            squares = self._squares(outlooks, columns)
            first = barred_places[squares[:, barred_places].argmin(axis=1, keepdims=True)]
            limit = np.take_along_axis(squares, first, axis=1)
            counts.append(((squares < limit) | ((squares == limit) & (places < first))).sum(axis=1))
        return np.concatenate(counts)

    def _batches(self, columns: int) -> Iterator[Ints]:
        step, outlooks = max(_CELLS_AT_ONCE // columns, 1), self.distances.outlooks
        return (np.arange(first, min(first + step, outlooks)) for first in range(0, outlooks, step))

    def _squares(self, outlooks: Ints, regions: Ints) -> Floats:
        squares = self.distances.squares(outlooks, regions)
        squares[outlooks[:, None] % self.region_count == regions] = _CENTRE
        return squares

    def _nearest(self, outlooks: Ints, most: int) -> Nearest:
        squares = self._squares(outlooks, self.distances.tie_order)
        furthest = np.finfo(float).max if self.max_radius is None else (self.max_radius * (1 + 1e-12)) ** 2
        counts = np.minimum((squares <= furthest).sum(axis=1, keepdims=True), most)
        # One place more shows whether the last region within the limits shares its point with the next.
        regions = self.distances.tie_order[_smallest_first(squares, int(counts.max()) + 1)]
        sizes = np.broadcast_to(np.arange(1, regions.shape[1] + 1), regions.shape)
        if self.point_of_region is not None:
            is_last_of_point = np.diff(self.point_of_region[regions], axis=1, append=-1) != 0
            at_last = np.where(is_last_of_point, sizes, regions.shape[1])
            sizes = np.minimum.accumulate(at_last[:, ::-1], axis=1)[:, ::-1]
        return Nearest(regions, sizes <= counts, sizes)


def _smallest_first(values: Floats, count: int) -> Ints:
    """The columns of each row's `count` smallest values. Equal ones keep their order.

    A stable sort is several times as slow, so it is kept for the rows that have ties.
    """
    if count < values.shape[1] // 2:
        columns = np.argpartition(values, count, axis=1)[:, : count + 1]
        order = np.take_along_axis(columns, np.take_along_axis(values, columns, axis=1).argsort(axis=1), 1)
    else:
        order = values.argsort(axis=1)[:, : count + 1]
    ascending = np.take_along_axis(values, order, axis=1)
    for row in np.flatnonzero((ascending[:, 1:] == ascending[:, :-1]).any(axis=1)):
        near = np.flatnonzero(values[row] <= ascending[row, -1])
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
