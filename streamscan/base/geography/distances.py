"""How far regions are from a centre: in a straight line, within an ellipse, or along a network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.regions import Regions

EARTH_RADIUS = 6367.0
"""In km, as in SaTScan. FleXScan's default is 6370."""


def points_in_space(regions: Regions, earth_radius: float = EARTH_RADIUS) -> Floats:
    """Points between which distance is a straight line: [regions, 3] in km on a globe, else x and y."""
    if not regions.geographic:
        return regions.coordinates
    latitude, longitude = np.radians(regions.coordinates).T
    ring = earth_radius * np.cos(latitude)
    return np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), earth_radius * np.sin(latitude)]
    )


class Straight:
    """Distances as the crow flies.

    Every kind of distance has *outlooks*: a centre, and a way to measure from it. Outlook i is centred on region
    i % regions.
    """

    def __init__(self, points: Floats) -> None:
        self.axes = np.ascontiguousarray(points.T)
        self.outlooks = len(points)
        self.tie_order: Ints = np.lexsort(self.axes[::-1])
        """Of regions equally far, the one with the smaller coordinates comes first, and then the smaller id."""

    def squares(self, outlooks: Ints, regions: Ints) -> Floats:
        """[outlooks, regions]: the squared distances. `regions` may have a row for each outlook."""
        total, offsets = np.zeros((2, len(outlooks), regions.shape[-1]))
        for axis in self.axes:
            np.subtract(axis[regions], axis[outlooks, None], out=offsets)
            offsets *= offsets
            total += offsets
        return np.asarray(total)


class Ellipse(NamedTuple):
    """The form of a zone, whatever its centre and size."""

    shape: float
    """The long axis over the short one."""
    angle: float
    """Of the long axis, in radians anticlockwise from x."""


def ellipses(shapes: Sequence[float], angles: Sequence[int]) -> list[Ellipse]:
    """The circle, and each shape at its number of evenly spaced angles."""
    turned = (
        Ellipse(shape, np.pi * turn / count)
        for shape, count in zip(shapes, angles, strict=True)
        for turn in range(count)
    )
    return [Ellipse(1.0, 0.0), *turned]


class Elliptic(Straight):
    """The short semi-axis of the smallest ellipse that holds a region. Each centre has an outlook for each form."""

    def __init__(self, points: Floats, forms: Sequence[Ellipse]) -> None:
        super().__init__(points)
        self.outlooks = len(points) * len(forms)
        shapes, angles = np.array(forms).T[..., None]
        angles = angles.astype(np.float32).astype(np.float64)  # as in SaTScan, so that near ties fall alike
        x, y = self.axes
        self._along = (x * np.cos(angles) + y * np.sin(angles)) / shapes
        self._across = y * np.cos(angles) - x * np.sin(angles)

    def squares(self, outlooks: Ints, regions: Ints) -> Floats:
        forms, centres = np.divmod(outlooks[:, None], self.axes.shape[1])
        along, across = (axis[forms, regions] - axis[forms, centres] for axis in (self._along, self._across))
        return along * along + across * across


class AlongNetwork:
    """The length of the shortest path. A region that no path reaches is infinitely far."""

    def __init__(self, regions: Regions, points: Floats) -> None:
        from scipy.sparse import csr_array

        assert regions.network is not None
        lengths: dict[tuple[int, int], float] = {}
        for one, other, given in regions.network:
            length = float(np.linalg.norm(points[one] - points[other])) if given is None else given
            ends = min(one, other), max(one, other)
            lengths[ends] = min(length, lengths.get(ends, np.inf))
        rows, columns = np.array(list(lengths), np.int32).reshape(-1, 2).T
        self._graph = csr_array((list(lengths.values()), (rows, columns)), shape=(len(regions),) * 2)
        self.outlooks = len(regions)
        self.tie_order: Ints = np.arange(len(regions))

    def squares(self, outlooks: Ints, regions: Ints) -> Floats:
        from scipy.sparse.csgraph import dijkstra

        lengths = dijkstra(self._graph, directed=False, indices=outlooks)
        return np.asarray(lengths[np.arange(len(outlooks))[:, None], regions] ** 2)


Distances = Straight | AlongNetwork
