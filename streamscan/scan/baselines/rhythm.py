"""Multiplicative effects of weekday and hour of day."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.baselines.past import Past, ratio

PRIOR_CASES = 4.0
"""Each effect starts from this many cases at a factor of 1, a prior with a standard deviation of 0.5."""

_ROUNDS = 4


def flat(past: Past) -> Floats:
    return np.ones((len(past.periods), 1))


def fit_rhythm(past: Past, *, pooled: bool) -> tuple[Floats, Floats]:
    """Fit count = region's level x an effect per cycle, by iterative proportional fitting.

    Returns the product of the effects [H + W, 1 if pooled else R] and its relative variance for Poisson
    counts in the window [W, likewise].
    """
    history = len(past.counts)
    columns = 1 if pooled else past.counts.shape[1]
    effects = np.ones((len(past.cycles), len(past.periods), columns))
    variances = np.zeros((len(past.cycles), len(past.window), columns))
    totals = (past.ordinary if pooled else past.cases).sum(axis=0)
    cases = past.ordinary.sum(axis=1, keepdims=True) if pooled else past.cases
    balanced = len(past.cycles) == 1 and bool(past.seen.all())
    for _ in range(1 if balanced else _ROUNDS):
        for i, cycle in enumerate(past.cycles):
            level = ratio(totals, (past.seen * effects.prod(axis=0)[:history]).sum(axis=0), 0.0)
            exposure = (past.seen @ level)[:, None] if pooled else past.seen * level
            effects[i] = 1.0
            member = np.equal.outer(np.arange(cycle.max() + 1), cycle[:history]).astype(np.float64)
            observed = member @ cases + PRIOR_CASES
            expected = member @ (exposure * effects.prod(axis=0)[:history]) + PRIOR_CASES
            effects[i] = (observed / expected)[cycle]
            variances[i] = (1 / observed - 1 / observed.sum(axis=0))[cycle[history:]]
    return effects.prod(axis=0), variances.sum(axis=0)
