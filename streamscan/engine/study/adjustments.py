"""Fits the expected counts to the cases' own course in time or spread in space, as SaTScan's adjustments do."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.engine.monitors.settings import ScanSettings
from streamscan.scan import ScanInput

_STEEPEST = 50.0
"""Of the logarithm, from one period to the next. Where all cases are in the first or the last, a fit ends here."""


def adjusted(data: ScanInput, settings: ScanSettings, years_a_period: float) -> ScanInput:
    """For a statistic that is `adjustable`. Arrays are [streams, periods, regions]."""
    assert data.expected is not None
    expected, observed, keeps = data.expected, data.observed, data.keeps
    if settings.adjust_time == "log_linear":
        slope = (
            None
            if settings.trend_percent is None
            else math.log1p(settings.trend_percent / 100) * years_a_period
        )
        expected = np.stack([_with_trend(*stream, slope) for stream in zip(expected, observed, strict=True)])
    if settings.adjust_space:
        expected, keeps = _fitted(expected, observed, axis=1), "regions"
    if settings.adjust_time == "nonparametric":
        expected, keeps = _fitted(expected, observed, axis=2), "periods"
    if data.period_groups is not None:
        expected = _by_weekday(expected, observed, data.period_groups, settings.blend_weekdays)
    return replace(data, expected=expected, keeps=keeps)


def _by_weekday(expected: Floats, observed: Ints, weekdays: Ints, blend: bool) -> Floats:
    """Each weekday is a stratum that expects its own cases.

    SaTScan takes a day's population for a census and draws lines to the next, so a quarter of it falls on the day
    before and a quarter on the day after. That is `blend`.
    """
    fitted = np.zeros(expected.shape)
    if blend:  # SaTScan holds that census in single precision, which shows in a score's sixth decimal.
        expected = _fitted(expected, observed, axis=(1, 2)).astype(np.float32).astype(np.float64)
    for weekday in np.unique(weekdays):
        is_on = (weekdays == weekday)[:, None]
        own = expected * is_on
        if blend:
            padded = np.pad(own, ((0, 0), (1, 1), (0, 0)))
            own = padded[:, :-2] + 2 * own + padded[:, 2:]
        fitted += _fitted(own, observed * is_on, axis=(1, 2))
    return fitted


def _fitted(expected: Floats, observed: Ints, axis: int | tuple[int, int]) -> Floats:
    """Scaled to add up to the cases along an axis."""
    sums = expected.sum(axis=axis, keepdims=True)
    return np.asarray(expected * observed.sum(axis=axis, keepdims=True) / np.where(sums > 0, sums, 1))


def _with_trend(expected: Floats, observed: Ints, slope: float | None) -> Floats:
    """Period i is multiplied by exp(slope x i), on any scale."""
    by_period = expected.sum(axis=1)
    if not (by_period.any() and observed.any()):
        return expected
    if slope is None:
        slope = _fitted_slope(by_period, observed.sum(axis=1))
    return expected * _factors(by_period, slope)[:, None]


def _factors(expected: Floats, slope: float) -> Floats:
    exponents = np.where(expected > 0, slope * np.arange(len(expected)), -np.inf)
    return np.asarray(np.exp(exponents - exponents.max()))


def _fitted_slope(expected: Floats, cases: Ints) -> float:
    """Poisson's maximum likelihood: the slope at which the expected cases have the mean period of the real ones."""
    periods, low, high = np.arange(len(cases)), -_STEEPEST, _STEEPEST
    mean_period = np.average(periods, weights=cases)
    for _ in range(60):
        slope = (low + high) / 2
        if np.average(periods, weights=expected * _factors(expected, slope)) < mean_period:
            low = slope
        else:
            high = slope
    return slope
