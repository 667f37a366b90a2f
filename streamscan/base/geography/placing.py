"""Finds the region in which a point lies."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.regions import Regions

DEGREES = "OGC:CRS84"
"""Longitude, then latitude."""


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def reprojected(points: Floats, source: str, target: str) -> Floats:
    """[points, 2], with east first. What cannot be transformed is infinite."""
    return np.column_stack(
        _transformer(source, target).transform(points[:, 0].tolist(), points[:, 1].tolist())
    )


def on_sphere(points: Floats) -> Floats:
    """Longitudes and latitudes, as vectors of length 1."""
    east, north = np.radians(points).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


class Placer:
    """By the map's polygons. A region that has none takes what is nearest to it, up to its neighbour's distance."""

    def __init__(self, regions: Regions) -> None:
        self._regions = regions

    def takes(self, *, degrees: bool) -> bool:
        """Whether it can place latitudes and longitudes, or else x and y."""
        return not degrees or self._regions.geographic or self._regions.crs is not None

    def place(self, points: Floats, *, degrees: bool) -> list[str | None]:
        """`points` [points, 2] have east first. On a border, the region with the first id wins."""
        regions = self._regions
        if regions.crs and degrees != regions.geographic:
            points = reprojected(points, *((DEGREES, regions.crs) if degrees else (regions.crs, DEGREES)))
        found = np.full(len(points), len(regions))
        usable = np.flatnonzero(np.isfinite(points).all(axis=1))
        if regions.shapes:
            import shapely

            inside, polygon = self._polygons.query(shapely.points(points[usable]), predicate="intersects")
            np.minimum.at(found, usable[inside], polygon)
        if not (regions.shapes and all(regions.shapes)):
            left = usable[found[usable] == len(regions)]
            found[left] = self._nearest(points[left])
        return [regions.ids[i] if i < len(regions) else None for i in found.tolist()]

    @cached_property
    def _polygons(self) -> Any:
        import shapely

        from streamscan.base.geography.polygons import outline

        return shapely.STRtree([outline(each) if each else None for each in self._regions.shapes or ()])

    def _in_space(self, points: Floats) -> Floats:
        return on_sphere(points) if self._regions.geographic else points

    @cached_property
    def _centres(self) -> tuple[Any, Floats]:
        """Their tree, and how far each reaches."""
        from scipy.spatial import KDTree

        regions = self._regions
        centres = self._in_space(regions.coordinates[:, ::-1] if regions.geographic else regions.coordinates)
        tree = KDTree(centres)
        reach = tree.query(centres, k=[2])[0][:, 0]
        has_polygon = [bool(each) for each in regions.shapes] if regions.shapes else False
        return tree, np.where(has_polygon, -1, np.maximum(reach, np.median(reach)))

    def _nearest(self, points: Floats) -> Ints:
        tree, reach = self._centres
        distance, nearest = tree.query(self._in_space(points))
        return np.where(distance <= reach[nearest], nearest, len(self._regions))
