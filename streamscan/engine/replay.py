"""Plays cases through the engine in the order, and at the times, that the service would have had them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from streamscan.base.periods import TICK, Calendar
from streamscan.cases.batch import distinct_labels
from streamscan.cases.case import Case, named_streams
from streamscan.engine.coverage.start import stray_dates
from streamscan.engine.engine import Engine
from streamscan.engine.records.record import ScanRecord
from streamscan.engine.settings import EngineSettings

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


class Moment(NamedTuple):
    """A time at which the service would scan."""

    now: float
    period: int
    provisional: bool
    cases: list[Case]
    """Those that have arrived since the moment before."""


def moments(
    cases: Sequence[Case], settings: EngineSettings, rescans: int = RESCANS_PER_PERIOD
) -> Iterator[Moment]:
    """The close of each period of the `schedule`, and before it rescans while cases with times of day arrive."""
    for period, due in schedule(cases, settings.calendar, settings.grace):
        yield from _moments_of(period, [cases[i] for i in due], settings, rescans)


def _moments_of(period: int, cases: list[Case], settings: EngineSettings, rescans: int) -> Iterator[Moment]:
    start, end = settings.calendar.start(period), settings.calendar.start(period + 1)
    interval = max(settings.rescan, (end - start) / rescans)
    waiting: list[Case] = []
    for step, group in groupby(cases, lambda case: (arrival(case) - start) // interval):
        arrived, now = list(group), start + (step + 1) * interval
        waiting += arrived
        if now < end and any(case.timed for case in arrived) and settings.rescans:
            yield Moment(now, period, provisional=True, cases=waiting)
            waiting = []
    yield Moment(settings.due_at(period), period, provisional=False, cases=waiting)


def reach(engine: Engine, moment: Moment) -> list[str]:
    """Takes in a moment's cases, and gives the monitors that scan then."""
    is_news = engine.ledger.add(moment.cases).any()
    if not moment.provisional:
        return list(engine.monitors)
    names = engine.monitors if is_news else ()
    return [
        name
        for name in names
        if engine.schedule.open_period(name, moment.now) == moment.period
        and not engine.detector.has_rescanned(engine.tallies_for(moment.period), name, moment.period)
    ]


def play(engine: Engine, moment: Moment, threads: int | None = None) -> Iterator[ScanRecord]:
    for name in reach(engine, moment):
        if record := engine.scan(name, moment.period, moment.now, moment.provisional, threads):
            yield record


def foresee(engine: Engine, cases: Sequence[Case]) -> None:
    """Tells the engine what only the whole file shows.

    A stream whose first case comes late is not unknown until then. And where `updated` is a bare date, a period's late
    reports are those of the next day, which the last period does not have.
    """
    if latest := max((case.updated // 1000 for case in cases), default=0):
        period = engine.calendar.period_at(latest)
        engine.detector.cut_short = period if latest == engine.calendar.start(period) else None
    labels = filter(None, distinct_labels([case.labels for case in cases])[0])
    engine.detector.streams = engine.detector.streams.union(*map(named_streams, labels))


def replay(engine: Engine, cases: Sequence[Case], threads: int | None = None) -> Iterator[ScanRecord]:
    foresee(engine, cases)
    for moment in moments(cases, engine.settings):
        yield from play(engine, moment, threads)
