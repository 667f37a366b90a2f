"""Takahashi's benchmark on any map: cases scattered by population, with a raised risk in one area."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.cases.counts import Counts, Series
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.evaluation.accuracy import Overlap, PowerDistribution
from streamscan.evaluation.areas import Area
from streamscan.evaluation.injection import clusters
from streamscan.evaluation.past_cases import PastCases
from streamscan.evaluation.progress import Progress, Step, silent
from streamscan.scan import ZoneCluster

ALPHA = 0.05
DAYS = (1, 2, 3)
QUIET_PERIODS = 30
NULL_TRIALS = 4
"""Data sets without an outbreak for each one with: their top scores give the critical value."""


@dataclass(frozen=True)
class Power:
    """One monitor's accuracy in one area, on one day of the outbreak."""

    monitor: str
    area: Area
    day: int
    distribution: PowerDistribution
    by_regions: Overlap
    by_population: Overlap


def unsuited(settings: MonitorSettings) -> str | None:
    """Why a monitor cannot be tested on cases that are scattered by population alone."""
    if settings.baseline == "given":
        return "its expected counts are given for real dates"
    if settings.covariates or settings.combine != "sum":
        return "the simulated cases have no covariates or streams"
    return "it looks for low counts" if settings.direction == "low" else None


def evaluate_power(
    history: PastCases,
    monitors: Sequence[MonitorSettings],
    areas: Sequence[Area],
    *,
    trials: int,
    cases_per_period: float,
    seed: int = 0,
    progress: Progress = silent,
) -> list[Power]:
    """Each monitor's accuracy on each of the first days of an outbreak in each area, at a level of `ALPHA`."""
    results, weights = [], history.weights
    nulls = max(NULL_TRIALS * trials, 200) - 1
    for settings in monitors:
        step = progress(f"Power of {settings.name}", len(DAYS) * (nulls + len(areas) * trials))
        lab = _Trials(history.monitor(settings), cases_per_period, step)
        quiet = max(QUIET_PERIODS, settings.history + (settings.max_duration - 1) * settings.learned)
        for day in DAYS:
            even = np.tile(weights, (quiet + day, 1)).astype(np.float64)
            scores = sorted(top.score if top else 0.0 for top in lab.tops(even, nulls, (seed, day, 0)))
            critical = scores[-int(ALPHA * (nulls + 1))]
            for i, area in enumerate(areas, 1):
                risk = even.copy()
                risk[quiet:, list(area.regions)] *= area.relative_risk
                found = [
                    top for top in lab.tops(risk, trials, (seed, day, i)) if top and top.score > critical
                ]
                results.append(_summary(settings.name, area, day, found, trials, weights))
    return results


@dataclass(frozen=True)
class _Trials:
    """Draws data sets for one monitor, and scans each."""

    monitor: Monitor
    cases_per_period: float
    step: Step

    def tops(self, risk: Floats, trials: int, seed: tuple[int, ...]) -> Iterator[ZoneCluster | None]:
        """The top cluster of each data set, whose fixed total of cases falls in proportion to `risk` [T, R]."""
        rng, monitor = np.random.default_rng(seed), self.monitor
        table = monitor.denominators.population
        # The periods after the last census have its population, by which the cases are scattered.
        first = monitor.calendar.period_at(int(table.time.max()) if table else 0) + 1
        shares = risk.ravel() / risk.sum()
        for _ in range(trials):
            counts = rng.multinomial(round(self.cases_per_period * len(risk)), shares).reshape(1, *risk.shape)
            series = Series("", monitor.settings.selection, [()], counts)
            yield next(clusters(monitor, Counts(first, [series]), first + len(risk) - 1), None)
            self.step()


def _summary(
    monitor: str, area: Area, day: int, found: list[ZoneCluster], trials: int, weights: Floats
) -> Power:
    truth, zones = set(area.regions), [top.regions for top in found]
    counts = Counter((len(top.regions), len(truth.intersection(top.regions)), top.duration) for top in found)
    return Power(
        monitor,
        area,
        day,
        PowerDistribution(len(truth), trials, dict(sorted(counts.items()))),
        Overlap.of(area.regions, zones, trials, np.ones(len(weights))),
        Overlap.of(area.regions, zones, trials, weights),
    )
