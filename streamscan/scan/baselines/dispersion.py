"""How much more than Poisson the history varies, pooled over the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.baselines.past import Past

KNEE = 2.0
"""Cases a period. Below this a region's mean is so noisy that a chance batch of cases raises mean and
variance together, which would pass for a slope."""

_SLOPE_Z = 3.0
_ROUNDS = 5


@dataclass(frozen=True)
class Dispersion:
    """variance / mean = `constant` + `slope` x (the part of the mean above `KNEE`), and at least 1."""

    constant: float = 1.0
    slope: float = 0.0
    error: float = 0.0
    """The standard error of the ratio's logarithm."""

    def at(self, mean: Floats) -> Floats:
        return np.maximum(self.constant + self.slope * np.maximum(mean - KNEE, 0.0), 1.0)


def fit_dispersion(past: Past, rhythm: Floats) -> Dispersion:
    """Estimate the dispersion around each region's level times `rhythm` [H, R or 1], by moments.

    For a region with C cases in n periods whose shares of its expectation are p, the sum of y(y - 1)/p
    less C(C - 1) has mean (n - 1) C (variance/mean - 1) however sparse the counts; Pearson's statistic is
    biased low there. Regions are weighted by 1/(C + 2n), near the inverse of that sum's variance.

    A count far beyond what the estimate itself allows is cut back, so that an outbreak in the history
    does not deafen the whole map.
    """
    periods, exposed = past.seen.sum(axis=0), (past.seen * rhythm).sum(axis=0)
    used = (past.cases.sum(axis=0) > 0) & (periods > 1)
    if not used.any():
        return Dispersion()
    cells = np.flatnonzero(past.cases)  # The others add nothing to any sum.
    period, region = np.divmod(cells, len(periods))
    share = np.broadcast_to(rhythm, past.cases.shape)[period, region] / exposed[region]
    effects, counts = _effects(past, rhythm), past.cases.ravel()[cells]
    cases, fit = past.ordinary.ravel()[cells], Dispersion()
    for attempt in range(_ROUNDS):
        totals = np.bincount(region, cases, len(periods))
        pairs = np.bincount(region, cases * (cases - 1) / share, len(periods)) - totals * (totals - 1)
        fit = _pool(pairs[used], totals[used], periods[used], fit, effects)
        mean = share * totals[region]
        spread = fit.at(mean)
        # About the 99.999th percentile of a negative binomial, from its normal and its geometric limit.
        cut = np.minimum(counts, mean + 4.5 * np.sqrt(spread * mean) + 8 * (spread - 1) + 3)
        if attempt and np.array_equal(cut, cases):
            break
        cases = cut
    return fit


def _effects(past: Past, rhythm: Floats) -> int:
    """How many parameters were fitted to make the rhythm."""
    effects = len(np.unique(rhythm[:, 0])) - 1
    places = sum(len(np.unique(cycle[: len(rhythm)])) - 1 for cycle in past.cycles)
    return min(effects, places) * rhythm.shape[1]


def _pool(pairs: Floats, totals: Floats, periods: Floats, last: Dispersion, effects: int) -> Dispersion:
    mean, freedom = totals / periods, (periods - 1).sum()
    excess = pairs / (totals + 2 * periods)
    # The batch of cases that makes a pair also lowers its region's weight; the same is done here.
    weight = (periods - 1) * totals / (totals + 2 * periods + last.at(mean))
    extra = float(excess.sum() / weight.sum())
    residuals = excess - extra * weight
    typical = max(1 + extra, 1.0)

    size = np.maximum(mean - KNEE, 0.0)
    centre = weight @ size / weight.sum()
    # Bounded residuals against the order of magnitude: no single region can make or hide a slope.
    magnitude = np.log1p(size / KNEE)
    magnitude -= weight @ magnitude / weight.sum()
    bounded = np.minimum(residuals, typical * weight)
    evidence = (bounded - weight * bounded.sum() / weight.sum()) * magnitude
    slope = 0.0
    if extra > 0 and centre > 0 and evidence.sum() > _SLOPE_Z * np.linalg.norm(evidence):
        slope = float(np.clip(residuals @ magnitude / (weight @ (size * magnitude)), 0, extra / centre))
        residuals -= slope * (size - centre) * weight

    # The larger of the errors seen between regions and due in theory (normal limit plus sparse limit).
    theory = 2 / freedom + (typical - 1) * (3 * typical - 1) / typical / totals.sum()
    error = max(np.linalg.norm(residuals) / weight.sum() / typical, np.sqrt(theory))
    # A fitted rhythm takes up degrees of freedom, and in sparse data bends towards each batch of cases.
    free = max(1 - effects / freedom, 0.5)
    bent = min(1 + 2 * typical * effects / totals.sum(), 1.5) if extra > 0 else 1.0
    return Dispersion((1 + (extra - slope * centre) * bent) / free, slope / free, float(min(error, 1.0)))
