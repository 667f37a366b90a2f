"""The zones of a map, described and never listed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.base.geography.distances import (
    EARTH_RADIUS,
    AlongNetwork,
    Distances,
    Ellipse,
    Elliptic,
    Straight,
    ellipses,
    points_in_space,
)
from streamscan.base.geography.neighbourhoods import Neighbourhoods
from streamscan.base.geography.regions import Regions
from streamscan.scan.catalog import CENTRED, ELLIPSE_ANGLES, ELLIPSE_SHAPES, GROWING, SHAPES

_NEW_NEIGHBOURS = 3
"""Each further region multiplies a map's connected sets by about this."""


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


class Listing(NamedTuple):
    """The regions that a search visits, and their order."""

    regions: Ints
    """Their positions on the map. The lists number them as they stand here."""
    lists: RegionLists
    """Each outlook's neighbourhood, nearest first. On a grid, each occupied cell's regions. For `all`, the map."""
    sizes: NDArray[np.int32] = np.zeros(0, np.int32)
    """For each member, the regions of the zone that ends with it, or 0 if none does. Empty if a zone ends with
    every member, and holds just those up to it."""


class Listings:
    """Lists neighbourhoods when first needed. The last narrow listing is kept, as the next scan can mostly use it."""

    def __init__(self, neighbourhoods: Neighbourhoods | None, whole: Listing | None = None) -> None:
        self.neighbourhoods = neighbourhoods
        self._whole = whole
        self._narrow: Listing | None = None

    def whole(self) -> Listing:
        if self._whole is None:
            assert self.neighbourhoods is not None
            self._whole = _listing(self.neighbourhoods, np.ones(self.neighbourhoods.region_count, np.bool_))
        return self._whole

    def holding(self, needed: Bools) -> Listing:
        """One that has these regions, and may leave out the others."""
        if self.neighbourhoods is None or self.neighbourhoods.max_regions or not 0 < needed.mean() <= 0.5:
            return self.whole()
        narrow, count = self._narrow, int(needed.sum())
        if narrow is None or needed[narrow.regions].sum() < count:
            narrow = self._narrow = None  # frees its memory first
            narrow = self._narrow = _listing(self.neighbourhoods, needed)
        return narrow


def _listing(neighbourhoods: Neighbourhoods, among: Bools) -> Listing:
    has_sizes = not among.all() or neighbourhoods.point_of_region is not None
    numbers = (np.cumsum(among) - 1).astype(np.int32)
    lengths, members, sizes = [np.zeros(1, np.int64)], bytearray(), bytearray()  # which grow without a copy
    for nearest in neighbourhoods.every():
        kept = nearest.within_limits & among.take(nearest.regions)
        places = np.flatnonzero(kept)
        lengths.append(np.count_nonzero(kept, axis=1))
        members += numbers.take(nearest.regions.take(places)).tobytes()
        if has_sizes:
            rows, size = places // kept.shape[1], nearest.sizes.take(places)
            is_last_of_point = (np.diff(size, append=0) != 0) | (np.diff(rows, append=-1) != 0)
            sizes += np.where(is_last_of_point, size, 0).astype(np.int32).tobytes()
    lists = RegionLists(np.concatenate(lengths).cumsum(), np.frombuffer(members, np.int32))
    return Listing(np.flatnonzero(among), lists, np.frombuffer(sizes, np.int32))


@dataclass(frozen=True, eq=False)
class Zones:
    """The sets of regions that a search goes through."""

    shape: str
    region_count: int
    listings: Listings
    borders: RegionLists | None = None
    """For flexible zones: each region's adjacent regions."""
    cell_of_region: Ints | None = None
    """On a grid: row * grid_size + column."""
    grid_size: int = 0
    size_penalty: float = 0.0
    """For circles: the score of one with k regions is divided by 1 + size_penalty x ln(k)."""
    forms: Sequence[Ellipse] = (Ellipse(1.0, 0.0),)
    shape_penalty: float = 0.0
    narrowed: Listing | None = None

    @property
    def listing(self) -> Listing:
        return self.narrowed or self.listings.whole()

    @property
    def lists(self) -> RegionLists:
        return self.listing.lists

    def narrowed_to(self, needed: Bools) -> Zones:
        """The same zones, for data in which only these regions have or expect cases."""
        return replace(self, narrowed=self.listings.holding(needed)) if self.shape in GROWING else self

    def form_of(self, outlook: int) -> Ellipse:
        return self.forms[outlook // self.region_count]

    def weight_of(self, form: Ellipse) -> float:
        """What the score of such a zone is multiplied by, as in SaTScan."""
        return float((4 * form.shape / (form.shape + 1) ** 2) ** self.shape_penalty)

    def log_shapes(self, size: int) -> float:
        """The logarithm of about how many different zones of this size there are for each region."""
        if self.shape == "flexible":
            return (size - 1) * math.log(_NEW_NEIGHBOURS)
        return math.log(size if self.shape == "grid" else min(len(self.forms), size))

    def is_first_at_its_point(self, outlook: int) -> bool:
        """Regions that enter together are one centre, for which the first of them stands."""
        points = self.listings.neighbourhoods.point_of_region if self.listings.neighbourhoods else None
        centre = outlook % self.region_count
        return points is None or bool((points == points[centre]).argmax() == centre)

    def regions_of(self, outlook: int, size: int) -> Ints:
        """The zone of that size around an outlook's centre, nearest first."""
        if len(self.listing.regions) == self.region_count:
            return self.lists.members[self.lists.starts[outlook] :][:size].astype(np.int64)
        assert self.listings.neighbourhoods is not None
        return self.listings.neighbourhoods.zone(outlook, size)


def build_zones(
    regions: Regions,
    shape: str,
    *,
    max_regions: int | None = None,
    max_radius: float | None = None,
    grid_size: int = 16,
    earth_radius: float = EARTH_RADIUS,
    size_penalty: float = 0.0,
    same_point: bool = False,
    along_network: bool = False,
    ellipse_shapes: Sequence[float] = ELLIPSE_SHAPES,
    ellipse_angles: Sequence[int] = ELLIPSE_ANGLES,
    shape_penalty: float = 0.0,
) -> Zones:
    """The zones of one shape. `max_radius` is in km on a geographic map, else in the map's units."""
    count = len(regions)
    if lack := _lack(regions, shape, along_network):
        raise InputError(lack)
    if shape not in CENTRED and (max_regions is not None or max_radius is not None):
        raise InputError(
            f"max_regions and max_radius are measured from a centre, and zones = {shape} has none"
        )
    if (max_regions is not None and max_regions < 1) or (max_radius is not None and not max_radius >= 0):
        raise InputError("max_regions must be at least 1, and max_radius must not be negative")
    if size_penalty and shape != "circular":
        raise InputError(f"size_penalty is for circular zones, not for zones = {shape}")
    if shape == "all":
        return _whole_map(count)
    if shape == "grid":
        return _grid(regions, grid_size)

    points = points_in_space(regions, earth_radius)
    forms = ellipses(ellipse_shapes, ellipse_angles) if shape == "elliptic" else ellipses((), ())
    distances: Distances
    if along_network:
        distances = AlongNetwork(regions, points)
    else:
        distances = Elliptic(points, forms) if shape == "elliptic" else Straight(points)
    point_of_region = np.unique(points, axis=0, return_inverse=True)[1].ravel() if same_point else None
    if point_of_region is not None and point_of_region.max() == count - 1:
        point_of_region = None
    listings = Listings(Neighbourhoods(distances, max_regions, max_radius, point_of_region))
    borders = RegionLists.of(regions.adjacency) if shape == "flexible" and regions.adjacency else None
    return Zones(
        shape, count, listings, borders, size_penalty=size_penalty, forms=forms, shape_penalty=shape_penalty
    )


def _lack(regions: Regions, shape: str, along_network: bool) -> str | None:
    """Why a map can have no such zones."""
    if shape not in SHAPES:
        return f"zones must be one of {', '.join(SHAPES)}, not {shape!r}"
    if not len(regions):
        return "the map has no regions"
    if shape != "all" and not np.isfinite(regions.coordinates).all():
        return f"zones = {shape} needs coordinates for every region"
    if shape == "flexible" and regions.adjacency is None:
        return "flexible zones need to know which regions touch: give an adjacency file or polygons"
    if shape == "elliptic" and regions.geographic:
        return "elliptic zones need a map of x and y, not of latitudes and longitudes"
    if along_network and regions.network is None:
        return "distances along a network need a network file"
    return None


def _whole_map(count: int) -> Zones:
    sizes = np.zeros(count, np.int32)
    sizes[-1] = count
    return Zones(
        "all", count, Listings(None, Listing(np.arange(count), RegionLists.of([range(count)]), sizes))
    )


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
    listings = Listings(None, Listing(np.arange(len(regions)), lists))
    return Zones("grid", len(regions), listings, cell_of_region=cells, grid_size=size)
