"""The outbreak areas of a power study, and their relative risks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamscan.base.errors import InputError
from streamscan.base.geography.matching import RegionMatcher
from streamscan.base.geography.regions import Regions
from streamscan.evaluation.outbreaks import Terrain
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.files.tables.opening import read_sheet

_SIZE = 5
_DEVIATIONS = 5


@dataclass(frozen=True)
class Area:
    """The regions in which a power study raises the risk."""

    name: str
    regions: tuple[int, ...]
    relative_risk: float

    @property
    def label(self) -> str:
        return f"{self.name}, RR {self.relative_risk:g}"


def read_areas(path: Path, regions: Regions) -> dict[str, tuple[int, ...]]:
    """A table with the columns `area` and `region`."""
    sheet = read_sheet(path, (("area",), ("region",)), ReadOptions(), [])
    matcher, areas = RegionMatcher(regions), dict[str, set[int]]()
    for line, name, text in zip(
        sheet.lines, sheet.texts(sheet.need("area")), sheet.texts(sheet.need("region")), strict=True
    ):
        if (region := matcher.match(text)) is None:
            raise InputError(f"region {text[:40]!r} is not on the map", path, line)
        areas.setdefault(name, set()).add(regions.position[region])
    if not areas:
        raise InputError("there are no areas", path)
    return {name: tuple(sorted(members)) for name, members in areas.items()}


def default_areas(regions: Regions, terrain: Terrain) -> dict[str, tuple[int, ...]]:
    """The region of the median inhabitant, it and its nearest four, and a strip of five that leads away from it."""
    by_size = np.argsort(terrain.weights, kind="stable")
    origin = int(by_size[np.searchsorted(terrain.weights[by_size].cumsum(), 0.5)])
    distances = terrain.distances(terrain.points[origin])
    distances[origin] = -1
    strip = [origin]
    for _ in range(_SIZE - 1):
        nearest = np.argsort(terrain.distances(terrain.points[strip[-1]]), kind="stable")[:_SIZE].tolist()
        if onward := set(regions.adjacency[strip[-1]] if regions.adjacency else nearest) - set(strip):
            strip.append(max(sorted(onward), key=distances.__getitem__))
    compact = np.argsort(distances, kind="stable")[:_SIZE].tolist()
    return {"single": (origin,), "compact": tuple(sorted(compact)), "strip": tuple(sorted(strip))}


def with_risks(
    areas: Mapping[str, tuple[int, ...]],
    risks: Mapping[str, Sequence[float]],
    terrain: Terrain,
    cases_per_period: float,
) -> list[Area]:
    """Each area at its own risks, or else at those of the name "", or else five standard deviations high."""
    if unknown := set(risks) - {"", *areas}:
        raise InputError(f"--risk: there is no area {min(unknown)!r}; the areas are {', '.join(areas)}")
    found = []
    for name, members in areas.items():
        expected = cases_per_period * terrain.weights[list(members)].sum()
        if expected <= 0:
            raise InputError(f"the area {name!r} has no population, so no risk can raise its cases")
        usual = [round(1 + _DEVIATIONS / float(np.sqrt(expected)), 2)]
        found += [Area(name, members, risk) for risk in risks.get(name) or risks.get("") or usual]
    return found
