"""What the regions together say about each region's rate."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats

_ROUNDS = 20
_LONGEST_STEP = 0.5
"""Of the mean log rate. Where one region has nearly all cases, longer steps overshoot by more and more."""
_PRIOR_VARIANCE = 0.5
"""The variance of log rates starts from one region at this value, so that it never collapses to zero."""


def posterior_rates(cases: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Each rate's posterior mean and relative variance, if cases ~ Poisson(rate x exposure).

    Log rates are a normal random effect, whose mean and variance are estimated by variational EM: each
    log rate's posterior is taken as N(m, v), and with f = exposure x exp(m + v/2) the optimum has
    cases - f = (m - mean) / variance and 1/v = f + 1/variance. A rate with no exposure gets the prior.
    """
    known = exposure > 0
    if cases[known].sum() <= 0:
        return np.full(cases.shape, 0.5 / max(float(exposure.sum()), 1.0)), np.full(cases.shape, 2.0)
    overall = cases.sum() / exposure.sum()
    start = min(0.5, float(cases[known].mean()))
    m = np.log((cases + start) / (exposure + start / overall))
    v = 1 / (cases + 1)
    mean, variance = float(m[known].mean()), 1 + float(m[known].var())
    for _ in range(_ROUNDS):
        fitted = exposure * np.exp(m + v / 2)
        v = 1 / (fitted + 1 / variance)
        fitted = exposure * np.exp(m + v / 2)
        m += np.clip((cases - fitted - (m - mean) / variance) / (fitted + 1 / variance), -1, 1)
        # The fixed point of EM, reached in far fewer steps by weighting with what the data decide.
        decided = 1 - v / variance
        shift = np.clip((m - mean).sum() / max(decided.sum(), 1.0), -_LONGEST_STEP, _LONGEST_STEP)
        variance = (((m - mean) ** 2).sum() + _PRIOR_VARIANCE) / (decided.sum() + 1)
        mean += shift
        m += shift * (1 - decided)
    return np.exp(m + v / 2), v
