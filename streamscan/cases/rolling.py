"""Counts over a moving range of periods, held as cumulative sums."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Ints
from streamscan.base.compiled import compiled


class RollingCounts:
    """`sums[layer, region, k] - sums[layer, region, j]` counts the periods `first + j` to `first + k - 1`."""

    def __init__(self, regions: int, first: int, last: int) -> None:
        self.first, self.last = first, last
        self._sums = np.zeros((1, regions, last - first + 2), np.int64)

    def _reserve(self, layers: int) -> None:
        if layers > len(self._sums):
            self._sums = np.pad(self._sums, ((0, layers - len(self._sums)), (0, 0), (0, 0)))

    def add(self, layer: Ints, period: Ints, region: Ints, count: Ints) -> None:
        """Periods outside the range are passed over."""
        self._reserve(int(layer.max(initial=0)) + 1)
        _accumulate(self._sums, layer, period - self.first, region, count)

    def move(self, first: int, last: int) -> None:
        """Cover another range. Periods new to it start at zero."""
        edges = np.arange(first, last + 2) - self.first
        self._sums = self._sums.take(edges.clip(0, self._sums.shape[2] - 1), axis=2)
        self.first, self.last = first, last

    def counts(self, layers: int, first: int, last: int) -> Ints:
        """[layers, periods, regions], for an inclusive range."""
        self._reserve(layers)
        sums = self._sums[:layers, :, first - self.first : last - self.first + 2]
        by_period = sums.transpose(0, 2, 1)
        return np.subtract(by_period[:, 1:], by_period[:, :-1], order="C")

    def total(self, regions: list[int], first: int, last: int) -> int:
        sums = self._sums[:, regions]
        return int((sums[..., last - self.first + 1] - sums[..., first - self.first]).sum())


@compiled
def _accumulate(sums: Ints, layer: Ints, offset: Ints, region: Ints, count: Ints) -> None:
    for i in range(len(layer)):
        if offset[i] >= 0:
            series = sums[layer[i], region[i]]
            for edge in range(offset[i] + 1, len(series)):
                series[edge] += count[i]
