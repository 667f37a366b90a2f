"""The times in messages, as instants."""

from __future__ import annotations

from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Any

from streamscan.cases.periods import TICK, Calendar
from streamscan.errors import Refusal
from streamscan.feeds.dates import AmbiguousDate, from_epoch, parse_moment, span_in_days
from streamscan.feeds.values import scalar

EARLIEST_YEAR = 1900
_EARLIEST = datetime(EARLIEST_YEAR, 1, 2, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
_REMEMBERED = 100_000
_PAST_THE_HOUR = {f":{second // 60:02}:{second % 60:02}": second for second in range(3600)}


@lru_cache(maxsize=4096)
def _day_of(calendar: Calendar, tick: float) -> str:
    return calendar.local(tick * TICK).date().isoformat()


class TimeReader:
    """Reads times for one feed. A bare date is a day of `calendar`; a time with no offset is in `local`."""

    def __init__(self, calendar: Calendar, timezone: str | None = None, order: str | None = None) -> None:
        self.calendar = calendar
        self._local = (Calendar(timezone=timezone) if timezone else calendar).zone
        self._order = order
        self._hours: dict[str, float] = {}
        self._days: dict[str, tuple[float, bool]] = {}

    def read(self, value: Any, field: str) -> tuple[float, bool] | None:
        """Seconds since 1970 and whether a time of day was given, or None for a blank."""
        if type(value) is str:
            if len(value) < 16:
                if known := self._days.get(value):
                    return known
            elif (past := _PAST_THE_HOUR.get(value[13:19])) is not None:
                hour = self._hours.get(value[:13] + value[19:])
                if hour is not None:
                    return hour + past, True
                if (instant := self._read_iso(value)) is not None:
                    self._remember_hour(value, instant - past)
                    return instant, True
            elif value[13] == ":" and (instant := self._read_iso(value)) is not None:
                return instant, True
        return self._read_any_spelling(value, field)

    def day(self, instant: float) -> str:
        """The calendar's day, as an ISO date."""
        return _day_of(self.calendar, min(instant, _LATEST) // TICK)

    def _read_iso(self, text: str) -> float | None:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return None
        if moment.tzinfo is None:
            moment = datetime.combine(moment, moment.time(), self._local)
        return instant if (instant := moment.timestamp()) >= _EARLIEST and text[4] == "-" else None

    def _remember_hour(self, text: str, start: float) -> None:
        """Unless a fraction of a second makes the text unique, or the clocks change within that hour."""
        hour, rest = text[:13], text[19:]
        if rest.startswith((".", ",")) and not (rest.startswith(".00") and not rest[4:5].isdigit()):
            return
        if (
            self._read_iso(f"{hour}:00:00{rest}") == start
            and self._read_iso(f"{hour}:59:59{rest}") == start + 3599
        ):
            if len(self._hours) >= _REMEMBERED:
                self._hours.clear()
            self._hours[hour + rest] = start

    def _read_any_spelling(self, raw: Any, field: str) -> tuple[float, bool] | None:
        value = scalar(raw)
        if value is None:
            return None
        try:
            moment = _moment(value, self._order)
        except AmbiguousDate:
            raise Refusal(
                "malformed",
                f"{field} could be day first or month first: write it as 2026-03-01, or set the feed's "
                "date_order (--date-order for a file)",
            ) from None
        except ValueError:
            raise Refusal(
                "malformed", f"{field} is not a date or a time such as 2026-03-01T14:05:00-05:00"
            ) from None
        if moment.year < EARLIEST_YEAR:
            raise Refusal("ancient_time", f"{field} is before {EARLIEST_YEAR}")
        if type(value) is str and span_in_days(value) > self.calendar.days:
            raise Refusal("malformed", f"{field} is too rough to tell the {self.calendar.unit} that it is in")
        if isinstance(moment, datetime):
            return moment.replace(tzinfo=moment.tzinfo or self._local).timestamp(), True
        found = self.calendar.start_of_day(moment), False
        if type(raw) is str and len(self._days) < _REMEMBERED and len(raw) < 16:
            self._days[raw] = found
        return found


def _moment(value: Any, order: str | None) -> date | datetime:
    if type(value) is str:
        return parse_moment(value, order)
    if type(value) is int and len(str(value)) in (8, 12, 14):  # 20260301, 202603011405
        return parse_moment(str(value), order)
    if type(value) in (int, float):
        return from_epoch(value)
    raise ValueError("not a date")
