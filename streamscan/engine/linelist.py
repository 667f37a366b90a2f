"""The visits behind an alarm."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamscan.alarms.messages import Alarm
from streamscan.cases.case import Case
from streamscan.engine.engine import Engine
from streamscan.errors import InputError


class Line(NamedTuple):
    facility: str
    id: str
    time: str
    region: str
    streams: tuple[str, ...]
    count: int  # type: ignore[assignment]  # hides tuple.count


def line_list(engine: Engine, alarm: Alarm, cases: Iterable[Case]) -> list[Line]:
    """Fold `cases` into an empty engine and list the visits that the alarm counts, in order of time.

    The counts add up to the alarm's `observed` if the cases are those that its scan had. A monitor that scores
    streams apart counts a visit once in each, and so has a line for each.
    """
    if alarm.monitor not in engine.monitors:
        raise InputError(
            f"the alarm is from the monitor {alarm.monitor!r}, which the configuration does not have"
        )
    calendar, reading, settings = (
        engine.calendar,
        engine.ledger.reading,
        engine.monitors[alarm.monitor].settings,
    )
    first, last = calendar.period_of(alarm.start), calendar.period_of(alarm.end)
    start, end = calendar.start(first), calendar.start(last + 1)

    newest: dict[int, Case] = {}  # of the messages that put a visit in the alarm's periods
    stream = iter(cases)
    while batch := list(islice(stream, 10_000)):
        for row, case in zip(engine.visits.upsert(batch)[0].tolist(), batch, strict=True):
            if start <= case.time < end:
                newest[row] = max(newest.get(row, case), case, key=lambda each: (each.updated, each.time))

    rows = np.array(list(newest), np.int64)
    period = reading.period(rows)
    rows = rows[(period >= first) & (period <= last) & (reading.count(rows) > 0)]
    rows = rows[np.isin(reading.region(rows), engine.regions.positions(alarm.regions))]
    apart = settings.combine != "sum"
    lines = []
    for selection in settings.scored_as(alarm.streams):
        chosen = rows[reading.selected(rows, selection) & ~np.isin(rows, engine.ledger.repeats(selection))]
        sets, which = reading.streams(chosen)
        for row, region, count, among in zip(
            *(each.tolist() for each in (chosen, reading.region(chosen), reading.count(chosen), which)),
            strict=True,
        ):
            case = newest[row]
            if calendar.label(calendar.period_at(case.time)) in alarm.left_out.get(case.facility, ()):
                continue
            local = calendar.local(case.time)
            time = (local if case.timed else local.date()).isoformat()
            streams = tuple(sorted(selection if apart and selection else sets[among]))
            lines.append(
                (case.time, Line(case.facility, case.id, time, engine.regions.ids[region], streams, count))
            )
    return [line for _, line in sorted(lines)]
