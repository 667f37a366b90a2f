"""Baselines that average the history with equal weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.rhythm import fit_rhythm, flat


def all_mean(past: Past) -> Forecast:
    support = past.seen.sum(axis=0, keepdims=True)
    return Forecast(ratio(past.cases.sum(axis=0), support), support, flat(past))


def adj_mean(past: Past) -> Forecast:
    """Each region's mean, times the whole map's effects of weekday and hour of day."""
    rhythm, variance = fit_rhythm(past, pooled=True)
    support = rhythm[: len(past.counts)].T @ past.seen
    return Forecast(ratio(past.cases.sum(axis=0), support), support, rhythm, variance[:, 0])


def moving_average(past: Past) -> Forecast:
    """Each region's own mean and variance (Tango, Takahashi and Kohriyama 2011, eq. 14 and 15)."""
    forecast = all_mean(past)
    mean = np.nan_to_num(forecast.level)
    squares = (past.seen * (past.cases - mean) ** 2).sum(axis=0)
    variance = ratio(squares, past.seen.sum(axis=0) - 1, 0.0)
    return replace(forecast, dispersion=np.maximum(ratio(variance, mean, 1.0), 1.0))
