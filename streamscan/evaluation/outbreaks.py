"""Simulated outbreaks to inject into a history of counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.neighbourhoods import EARTH_RADIUS
from streamscan.base.geography.regions import Regions


@dataclass(frozen=True, eq=False)
class SimulatedOutbreak:
    """The cases that one simulated outbreak adds."""

    start: int
    """The period of its day 1."""
    cases: Ints
    """[days, regions]"""
    centres: tuple[int | None, ...]
    """For each day, the region that a cluster must hold: the worst hit or, of several, the most central."""


@dataclass(frozen=True, eq=False)
class Terrain:
    """The map, as outbreaks spread over it."""

    points: Floats
    """[regions, 2] on a plane."""
    weights: Floats
    """[regions]: the share of the people, or of the usual cases, that each has."""

    @classmethod
    def of(cls, regions: Regions, weights: Floats) -> Terrain:
        points = regions.coordinates
        if regions.geographic:
            latitude, longitude = np.radians(points).T
            east = (longitude - longitude[0] + np.pi) % (2 * np.pi) - np.pi
            points = EARTH_RADIUS * np.column_stack([east * np.cos(latitude.mean()), latitude])
        return cls(points, weights / weights.sum())

    def distances(self, point: Floats) -> Floats:
        return np.linalg.norm(self.points - point, axis=1)

    def centre(self, cases: Ints) -> int | None:
        if not cases.any():
            return None
        distances = self.distances(cases @ self.points / cases.sum())
        return int(np.where(cases == cases.max(), distances, np.inf).argmin())


class Scenario(Protocol):
    """A kind of outbreak, from which single ones are drawn."""

    @property
    def name(self) -> str: ...

    @property
    def duration(self) -> int: ...

    def cases(self, terrain: Terrain, rng: np.random.Generator) -> Ints: ...


@dataclass(frozen=True)
class Floo:
    """Neill's fictional linear onset outbreak.

    Each region has t x `delta` cases on day t up to half the duration, then that many until the last day,
    which has none. Without `regions` it strikes one region, drawn by weight.
    """

    delta: int
    duration: int
    regions: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return f"FLOO ({self.delta}, {self.duration})"

    def cases(self, terrain: Terrain, rng: np.random.Generator) -> Ints:
        struck = self.regions or (rng.choice(len(terrain.weights), p=terrain.weights),)
        curve = np.minimum(np.arange(1, self.duration) * self.delta, self.duration * self.delta // 2)
        cases = np.zeros((self.duration, len(terrain.weights)), dtype=np.int64)
        cases[:-1, list(struck)] = curve[:, None]
        return cases


@dataclass(frozen=True)
class Plume:
    """A release at one region's centre, carried by a wind of random direction, that makes `size` people ill.

    The dose is a Gaussian plume: at distance x downwind its width is half the local spacing of the regions
    plus 0.15 x, and its peak falls with the square of that width. Onset is lognormal with a median of 4
    periods.
    """

    size: int
    duration: int = 14

    @property
    def name(self) -> str:
        return f"Plume ({self.size})"

    def dose(self, terrain: Terrain, source: int, wind: float) -> Floats:
        """[regions], 1 at the source. `wind` is the angle that it blows towards."""
        offsets = terrain.points - terrain.points[source]
        downwind, across = offsets @ [np.cos(wind), np.sin(wind)], offsets @ [-np.sin(wind), np.cos(wind)]
        distances = np.sort(terrain.distances(terrain.points[source]))
        nearest = distances[distances > 0][:4]
        initial = nearest.mean() / 2 if len(nearest) else 1.0
        width = initial + 0.15 * np.maximum(downwind, 0)
        return (initial / width) ** 2 * np.exp(-(across**2 + np.minimum(downwind, 0) ** 2) / (2 * width**2))

    def cases(self, terrain: Terrain, rng: np.random.Generator) -> Ints:
        source = int(rng.choice(len(terrain.weights), p=terrain.weights))
        exposed = terrain.weights * self.dose(terrain, source, rng.uniform(0, 2 * np.pi))
        homes = rng.choice(len(exposed), self.size, p=exposed / exposed.sum())
        onsets = np.minimum(rng.lognormal(np.log(4), 0.5, self.size).astype(np.int64), self.duration - 1)
        cases = np.zeros((self.duration, len(exposed)), dtype=np.int64)
        np.add.at(cases, (onsets, homes), 1)
        return cases


def draw_outbreaks(
    scenario: Scenario, terrain: Terrain, periods: range, count: int, seed: int
) -> list[SimulatedOutbreak]:
    """Outbreaks that lie within `periods`, their starts spread evenly. The seed fixes where they strike."""
    rng = np.random.default_rng(seed)
    starts = np.linspace(periods.start, periods.stop - scenario.duration, count).round().astype(int).tolist()
    drawn = [(start, scenario.cases(terrain, rng)) for start in starts]
    return [SimulatedOutbreak(start, cases, tuple(map(terrain.centre, cases))) for start, cases in drawn]
