"""A simulated health department: 30 notifiable diseases and 8 syndromes, with ages and hospitals."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

FIRST_DAY = date(2025, 1, 6)
SIDE, HOSPITALS = 8, 12
REGIONS = [f"R{at:02}" for at in range(SIDE**2)]
SYNDROMES = {
    "respiratory": 160.0,
    "gastrointestinal": 90.0,
    "fever": 70.0,
    "influenza-like": 50.0,
    "asthma": 30.0,
    "rash": 20.0,
    "overdose": 16.0,
    "neurological": 10.0,
}
DISEASES = {f"disease-{n + 1:02}": float(rate) for n, rate in enumerate(np.geomspace(6, 0.01, 30))}
"""Both are cases a day. The rarest disease has four a year."""

_WEEKDAYS = np.array([1.25, 1.05, 1.0, 0.95, 0.95, 0.85, 0.95])
_AGE_LIMITS, _AGE_SHARES = np.array([0, 5, 18, 45, 65, 95]), [0.17, 0.15, 0.32, 0.2, 0.16]
_CLUMPING = 1.2
"""The syndromes' variance over mean."""


class Visit(NamedTuple):
    """One row of the line list."""

    day: int
    region: str
    disease: str
    age: int
    hospital: str


class Department:
    """Most patients go to a hospital near their home, and one in five to any."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.points = np.array([divmod(at, SIDE) for at in range(len(REGIONS))])
        sizes = rng.lognormal(0, 0.7, len(REGIONS))
        self.shares = sizes / sizes.sum()
        sites = rng.choice(len(REGIONS), HOSPITALS, replace=False, p=self.shares)
        near = np.exp(-np.linalg.norm(self.points[:, None] - self.points[sites], axis=2))
        self._goes_to = (0.8 * near / near.sum(axis=1, keepdims=True) + 0.2 / HOSPITALS).cumsum(axis=1)

    def visits(self, days: Iterable[int], regions: Iterable[int], disease: str) -> list[Visit]:
        """One for each pair of a day and a region, at the usual ages and hospitals."""
        rng, homes = self._rng, np.fromiter(regions, np.int64)
        bands = rng.choice(len(_AGE_SHARES), len(homes), p=_AGE_SHARES)
        ages = rng.integers(_AGE_LIMITS[bands], _AGE_LIMITS[bands + 1]).tolist()
        hospitals = (self._goes_to[homes, :-1] < rng.random((len(homes), 1))).sum(axis=1).tolist()
        return [
            Visit(day, REGIONS[home], disease, age, f"H{hospital + 1:02}")
            for day, home, age, hospital in zip(days, homes.tolist(), ages, hospitals, strict=True)
        ]

    def quiet(self, days: int, streams: dict[str, float] | None = None) -> Iterator[Visit]:
        for name, rate in (streams or SYNDROMES | DISEASES).items():
            means = rate * np.outer(np.resize(_WEEKDAYS, days), self.shares)
            if name in SYNDROMES:
                means = self._rng.gamma(means / (_CLUMPING - 1), _CLUMPING - 1)
            cells = np.repeat(np.arange(means.size), self._rng.poisson(means).ravel())
            yield from self.visits((cells // len(REGIONS)).tolist(), cells % len(REGIONS), name)

    def outbreaks(self, first: int) -> dict[str, list[Visit]]:
        """Four kinds, each in a stream of its own and a region of middling size, a week apart."""
        middling = np.argsort(self.shares)[len(REGIONS) // 2 :][:3].tolist()
        scattered = self._rng.choice(len(REGIONS), 14, p=self.shares)
        growing = np.repeat(np.arange(5), [10, 20, 30, 40, 40])
        toddlers = self.visits([first + 7] * 6 + [first + 8] * 6, [middling[1]] * 12, "gastrointestinal")
        return {
            "six cases of a very rare disease": self.visits(
                range(first, first + 6), [middling[0]] * 6, "disease-30"
            ),
            "twelve toddlers": [visit._replace(age=visit.age % 5) for visit in toddlers],
            "fourteen at one hospital": [
                visit._replace(hospital="H06")
                for visit in self.visits([first + 14] * 14, scattered, "overdose")
            ],
            "an outbreak at all ages": self.visits(
                (first + 21 + growing).tolist(), [middling[2]] * len(growing), "respiratory"
            ),
        }

    def write(self, folder: Path, visits: Iterable[Visit]) -> None:
        """As cases.csv and map.csv."""
        with open(folder / "map.csv", "w", newline="") as file:
            rows = zip(REGIONS, *self.points.T, (self.shares * 3e6).round(), strict=True)
            csv.writer(file).writerows([("region", "x", "y", "population"), *rows])
        with open(folder / "cases.csv", "w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["id", "date", "region", "disease", "age", "hospital"])
            for number, (day, *rest) in enumerate(sorted(visits)):
                writer.writerow([f"v{number}", FIRST_DAY + timedelta(day), *rest])
