"""Periods from hours to years in a time zone, numbered consecutively."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from streamscan.base.holidays import Holidays, is_holiday, is_holiday_or_after

PeriodUnit = Literal["hour", "day", "week", "month", "year"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

TICK = 900
"""Seconds. Today's UTC offsets are all multiples of a quarter of an hour, so no period splits a tick."""

_DAYS: dict[str, float] = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Calendar:
    """Maps instants (seconds since 1970 UTC) to period numbers and back.

    Hours are elapsed hours, so a day on which the clocks change has 23 or 25.
    """

    unit: PeriodUnit = "day"
    timezone: str = "UTC"
    week_start: Weekday = "monday"
    holidays: Holidays = ()

    @property
    def kind(self) -> str:
        """Equal for calendars that cut the days into the same periods."""
        return f"week from {self.week_start}" if self.unit == "week" and self._week_shift else self.unit

    @cached_property
    def _week_shift(self) -> int:
        return WEEKDAYS.index(self.week_start)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def days(self) -> float:
        """The mean length of a period."""
        return _DAYS[self.unit]

    @cached_property
    def _hour_shift(self) -> int:
        """How far the zone's full hours lie from UTC's, as in India."""
        return int(self.zone.utcoffset(datetime(2025, 7, 1)).total_seconds()) % 3600  # type: ignore[union-attr]

    def local(self, instant: float) -> datetime:
        return (_EPOCH + timedelta(seconds=instant)).astimezone(self.zone)

    def start_of_day(self, day: date) -> int:
        """The first tick of a local day."""
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        return -(-int(midnight.timestamp()) // TICK) * TICK

    def period_at(self, instant: float) -> int:
        if self.unit == "hour":
            return int((instant + self._hour_shift) // 3600)
        day = self.local(instant).date()
        if self.unit == "day":
            return day.toordinal()
        if self.unit == "week":
            return (day.toordinal() - 1 - self._week_shift) // 7
        return day.year * 12 + day.month - 1 if self.unit == "month" else day.year

    def start(self, period: int) -> int:
        """A period's first instant. It ends just before `start(period + 1)`."""
        if self.unit == "hour":
            return period * 3600 - self._hour_shift
        return self.start_of_day(self.first_day(period))

    def first_day(self, period: int) -> date:
        if self.unit == "hour":
            return self.local(self.start(period)).date()
        if self.unit == "day":
            return date.fromordinal(period)
        if self.unit == "week":
            return date.fromordinal(period * 7 + 1 + self._week_shift)
        return date(period // 12, period % 12 + 1, 1) if self.unit == "month" else date(period, 1, 1)

    @property
    def cycle(self) -> int:
        """The periods after which the rhythm of visits repeats: a day of hours, or a week of days."""
        return {"hour": 24, "day": 7}.get(self.unit, 1)

    def places_in_cycle(self, periods: Iterable[int]) -> list[int]:
        """Each one's local hour of day, or its weekday."""
        if self.unit == "hour":
            return [self.local(self.start(period)).hour for period in periods]
        return [(period - 1) % self.cycle for period in periods]

    def weekdays(self, periods: Iterable[int]) -> list[int]:
        """Of each one's first day, from 0 for Monday."""
        return [self.first_day(period).weekday() for period in periods]

    def are_irregular(self, periods: Iterable[int]) -> list[bool]:
        """Whether each is out of the rhythm, by a holiday or by the clocks going back.

        A week is if it has two holidays, or follows one that has.
        """
        if self.unit == "hour":
            return [
                self._is_holiday_or_after(at) or self.repeats(at) or self.repeats(at + 1) for at in periods
            ]
        if self.unit == "week" and self.holidays:
            return [max(self._holidays_in_week(at - 1), self._holidays_in_week(at)) >= 2 for at in periods]
        return [self.unit == "day" and self._is_holiday_or_after(at) for at in periods]

    def repeats(self, period: int) -> bool:
        """Whether the clocks have shown this hour, or a part of it, before."""
        return self.unit == "hour" and bool(self.local(self.start(period)).fold)

    def _is_holiday_or_after(self, period: int) -> bool:
        return bool(self.holidays) and is_holiday_or_after(self.holidays, self.first_day(period))

    def _holidays_in_week(self, week: int) -> int:
        return sum(is_holiday(self.holidays, self.first_day(week) + timedelta(days=day)) for day in range(7))

    def label(self, period: int) -> str:
        """A period's start as an ISO date, or as a date-time with its offset for hours."""
        if self.unit == "hour":
            return self.local(self.start(period)).isoformat()
        return self.first_day(period).isoformat()

    def end_label(self, period: int) -> str:
        """A period's last day, or the last second of an hour."""
        if self.unit == "hour":
            return self.local(self.start(period + 1) - 1).isoformat()
        return (self.first_day(period + 1) - timedelta(days=1)).isoformat()

    def period_of(self, label: str) -> int:
        """The period that holds an ISO date or date-time. One with no offset is local."""
        moment = datetime.fromisoformat(label)
        if moment.tzinfo is None and moment.time() == datetime.min.time():
            return self.period_at(self.start_of_day(moment.date()))
        return self.period_at(moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp())
