"""Each region's nearest regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamscan.arrays import Floats
from streamscan.geography.regions import Regions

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


def nearest_regions(
    regions: Regions,
    *,
    max_regions: int | None = None,
    max_radius: float | None = None,
    earth_radius: float = EARTH_RADIUS,
) -> list[NDArray[np.int32]]:
    """For each region: itself, then the others by distance, up to both limits inclusive.

    Of regions equally far, the one with the smaller coordinates comes first, as in SaTScan, and then the
    one with the smaller id. So the order of a file's rows does not matter.
    """
    points = points_in_space(regions, earth_radius)
    by_coordinates = np.lexsort(points.T[::-1]).astype(np.int32)
    axes = np.ascontiguousarray(points[by_coordinates].T)
    limit = np.inf if max_radius is None else max_radius * (1 + 1e-12)
    neighbourhoods = []
    for centre, point in enumerate(points):
        squares = sum((axis - at) ** 2 for axis, at in zip(axes, point, strict=True))
        furthest = limit**2
        if max_regions is not None and max_regions < len(points):
            furthest = min(furthest, np.partition(squares, max_regions - 1)[max_regions - 1])
        near = np.flatnonzero(squares <= furthest)
        found = by_coordinates[near[np.argsort(np.asarray(squares)[near], kind="stable")]]
        neighbourhoods.append(np.append(np.int32(centre), found[found != centre])[:max_regions])
    return neighbourhoods


def surroundings(regions: Regions, zone: Sequence[int], reach: int) -> set[int]:
    """The zone, the regions that border it, and the `reach` nearest of each of its own, up to a quarter of the map."""
    points, found = points_in_space(regions), set(zone)
    reach = min(reach, len(regions) // 4)
    for region in zone:
        distances = np.linalg.norm(points - points[region], axis=1)
        found.update(np.flatnonzero(distances <= np.partition(distances, reach)[reach]).tolist())
        found.update(regions.adjacency[region] if regions.adjacency else ())
    return found
