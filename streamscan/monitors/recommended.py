"""The monitors that `init` writes. docs/detection.md gives their reasons and what they achieve."""

from __future__ import annotations

from typing import Any, NamedTuple

from streamscan.cases.periods import PeriodUnit
from streamscan.monitors.settings import DEFAULT_MAX_REGIONS

RARE = 5
"""Cases a day below which an outbreak takes longer to show, and a baseline longer to learn."""
FEWEST_REGIONS = 4
"""On a smaller map one region is so much of the total that its share hides its outbreak."""


class Choice(NamedTuple):
    """One setting, with the comment that explains it."""

    key: str
    value: Any
    reason: str = ""


class _Pace(NamedTuple):
    """The settings that follow from the length of a period. The last two are in days."""

    window: int
    history: int
    recurrence: int
    watch: int


_PACES = {"hour": _Pace(6, 336, 365, 10), "day": _Pace(3, 56, 365, 10), "week": _Pace(3, 52, 450, 35)}
_RARE_PACE = _Pace(14, 84, 365, 14)
_SLOW_HISTORY = {"month": 24, "year": 10}


def recommended(unit: PeriodUnit, cases_a_period: float, regions: int) -> dict[str, list[Choice]]:
    """The monitors for one stream, under what their names end in. The one for local outbreaks comes first."""
    largest = Choice("max_regions", max(1, min(DEFAULT_MAX_REGIONS, regions // 2)), "the largest cluster")
    if unit in _SLOW_HISTORY:
        statistic = Choice("statistic", "kulldorff", "compares regions, so growth everywhere is no cluster")
        return {"": [statistic, largest, *_periods(unit, 3, _SLOW_HISTORY[unit])]}
    pace = _RARE_PACE if unit == "day" and cases_a_period < RARE else _PACES[unit]
    recurrence = Choice("recurrence", pace.recurrence, "aim at one false page in this many days")
    watch = Choice("watch", pace.watch, "list a weaker cluster about once in this many days, and wake nobody")
    periods = _periods(unit, pace.window, pace.history)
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
    ]
    if pace is _RARE_PACE:
        local.append(
            Choice("calibration", "model", "with so few cases, past scores give no steady threshold")
        )
    else:
        local += [
            Choice(
                "scaled",
                True,
                "holds a cluster against the others of its scan, so a peak and a trough compare",
            ),
            Choice("calibration", "history", "with this many cases, past scores say more than a model"),
        ]
    wave = [
        Choice("zones", "all", "the whole map as one: the rise that a share of it cannot show"),
        Choice("min_rise", 1.5, "a wave is at least this many times the expected cases"),
        Choice("calibration", "model", "past scores would learn that waves are usual"),
        Choice("replicates", 199, "enough for one zone"),
        *periods,
        recurrence,
    ]
    return {"": local, "-wave": wave}


def recommended_monitors(
    name: str, unit: PeriodUnit, cases_a_period: float, regions: int, **more: Any
) -> list[dict[str, Any]]:
    """The same as the tables of a configuration, each with `more` settings."""
    return [
        {"name": name + ending} | {choice.key: choice.value for choice in choices} | more
        for ending, choices in recommended(unit, cases_a_period, regions).items()
    ]


def _periods(unit: PeriodUnit, window: int, history: int) -> list[Choice]:
    return [
        Choice("max_duration", window, f"the longest cluster, in {unit}s"),
        Choice("history", history, f"the {unit}s before that, from which expected counts are learned"),
    ]
