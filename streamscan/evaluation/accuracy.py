"""Whether a test finds the right cluster: the measures of Takahashi, Kulldorff, Tango and Yih (2008)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from streamscan.base.arrays import Floats


@dataclass(frozen=True)
class PowerDistribution:
    """How often a test finds a cluster of each size, and how much of the true one it holds."""

    true_size: int
    """s*, the regions of the true cluster."""
    trials: int
    counts: Mapping[tuple[int, int, int], int]
    """The trials whose significant top cluster has l regions, s of them true, and lasts t periods (eq. 7)."""

    def bivariate(self) -> dict[tuple[int, int], float]:
        """P(l, s), eq. 6."""
        counts: Counter[tuple[int, int]] = Counter()
        for (size, hits, _), count in self.counts.items():
            counts[size, hits] += count
        return {key: count / self.trials for key, count in sorted(counts.items())}

    @property
    def power(self) -> float:
        return sum(self.counts.values()) / self.trials

    def extended_power(self, miss: float, extra: float) -> float:
        """I(w-, w+), with penalties for each true region missed and each extra one (eq. 8 and 9)."""
        return sum(
            share * sqrt((1 - min(miss * (self.true_size - hits), 1)) * (1 - min(extra * (size - hits), 1)))
            for (size, hits), share in self.bivariate().items()
        )

    def profile(self, r: float) -> float:
        """Q(r), eq. 10: an extra region costs r times what a missed one does."""
        return self.extended_power(1 / self.true_size, r / self.true_size)


@dataclass(frozen=True)
class Overlap:
    """How well the clusters found cover the true one."""

    sensitivity: float
    """The mean share of the true cluster that is found, with 0 for a trial that finds nothing."""
    predictive_value: float | None
    """The mean share of the cluster found that is true, in the trials that find one."""

    @classmethod
    def of(
        cls, truth: Sequence[int], found: Sequence[Sequence[int]], trials: int, weights: Floats
    ) -> Overlap:
        """By regions if the weights are equal (eq. 11 and 12), by population if they are that (eq. 13 and 14)."""
        true = np.zeros(len(weights))
        true[list(truth)] = weights[list(truth)]
        hits = np.array([true[list(regions)].sum() for regions in found])
        sizes = np.array([weights[list(regions)].sum() for regions in found])
        return cls(
            float(hits.sum() / trials / true.sum()),
            float(np.mean(hits / np.where(sizes > 0, sizes, 1))) if len(found) else None,
        )
