"""A log-linear model with a random effect per region (Tango, Takahashi and Kohriyama 2011, eq. 13).

    log E(count) = weekday + hour + season + trend + holiday + region

The covariates depend on the period alone, so each step costs a few passes over the counts and one
small linear system, however many regions there are.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.baselines.dispersion import Dispersion, fit_dispersion
from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.shrinkage import posterior_rates

YEAR = 365.25
SEASON_DAYS = 350
"""Season is fitted from about a year of history. With less it cannot be told from the trend."""
TREND_PERIODS = 14
_HARMONICS = 2
_RIDGE = 1.0
"""A standard normal prior on each coefficient keeps it finite where a weekday or holiday has no case."""
_STEPS = 50
_TOLERANCE = 1e-5


def design(past: Past) -> Floats:
    """[H + W, covariates], without an intercept: the region effects hold that."""
    history, calendar = len(past.counts), past.calendar
    steps = np.arange(len(past.periods))
    columns = [cycle == place for cycle in past.cycles for place in np.unique(cycle)]
    if history >= TREND_PERIODS:
        columns.append(steps / history - 0.5)
    if calendar.unit != "year" and history * calendar.days >= SEASON_DAYS:
        angle = 2 * np.pi * steps * calendar.days / YEAR
        columns += [wave(k * angle) for k in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)]
    if past.holidays:
        holidays = np.zeros(len(steps))
        for t, period in enumerate(past.periods):
            first = calendar.first_day(period)
            days = max((calendar.first_day(period + 1) - first).days, 1)
            holidays[t] = sum(0 <= (day - first).days < days for day in past.holidays) / days
        if holidays[:history].any():
            columns.append(holidays)
    return np.array(columns, dtype=np.float64).reshape(-1, len(steps)).T


def _fit(past: Past, covariates: Floats, weights: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Coefficients and their covariance by Newton's method, with the regions' levels profiled out.

    `weights` [H, R] is each cell's mean over its variance, and 0 for a cell that is left out.
    """
    weighted = weights * past.ordinary
    by_period, by_region = weighted.sum(axis=1), weighted.sum(axis=0)
    coefficients = start
    for _ in range(_STEPS):
        rhythm = np.exp(covariates @ coefficients)
        exposure = rhythm @ weights
        level = ratio(by_region, exposure, 0.0)
        fitted = rhythm * (weights @ level)
        crossed = (covariates.T * rhythm) @ weights
        information = (covariates.T * fitted) @ covariates - (
            crossed * ratio(level, exposure, 0.0)
        ) @ crossed.T
        information += _RIDGE * np.eye(len(start))
        step = np.linalg.solve(information, covariates.T @ (by_period - fitted) - _RIDGE * coefficients)
        size = np.abs(covariates @ step).max()
        coefficients = coefficients + step / max(size, 1.0)
        if size < _TOLERANCE:
            break
    return coefficients, np.asarray(np.linalg.inv(information), dtype=np.float64)


def regression(past: Past) -> Forecast:
    """Fit the Poisson model, and for the negative binomial refit with weights from its dispersion."""
    history = len(past.counts)
    covariates = design(past)
    covariates -= covariates[:history].mean(axis=0)
    coefficients, covariance = _fit(past, covariates[:history], past.seen, np.zeros(covariates.shape[1]))
    rhythm = np.exp(covariates @ coefficients)[:, None]
    weights, dispersion = past.seen, Dispersion()
    if past.family == "negative_binomial":
        dispersion = fit_dispersion(past, rhythm[:history])
        level = ratio(past.cases.sum(axis=0), rhythm[:history, 0] @ past.seen, 0.0)
        weights = past.seen / dispersion.at(rhythm[:history] * level)
        coefficients, _ = _fit(past, covariates[:history], weights, coefficients)
        rhythm = np.exp(covariates @ coefficients)[:, None]
    level, _ = posterior_rates((weights * past.cases).sum(axis=0), rhythm[:history, 0] @ weights)
    # Levels and coefficients are uncorrelated about the covariates' mean over the cases.
    by_period = past.cases.sum(axis=1)
    ahead = covariates[history:] - ratio(by_period @ covariates[:history], by_period.sum(), 0.0)
    variance = ((ahead @ covariance) * ahead).sum(axis=1)
    return Forecast(level[None], rhythm[:history].T @ past.seen, rhythm, variance, shrunk=True)
