"""Neill's all_Kull and strat_Kull: space and time are independent, over history and window together."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.rhythm import PRIOR_CASES

_ROUNDS = 20


def _margins(counts: Floats) -> tuple[Floats, Floats]:
    """Period effects [T] and region levels [R] whose products have the margins of the cells seen."""
    seen, cases = ~np.isnan(counts) * 1.0, np.nan_to_num(counts)
    periods = np.ones(len(counts))
    for _ in range(1 if seen.all() else _ROUNDS):
        regions = ratio(cases.sum(axis=0), periods @ seen, 0.0)
        periods = ratio(cases.sum(axis=1), seen @ regions, 0.0)
    return periods, regions


def _independent(past: Past, strata: np.ndarray) -> Forecast:
    history = len(past.counts)
    counts = np.vstack([past.counts, past.window])
    mean = np.empty(counts.shape)
    for stratum in np.unique(strata[history:]):
        rows = strata == stratum
        mean[rows] = np.outer(*_margins(counts[rows]))
    periods, regions = _margins(counts)
    rhythm = ((periods * regions.sum() + PRIOR_CASES) / (regions.sum() + PRIOR_CASES))[:, None]
    # The window is part of its own baseline, which pulls the two together: there is no error to add.
    return Forecast(mean[history:] / rhythm[history:], None, rhythm)


def all_kull(past: Past) -> Forecast:
    """The period's total times the region's total, over the grand total."""
    return _independent(past, np.zeros(len(past.periods)))


def strat_kull(past: Past) -> Forecast:
    """The same among the periods of one weekday (and hour)."""
    return _independent(past, past.strata)
