"""How much more than Poisson the history varies, pooled over the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamscan.arrays import Floats
from streamscan.baselines.past import Past, ratio

KNEE = 2.0
"""Cases a period. Below this a region's mean is so noisy that a chance batch of cases raises mean and
variance together, which would pass for a slope."""

_SLOPE_Z = 2.5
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


def fit_dispersion(past: Past, rhythm: Floats, *, shared_effects: float = 0.0) -> Dispersion:
    """Estimate the dispersion around each region's level times `rhythm` [H, R or 1].

    A count far beyond what the estimate itself allows is cut back, so that an outbreak in the history
    does not deafen the whole map. `shared_effects` is the share of the degrees of freedom that fitting
    the rhythm used.
    """
    exposure = past.seen * rhythm
    share = ratio(exposure, exposure.sum(axis=0), 0.0)
    inverse_share = ratio(past.seen, share, 0.0)
    periods = past.seen.sum(axis=0)
    cases, fit = past.ordinary, Dispersion()
    for attempt in range(_ROUNDS):
        fit = _moments(cases, inverse_share, periods, fit, 1 - shared_effects)
        mean = share * cases.sum(axis=0)
        spread = fit.at(mean)
        # About the 99.999th percentile of a negative binomial, from its normal and its geometric limit.
        cut = np.minimum(past.cases, mean + 4.5 * np.sqrt(spread * mean) + 8 * (spread - 1) + 3)
        if attempt and np.array_equal(cut, cases):
            break
        cases = cut
    return fit


def _moments(
    cases: Floats, inverse_share: Floats, periods: Floats, last: Dispersion, free: float
) -> Dispersion:
    """One step of the method of moments.

    For a region with C cases in n periods whose shares of its expectation are p, the sum of y(y - 1)/p
    less C(C - 1) has mean (n - 1) C (variance/mean - 1) however sparse the counts; Pearson's statistic is
    biased low there. Regions are weighted by 1/(C + 2n), near the inverse of that sum's variance.
    """
    totals = cases.sum(axis=0)
    used = (totals > 0) & (periods > 1)
    if not used.any() or free <= 0:
        return Dispersion()
    pairs = (cases * (cases - 1) * inverse_share).sum(axis=0) - totals * (totals - 1)
    totals, periods, pairs = totals[used], periods[used], pairs[used]
    mean = totals / periods
    excess = pairs / (totals + 2 * periods)
    # The batch of cases that makes a pair also lowers its region's weight; the same is done here.
    weight = (periods - 1) * totals / (totals + 2 * periods + last.at(mean))
    constant, slope = excess.sum() / weight.sum(), 0.0
    residuals = excess - constant * weight
    size = np.maximum(mean - KNEE, 0.0)
    size -= (centre := weight @ size / weight.sum())
    # The slope is read off the order of magnitude, so that no single large region decides it.
    magnitude = np.log(np.maximum(mean, KNEE) / KNEE)
    magnitude -= weight @ magnitude / weight.sum()
    evidence = residuals * magnitude
    if centre > 0 and evidence.sum() > _SLOPE_Z * np.linalg.norm(evidence):
        slope = min(evidence.sum() / (weight @ (size * magnitude)), max(constant, 0.0) / centre)
        residuals -= slope * size * weight
    typical = max(1 + constant, 1.0)
    error = max(np.sqrt(residuals @ residuals) / weight.sum() / typical, np.sqrt(2 / (periods - 1).sum()))
    return Dispersion(
        float(1 + constant - slope * centre) / free, float(slope) / free, float(min(error, 1.0))
    )
