"""The recommended settings, and the window that suits a stream. docs/detection.md gives the reasons."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.models import Model
from streamscan.base.periods import PeriodUnit
from streamscan.cases.case import Selection
from streamscan.cases.tallies import Tallies
from streamscan.engine.delays.completeness import LONGEST

PRESETS: Mapping[str, Mapping[str, Any]] = {
    "local": {"baseline": "share", "size_penalty": 0.3, "calibration": "history"},
    "wave": {"zones": "all", "min_rise": 1.5, "calibration": "model", "replicates": 199},
}
FEWEST_REGIONS = 4
"""On a smaller map one region is so much of the total that its share hides its outbreak."""

_WINDOWS = {
    "hour": [(6, 336), (24, 336)],
    "day": [(7, 56), (14, 112), (21, 168)],
    "week": [(4, 104)],
    "month": [(3, 24)],
    "year": [(3, 10)],
}
"""Those to choose from, each with its history."""
_RARITIES = {
    "hour": (365, 10),
    "day": (365, 10),
    "week": (3650, 70),
    "month": (608, None),
    "year": (7305, None),
}
"""There are a seventh as many weeks as days, but as many small true outbreaks in them, so a weekly scan needs at least
as high a bar."""
_SAMPLED = 365
"""Periods on either side."""
_FEW, _MOST = 0.1, 0.8
"""Shares of the cases."""


class Pace(Model):
    """The settings that follow a stream's data."""

    max_duration: int
    history: int
    delays: bool = False

    def full_from(self, since: int) -> int:
        """The first period whose scan has a full history, of data that begin in `since`."""
        return since + self.history + self.max_duration - 1


def pace_for(unit: PeriodUnit, gap: float, delay: int | None) -> Pace:
    """The shortest window that holds two of a region's reports, which come `gap` periods apart, and then reaches back
    over the `delay`, by at most the longest window."""
    choices = _WINDOWS[unit]
    window, history = next((choice for choice in choices if choice[0] >= 2 * gap), choices[-1])
    return Pace(
        max_duration=window + min(delay or 0, choices[-1][0]), history=history, delays=delay is not None
    )


def rarities(unit: PeriodUnit) -> tuple[int, int | None]:
    """The days between false pages, and between entries of the watch list, that suit one scan of one stream."""
    return _RARITIES[unit]


def usual_gap(tallies: Tallies, streams: Selection, periods: Collection[int]) -> float:
    """The periods from one report of cases to the next, in the median region of those that have any.

    It is long both where cases are few and where they come in lumps, and no outbreak's size changes it.
    """
    near = _near_the_middle(periods)
    return gap_in(tallies.summed(streams, near[0], near[-1]))


def gap_in(counts: Ints) -> float:
    """The same of counts [periods, regions]."""
    reports = np.count_nonzero(counts, axis=0)
    return len(counts) / float(np.median(reports[reports > 0])) if reports.any() else np.inf


def usual_delay(tallies: Tallies, streams: Selection, periods: Collection[int]) -> int | None:
    """The periods after which most cases are in. None if few miss their period's close."""
    near = _near_the_middle(periods)
    if not len(tallies.late.between(near[0], near[-1]).key):
        return None
    arrivals = tallies.region_arrivals(streams, near[0], near[-1]).without_loads()
    still_out = arrivals.still_out(LONGEST).sum(axis=0) / max(arrivals.cases.sum(), 1)
    return int(np.count_nonzero(still_out > 1 - _MOST)) if still_out[0] > _FEW else None


def _near_the_middle(periods: Collection[int]) -> list[int]:
    """Of the periods that have rows, so that a stray date counts for nothing."""
    ordered = sorted(periods)
    middle = ordered[len(ordered) // 2]
    return [period for period in ordered if abs(period - middle) <= _SAMPLED]
