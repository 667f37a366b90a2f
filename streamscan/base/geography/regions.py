"""The regions of a map."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamscan.base.arrays import Floats


class Link(NamedTuple):
    """A connection of a network, both ways, between two positions on the map."""

    one: int
    other: int
    length: float | None
    """None for the straight line."""


@dataclass(frozen=True, eq=False)
class Regions:
    """A map. Every array in the project that has a region axis is in the order of `ids`.

    `build` sorts by id, so that no result depends on the order of a file's rows.
    """

    ids: tuple[str, ...]
    names: tuple[str, ...]
    coordinates: Floats
    """[regions, 2]: latitude and longitude in degrees if `geographic`, else x and y."""
    geographic: bool
    population: Floats | None = None
    adjacency: tuple[tuple[int, ...], ...] | None = None
    """Each region's bordering regions, as ascending positions. Symmetric."""
    shapes: tuple[Mapping[str, Any] | None, ...] | None = None
    """GeoJSON geometries, where the map has them."""
    crs: str | None = None
    """The projection of the map's file, if it has one. The coordinates are in it unless `geographic`."""
    id_name: str = ""
    """What the map's file calls the ids."""
    network: tuple[Link, ...] | None = None
    facilities: Regions | None = None
    """Where the hospitals are, as a map of their own."""
    catch_all: str | None = None
    """The region of every visit, whatever its address, at a site that has no map."""

    @classmethod
    def whole_area(cls) -> Regions:
        return replace(cls.build(["all"], [(0, 0)], names=["the whole area"]), catch_all="all")

    @classmethod
    def build(
        cls,
        ids: Sequence[str],
        coordinates: ArrayLike,
        *,
        geographic: bool = False,
        names: Sequence[str] | None = None,
        population: ArrayLike | None = None,
        shapes: Sequence[Mapping[str, Any] | None] | None = None,
    ) -> Regions:
        order = sorted(range(len(ids)), key=ids.__getitem__)
        return cls(
            ids=tuple(ids[i] for i in order),
            names=tuple((names[i] if names else "") or ids[i] for i in order),
            coordinates=np.asarray(coordinates, dtype=np.float64).reshape(-1, 2)[order],
            geographic=geographic,
            population=None if population is None else np.asarray(population, dtype=np.float64)[order],
            shapes=None if shapes is None else tuple(shapes[i] for i in order),
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def position(self) -> dict[str, int]:
        return {region: i for i, region in enumerate(self.ids)}

    def with_borders(self, pairs: Iterable[tuple[str, str]]) -> Regions:
        """The same map with these pairs of region ids adjacent, in both directions."""
        neighbours: list[set[int]] = [set() for _ in self.ids]
        for one, other in pairs:
            i, j = self.position[one], self.position[other]
            if i != j:
                neighbours[i].add(j)
                neighbours[j].add(i)
        return replace(self, adjacency=tuple(tuple(sorted(found)) for found in neighbours))

    def positions(self, ids: Iterable[str]) -> list[int]:
        """Those of the ids that are on this map; a stored cluster may come from an earlier one."""
        return [self.position[region] for region in ids if region in self.position]
