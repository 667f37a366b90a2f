"""The times in messages, as instants."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats, Ints
from streamscan.base.errors import Refusal
from streamscan.base.periods import TICK, Calendar
from streamscan.readers.messages.dates import AmbiguousDate, from_epoch, parse_moment, span_in_days
from streamscan.readers.messages.values import scalar

EARLIEST_YEAR = 1900
_EARLIEST = datetime(EARLIEST_YEAR, 1, 2, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO_LOWEST = np.frombuffer(b"0000-00-00 00:00:00", np.uint8)
_ISO_HIGHEST = np.frombuffer(b"9999-19-39T29:59:59", np.uint8)
_ISO_LENGTH = len(_ISO_LOWEST)
_REMEMBERED = 100_000
_PAST_THE_HOUR = {f":{second // 60:02}:{second % 60:02}": second for second in range(3600)}


@lru_cache(maxsize=4096)
def _day_of(calendar: Calendar, tick: float) -> str:
    return calendar.local(tick * TICK).date().isoformat()


@lru_cache(maxsize=4096)
def _microseconds_of(ending: str) -> int:
    """What a fraction of a second and an offset add to a time. Without an offset it raises TypeError."""
    return (datetime.fromisoformat(f"1970-01-01T00:00:00{ending}") - _EPOCH) // timedelta(microseconds=1)


def _iso_instants(values: Sequence[Any]) -> Floats:
    """Raises unless all are like 2026-03-01T14:05:09Z, with any fraction and offset."""
    if len(set(map(len, values))) == 1:
        texts = np.frombuffer("".join(values).encode("ascii"), np.uint8).reshape(len(values), -1)
        if (texts[:, _ISO_LENGTH:] == texts[0, _ISO_LENGTH:]).all():
            return _instants(texts[:, :_ISO_LENGTH].copy(), _microseconds_of(values[0][_ISO_LENGTH:]))
    endings = map(str.__getitem__, values, repeat(slice(_ISO_LENGTH, None)))
    added = np.fromiter(map(_microseconds_of, endings), np.int64, len(values))
    return _instants(np.array(values, f"S{_ISO_LENGTH}").view(np.uint8).reshape(-1, _ISO_LENGTH), added)


def _instants(clocks: NDArray[np.uint8], microseconds: int | Ints) -> Floats:
    """Each row of `clocks` has the characters of a time up to its seconds."""
    if not ((clocks >= _ISO_LOWEST) & (clocks <= _ISO_HIGHEST)).all():
        raise ValueError("not all are ISO times")
    whole = clocks.view(f"S{_ISO_LENGTH}")[:, 0].astype("datetime64[us]")
    return np.asarray((whole.view(np.int64) + microseconds) / 1e6)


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

    def read_all(self, values: Sequence[Any]) -> tuple[Floats, list[bool]]:
        """As `read`, in two columns. The instant of a blank is NaN."""
        with suppress(TypeError, ValueError):
            if (instants := _iso_instants(values)).min() >= _EARLIEST:
                return instants, [True] * len(values)
        found = [self.read(value, "time") or (np.nan, False) for value in values]
        return np.array([instant for instant, _ in found], np.float64), [timed for _, timed in found]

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
