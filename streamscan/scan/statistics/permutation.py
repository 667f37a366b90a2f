"""The space-time permutation statistic: Kulldorff's score with the expectation from the cases' own margins.

A cell expects its region's total times its period's total over the grand total. With strata or groups of
periods, the margins and the shuffling are within each, and the score still uses the stream's grand total.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.scan.kernels.draws import deal, seed_from
from streamscan.scan.kernels.lanes import LANES
from streamscan.scan.statistics.kulldorff import Kulldorff
from streamscan.scan.statistics.model import Draw


class Permutation(Kulldorff):
    @cached_property
    def expected(self) -> Floats:
        expected = np.zeros(self.data.observed.shape)
        for stream, periods, by_period, by_region in self._margins():
            expected[stream, periods] += np.outer(by_period, by_region / by_period.sum())
        return expected

    def sampler(self) -> Draw:
        streams, period_count, regions = self.data.observed.shape
        decks = []
        for stream, periods, by_period, by_region in self._margins():
            hands = np.zeros(period_count, dtype=np.int64)
            hands[period_count - 1 - periods] = by_period
            decks.append(
                (stream, hands[: self.lags], np.repeat(np.arange(regions, dtype=np.uint32), by_region))
            )

        def draw(random: np.random.Generator) -> Floats:
            counts = np.zeros((streams, LANES, self.lags, regions), dtype=np.int32)
            for stream, hands, deck in decks:
                deal(deck.copy(), hands, seed_from(random), counts[stream])
            return np.array(np.moveaxis(counts, 1, -1), dtype=np.float64, order="C")

        return draw

    def _margins(self) -> Iterator[tuple[int, Ints, Ints, Ints]]:
        """Each table within which cases are shuffled: its stream, its periods and its two margins."""
        data = self.data
        strata = data.observed[:, None] if data.strata is None else data.strata
        groups = np.zeros(strata.shape[2]) if data.period_groups is None else data.period_groups
        for group in np.unique(groups):
            periods = np.flatnonzero(groups == group)
            for stream, stratum in np.ndindex(strata.shape[:2]):
                table = strata[stream, stratum, periods]
                if table.any():
                    yield stream, periods, table.sum(axis=1), table.sum(axis=0)


MODEL = Permutation
