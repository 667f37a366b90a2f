"""Scores that are a sum of deviations over the root of its variance.

The searches take the variance as "expected" and the variance plus the deviation as "observed".
"""

from __future__ import annotations

import math

import numpy as np

from streamscan.scan.kernels.calls import ceiling_function, score_function
from streamscan.scan.kernels.lanes import Singles, load, store
from streamscan.scan.statistics.model import StatisticModel


def _score(observed: float, variance: float, total: float, odds: float) -> float:
    return abs(observed - variance) / math.sqrt(variance) if variance > 0 else 0.0


def _ceiling(row: Singles, least: float, most: float, sign: float, total: float, odds: float) -> None:
    store(row, 0, load(row, 0) * (1 / np.sqrt(max(least, 1e-30))))


class Standardised(StatisticModel):
    """What the statistics that score in standard deviations share."""

    score = score_function(_score)
    ceiling = ceiling_function(_ceiling)
