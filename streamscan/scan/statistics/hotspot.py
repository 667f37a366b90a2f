"""The negative-binomial score test for a flat rise: sum((n - mu) / w) / sqrt(sum(mu / w)).

w is the variance over the mean (Tango et al. 2011, eq. 12).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.kernels.draws import poisson
from streamscan.scan.kernels.lanes import LANES
from streamscan.scan.statistics.model import Draw, accumulate
from streamscan.scan.statistics.standardised import Standardised


class Hotspot(Standardised):
    """The statistic `hotspot`: a flat rise in overdispersed counts."""

    @cached_property
    def means(self) -> Floats:
        return self.by_lag(self.expected)

    @cached_property
    def dispersion(self) -> Floats:
        given = self.data.dispersion
        return np.ones_like(self.means) if given is None else np.maximum(self.by_lag(given), 1)

    def window_expected(self) -> Floats:
        return accumulate(self.means / self.dispersion)

    def window_observed(self, counts: Floats, cases: Floats) -> Floats:
        return accumulate(counts / self.dispersion[..., None])

    def sampler(self) -> Draw:
        extra = self.dispersion[..., None] - 1
        if self.data.draw_means is not None or not extra.any():
            return super().sampler()
        means, spread = self.means[..., None], np.maximum(extra, 1e-9)
        return lambda random: poisson(
            random, random.gamma(means / spread, spread, (*self.means.shape, LANES))
        )


MODEL = Hotspot
