"""The quality of the feeds in the last week, kept at hand for the page and the metrics."""

from __future__ import annotations

import time

from streamscan.cases.quality import Quality
from streamscan.engine.engine import Engine

DAYS = 7
_MOST_FACILITIES = 1000
_REST = 200
"""It is worked out again after this many times as long as that took, since it goes through all visits."""


class RecentQuality:
    """Of the week up to the latest visit, for the largest facilities."""

    def __init__(self) -> None:
        self._found: list[Quality] = []
        self._made_of: tuple[int, int] | None = None
        self._good_until = 0.0

    def of(self, engine: Engine, now: float | None) -> list[Quality]:
        state, began = (id(engine), engine.revision().counts), time.monotonic()
        if state != self._made_of and began >= self._good_until:
            found = engine.feed_quality(_start_of_week(engine, now))
            self._found = sorted(sorted(found, key=lambda each: -each.visits)[:_MOST_FACILITIES])
            self._made_of, self._good_until = state, began + _REST * (time.monotonic() - began)
        return self._found


def _start_of_week(engine: Engine, now: float | None) -> int | None:
    if (last := engine.last_period()) is None:
        return None
    start, end = engine.calendar.start(last), engine.calendar.start(last + 1)
    return int(min(start, end - DAYS * 86_400, (now or end) - DAYS * 86_400))
