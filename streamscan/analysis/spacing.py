"""The period that the dates of a file show."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

from streamscan.base.periods import TICK, WEEKDAYS, Calendar, PeriodUnit, Weekday
from streamscan.cases.case import Case

_ENOUGH_DATES = 6
"""Fewer single cases may fall on one weekday by chance."""


def days_of(cases: Sequence[Case], calendar: Calendar) -> set[date]:
    ticks = {time // TICK for time in {case.time for case in cases if not case.deleted and case.is_dated}}
    return {calendar.local(tick * TICK).date() for tick in ticks}


def period_of(days: Collection[date]) -> PeriodUnit:
    """Counts by week, month or year show in the spacing of their dates. Hours are never assumed."""
    if len(days) < 3:
        return "day"
    gap = min((later - earlier).days for earlier, later in pairwise(sorted(set(days))))
    if len({(day.month, day.day) for day in days}) == 1:
        return "year"
    if gap >= 28 and any(len({(day + timedelta(shift)).day for day in days}) == 1 for shift in (0, 1)):
        return "month"
    return "week" if shared_weekday(days) else "day"


def shared_weekday(days: Collection[date]) -> Weekday | None:
    weekdays = {day.weekday() for day in days}
    return WEEKDAYS[weekdays.pop()] if len(weekdays) == 1 else None


def is_telling(cases: Sequence[Case], days: Collection[date]) -> bool:
    """Whether the spacing can be no chance."""
    return len(days) >= _ENOUGH_DATES or (len(days) > 1 and len(cases) >= 2 * len(days))
