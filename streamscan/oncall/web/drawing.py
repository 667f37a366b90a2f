"""Lays a map out on a plane, as SVG paths and circles. Far-off groups of regions go into insets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.geometry import shape

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.placing import on_sphere
from streamscan.base.geography.regions import Regions

SIZE = 10_000
"""The longer side of the main map."""
_INSET = SIZE / 7
_MARGIN = SIZE / 50
_GAP = 0.2
"""An empty stretch of this share of the map's extent parts two groups of regions."""
_MOST_INSETS = 5
_BAND = 1.6
"""How far an outline keeps from a point, in radii of its circle."""


class Drawing:
    """One map, ready for the page to paint."""

    def __init__(self, regions: Regions) -> None:
        self._regions = regions
        self._points = (
            regions.coordinates[:, ::-1].copy() if regions.geographic else regions.coordinates.copy()
        )
        outlines = regions.shapes or [None] * len(regions)
        self._shapes = np.array(
            [
                shape(each) if each else shapely.Point(at)
                for each, at in zip(outlines, self._points, strict=True)
            ]
        )
        main, *insets = self._groups = _groups(
            on_sphere(self._points) if regions.geographic else self._points
        )
        width, height = self._place(main, SIZE, 0, 0)
        self._frames = []
        for number, group in enumerate(insets):
            left, top = number * (_INSET + 3 * _MARGIN), height + 2 * _MARGIN
            sides = self._place(group, _INSET, left, top)
            self._frames.append([left - _MARGIN, top - _MARGIN, *(side + 2 * _MARGIN for side in sides)])
        self._radii = _radii(self._points)
        right = max([width, *(x + w for x, _, w, _ in self._frames)])
        bottom = max([height, *(y + h for _, y, _, h in self._frames)])
        margin = _MARGIN + (0 if regions.shapes else _BAND * self._radii.max())
        self._box = [-margin, -margin, right + 2 * margin, bottom + 2 * margin]

    def _place(self, group: Ints, size: float, left: float, top: float) -> tuple[float, float]:
        """Project a group, fit it into a square, and return its width and height."""
        project = _equal_area(self._points[group]) if self._regions.geographic else np.asarray
        flat = shapely.transform(self._shapes[group], project)
        west, south, east, north = shapely.total_bounds(flat)
        extent = max(east - west, north - south)
        scale = size / extent if extent > 1e-12 else 0.0

        def fit(points: Floats) -> Floats:
            return (points - [west, north]) * [scale, -scale] + [left, top]

        self._shapes[group] = shapely.transform(flat, fit)
        self._points[group] = fit(project(self._points[group]))
        return (east - west) * scale, (north - south) * scale

    def to_dict(self) -> dict[str, Any]:
        drawn = []
        for i, figure in enumerate(self._shapes):
            x, y = self._points[i].round(1).tolist()
            form = {"path": _path(figure)} if figure.area else {"radius": round(float(self._radii[i]), 1)}
            drawn.append(
                {"region": self._regions.ids[i], "name": self._regions.names[i], "x": x, "y": y} | form
            )
        return {
            "box": np.round(self._box).tolist(),
            "insets": np.round(self._frames).tolist(),
            "regions": drawn,
        }

    def outline(self, zone: Sequence[int]) -> dict[str, Any]:
        """The border of a zone's polygons, or a band around its points, and the box that holds it."""
        parts = []
        for group in self._groups:
            members = np.intersect1d(group, zone)
            solid = shapely.area(self._shapes[members]) > 0
            # The buffer closes the slivers between polygons that were simplified one by one.
            parts += [shapely.make_valid(each).buffer(2, 1) for each in self._shapes[members[solid]]]
            dots = members[~solid]
            discs = shapely.buffer(shapely.points(self._points[dots]), self._radii[dots] * _BAND)
            parts.append(shapely.union_all(discs).convex_hull)
        whole = shapely.union_all(parts)
        left, top, right, bottom = whole.bounds
        return {"path": _path(whole), "box": np.round([left, top, right - left, bottom - top]).tolist()}


def _equal_area(around: Floats) -> Callable[[Floats], Floats]:
    """Lambert's azimuthal projection of longitudes and latitudes, centred on these. It has no seam at 180°."""
    x, y, z = on_sphere(around).mean(axis=0)
    middle = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    centre, east = on_sphere(np.array([middle, [middle[0] + 90, 0]]))
    axes = np.stack([east, np.cross(centre, east)], axis=1)

    def project(points: Floats) -> Floats:
        unit = on_sphere(points)
        return unit @ axes * np.sqrt(2 / np.maximum(1 + unit @ centre, 1e-6))[:, None]

    return project


def _groups(points: Floats) -> list[Ints]:
    """The main body of the map, then each far-off group, if those are few and hold few regions."""
    everything = [np.arange(len(points))]
    gap = _GAP * np.linalg.norm(np.subtract(*np.percentile(points, [95, 5], axis=0)))
    if gap == 0:
        return everything

    def linked(members: Ints, reach: float) -> list[Ints]:
        cells, cell_of = np.unique(np.round(points[members] / reach * 6), axis=0, return_inverse=True)
        tree = KDTree(cells)
        count, labels = connected_components(tree.sparse_distance_matrix(tree, 6), directed=False)
        return sorted((members[labels[cell_of.ravel()] == n] for n in range(count)), key=len, reverse=True)

    main, *rest = linked(everything[0], float(gap))
    if not rest or len(main) < max(0.9 * len(points), 20):
        return everything
    if np.ptp(points, axis=0).max() < 1.3 * np.ptp(points[main], axis=0).max():
        return everything  # They cost little room where they are.
    insets = linked(np.concatenate(rest), 2 * float(gap))
    return [main, *insets] if len(insets) <= _MOST_INSETS else everything


def _radii(points: Floats) -> Floats:
    """Circles as large as leaves their neighbours visible."""
    if len(points) < 2:
        return np.full(len(points), SIZE / 30)
    apart = KDTree(points).query(points, min(3, len(points)))[0][:, 1:].mean(axis=1)
    usual = np.median(apart[apart > 0]) if apart.any() else SIZE
    return np.minimum(0.42 * np.clip(apart, usual / 3, usual * 1.5), SIZE / 25)


def _path(figure: Any) -> str:
    tolerance = min(4.0, figure.area**0.5 / 60)
    digits = 0 if tolerance > 1 else 2
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(figure.simplify(tolerance))))
    return "".join(
        "M" + " ".join(f"{value:.{digits}f}" for value in shapely.get_coordinates(ring)[:-1].ravel()) + "Z"
        for ring in rings
    )
