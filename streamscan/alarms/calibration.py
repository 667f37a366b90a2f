"""Is it rare? The thresholds that a cluster must pass.

One comes from the model's replicates, and one from the monitor's own past top scores (Neill et al. 2005, 7.5).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from streamscan.alarms.messages import Thresholds
from streamscan.arrays import Floats
from streamscan.monitors.monitor import Monitor

MIN_SCORES = 30
MIN_POSITIVE = 10
"""With fewer scores above zero than this there is no tail to fit: those few may all be outbreaks."""

_BULK = np.linspace(0.25, 0.75, 11)
"""The quantiles that are fitted. The highest quarter of the scores may be outbreaks of any size."""
_GUMBEL = -np.log(-np.log(_BULK))
_NORMAL = np.array([NormalDist().inv_cdf(share) for share in _BULK])
_LEAST_SPREAD = 0.1
"""Of the log scores. It keeps the threshold above a score that sparse data repeat."""


def calibrate(monitor: Monitor, past_scores: Mapping[int, float]) -> Thresholds:
    """Until there are enough past scores, the model decides alone."""
    settings = monitor.settings
    alpha = settings.alpha(monitor.calendar)
    history = (
        None if settings.calibration == "model" else history_threshold(list(past_scores.values()), alpha)
    )
    by_model = settings.simulated and (settings.calibration != "history" or history is None)
    return Thresholds(model=alpha if by_model else None, history=history)


def history_threshold(past_top_scores: Sequence[float], alpha: float) -> float | None:
    """The score that a quiet period's top score passes with probability `alpha`; None if too few are known.

    Under a true null model a top score is Gumbel. On real data it is also scaled by how badly the model fits
    from one period to the next, which makes it nearer lognormal. Both are fitted to the middle quantiles of
    the positive scores, and the higher threshold holds. Periods that score zero pass nothing.
    """
    scores = np.asarray(past_top_scores, dtype=np.float64)
    scores = scores[np.isfinite(scores)]
    positive = scores[scores > 0]
    if len(scores) < MIN_SCORES or len(positive) < MIN_POSITIVE:
        return None
    tail = alpha * len(scores) / len(positive)
    if tail >= 1:
        return 0.0
    quantiles = np.quantile(positive, _BULK, method="median_unbiased")
    # A spread fitted to n scores is itself uncertain, which widens the tail as Student's t does the normal's.
    widening = 1 - math.log(tail) / len(positive)
    gumbel = _extrapolate(quantiles, _GUMBEL, -math.log(-math.log1p(-tail)), widening, 0.0)
    lognormal = _extrapolate(np.log(quantiles), _NORMAL, -NormalDist().inv_cdf(tail), widening, _LEAST_SPREAD)
    return max(gumbel, math.exp(min(lognormal, 700.0)))


def _extrapolate(
    quantiles: Floats, standard: Floats, to: float, widening: float, least_spread: float
) -> float:
    """Follow the line of a quantile-quantile plot."""
    spread = max(float(np.polyfit(standard, quantiles, 1)[0]), least_spread)
    return float(quantiles.mean() + spread * widening * (to - standard.mean()))
