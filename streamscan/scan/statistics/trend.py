"""Tango et al. (2011), eq. 21: sum((n - mu) k / w) / sqrt(sum(mu k^2 / w)).

k is 1 in a window's first period and rises by 1 a period. So a window one period longer adds 1 to every k,
and the weighted sums are running sums of running sums.
"""

from __future__ import annotations

from streamscan.base.arrays import Floats
from streamscan.scan.statistics.hotspot import Hotspot
from streamscan.scan.statistics.model import accumulate


class Trend(Hotspot):
    """The statistic `trend`: a steady rise in overdispersed counts."""

    def window_expected(self) -> Floats:
        by_k = accumulate(super().window_expected())
        return 2 * accumulate(by_k.copy()) - by_k  # k^2 = 2 (1 + ... + k) - k

    def window_observed(self, counts: Floats, cases: Floats) -> Floats:
        deviations = (counts - self.means[..., None]) / self.dispersion[..., None]
        return accumulate(accumulate(deviations)) + self.window_expected()[..., None]


MODEL = Trend
