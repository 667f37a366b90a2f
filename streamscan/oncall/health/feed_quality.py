"""The quality of the feeds in the last week, kept at hand for the page and the metrics."""

from __future__ import annotations

import time

from streamscan.base.waiting import WorkLock
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import Quality, feed_quality
from streamscan.cases.tallies import Tallies

DAYS = 7
_MOST_FACILITIES = 1000
_REST = 200
"""It is worked out again after this many times as long as that took, since it goes through all visits."""


class RecentQuality:
    """Of the week up to the latest visit, for the largest facilities."""

    def __init__(self, ledger: Ledger, lock: WorkLock) -> None:
        self._ledger, self._lock = ledger, lock
        self._found: list[Quality] = []
        self._revision: int | None = None
        self._good_until = 0.0

    async def at(self, now: float | None) -> list[Quality]:
        if self._ledger.revision != self._revision and time.monotonic() >= self._good_until:
            await self._lock.run(lambda: self._work_out(now))
        return self._found

    def _work_out(self, now: float | None) -> None:
        ledger, began = self._ledger, time.monotonic()
        found = feed_quality(ledger.reading, _start_of_week(ledger.tally(), now))
        self._found = sorted(sorted(found, key=lambda each: -each.visits)[:_MOST_FACILITIES])
        self._revision, self._good_until = ledger.revision, began + _REST * (time.monotonic() - began)


def _start_of_week(tallies: Tallies, now: float | None) -> int | None:
    if (last := tallies.last_period) is None:
        return None
    start, end = tallies.calendar.start(last), tallies.calendar.start(last + 1)
    return int(min(start, end - DAYS * 86_400, (now or end) - DAYS * 86_400))
