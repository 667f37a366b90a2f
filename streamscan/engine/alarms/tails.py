"""How unlikely a count is, where cases come in clumps. Imported on first use, as numba is slow to load."""

from __future__ import annotations

import math

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.compiled import compiled, helper

_NEARLY_POISSON = 1.0001


@helper
def one_surprise(cases: float, mean: float, dispersion: float) -> float:
    """The tail is the area under the exponential through its first two terms, which is close wherever it is small.

    That lies between the chances with and without the count itself, so that whole counts pass a bar about as often
    as it says.
    """
    if mean <= 0 or cases == mean:
        return 0.0
    dispersion = max(dispersion, _NEARLY_POISSON)
    size, p = mean / (dispersion - 1), 1 - 1 / dispersion
    ways = math.lgamma(cases + size) - math.lgamma(size) - math.lgamma(cases + 1)
    log_chance = ways - size * math.log(dispersion) + cases * math.log(p)
    if cases > mean:
        step = p * max((cases + size) / (cases + 1), 1.0)
    else:
        step = cases / (p * (cases - 1 + size)) if cases >= 1 else 1 / math.e
    if step >= 1:
        return 0.0
    surprise = max(math.log(-math.log(step)) - log_chance, 0.0)
    return surprise if cases > mean else -surprise


@compiled
def _fill(result: Floats, cases: Floats, means: Floats, dispersions: Floats) -> None:
    for i in range(len(result)):
        result[i] = one_surprise(cases[i], means[i], dispersions[i])


def negative_binomial(cases: Floats, mean: Floats, dispersion: Floats | float) -> Floats:
    """Minus the logarithm of each count's tail, negated below the mean. `dispersion` is variance over mean."""
    rows = np.empty((4, *np.broadcast(cases, mean, dispersion).shape))
    rows[1], rows[2], rows[3] = cases, mean, dispersion
    _fill(*rows.reshape(4, -1))
    return np.asarray(rows[0])
