"""Plays cases through the engine in the order, and at the times, that the service would have had them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

from streamscan.base.periods import TICK, Calendar
from streamscan.cases.case import Case
from streamscan.engine.coverage.start import stray_dates
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord

RESCANS_PER_PERIOD = 48
"""A replay rescans at most this often, which is each half hour of a day."""


def arrival(case: Case) -> float:
    return max(case.updated / 1000, case.time) if case.is_dated else case.updated / 1000


def schedule(cases: Sequence[Case], calendar: Calendar, grace: float) -> list[tuple[int, list[int]]]:
    """Every period from the first case's to the last arrival's, with the cases that arrive before it closes.

    A stray date adds no periods. Its case is taken in with the nearest period that is scanned.
    """
    strays = stray_dates(cases, calendar)
    if not (dated := [i for i, case in enumerate(cases) if case.is_dated and i not in strays]):
        return []
    period_at = lru_cache(maxsize=None)(calendar.period_at)
    closing = [
        period_at(max(min(case.time, arrival(case)), arrival(case) - grace) // TICK * TICK) for case in cases
    ]
    first = calendar.period_at(min(cases[i].time for i in dated))
    last = max(closing[i] for i in dated)
    due: dict[int, list[int]] = {period: [] for period in range(first, last + 1)}
    for i in sorted(range(len(cases)), key=lambda i: arrival(cases[i])):
        due[min(max(closing[i], first), last)].append(i)
    return list(due.items())


def replay_period(
    engine: Engine, period: int, cases: Sequence[Case], threads: int | None = None
) -> Iterator[ScanRecord]:
    """Take in one entry of `schedule`, with rescans while cases with times of day arrive, and close the period."""
    calendar = engine.calendar
    start, end = calendar.start(period), calendar.start(period + 1)
    interval = max(engine.settings.rescan, (end - start) / RESCANS_PER_PERIOD)
    waiting: list[Case] = []
    for step, group in groupby(cases, lambda case: (arrival(case) - start) // interval):
        arrived, now = list(group), start + (step + 1) * interval
        waiting += arrived
        if now >= end or not any(case.timed for case in arrived):
            continue
        names = [name for name in engine.states() if engine.open_period(name, now) == period]
        if not names:
            continue
        is_news, waiting = engine.add(waiting).any(), []
        for name in names if is_news else ():
            if record := engine.scan(name, period, now, provisional=True, threads=threads):
                yield record
    engine.add(waiting)
    for name in engine.states():
        if record := engine.scan(name, period, engine.settings.due_at(period), threads=threads):
            yield record


def replay(engine: Engine, cases: Sequence[Case], threads: int | None = None) -> Iterator[ScanRecord]:
    for period, due in schedule(cases, engine.calendar, engine.settings.grace):
        yield from replay_period(engine, period, [cases[i] for i in due], threads)
