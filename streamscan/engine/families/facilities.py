"""The hospitals as a map, which follows from the cases."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.geography.distances import EARTH_RADIUS
from streamscan.base.geography.regions import Regions


@lru_cache(maxsize=8)
def facility_map(names: tuple[str, ...], positions: Regions | None) -> tuple[Regions, float | None]:
    """The map, and a radius within which all lie that have a position. None if no two have one.

    Each of the others is put further off than that, and so is scanned alone.
    """
    placed = (
        {}
        if positions is None
        else {name: positions.position[name] for name in names if name in positions.position}
    )
    points = np.zeros((len(names), 2))
    is_placed = np.array([name in placed for name in names], np.bool_)
    if positions is not None and placed:
        points[is_placed] = _flat(positions)[list(placed.values())]
        points[is_placed] -= points[is_placed].min(axis=0)
    radius = float(np.linalg.norm(points.max(axis=0, initial=0))) + 1
    points[~is_placed, 0] = 3 * radius * np.arange(1, len(names) - len(placed) + 1)
    known = {name: positions.names[at] for name, at in placed.items()} if positions else {}
    titles = [known.get(name, name) or "an unnamed facility" for name in names]
    return Regions.build(names, points, names=titles), radius if len(placed) > 1 else None


def _flat(positions: Regions) -> Floats:
    """Degrees become km, closely enough to tell neighbours."""
    if not positions.geographic:
        return positions.coordinates
    latitudes, longitudes = np.radians(positions.coordinates.T)
    east = (longitudes - longitudes[0] + math.pi) % (2 * math.pi) * np.cos(latitudes.mean())
    return EARTH_RADIUS * np.column_stack([east, latitudes])
