"""How much counts vary where there is no outbreak, measured so that outbreaks have no say.

Cases come in *clumps*, such as households, and regions *drift* from what is expected of them. Both fits start from
Poisson's variance, leave out what is far beyond it, and widen until nothing more comes in. So an outbreak counts
for nothing, where a cap would let each of many count for a little.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.models import Model
from streamscan.scan.baselines.past import ratio
from streamscan.scan.baselines.rhythm import PRIOR_CASES

_FAR_OUT = 6.0
"""A surprise. A region that is as rare as one in 400 may have an outbreak, and is no measure of drift."""
_FEW = 0.2
"""Expected cases. Where there are fewer, any case is a surprise, and several at once can only be a clump."""
_ROUNDS = 30
_SETTLED = 0.01


class Drift(Model):
    """How far the regions of one scan lay from their expected counts, beyond what chance and clumps explain."""

    variance: float
    """Of their relative risks. As an unbiased estimate, it may be below zero."""
    weight: float
    """The cases that were expected of them."""


def surprise(cases: Floats, mean: Floats, dispersion: Floats | float) -> Floats:
    """Minus the logarithm of the chance of so many cases or more. For so few or fewer, the logarithm itself."""
    from streamscan.engine.alarms.tails import negative_binomial

    return negative_binomial(cases, mean, dispersion)


def fit_clumping(history: Ints, reported: Floats, window: int) -> float:
    """Variance over mean of a history [periods, regions], of whose cells the share `reported` is counted.

    A region that had an outbreak or an outage in any stretch as long as the `window` is left out whole, since
    its flanks would pass for clumps.

    Clumps show alike in small cells and in large ones. Drift adds to the variance of large ones, and counts that are
    rounded or withheld add to that of small ones. So each kind gives an upper limit, and the lower of the two stands.
    """
    has_cases, most_left_out = history.any(axis=0), history.shape[1] // 2
    counts, reported = history[:, has_cases].astype(np.float64), reported[:, has_cases]
    if len(counts) < 2 or not has_cases.any():
        return 1.0
    by_stretch = partial(
        np.add.reduceat, indices=np.arange(0, len(counts), max(min(window, len(counts) // 4), 1))
    )
    stretches = by_stretch(counts)
    limit = math.log(np.count_nonzero(stretches))  # Chance takes about one of them beyond this.

    rough = by_stretch(exposure_of(counts, reported, np.ones(counts.shape[1], np.bool_)))
    exposure = exposure_of(
        counts, reported, _bulk(_surprises(stretches, rough, 1.0).max(axis=0), limit, most_left_out)
    )
    mean = _from_other_periods(counts, exposure)
    excess = (counts - mean) ** 2 - counts
    weightings = 1 / (_FEW + mean) ** 2, 1.0
    moments = [(by_stretch(weights * excess), by_stretch(weights * counts)) for weights in weightings]

    exposure_by_stretch, clumping = by_stretch(exposure), 1.0
    for _ in range(_ROUNDS):
        surprises = _surprises(stretches, exposure_by_stretch, clumping)
        quiet = _bulk(surprises.max(axis=0), limit, most_left_out)
        if not (with_cases := surprises[quiet & (stretches > 0)]).size:
            break
        counted = quiet & (surprises <= max(limit, float(np.median(with_cases))))
        least = min(float(extra[counted].sum() / cases[counted].sum()) for extra, cases in moments)
        last, clumping = clumping, max(1 + least, 1.0)
        if clumping <= last * (1 + _SETTLED):
            break
    return clumping


def _surprises(counts: Floats, exposure: Floats, clumping: float) -> Floats:
    """Of each cell, in either direction. Those within one case of their mean are spared the work."""
    mean = np.maximum(_from_other_periods(counts, exposure), _FEW)
    surprises, apart = np.zeros(counts.shape), abs(counts - mean) > 1
    surprises[apart] = abs(surprise(counts[apart], mean[apart], clumping))
    return surprises


def exposure_of(counts: Floats, reported: Floats, quiet: Bools) -> Floats:
    """Each cell's reported share, times its period's height in the other quiet regions."""
    usual = reported * ratio(counts.sum(axis=0), reported.sum(axis=0), 0.0)
    heights = (_of_others(counts * quiet, 1) + PRIOR_CASES) / (_of_others(usual * quiet, 1) + PRIOR_CASES)
    return heights * reported


def _from_other_periods(counts: Floats, exposure: Floats) -> Floats:
    """Each cell's mean. Its own count has no part in it, and so cannot pull it closer."""
    return exposure * ratio(_of_others(counts, 0), _of_others(exposure, 0), 0.0)


def _of_others(values: Floats, axis: int) -> Floats:
    return np.asarray(values.sum(axis=axis, keepdims=True) - values)


def fit_drift(cases: Floats, expected: Floats, dispersion: Floats) -> Drift:
    """From the regions' sums over one window. `dispersion` is each one's variance over mean without drift."""
    expects = expected > 0
    cases, expected, dispersion = cases[expects], expected[expects], dispersion[expects]
    extra = (cases - expected) ** 2 - dispersion * cases
    variance = 0.0
    for _ in range(_ROUNDS):
        spread = dispersion + variance * expected
        quiet = _bulk(np.abs(surprise(cases, expected, spread)), _FAR_OUT, len(cases) // 2)
        weights = quiet * expected / (1 + expected) / spread**2
        # The 1 draws an estimate that rests on next to nothing towards no drift.
        estimate = float(weights @ extra / (weights @ expected**2 + 1))
        if estimate <= variance * (1 + _SETTLED):
            break
        variance = estimate
    return Drift(variance=estimate, weight=float(expected[quiet].sum()))


def usual_drift(scans: Iterable[Drift]) -> float:
    """A standard deviation, from their weighted median: no outbreak moves it that spares half of the scans."""
    ordered = sorted(scans, key=lambda scan: scan.variance)
    weights = np.cumsum([scan.weight for scan in ordered])
    return math.sqrt(max(ordered[int(np.searchsorted(weights, weights[-1] / 2))].variance, 0.0))


def _bulk(surprises: Floats, limit: float, most_left_out: int) -> Bools:
    """The regions within the limit, and at least all but so many: what holds for most of a map is no outbreak."""
    if most_left_out < len(surprises):
        limit = max(limit, np.sort(surprises)[-1 - most_left_out])
    return surprises <= limit
