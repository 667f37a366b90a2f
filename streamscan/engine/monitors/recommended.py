"""The monitors that `init` writes. docs/detection.md gives their reasons and what they achieve."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from streamscan.base.periods import PeriodUnit
from streamscan.cases.case import Selection
from streamscan.cases.tallies import Tallies
from streamscan.engine.delays.completeness import LONGEST
from streamscan.engine.monitors.settings import DEFAULT_MAX_REGIONS

FEWEST_REGIONS = 4
"""On a smaller map one region is so much of the total that its share hides its outbreak."""


class Choice(NamedTuple):
    """One setting, with the comment that explains it."""

    key: str
    value: Any
    reason: str = ""


_PACES = {
    "hour": [(6, 336), (24, 336)],
    "day": [(7, 56), (14, 112), (21, 168)],
    "week": [(4, 104)],
    "month": [(3, 24)],
    "year": [(3, 10)],
}
"""The windows to choose from, each with its history."""
_RARITY, _WEEKLY_RARITY = (365, 10), (3650, 70)
"""The days of `recurrence` and `watch`. There are a seventh as many weeks as days, but as many small true outbreaks
in them, so a weekly scan needs at least as high a bar."""
_SAMPLED = 365
"""Periods on either side."""
_FEW, _MOST = 0.1, 0.8
"""Shares of the cases."""


def usual_gap(tallies: Tallies, streams: Selection, periods: Collection[int]) -> float:
    """The periods from one report of cases to the next, in the median region of those that have any.

    It is long both where cases are few and where they come in lumps, and no outbreak's size changes it.
    """
    near = _near_the_middle(periods)
    counts = tallies.summed(streams, near[0], near[-1])
    reports = np.count_nonzero(counts, axis=0)
    return len(counts) / float(np.median(reports[reports > 0])) if reports.any() else np.inf


def usual_delay(tallies: Tallies, streams: Selection, periods: Collection[int]) -> int | None:
    """The periods after which most cases are in. None if few miss their period's close."""
    near = _near_the_middle(periods)
    arrivals = tallies.region_arrivals(streams, near[0], near[-1]).without_loads()
    still_out = arrivals.still_out(LONGEST).sum(axis=0) / max(arrivals.cases.sum(), 1)
    return int(np.count_nonzero(still_out > 1 - _MOST)) if still_out[0] > _FEW else None


def _near_the_middle(periods: Collection[int]) -> list[int]:
    """Of the periods that have rows, so that a stray date counts for nothing."""
    ordered = sorted(periods)
    return [period for period in ordered if abs(period - ordered[len(ordered) // 2]) <= _SAMPLED]


def recommended(
    unit: PeriodUnit, gap: float, regions: int, delay: int | None = None
) -> dict[str, list[Choice]]:
    """The monitors for one stream, under what their names end in. The one for local outbreaks comes first.

    The window is the shortest that holds two of a region's reports, which come `gap` periods apart, and then
    reaches back over the `delay`.
    """
    largest = Choice("max_regions", max(1, min(DEFAULT_MAX_REGIONS, regions // 2)), "the largest cluster")
    pace = next((pace for pace in _PACES[unit] if pace[0] >= 2 * gap), _PACES[unit][-1])
    periods = _periods(unit, *pace, delay)
    if unit in ("month", "year"):
        statistic = Choice("statistic", "kulldorff", "compares regions, so growth everywhere is no cluster")
        return {"": [statistic, largest, *periods]}
    days, watch_days = _WEEKLY_RARITY if unit == "week" else _RARITY
    recurrence = Choice("recurrence", days, "aim at one false page in this many days")
    watch = Choice("watch", watch_days, "list a weaker cluster about once in this many days, and wake nobody")
    if regions < FEWEST_REGIONS:
        return {"": [largest, *periods, recurrence, watch]}
    local = [
        Choice(
            "baseline",
            "share",
            "each region's usual share of the whole map, so a wave hides no local outbreak",
        ),
        largest,
        Choice("size_penalty", 0.3, "large circles collect slow drifts, so they need more evidence"),
        *periods,
        recurrence,
        watch,
        Choice("calibration", "history", "holds a cluster against how much your quiet regions really vary"),
    ]
    wave = [
        Choice("zones", "all", "the whole map as one: the rise that a share of it cannot show"),
        Choice("min_rise", 1.5, "a wave is at least this many times the expected cases"),
        Choice("calibration", "model", "history would learn that waves are usual"),
        Choice("replicates", 199, "enough for one zone"),
        *periods,
        recurrence,
    ]
    return {"": local, "-wave": wave}


def recommended_monitors(
    name: str, unit: PeriodUnit, gap: float, regions: int, delay: int | None = None, **more: Any
) -> list[dict[str, Any]]:
    """The same as the tables of a configuration, each with `more` settings."""
    return [
        {"name": name + ending} | {choice.key: choice.value for choice in choices} | more
        for ending, choices in recommended(unit, gap, regions, delay).items()
    ]


def _periods(unit: PeriodUnit, window: int, history: int, delay: int | None) -> list[Choice]:
    reaching_back = f", with the {delay} that most reports take" if delay else ""
    late = (
        [] if delay is None else [Choice("delays", True, "cases come late: expect only those that are due")]
    )
    return [
        *late,
        Choice("max_duration", window + (delay or 0), f"the longest cluster, in {unit}s{reaching_back}"),
        Choice("history", history, f"the {unit}s before that, from which expected counts are learned"),
    ]
