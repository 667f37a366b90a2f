"""Neill et al. (2005), 3.3: the expectation-based Poisson score, C ln(C / B) + B - C."""

from __future__ import annotations

import math

from streamscan.scan.kernels.calls import ceiling_function, score_function
from streamscan.scan.kernels.lanes import Singles, load, store
from streamscan.scan.statistics.deviance import departure, deviance
from streamscan.scan.statistics.model import StatisticModel


def _score(observed: float, expected: float, total: float, odds: float) -> float:
    if 0 < expected < 1e4 and observed > 0:  # log is quicker than log1p, and as good here
        return max(observed * math.log(observed / expected) + (expected - observed), 0.0)
    return deviance(observed - expected, expected, expected)


def _ceiling(row: Singles, least: float, most: float, sign: float, total: float, odds: float) -> None:
    store(row, 0, departure(load(row, 0), least, sign))


class Persistent(StatisticModel):
    """The statistic `persistent`: one raised risk throughout the window."""

    score = score_function(_score)
    ceiling = ceiling_function(_ceiling)


MODEL = Persistent
