"""The made-up outbreak. It has a map and an engine of its own, so that it touches no real count or threshold."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

import orjson

from streamscan.base.geography.regions import Regions
from streamscan.cases.case import Case
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.settings import MonitorSettings
from streamscan.engine.settings import EngineSettings
from streamscan.readers.messages.parser import Parser
from streamscan.readers.messages.settings import IntakeSettings

MONITOR = "drill"
_DAYS, _USUAL, _OUTBREAK = 8, 3, 40
_IDS = [f"drill-{number}" for number in range(9)]
_STRICKEN = _IDS[4]
_MAP = Regions.build(_IDS, [divmod(i, 3) for i in range(len(_IDS))], population=[1000] * len(_IDS))
_SETTINGS = EngineSettings(
    clock="manual",
    monitor=[
        MonitorSettings(
            name=MONITOR, history=_DAYS - 1, max_duration=1, replicates=99, recurrence=20, calibration="model"
        )
    ],
)


def message(drill_id: str, last_day: date) -> bytes:
    """What is sent to a feed. It is no event, so a reader that knows no drills refuses it and counts nothing."""
    events = [
        {
            "id": f"{back}/{region}",
            "date": last_day - timedelta(back),
            "region": region,
            "count": _OUTBREAK if (back, region) == (0, _STRICKEN) else _USUAL,
        }
        for back in range(_DAYS)
        for region in _IDS
    ]
    return orjson.dumps({"drill": drill_id, "events": events})


def cases_in(payload: bytes | None, now: float) -> list[Case]:
    """None at all, if it is not a drill's `message`."""
    try:
        events = orjson.dumps(orjson.loads(payload or b"")["events"])
    except (ValueError, LookupError, TypeError):
        return []
    parsed = Parser(IntakeSettings(), _MAP, _SETTINGS.calendar).parse(events, source=MONITOR, now=now)
    return [case for case in parsed if isinstance(case, Case)]


def find_outbreak(drill_id: str, cases: Sequence[Case]) -> Alarm | None:
    """Its alarm never pages by itself: whether a receiver is paged is asked of the drill."""
    engine = Engine(_SETTINGS, _MAP)
    engine.add(cases)
    period = engine.tallies.last_period
    record = None if period is None else engine.scan(MONITOR, period, now=0, threads=1)
    if record is None or not record.alarms:
        return None
    name = f"{MONITOR}-{drill_id}"
    summary = "This is a drill of streamscan, with made-up cases. There is no outbreak."
    marks = {"id": name, "cluster_id": name, "outbreak_id": name, "page": False, "summary": summary}
    return record.alarms[0].model_copy(update=marks)


def end_of(alarm: Alarm) -> Alarm:
    """For subscribers that keep a list of what is open."""
    ending = {"status": "ended", "reason": "withdrawn", "summary": "The drill of streamscan is over."}
    return alarm.model_copy(update=ending | {"id": f"{alarm.id}-end"})
