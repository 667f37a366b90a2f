"""Simulated visits on the lattice, with streams, ages and hospitals."""

import numpy as np

from streamscan.cases.case import AGE_TRAIT, STREAMS, Case
from streamscan.engine.engine import Engine
from streamscan.engine.replay import Moment, play
from streamscan.engine.settings import EngineSettings
from tests.simulated import CALENDAR, FIRST, IDS, lattice

HOMES = {"name": "homes", "each": ["stream"]}
AGES = {"name": "homes", "each": ["stream", "age_group"]}
HOSPITALS = {"name": "hospitals", "each": ["stream"], "place": "facility"}
WAVES = {"name": "waves", "each": ["stream"], "preset": "wave"}
BANDS = (0, 18, 65)
START = 70
"""The days before it are loaded as history."""


def engine_with(*monitors, regions=None, **shared):
    keys = {"monitor": list(monitors), "false_pages": 1} | shared
    return Engine(EngineSettings.model_validate(keys), regions or lattice())


def visit(streams, day, region, age=18, hospital="h0", count=1):
    streams = (streams,) if isinstance(streams, str) else streams
    labels = ({STREAMS: streams} if streams else {}) | ({} if age is None else {AGE_TRAIT: (str(age),)})
    home = "" if region is None else IDS[region]
    id = f"extra/{streams}/{day}/{region}/{age}"
    return Case(hospital, id, CALENDAR.start(FIRST + day), home, count=count, labels=labels)


def usual(streams, mean, days, seed=0):
    """`mean` visits a day in each region, of any age and at any of six hospitals."""
    days = days if isinstance(days, range) else range(days)
    counts = np.random.default_rng(seed).poisson(mean / 18, (len(days), len(IDS), len(BANDS), 6))
    return [
        visit(streams, days[t], r, BANDS[a], f"h{h}", int(counts[t, r, a, h]))._replace(
            id=f"{streams}/{days[t]}/{r}/{a}"
        )
        for t, r, a, h in np.argwhere(counts).tolist()
    ]


def scanned(engine, cases, days, start=START):
    """The records of each day from `start`, whose cases arrive day by day."""
    records, due = [], {}
    for case in cases:
        due.setdefault(max(CALENDAR.period_at(case.time) - FIRST, start), []).append(case)
    for day in range(start, days):
        moment = Moment(engine.settings.due_at(FIRST + day), FIRST + day, False, due.get(day, []))
        records += play(engine, moment, threads=1)
    assert {record.status for record in records} <= {"ok", "waiting"}
    return records


def alarms_in(records):
    return [alarm for record in records for alarm in record.alarms if alarm.tier == "alarm"]


def pages_in(records):
    return [alarm for alarm in alarms_in(records) if alarm.page]
