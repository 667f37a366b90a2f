"""What the regions together say about each region's rate."""

from __future__ import annotations

import numpy as np

from streamscan.arrays import Floats

_ROUNDS = 25
_PRIOR_REGIONS = 2.0
"""The spread of log rates starts from this many regions at `_PRIOR_VARIANCE`, so small maps shrink little."""
_PRIOR_VARIANCE = 2.0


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
    weight = known / known.sum()
    for _ in range(_ROUNDS):
        mean = (weight * m).sum()
        squares = (weight * ((m - mean) ** 2 + v)).sum() * known.sum()
        variance = (squares + _PRIOR_REGIONS * _PRIOR_VARIANCE) / (known.sum() + _PRIOR_REGIONS)
        fitted = exposure * np.exp(m + v / 2)
        v = 1 / (fitted + 1 / variance)
        fitted = exposure * np.exp(m + v / 2)
        m += np.clip((cases - fitted - (m - mean) / variance) / (fitted + 1 / variance), -1, 1)
    return np.exp(m + v / 2), v
