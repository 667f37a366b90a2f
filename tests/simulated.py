"""Small simulated maps and feeds for tests of the engine."""

import numpy as np

from streamscan.base.geography.regions import Regions
from streamscan.base.periods import Calendar
from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.engine.replay import replay
from streamscan.engine.settings import EngineSettings

SIDE = 6
IDS = [f"r{i:02}" for i in range(SIDE**2)]
CALENDAR = Calendar()
FIRST = CALENDAR.period_of("2025-01-06")
WEEK = np.array([1.3, 1.1, 1.0, 1.0, 1.0, 0.8, 0.8])


def lattice():
    points = [divmod(i, SIDE) for i in range(len(IDS))]
    borders = [
        (IDS[i], IDS[j])
        for i, (x, y) in enumerate(points)
        for j, (u, v) in enumerate(points)
        if abs(x - u) + abs(y - v) == 1
    ]
    return Regions.build(IDS, points, population=[10_000] * len(IDS)).with_borders(borders)


def engine_of(*monitors, **shared):
    small = {"max_regions": 6, "replicates": 199, "recurrence": 1000}
    listed = [{"name": f"m{i}"} | small | monitor for i, monitor in enumerate(monitors or [{}])]
    return Engine(EngineSettings.model_validate({"monitor": listed} | shared), lattice())


def quiet(days, mean=6.0, seed=0):
    """Counts [days, regions] with a weekday rhythm."""
    return np.random.default_rng(seed).poisson(mean * np.resize(WEEK, days)[:, None], (days, len(IDS)))


def hospital(region):
    """Each serves one column of the lattice."""
    return f"h{region // SIDE}"


def cases_of(counts, facility=lambda region: "", stream=None):
    labels = {"streams": (stream,)} if stream else None
    return [
        Case(
            facility(r),
            f"{stream}/{t}/{r}",
            CALENDAR.start(FIRST + t),
            IDS[r],
            count=int(count),
            labels=labels,
        )
        for (t, r), count in np.ndenumerate(counts)
    ]


def visits_of(counts, seed=0):
    """One case for each visit, with a time of day."""
    rng = np.random.default_rng(seed)
    return [
        Case("", f"{t}/{r}/{i}", CALENDAR.start(FIRST + t) + int(rng.integers(86400)), IDS[r], timed=True)
        for (t, r), count in np.ndenumerate(counts)
        for i in range(count)
    ]


def day_of(message):
    return CALENDAR.period_of(message.period) - FIRST


def played(engine, cases):
    """The scan records and the alarms of a replay."""
    records = list(replay(engine, cases, threads=1))
    return records, [alarm for record in records for alarm in record.alarms]


def late_visits(counts, delay, facility=lambda region: "", seed=0):
    """One case for each visit, reported at noon `delay(rng, day, region)` days later, unless that is after the end."""
    rng = np.random.default_rng(seed)
    visits = [
        (t, r, i, t + int(delay(rng, t, r))) for (t, r), count in np.ndenumerate(counts) for i in range(count)
    ]
    return [
        Case(
            facility(r),
            f"{t}/{r}/{i}",
            CALENDAR.start(FIRST + t),
            IDS[r],
            (CALENDAR.start(FIRST + known) + 43200) * 1000,
        )
        for t, r, i, known in visits
        if known < len(counts)
    ]
