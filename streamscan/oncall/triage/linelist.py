"""The visits behind an alarm."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamscan.base.errors import InputError
from streamscan.base.periods import TICK
from streamscan.cases.case import NOWHERE, TRAIT, Case
from streamscan.cases.ledger import Ledger
from streamscan.cases.table.visits import NO_VISIT
from streamscan.engine.alarms.messages import Alarm
from streamscan.engine.engine import Engine
from streamscan.engine.monitors.monitor import Monitor
from streamscan.oncall.triage.cluster_visits import are_within, count_of


class Line(NamedTuple):
    """One visit of a line list."""

    facility: str
    id: str
    time: str
    region: str
    streams: tuple[str, ...]
    count: int  # type: ignore[assignment]  # hides tuple.count
    traits: tuple[str, ...] = ()
    """For each of `trait_columns`. Empty where it is not known."""


def trait_columns(describe_by: Sequence[str]) -> list[str]:
    return [field for field in describe_by if field not in Line._fields]


def line_list(engine: Engine, alarm: Alarm, cases: Iterable[Case]) -> list[Line]:
    """Folds `cases` into an empty engine, and lists the visits that the alarm counts."""
    if alarm.monitor not in engine.monitors:
        raise InputError(
            f"the alarm is from the monitor {alarm.monitor!r}, which the configuration does not have"
        )
    messages = _fold_for(engine.ledger, alarm, cases)
    engine.tallies_for(engine.calendar.period_of(alarm.period))
    return _lines(
        engine.ledger,
        engine.monitors[alarm.monitor],
        alarm,
        messages,
        trait_columns(engine.settings.describe_by),
    )


def _fold_for(ledger: Ledger, alarm: Alarm, cases: Iterable[Case]) -> list[tuple[int, Case]]:
    """Fold `cases` into an empty ledger. Gives those that lie in the alarm's periods, each with its row."""
    calendar = ledger.calendar
    start, end = (
        calendar.start(calendar.period_of(alarm.start)),
        calendar.start(calendar.period_of(alarm.end) + 1),
    )
    messages, stream = [], iter(cases)
    while batch := list(islice(stream, 10_000)):
        rows, _ = ledger.fold(batch)
        pairs = zip(rows.tolist(), batch, strict=True)
        messages += [(row, case) for row, case in pairs if case.is_dated and start <= case.time < end]
    return messages


def _lines(
    ledger: Ledger, monitor: Monitor, alarm: Alarm, messages: list[tuple[int, Case]], fields: Sequence[str]
) -> list[Line]:
    """The visits that the alarm counts, in order of time, from what `_fold_for` gave.

    The counts add up to the alarm's `observed` if the cases are those that its scan had. A monitor that scores
    streams apart counts a visit once in each, and so has a line for each.
    """
    calendar, reading, settings = ledger.calendar, ledger.reading, monitor.settings
    first, last = calendar.period_of(alarm.start), calendar.period_of(alarm.end)
    newest = _naming_messages(ledger, messages)
    rows = np.array(list(newest), np.int64)
    is_in_window = (reading.period(rows) >= first) & (reading.period(rows) <= last)
    rows = rows[is_in_window & are_within(ledger, monitor, alarm, rows) & (count_of(ledger, alarm, rows) > 0)]

    lines = []
    for selection in monitor.scored_as(alarm):
        chosen = rows[ledger.are_cases(rows, selection)]
        sets, which = reading.streams(chosen)
        traits, of_traits = reading.values_of(chosen, [TRAIT + field for field in fields])
        regions, counts = reading.region(chosen), count_of(ledger, alarm, chosen)
        for i, row in enumerate(chosen.tolist()):
            case, region = newest[row], "" if regions[i] == NOWHERE else ledger.regions.ids[regions[i]]
            left_out = (*alarm.left_out.get(case.facility, ()), *alarm.regions_left_out.get(region, ()))
            if calendar.label(calendar.period_at(case.time)) in left_out:
                continue
            local = calendar.local(case.time)
            time = (local if case.timed else local.date()).isoformat()
            streams = selection if settings.combine != "sum" and selection else sets[which[i]]
            line = Line(
                case.facility,
                case.id,
                time,
                region,
                tuple(sorted(streams)),
                int(counts[i]),
                traits[of_traits[i]],
            )
            lines.append((case.time, line))
    return [line for _, line in sorted(lines)]


def _naming_messages(ledger: Ledger, messages: list[tuple[int, Case]]) -> dict[int, Case]:
    """For each visit's row, the newest message that gives its time, under the facility at which it counts."""
    visits = ledger.visits
    rows = visits.counting_rows(np.array([row for row, _ in messages], np.int64))
    best: dict[int, tuple[tuple[object, ...], Case]] = {}
    for row, (_, case), tick, facility in zip(
        rows.tolist(), messages, visits.tick.read(rows), visits.facility.read(rows), strict=True
    ):
        if row != NO_VISIT and tick and facility:
            rank = case.time // TICK == tick[1], case.updated, case.time, case.id
            if row not in best or rank > best[row][0]:
                best[row] = rank, case._replace(facility=facility[1])
    return {row: case for row, (_, case) in best.items()}
