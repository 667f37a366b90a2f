"""The space-time permutation statistic: Kulldorff's score with the expectation from the cases' own margins.

A cell expects its region's total times its period's total over the grand total. With strata or groups of
periods, the margins and the shuffling are within each, and the score still uses the stream's grand total.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamscan.base.arrays import Floats, Ints
from streamscan.scan.kernels.draws import deal, hypergeometric, seed_from
from streamscan.scan.kernels.lanes import LANES
from streamscan.scan.statistics.kulldorff import Kulldorff
from streamscan.scan.statistics.model import Draw


class Permutation(Kulldorff):
    """The statistic `permutation`: it needs the cases alone."""

    @cached_property
    def expected(self) -> Floats:
        expected = np.zeros(self.data.observed.shape)
        for stream, periods, by_period, by_region in self._margins():
            shares = by_region / by_period.sum()
            for period, cases in zip(periods[by_period > 0].tolist(), by_period[by_period > 0], strict=True):
                expected[stream, period] += cases * shares
        return expected

    def region_sizes(self) -> Floats:
        return self.data.observed.sum(axis=(0, 1)).astype(np.float64)

    def sampler(self) -> Draw:
        streams, period_count, regions = self.data.observed.shape
        dealers = []
        for stream, periods, by_period, by_region in self._margins():
            hands = np.zeros(period_count, dtype=np.int64)
            hands[period_count - 1 - periods] = by_period
            dealers.append((stream, _dealer(hands[: self.lags], by_region)))

        def draw(random: np.random.Generator) -> Floats:
            counts = np.zeros((streams, LANES, self.lags, regions), dtype=np.int32)
            for stream, dealer in dealers:
                dealer(random, counts[stream])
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


def _dealer(hands: Ints, by_region: Ints) -> Callable[[np.random.Generator, NDArray[np.int32]], None]:
    """Adds each lag's hand of cases to counts as [LANES, lags, regions]: one by one, unless cells hold many."""
    if hands.max() < 12 * len(by_region) + 10_000:
        deck = np.repeat(np.arange(len(by_region), dtype=np.uint32), by_region)
        return lambda random, counts: deal(deck.copy(), hands, seed_from(random), counts)

    def by_cell(random: np.random.Generator, counts: NDArray[np.int32]) -> None:
        for replicate in counts:
            left = by_region
            for lag in np.flatnonzero(hands):
                picked = hypergeometric(random, left, int(hands[lag]))
                replicate[lag] += picked
                left = left - picked

    return by_cell


MODEL = Permutation
