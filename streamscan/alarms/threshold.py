"""An alarm threshold learned from a monitor's own past top scores (Neill et al. 2005, section 7.5)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

MIN_SCORES = 30
MIN_POSITIVE = 10
"""With fewer scores above zero than this there is no tail to fit: those few may all be outbreaks."""

_BULK = np.linspace(0.25, 0.75, 11)
"""The quantiles that are fitted. The highest quarter of the scores may be outbreaks of any size."""
_REDUCED = -np.log(-np.log(_BULK))
_LEAST_SCALE = 0.05
"""Of the log scores. It keeps the threshold above a score that sparse data repeat."""


def history_threshold(past_top_scores: Sequence[float], alpha: float) -> float | None:
    """The score that a quiet period's top score passes with probability `alpha`; None if too few are known.

    A Gumbel distribution is fitted to the middle quantiles of the logarithms of the positive scores.
    Periods without a cluster score zero, and count towards `alpha` as periods that pass nothing.
    """
    scores = np.asarray(past_top_scores, dtype=np.float64)
    scores = scores[np.isfinite(scores)]
    positive = scores[scores > 0]
    if len(scores) < MIN_SCORES or len(positive) < MIN_POSITIVE:
        return None
    tail = alpha * len(scores) / len(positive)
    if tail >= 1:
        return 0.0
    quantiles = np.quantile(np.log(positive), _BULK, method="median_unbiased")
    scale = max(float(np.polyfit(_REDUCED, quantiles, 1)[0]), _LEAST_SCALE)
    reduced = -math.log(-math.log1p(-tail))
    return math.exp(min(quantiles.mean() + scale * (reduced - _REDUCED.mean()), 700.0))
