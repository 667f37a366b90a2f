"""Centroids and adjacency from GeoJSON geometries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape


def outline(geometry: Mapping[str, Any]) -> Any:
    """A valid shape. Raises ValueError for a geometry that cannot be read."""
    try:
        found = shape(geometry)
        if not np.isfinite(shapely.get_coordinates(found)).all():
            raise ValueError("a coordinate is not a number")
        return found if found.is_valid else shapely.make_valid(found)
    except (ShapelyError, AttributeError, KeyError, IndexError, TypeError) as error:
        raise ValueError(str(error)) from None


def centroid(area: Any, *, geographic: bool) -> tuple[float, float]:
    """x and y, or longitude and latitude. An area on both sides of the 180th meridian is kept together."""
    west, _, east, _ = area.bounds
    if geographic and east - west > 180:
        centre = shapely.transform(area, lambda points: points + (points[:, :1] < 0) * [360, 0]).centroid
        return (centre.x + 180) % 360 - 180, centre.y
    return area.centroid.x, area.centroid.y


def borders(areas: Sequence[Any]) -> list[tuple[int, int]]:
    """Pairs of areas that share a stretch of border. A corner is not enough.

    Rounded coordinates leave slivers between neighbours, so borders that run side by side within a
    thousandth of a typical area's width count too.
    """
    shapes = np.array(areas, dtype=object)
    gap = float(np.sqrt(np.median(shapely.area(shapes)))) / 1000
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap)
    one, other = pairs[:, pairs[0] < pairs[1]]
    shared = shapely.length(shapely.intersection(shapes[one], shapes[other])) > 0
    near = shapely.intersection(shapes[one[~shared]], shapely.buffer(shapes[other[~shared]], gap))
    shared[~shared] = shapely.length(near) > 100 * gap
    return list(zip(one[shared].tolist(), other[shared].tolist(), strict=True))
