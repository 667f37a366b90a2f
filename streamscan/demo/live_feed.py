"""The demo's simulated emergency departments, at any time of the wall clock."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from streamscan.base.periods import Calendar
from streamscan.cases.case import STREAMS, Case
from streamscan.demo.feed import COMMON, demo_feed

HOUR = 3600
_OUTBREAK_SECONDS = HOUR // 2
_OUTAGE_SECONDS = (-12 * HOUR, 3 * HOUR)
_MISPLACED = 0.005
_NOWHERE = "00000"


class LiveFeed:
    """Visits with the demo's mix of places and streams, and its rhythm. Three things go wrong.

    One visit in 200 names a region that is not on the map. For half an hour from `onset`, the demo's outbreak
    doubles the feed's average rate. A facility elsewhere is silent from about 12 hours before that until 3 after.
    """

    def __init__(self, visits_a_day: float, onset: int) -> None:
        demo = demo_feed()
        self.regions, self.outbreak, self.onset = demo.regions, demo.outbreak, onset
        self._calendar: Calendar = demo.settings.calendar
        self._hourly = visits_a_day / 24
        self._usual = [_plain(case) for case in demo.history if (case.labels or {})[STREAMS][0] in COMMON]
        self._ill = [
            case
            for case in self._usual
            if case.region in demo.outbreak and case.labels == {STREAMS: ("respiratory",)}
        ]
        self.silent = max({case.facility for case in self._usual} - {case.facility for case in self._ill})
        weekdays, hours = np.array([self._slot(case.time) for case in self._usual]).T
        self._rhythm = np.outer(np.bincount(weekdays), np.bincount(hours)) * 7 * 24 / len(hours) ** 2

    def visits(self, start: int, end: int) -> Iterator[Case]:
        """Those from `start` to just before `end`. Asked again, even by another run, they have the same ids."""
        for hour in range(start // HOUR, math.ceil(end / HOUR)):
            mean = self._hourly * self._rhythm[self._slot(hour * HOUR)]
            for case in self._draw("visit", self._usual, mean, hour * HOUR, HOUR):
                if start <= case.time < end and not self._in_outage(case):
                    yield case
        mean = self._hourly * _OUTBREAK_SECONDS / HOUR
        for case in self._draw("outbreak", self._ill, mean, self.onset, _OUTBREAK_SECONDS):
            if start <= case.time < end:
                yield case

    def _slot(self, instant: int) -> tuple[int, int]:
        local = self._calendar.local(instant)
        return local.weekday(), local.hour

    def _in_outage(self, case: Case) -> bool:
        """It begins on the hour. Half an hour's visits and then none could pass for the feed tapering off."""
        began, ends = (self.onset + seconds for seconds in _OUTAGE_SECONDS)
        return case.facility == self.silent and began - began % HOUR <= case.time < ends

    @staticmethod
    def _draw(kind: str, like: list[Case], mean: float, start: int, seconds: int) -> Iterator[Case]:
        rng = np.random.default_rng(start)
        count = rng.poisson(mean)
        times = np.sort(rng.integers(start, start + seconds, count)).tolist()
        picks, misplaced = rng.integers(len(like), size=count), rng.random(count) < _MISPLACED
        for i, time in enumerate(times):
            case = like[picks[i]]
            region = _NOWHERE if misplaced[i] else case.region
            yield case._replace(id=f"{kind}-{start}-{i}", time=time, region=region)


def _plain(case: Case) -> Case:
    """Without the age and sex of the demo."""
    return case._replace(labels={STREAMS: (case.labels or {})[STREAMS]}, marks=0)
