"""What the counts of the latest periods will come to. It is for people to read, and no score uses it.

A period's estimate weighs two things: its cases so far, scaled up, and what the periods before it foretell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.models import Model
from streamscan.engine.delays.completeness import WHOLE, Delays
from streamscan.scan.baselines.past import ratio
from streamscan.scan.baselines.rhythm import PRIOR_CASES

RANGE = 0.9
"""The chance that a range holds the final count."""
_MEMORIES = (28, 7, 2)
"""Half-lives of the level, in periods. The one that has foretold best is used, and in a cluster the shortest."""
_OUTBREAK_VARIANCE = 0.25
"""Relative. An outbreak's next period may well be half as large, or half as large again."""
_CHECKED = 56


class FinalCount(Model):
    """What a count is likely to come to, once the late reports are in."""

    complete: float
    """The share of it that should be in by now."""
    likely: int
    low: int
    high: int


class _Course(NamedTuple):
    """One series in one zone. The arrays are [periods]."""

    cases: Floats
    complete: Floats
    likely: Floats
    variance: Floats
    """Of each period's own error."""
    shared_error: Floats
    """The standard deviation of what all periods owe to the error of their level."""


@dataclass(frozen=True)
class Nowcast:
    """Of one zone, summed over the series that a monitor scores."""

    first: int
    courses: list[_Course]

    @classmethod
    def of(cls, delays: Sequence[Delays], zone: Sequence[int], raised_from: int | None = None) -> Nowcast:
        """From the period `raised_from` on the zone has a cluster, and its earlier cases foretell nothing."""
        first = delays[0].first if delays else 0
        return cls(
            first,
            [_course(each, zone, None if raised_from is None else raised_from - first) for each in delays],
        )

    def cases(self, period: int) -> int:
        return round(sum(course.cases[period - self.first] for course in self.courses))

    def total(self, first: int, last: int) -> FinalCount | None:
        """Of an inclusive range of periods. None if they are complete."""
        periods = slice(max(first - self.first, 0), max(last + 1 - self.first, 0))
        parts = [_Course(*(values[periods] for values in course)) for course in self.courses]
        if not any((part.complete < WHOLE).any() for part in parts):
            return None
        cases = round(sum(part.cases.sum() for part in parts))
        likely = sum(part.likely.sum() for part in parts)
        variance = sum(part.variance.sum() + part.shared_error.sum() ** 2 for part in parts)
        low, high = _range(max(likely - cases, 1e-6), variance)
        complete = sum((part.likely + 1e-9) @ part.complete for part in parts) / sum(
            (part.likely + 1e-9).sum() for part in parts
        )
        likely = min(max(round(likely), cases + low), cases + high)
        return FinalCount(
            complete=round(float(complete), 3), likely=likely, low=cases + low, high=cases + high
        )


def _range(mean: float, variance: float) -> tuple[int, int]:
    """Of a negative binomial."""
    from scipy.special import nbdtrik

    chance = mean / max(variance, mean * 1.001)
    size, tail = mean * chance / (1 - chance), (1 - RANGE) / 2
    low, high = (
        0 if chance**size >= share else int(np.ceil(nbdtrik(share, size, chance)))
        for share in (tail, 1 - tail)
    )
    return low, high


def _course(delays: Delays, zone: Sequence[int], raised_from: int | None) -> _Course:
    by_region = delays.arrivals.cases[list(zone), : delays.periods]
    sizes = by_region.sum(axis=1) + 0.5
    cases, complete = (
        by_region.sum(axis=0).astype(np.float64),
        delays.complete[:, list(zone)] @ sizes / sizes.sum(),
    )
    exposure = complete * (np.arange(len(cases)) >= (delays.arrivals.first_arrival() or 0))
    rhythm = _rhythm(delays, delays.slots[: len(cases)])
    foretold, scatter, level_variance = _forecast(cases, exposure, rhythm)
    if raised_from is not None:
        is_raised = np.arange(len(cases)) >= raised_from
        apart = abs(np.arange(len(cases))[:, None] - np.arange(len(cases)))
        level, own_variance = _level(np.exp2(-apart / _MEMORIES[-1]) * is_raised, cases, complete * rhythm)
        foretold = np.where(is_raised, level * rhythm, foretold)
        level_variance = np.where(is_raised, own_variance + _OUTBREAK_VARIANCE, level_variance)

    # The best linear estimate of the final count, from its forecast and the part of it that is in.
    before = foretold + (scatter + level_variance) * foretold**2
    larger = np.maximum(foretold, cases)
    noise = larger * complete * (1 - complete) * (1 + delays.unevenness * larger)
    trust = ratio(complete**2 * before, complete**2 * before + noise, 0.0)
    likely = np.maximum((1 - trust) * foretold + trust * ratio(cases, complete, 0.0), cases)
    shared = (1 - trust) * foretold * np.sqrt(level_variance)
    # More cases than were foretold vary more, too.
    variance = (1 - trust) * before * np.maximum(ratio(likely, foretold, 1.0), 1) - shared**2
    return _Course(cases, complete, likely, variance.clip(min=0), shared)


def _rhythm(delays: Delays, slots: Ints) -> Floats:
    """[periods]: the whole map's factor of weekday or hour. Each period is held against those around it."""
    cases, complete = delays.arrivals.cases[:, : len(slots)].sum(axis=0), delays.complete.mean(axis=1)
    apart = np.arange(len(slots))[:, None] - np.arange(len(slots))
    around = (abs(apart) <= (slots.max() + 1) // 2).astype(np.float64)
    usual = ratio(around @ cases, around @ complete, 0.0) * complete
    weights = np.exp2(-apart[-1] / _MEMORIES[0])
    seen, due = (np.bincount(slots, weights * each) + PRIOR_CASES for each in (cases, usual))
    return np.asarray((seen / due)[slots])


def _level(weights: Floats, cases: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """[periods], and its relative variance for Poisson counts. `weights` are [period, other period]."""
    weights = ratio(weights, weights.max(axis=1, keepdims=True), 0.0)
    counted = weights @ cases + 0.5
    return ratio(counted, weights @ exposure, 0.0), (weights**2 @ cases + 0.5) / counted**2


def _forecast(cases: Floats, exposure: Floats, rhythm: Floats) -> tuple[Floats, float, Floats]:
    """Of each period from those before it, with the relative variances of a period around its level and of that."""
    ages = np.arange(len(cases))[:, None] - np.arange(len(cases))
    checked = np.flatnonzero((exposure >= 0.5) & (exposure.cumsum() > 3))[-_CHECKED:]
    choices = []
    for memory in _MEMORIES:
        weights = np.where(ages > 0, np.exp2(-ages.clip(min=0) / memory), 0.0) * (exposure > 0)
        level, level_variance = _level(weights, cases, exposure * rhythm)
        due = (level * rhythm * exposure)[checked]
        errors = (cases[checked] - due) ** 2 / (due + 1) ** 2
        chance = (due + level_variance[checked] * due**2) / (due + 1) ** 2
        scatter = (errors - chance).sum() / max((due**2 / (due + 1) ** 2).sum(), 1)
        choices.append((errors.sum(), (level * rhythm, max(scatter, 0.0), level_variance)))
    return min(choices, key=lambda choice: choice[0])[1]
