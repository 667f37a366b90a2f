"""The demo's simulated emergency departments: real counties, invented visits."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.geography.regions import Regions
from streamscan.cases.case import STREAMS, Case, Labels, Mark
from streamscan.demo.people import ages_and_sexes
from streamscan.engine.settings import EngineSettings
from streamscan.readers.files import read_regions
from streamscan.readers.files.options import ReadOptions
from streamscan.readers.messages.traits import traits_of

MAP = Path(__file__).with_name("maps") / "ohio.geojson"

_FIRST_DAY = "2026-01-05"
HISTORY_DAYS, LIVE_DAYS = 63, 9
_OUTBREAK_REGIONS = ("39045", "39089", "39127")
_OUTBREAK_RISKS = (1.8, 2.6, 3.5, 4.5, 5.5)
"""The relative risk of respiratory visits in the last days."""

_DESCRIBE_BY = ("age_group", "sex", "facility")
_MONITORS = [
    {"name": "outbreaks", "each": ["stream", "age_group"], "preset": "local"},
    {"name": "hospitals", "each": ["stream"], "place": "facility"},
    {"name": "waves", "each": ["stream"], "preset": "wave"},
]
COMMON = {"respiratory": 4.0, "gastrointestinal": 2.0}
_UNCOMMON = {"overdose": 0.12, "measles": 0.0005}
"""Both are visits a day in a region."""
MEASLES_REGION, STRUCK_HOSPITAL = "39075", "ED 3"
_MEASLES_DAYS, _OVERDOSES = (-7, -6, -6, -4, -3), 16
"""Days are counted back from the end. The overdoses come on the third last."""
_WEEKDAYS = np.array([1.25, 1.05, 1.0, 0.95, 0.95, 0.85, 0.95])
_HOURS = 1.2 - np.cos((np.arange(24) - 4) * np.pi / 12)


@dataclass(frozen=True)
class DemoFeed:
    """A map, its monitors, and the simulated visits that are played to them."""

    settings: EngineSettings
    regions: Regions
    history: list[Case]
    """What a department would load before it starts the service."""
    live: list[Case]
    """The days after, in order of time. The outbreak is in the last of them."""
    outbreak: tuple[str, ...]
    outbreak_start: int


def demo_feed(seed: int = 0) -> DemoFeed:
    regions = read_regions(MAP, options=ReadOptions())
    shared = {"timezone": "America/New_York", "rescan": "2h", "describe_by": _DESCRIBE_BY, "false_pages": 12}
    settings = EngineSettings.model_validate(shared | {"monitor": _MONITORS})
    calendar = settings.calendar
    rng = np.random.default_rng(seed)
    days, first = HISTORY_DAYS + LIVE_DAYS, calendar.period_of(_FIRST_DAY)
    size = rng.lognormal(0, 0.5, len(regions))
    outbreak = regions.positions(_OUTBREAK_REGIONS)
    size[outbreak] = 1.2
    cases = []
    for stream, visits in (COMMON | _UNCOMMON).items():
        risks = np.ones((days, len(regions)))
        if stream == "respiratory":
            risks[-len(_OUTBREAK_RISKS) :, outbreak] = np.array(_OUTBREAK_RISKS)[:, None]
        means = visits * np.outer(np.resize(_WEEKDAYS, days), size) * risks
        cells = np.repeat(np.arange(means.size), rng.poisson(means).ravel())
        usual, cells = len(cells), np.append(cells, _added(stream, regions, days, rng))
        hours = rng.choice(24, len(cells), p=_HOURS / _HOURS.sum()) + rng.random(len(cells))
        starts = np.array([calendar.start(first + day) for day in range(days + 1)])
        day, region = np.divmod(cells, len(regions))
        times = (starts[day] + np.diff(starts)[day] * hours / 24).astype(np.int64)
        labels = _labels(stream, risks.ravel()[cells], seed)
        cases += [
            Case(
                STRUCK_HOSPITAL if stream == "overdose" and i >= usual else f"ED {1 + at % 8}",
                f"{stream}-{i}",
                time,
                regions.ids[at],
                labels=labels[i],
                timed=True,
                marks=Mark.AGE,
            )
            for i, (time, at) in enumerate(zip(times.tolist(), region.tolist(), strict=True))
        ]
    cases.sort(key=lambda case: case.time)
    split = sum(case.time < calendar.start(first + HISTORY_DAYS) for case in cases)
    onset = first + days - len(_OUTBREAK_RISKS)
    return DemoFeed(settings, regions, cases[:split], cases[split:], _OUTBREAK_REGIONS, onset)


def _added(stream: str, regions: Regions, days: int, rng: np.random.Generator) -> Ints:
    """The cells of the two smaller outbreaks: a few cases in one region, and a day's from all over the map."""
    if stream == "measles":
        return (days + np.array(_MEASLES_DAYS)) * len(regions) + regions.position[MEASLES_REGION]
    if stream == "overdose":
        return (days - 3) * len(regions) + rng.integers(len(regions), size=_OVERDOSES)
    return np.zeros(0, np.int64)


def _labels(stream: str, risks: Floats, seed: int) -> list[Labels]:
    """The visits that the outbreak adds are those of schoolchildren."""
    is_added = np.random.default_rng([seed, 2]).random(len(risks)) > 1 / risks
    ages, sexes = ages_and_sexes(is_added, seed)
    people = list(zip(ages.tolist(), sexes, strict=True))
    labels = {
        (age, sex): {STREAMS: (stream,)} | traits_of({"age": age, "sex": sex}, ("age", "sex"))
        for age, sex in set(people)
    }
    return [labels[person] for person in people]
