"""The period that the dates of a file show."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from datetime import date, timedelta
from itertools import pairwise
from operator import attrgetter
from statistics import median

from streamscan.base.periods import WEEKDAYS, PeriodUnit, Weekday

_STRAY_SHARE = 0.1
_ENOUGH_DATES = 6
"""Fewer single cases may fall on one weekday by chance."""


def usual_days(rows: Counter[date]) -> set[date]:
    """Without a few strays, where nearly all rows are on one day of the week or of the month."""
    for place_of in (date.weekday, attrgetter("day")):
        places = Counter(map(place_of, rows))
        usual = {day for day in rows if place_of(day) == places.most_common(1)[0][0]}
        strays = rows.total() - sum(rows[day] for day in usual)
        if len(usual) >= _ENOUGH_DATES and strays <= _STRAY_SHARE * len(usual) * median(
            map(rows.__getitem__, usual)
        ):
            return usual
    return set(rows)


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


def is_telling(rows: Counter[date]) -> bool:
    """Whether the spacing can be no chance."""
    return len(rows) >= _ENOUGH_DATES or (len(rows) > 1 and rows.total() >= 2 * len(rows))
