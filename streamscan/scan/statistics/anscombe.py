"""Anscombe's residuals, 2 (sqrt(n + 3/8) - sqrt(mu + 1/8)), summed over a window's cells and divided by the
root of their number. This is our reading of an abstract by Takahashi and Tango.

A cell that expects nothing is not counted: its residual is a constant above zero, and would add up to a cluster.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.statistics.model import accumulate
from streamscan.scan.statistics.standardised import Standardised


class Anscombe(Standardised):
    """The statistic `anscombe`: a window's mean residual, in standard deviations."""

    def window_expected(self) -> Floats:
        return accumulate(self.by_lag(self.expected > 0))

    def window_observed(self, counts: Floats, cases: Floats) -> Floats:
        means = self.by_lag(self.expected)[..., None]
        return accumulate((2 * (np.sqrt(counts + 3 / 8) - np.sqrt(means + 1 / 8)) + 1) * (means > 0))


MODEL = Anscombe
