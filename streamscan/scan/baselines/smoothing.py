"""Neill's time series methods (Neill et al. 2005, section 4.1): a smoother, and a way to treat weekdays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.rhythm import fit_rhythm, flat

Smoother = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]
"""(cases [n, R], seen [n, R], their times [n], times ahead [k]) -> (level [k or 1, R], support [1, R]).

Time is measured in lengths of the history.
"""

HALF_LIFE = 0.25
"""Of the exponential weights, as a share of the history: a week in 28 days. The paper gives none."""

LOWEST_TREND = 0.5
"""A falling line stops at this share of the weighted mean, since it would otherwise pass zero."""


def mean(cases: Floats, seen: Floats, times: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    support = seen.sum(axis=0, keepdims=True)
    return ratio(cases.sum(axis=0), support), support


def maximum(cases: Floats, seen: Floats, times: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    support = seen.sum(axis=0, keepdims=True)
    return np.where(support > 0, cases.max(axis=0, initial=0.0), np.nan), support


def _recency(seen: Floats, times: Floats) -> Floats:
    """Exponential weights [n, R] that sum to 1, or to 0 for a region never seen."""
    weights = seen * np.exp2(times / HALF_LIFE)[:, None]
    return ratio(weights, weights.sum(axis=0), 0.0)


def ewma(cases: Floats, seen: Floats, times: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    """The exponentially weighted moving average."""
    weights = _recency(seen, times)
    support = ratio(np.ones(1), (weights**2).sum(axis=0, keepdims=True), 0.0)
    return np.where(support > 0, (weights * cases).sum(axis=0), np.nan), support


def ewlr(cases: Floats, seen: Floats, times: Floats, ahead: Floats) -> tuple[Floats, Floats]:
    """The exponentially weighted linear regression, extrapolated."""
    weights = _recency(seen, times)
    centre = times @ weights
    offsets = times[:, None] - centre
    spread = np.where(seen.sum(axis=0) > 1, (weights * offsets**2).sum(axis=0), 0.0)
    slope_weights = ratio(weights * offsets, spread, 0.0)
    average, _ = ewma(cases, seen, times, ahead)
    line = average + (slope_weights * cases).sum(axis=0) * (ahead[:, None] - centre)
    squares = ((weights + slope_weights * (ahead.mean() - centre)) ** 2).sum(axis=0, keepdims=True)
    return np.maximum(line, LOWEST_TREND * average), ratio(np.ones(1), squares, 0.0)


def _times(past: Past) -> tuple[Floats, Floats]:
    history = len(past.counts)
    times = np.arange(len(past.periods)) / history
    return times[:history], times[history:]


def unadjusted(smoother: Smoother, past: Past) -> Forecast:
    return Forecast(*smoother(past.cases, past.seen, *_times(past)), flat(past))


def stratified(smoother: Smoother, past: Past) -> Forecast:
    """Smooth the periods of the same weekday (and hour) only, or all periods where none of those was seen."""
    history = len(past.counts)
    times, ahead = _times(past)
    overall = smoother(past.cases, past.seen, times, ahead)
    level, support = (np.broadcast_to(part, past.window.shape).copy() for part in overall)
    for t, stratum in enumerate(past.strata[history:]):
        rows = past.strata[:history] == stratum
        own, own_support = smoother(past.cases[rows], past.seen[rows], times[rows], ahead[t : t + 1])
        np.copyto(level[t], own[0], where=own_support[0] > 0)
        np.copyto(support[t], own_support[0], where=own_support[0] > 0)
    # The rhythm cancels from the mean. It is there so that it does not pass for overdispersion.
    rhythm, _ = fit_rhythm(past, pooled=True)
    return Forecast(level / rhythm[history:], support * rhythm[history:], rhythm)


def adjusted(smoother: Smoother, past: Past) -> Forecast:
    """Divide by each region's own weekday (and hour) effects, smooth, and multiply back."""
    rhythm, variance = fit_rhythm(past, pooled=False)
    level, support = smoother(past.cases / rhythm[: len(past.counts)], past.seen, *_times(past))
    support = support / (1 + support * np.nan_to_num(level) * variance)
    return Forecast(level, support, rhythm)
