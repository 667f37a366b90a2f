"""The visits behind an alarm."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamscan.alarms.messages import Alarm
from streamscan.arrays import Ints
from streamscan.cases.case import Case
from streamscan.cases.ledger import Ledger
from streamscan.monitors.settings import MonitorSettings


class Line(NamedTuple):
    """One visit of a line list."""

    facility: str
    id: str
    time: str
    region: str
    streams: tuple[str, ...]
    count: int  # type: ignore[assignment]  # hides tuple.count


def line_list(ledger: Ledger, settings: MonitorSettings, alarm: Alarm, cases: Iterable[Case]) -> list[Line]:
    """Fold `cases` into an empty ledger and list the visits that the alarm counts, in order of time.

    The counts add up to the alarm's `observed` if the cases are those that its scan had. A monitor that scores
    streams apart counts a visit once in each, and so has a line for each.
    """
    calendar, reading = ledger.calendar, ledger.reading
    first, last = calendar.period_of(alarm.start), calendar.period_of(alarm.end)
    newest = _newest_messages(ledger, cases, calendar.start(first), calendar.start(last + 1))
    rows = _counted_in(ledger, np.array(list(newest), np.int64), alarm, first, last)

    lines = []
    for selection in settings.scored_as(alarm.streams):
        chosen = rows[reading.selected(rows, selection) & ~np.isin(rows, ledger.repeats(selection))]
        sets, which = reading.streams(chosen)
        regions, counts = reading.region(chosen), reading.count(chosen)
        for i, row in enumerate(chosen.tolist()):
            case, region = newest[row], ledger.regions.ids[regions[i]]
            left_out = (*alarm.left_out.get(case.facility, ()), *alarm.regions_left_out.get(region, ()))
            if calendar.label(calendar.period_at(case.time)) in left_out:
                continue
            local = calendar.local(case.time)
            time = (local if case.timed else local.date()).isoformat()
            streams = selection if settings.combine != "sum" and selection else sets[which[i]]
            lines.append(
                (
                    case.time,
                    Line(case.facility, case.id, time, region, tuple(sorted(streams)), int(counts[i])),
                )
            )
    return [line for _, line in sorted(lines)]


def _newest_messages(ledger: Ledger, cases: Iterable[Case], start: int, end: int) -> dict[int, Case]:
    """Fold the cases in. For each row, gives the newest message that put its visit between the two times."""
    newest: dict[int, Case] = {}
    stream = iter(cases)
    while batch := list(islice(stream, 10_000)):
        rows, _ = ledger.visits.upsert(batch)
        for row, case in zip(rows.tolist(), batch, strict=True):
            if start <= case.time < end:
                newest[row] = max(newest.get(row, case), case, key=lambda each: (each.updated, each.time))
    return newest


def _counted_in(ledger: Ledger, rows: Ints, alarm: Alarm, first: int, last: int) -> Ints:
    reading = ledger.reading
    period = reading.period(rows)
    in_zone = np.isin(reading.region(rows), ledger.regions.positions(alarm.regions))
    return rows[in_zone & (period >= first) & (period <= last) & (reading.count(rows) > 0)]
