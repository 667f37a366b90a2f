"""The zones of a map, described and never listed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamscan.arrays import Floats, Ints
from streamscan.errors import InputError
from streamscan.geography.neighbourhoods import EARTH_RADIUS, nearest_regions
from streamscan.geography.regions import Regions
from streamscan.scan.catalog import SHAPES


class RegionLists(NamedTuple):
    """Lists of regions laid end to end: list i is `members[starts[i]:starts[i + 1]]`."""

    starts: Ints
    members: NDArray[np.int32]

    @classmethod
    def of(cls, lists: Sequence[ArrayLike]) -> RegionLists:
        arrays = [np.asarray(regions, dtype=np.int32) for regions in lists]
        return cls(np.cumsum([0, *map(len, arrays)], dtype=np.int64), np.concatenate(arrays))

    @property
    def longest(self) -> int:
        return int(np.diff(self.starts).max())

    def sums(self, values: Floats) -> Floats:
        """Of the regions' values over each list, none of which may be empty."""
        return np.add.reduceat(values[self.members], self.starts[:-1])


@dataclass(frozen=True, eq=False)
class Zones:
    """The sets of regions that a search goes through."""

    shape: str
    region_count: int
    lists: RegionLists
    """Each centre's neighbourhood, nearest first. On a grid, each occupied cell's regions. For `all`, the map."""
    borders: RegionLists | None = None
    """For flexible zones: each region's adjacent regions."""
    cell_of_region: Ints | None = None
    """On a grid: row * grid_size + column."""
    grid_size: int = 0
    size_penalty: float = 0.0
    """For circles: the score of one with k regions is divided by 1 + size_penalty x ln(k)."""


def build_zones(
    regions: Regions,
    shape: str,
    *,
    max_regions: int | None = None,
    max_radius: float | None = None,
    grid_size: int = 16,
    earth_radius: float = EARTH_RADIUS,
    size_penalty: float = 0.0,
) -> Zones:
    """The zones of one shape. `max_radius` is in km on a geographic map, else in the map's units."""
    count = len(regions)
    if shape not in SHAPES:
        raise InputError(f"zones must be one of {', '.join(SHAPES)}, not {shape!r}")
    if count == 0:
        raise InputError("the map has no regions")
    if shape in ("grid", "all") and (max_regions is not None or max_radius is not None):
        raise InputError(
            f"max_regions and max_radius are measured from a centre, and zones = {shape} has none"
        )
    if size_penalty and shape != "circular":
        raise InputError(f"size_penalty is for circular zones, not for zones = {shape}")
    if shape == "all":
        return Zones(shape, count, RegionLists.of([np.arange(count)]))
    if not np.isfinite(regions.coordinates).all():
        raise InputError(f"zones = {shape} needs coordinates for every region")
    if shape == "grid":
        return _grid(regions, grid_size)
    if (max_regions is not None and max_regions < 1) or (max_radius is not None and not max_radius >= 0):
        raise InputError("max_regions must be at least 1, and max_radius must not be negative")
    borders = None
    if shape == "flexible":
        if regions.adjacency is None:
            raise InputError(
                "flexible zones need to know which regions touch: give an adjacency file or polygons"
            )
        borders = RegionLists.of(regions.adjacency)
    nearest = nearest_regions(
        regions, max_regions=max_regions, max_radius=max_radius, earth_radius=earth_radius
    )
    return Zones(shape, count, RegionLists.of(nearest), borders, size_penalty=size_penalty)


def _grid(regions: Regions, size: int) -> Zones:
    """Equal cells over the bounding box of the regions' coordinates."""
    if size < 1:
        raise InputError(f"grid_size must be at least 1, not {size}")
    offsets = regions.coordinates - regions.coordinates.min(axis=0)
    extent = offsets.max(axis=0)
    row, column = np.minimum(offsets * size / np.where(extent > 0, extent, 1), size - 1).astype(np.int64).T
    cells = row * size + column
    order = np.argsort(cells, kind="stable")
    lists = RegionLists(np.flatnonzero(np.diff(cells[order], prepend=-1, append=-1)), order.astype(np.int32))
    return Zones("grid", len(regions), lists, cell_of_region=cells, grid_size=size)
