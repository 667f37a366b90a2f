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


UNMEASURED = Drift(variance=-1, weight=0)
"""No scan gives this: one that has no weight has no variance."""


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
    from streamscan.engine.alarms import stretches

    has_cases, most_left_out = history.any(axis=0), history.shape[1] // 2
    if len(history) < 2 or not has_cases.any():
        return 1.0
    counts, reported = (
        np.compress(has_cases, each, axis=1).astype(np.float64, copy=False) for each in (history, reported)
    )
    summed = partial(
        stretches.summed, counts, reported, length=max(min(window, len(counts) // 4), 1), few=_FEW
    )
    sums = summed(np.ones(counts.shape[1], np.bool_))
    limit = math.log(np.count_nonzero(sums.cases))  # Chance takes about one of them beyond this.
    if not (quiet := _bulk(stretches.surprises(sums, 1.0, _FEW).max(axis=0), limit, most_left_out)).all():
        sums = summed(quiet)
    moments = (sums.weighted_excess, sums.weighted_cases), (sums.excess, sums.cases)

    clumping = 1.0
    for _ in range(_ROUNDS):
        surprises = stretches.surprises(sums, clumping, _FEW)
        quiet = _bulk(surprises.max(axis=0), limit, most_left_out)
        if not (with_cases := surprises[quiet & (sums.cases > 0)]).size:
            break
        is_mostly_within = 2 * np.count_nonzero(with_cases <= limit) > len(with_cases)
        counted = quiet & (
            surprises <= (limit if is_mostly_within else max(limit, float(np.median(with_cases))))
        )
        least = min(float(np.vdot(extra, counted) / np.vdot(cases, counted)) for extra, cases in moments)
        last, clumping = clumping, max(1 + least, 1.0)
        if clumping <= last * (1 + _SETTLED):
            break
    return clumping


def exposure_of(counts: Floats, reported: Floats, quiet: Bools) -> Floats:
    """Each cell's reported share, times its period's height in the other quiet regions."""
    usual = reported * ratio(counts.sum(axis=0), reported.sum(axis=0), 0.0)
    heights = (_of_others(counts * quiet, 1) + PRIOR_CASES) / (_of_others(usual * quiet, 1) + PRIOR_CASES)
    return heights * reported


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
