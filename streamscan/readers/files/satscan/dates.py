"""SaTScan's dates: Y, Y/M, Y/M/D, M/Y or M/D/Y, and never the day first. Generic times are whole numbers."""

from __future__ import annotations

import re
from calendar import monthrange
from datetime import date, timedelta
from typing import NamedTuple

from streamscan.readers.messages.dates import full_year

NO_TIME, YEAR, MONTH, DAY, GENERIC = range(5)
"""Precisions, by SaTScan's numbers."""
GENERIC_ZERO = date(2000, 1, 1)
"""SaTScan too takes generic times for days since this one."""
UNSPECIFIED = "unspecified"
"""The date that SaTScan's wizard gives to a population without one."""


class Span(NamedTuple):
    """The days that a date may stand for."""

    first: date
    last: date
    precision: int

    @property
    def middle(self) -> date:
        """A year stands for 1 July, and a month for its 15th."""
        if self.precision == DAY:
            return self.first
        return self.first.replace(day=15) if self.precision == MONTH else self.first.replace(month=7)


def generic_span(text: str) -> Span:
    """Raises `ValueError`."""
    if not re.fullmatch(r"[-+]?[0-9]{1,7}", text) or not -200_000 <= int(text) <= 2_900_000:
        raise ValueError(text)
    day = GENERIC_ZERO + timedelta(days=int(text))
    return Span(day, day, DAY)


def span_of(text: str, near: date | None = None) -> Span:
    """A year of two digits is the one nearest to `near`. Raises `ValueError`."""
    if not re.fullmatch(r"[0-9]{1,4}([-/.*][0-9]{1,4}){0,2}", text):
        raise ValueError(text)
    parts = re.split(r"[-/.*]", text)
    if len(parts[0]) < 3 and int(parts[0]) <= 12:
        parts = [parts[-1], *parts[:-1]]
    year, *rest = map(int, parts)
    if len(parts[0]) <= 2:
        year = year + 100 * round((near.year - year) / 100) if near else full_year(parts[0].zfill(2))
    if not 1753 <= year < 9999:
        raise ValueError(text)
    first = date(year, *[*rest, 1, 1][:2])
    month = first.month if rest else 12
    last = first if len(rest) == 2 else date(year, month, monthrange(year, month)[1])
    return Span(first, last, len(parts))
