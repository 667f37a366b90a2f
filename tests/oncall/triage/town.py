"""A simulated town whose visits have ages, sexes, facilities and times of arrival. Its regions differ in their mix."""

from streamscan.cases.case import Case
from streamscan.readers.messages.traits import traits_of
from tests.simulated import CALENDAR, FIRST, IDS, engine_of, played

HISTORY = 21
EVERYWHERE, STRUCK = range(len(IDS)), [14, 15]
DESCRIBE_BY = ("age_group", "sex", "facility")
MONITOR = {"history": 14, "calibration": "model", "recurrence": 1000, "max_duration": 1, "streams": ["fever"]}
AGES = [2, 10, 30, 50, 80]
MIXES = [[0.3, 0.15, 0.35, 0.1, 0.1], [0.05, 0.15, 0.2, 0.25, 0.35]]
"""Of the even regions, and of the odd ones."""
_LABELS = {
    (stream, age, sex): {"streams": (stream,)} | traits_of({"age": age, "sex": sex}, ("age", "sex"))
    for stream in ("fever", "injury")
    for age in AGES
    for sex in "FM"
}


def visits(rng, day, region, count, stream="fever", age=None, facility=None, **fields):
    """Each is heard of when it happens."""
    ages = [age] * count if age else rng.choice(AGES, count, p=MIXES[region % 2]).tolist()
    times = (CALENDAR.start(FIRST + day) + rng.integers(86_400, size=count)).tolist()
    return [
        Case(
            facility or f"h{region // 6 + (luck > 0.7)}",
            f"{luck}",
            time,
            IDS[region],
            updated=time * 1000,
            labels=_LABELS[stream, years, "FM"[time % 2]],
        )._replace(**fields)
        for years, time, luck in zip(ages, times, rng.random(count).tolist(), strict=True)
    ]


def usual(rng, days=HISTORY + 1, regions=EVERYWHERE, streams=("fever", "injury")):
    return [
        case
        for day in range(days)
        for region in regions
        for stream in streams
        for case in visits(rng, day, region, rng.poisson(4), stream)
    ]


def new_engine(**settings):
    return engine_of(MONITOR, **{"describe_by": DESCRIBE_BY, "feed_health": False} | settings)


def alarmed(cases, **settings):
    """The engine, and the alarm of the last day."""
    engine, today = new_engine(**settings), CALENDAR.start(FIRST + HISTORY)
    engine.add([case for case in cases if case.time < today])
    (alarm,) = played(engine, [case for case in cases if case.time >= today])[1]
    return engine, alarm
