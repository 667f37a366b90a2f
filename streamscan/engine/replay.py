"""Plays cases through the engine in the order, and at the times, that the service would have had them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

from streamscan.cases.case import Case
from streamscan.cases.periods import TICK, Calendar
from streamscan.engine.engine import Engine
from streamscan.engine.records import ScanRecord

RESCANS_PER_PERIOD = 48
"""A replay rescans at most this often, which is each half hour of a day."""


def arrival(case: Case) -> float:
    return max(case.updated / 1000, case.time)


def schedule(cases: Sequence[Case], calendar: Calendar, grace: float) -> list[tuple[int, list[int]]]:
    """Every period from the first case's to the last arrival's, with the cases that arrive before it closes."""
    period_at = lru_cache(maxsize=None)(calendar.period_at)
    due: dict[int, list[int]] = {}
    for i in sorted(range(len(cases)), key=lambda i: arrival(cases[i])):
        own, closing = (period_at(at // TICK * TICK) for at in (cases[i].time, arrival(cases[i]) - grace))
        due.setdefault(max(own, closing), []).append(i)
    if not due:
        return []
    first = calendar.period_at(min(case.time for case in cases))
    return [(period, due.get(period, [])) for period in range(first, max(due) + 1)]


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
        names = [name for name in engine.monitors if engine.open_period(name, now) == period]
        if names:
            news, waiting = engine.add(waiting).any(), []
            rescans = (engine.scan(name, period, now, True, threads) for name in names if news)
            yield from filter(None, rescans)
    engine.add(waiting)
    yield from filter(
        None,
        (engine.scan(name, period, end + engine.settings.grace, False, threads) for name in engine.monitors),
    )


def replay(engine: Engine, cases: Sequence[Case], threads: int | None = None) -> Iterator[ScanRecord]:
    for period, due in schedule(cases, engine.calendar, engine.settings.grace):
        yield from replay_period(engine, period, [cases[i] for i in due], threads)
