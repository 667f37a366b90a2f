"""The quality of the feeds in the last week, kept at hand for the page and the metrics."""

from __future__ import annotations

import time
from collections.abc import Iterator

from streamscan.base.words import places
from streamscan.cases.ledger import Ledger
from streamscan.cases.quality import Quality, feed_quality
from streamscan.cases.tallies import Counted, Tallies
from streamscan.oncall.health.faults import Fault

DAYS = 7
_MOST_FACILITIES = 1000
_REST = 200
"""It is worked out again after this many times as long as that took, since it goes through all visits."""


class RecentQuality:
    """Of the week up to the latest visit, for the largest facilities."""

    def __init__(self, ledger: Ledger, counted: Counted) -> None:
        """`counted` are all cases, of which the ledger may hold a share."""
        self._ledger, self._counted = ledger, counted
        self.found: list[Quality] = []
        self._made_for: tuple[int, int | None] | None = None
        self._good_until = 0.0

    def _state(self) -> tuple[int, int | None]:
        return self._ledger.revision, self._counted.tallies.last_period

    def is_due(self) -> bool:
        return self._state() != self._made_for and time.monotonic() >= self._good_until

    def work_out(self, now: float | None) -> None:
        """For whoever holds the ledger's lock."""
        self._ledger.tally()
        since = _start_of_week(self._counted.tallies, now)
        began = time.monotonic()
        self.found = largest(feed_quality(self._ledger.reading, since))
        self._made_for, self._good_until = self._state(), began + _REST * (time.monotonic() - began)


def quality_faults(facilities: list[Quality]) -> Iterator[Fault]:
    """Of messages that were acknowledged, and yet count wrongly or not at all."""
    if reusing := [each for each in facilities if each.reuses_ids]:
        text = (
            f"{sum(each.moved for each in reusing):,} of the week's visits{_from(reusing)} replaced an earlier day's "
            "visit with the same id: if ids start again, set daily_ids = true in the feed"
        )
        yield Fault("feed", "", "open", text)
    if waiting := [each for each in facilities if each.mostly_waits]:
        yield Fault(
            "feed", "", "open", f"most visits{_from(waiting)} lack a time or a region, and are in no scan"
        )


def _from(facilities: list[Quality]) -> str:
    return f" from {places([each.facility or 'no named facility' for each in facilities], noun='facilities')}"


def largest(facilities: list[Quality]) -> list[Quality]:
    return sorted(sorted(facilities, key=lambda each: -each.visits)[:_MOST_FACILITIES])


def _start_of_week(tallies: Tallies, now: float | None) -> int | None:
    if (last := tallies.last_period) is None:
        return None
    start, end = tallies.calendar.start(last), tallies.calendar.start(last + 1)
    return int(min(start, end - DAYS * 86_400, (now or end) - DAYS * 86_400))
