"""Closing a day on the counties of the United States through the engine, with and without the null ahead."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, peak_memory, seconds
from benchmarks.scan_jobs import us_counties
from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.engine.settings import EngineSettings

DAYS = 75
JOBS = {
    "half the population, 7 periods": ({"statistic": "persistent", "max_share": 0.5, "max_duration": 7}, 5),
    "the defaults": ({}, None),
}


def loaded(monitor: dict[str, object], cases_a_day: int, replicates: int) -> tuple[Engine, int]:
    """An engine that has closed yesterday, and today, which ends with an outbreak."""
    regions = us_counties()
    settings = EngineSettings.model_validate(
        {"monitor": [{"name": "m", "replicates": replicates, **monitor}]}
    )
    engine, today = Engine(settings, regions), settings.calendar.period_of("2026-03-01")
    means = cases_a_day * regions.population / regions.population.sum()
    counts = np.random.default_rng(0).poisson(means, (DAYS, len(regions)))
    counts[0, 100] += 100
    for back, day in enumerate(counts):
        start = settings.calendar.start(today - back)
        engine.add(
            [Case("", f"{back}/{r}", start, regions.ids[r], count=int(day[r])) for r in np.flatnonzero(day)]
        )
    engine.scan("m", today - 1, 0)
    return engine, today


def share(name: str, engine: Engine, today: int, at_most: float | None) -> Figure:
    """The outbreak keeps the full scan from stopping early, and costs the close a second search."""
    records = []

    def close() -> None:
        records.append(engine.detector.conclude(engine.prepare("m", today).run(threads=1), 0))

    full = seconds(close)
    engine.prepare("m", today, provisional=True).run()
    ahead = seconds(close, repeats=3)
    assert records[0].alarms and records[0] == records[-1]
    return Figure(name, 100 * ahead / full, "%", f"{ahead:.3g} s against {full:.3g} s", at_most=at_most)


def run(quick: bool) -> Iterator[Figure]:
    replicates = 199 if quick else 999
    for name, (monitor, at_most) in JOBS.items():
        yield share(name, *loaded(monitor, 20_000, replicates), at_most)
    yield share("ten times the cases, the defaults", *loaded({}, 200_000, replicates), None)
    yield peak_memory("peak memory")
