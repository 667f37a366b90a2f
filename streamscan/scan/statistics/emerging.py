"""Neill et al. (2005), 3.4: the persistent score summed over steps of rising risk.

The catalog marks it as stepwise, so the searches keep each period's sums and find the steps themselves.
"""

from __future__ import annotations

from streamscan.base.arrays import Floats
from streamscan.scan.statistics.persistent import Persistent


class Emerging(Persistent):
    """The statistic `emerging`: a risk that may rise through the window."""

    def window_expected(self) -> Floats:
        return self.by_lag(self.expected)


MODEL = Emerging
