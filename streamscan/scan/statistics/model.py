"""What a statistic tells the searches: its score, its expectation and its null hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import Callback
from streamscan.scan.inputs import ScanInput
from streamscan.scan.kernels.draws import PoissonTables, poisson
from streamscan.scan.kernels.lanes import LANES

Draw = Callable[[np.random.Generator], Floats]
"""Draws a block of replicates: counts as [streams, lags, regions, LANES]."""

SMALLEST_EXPECTATION = 1e-9
"""Of a cell that expects anything."""


def fit(data: ScanInput) -> StatisticModel:
    return import_module(f"{__package__}.{data.statistic}").MODEL(data)


class StatisticModel:
    """A statistic applied to one input. As it stands: Poisson counts with a known expectation.

    Arrays by period are [streams, periods, regions], oldest first. Arrays by lag hold only the periods that a
    window can reach, latest first.
    """

    score: ClassVar[Callback]
    ceiling: ClassVar[Callback]

    def __init__(self, data: ScanInput) -> None:
        self.data = data
        periods = data.observed.shape[1]
        self.lags = periods if data.retrospective else min(data.max_duration, periods)

    @cached_property
    def expected(self) -> Floats:
        """By period."""
        assert self.data.expected is not None
        return cover_cases(self.data.expected, self.data.observed)

    @property
    def constants(self) -> Floats:
        """[streams, 4]: the `total` and `odds` that the score is given, and two facts that speed up a flexible
        search of several streams. 0 claims nothing for either. In a window that holds m cases, observed or expected:

        - if m is at most the third, more expected cases at the same excess cannot raise the score;
        - the Poisson deviance is at least the score times 1 - m / the fourth.
        """
        return np.tile([0.0, 0.0, np.inf, np.inf], (len(self.expected), 1))

    def constants_of(self, observed: Floats | Ints) -> Floats:
        """Those of windows that are scored against these counts [streams, periods, regions] alone."""
        return self.constants

    def region_sizes(self) -> Floats:
        """What `max_share` is a share of."""
        return self.expected.sum(axis=(0, 1))

    def window_expected(self) -> Floats:
        """[streams, lags, regions]: what the score takes as expected, for the window that starts at each lag."""
        return accumulate(self.by_lag(self.expected))

    def window_observed(self, counts: Floats, cases: Floats) -> Floats:
        """What the score takes as observed, from the counts by lag and the cases of each window."""
        return cases

    def region_distribution(self, expected: Floats) -> Any:
        """The null distribution of each region's cases in a window, for Tango's restriction."""
        from scipy import stats

        return stats.poisson(np.maximum(expected, 1e-300))

    def sampler(self) -> Draw:
        if self.data.draw_means is None:
            return PoissonTables(self.by_lag(self.expected)).draw
        return lambda random: poisson(random, self.as_block(self.drawn_means(random, LANES)))

    def draw_study(self, random: np.random.Generator) -> Ints:
        """One replicate of the whole study period, with whatever total comes."""
        return random.poisson(self.drawn_means(random, 1)[0])

    def drawn_means(self, random: np.random.Generator, count: int) -> Floats:
        """[count, streams, periods, regions]. What expects nothing draws nothing."""
        if self.data.draw_means is None:
            return np.broadcast_to(self.expected, (count, *self.expected.shape))
        means = self.data.draw_means(random, count)
        return means if self.expected.all() else means * (self.expected > 0)

    def by_lag(self, by_period: Any) -> Floats:
        return np.array(by_period[:, ::-1][:, : self.lags], dtype=np.float64, order="C")

    def as_block(self, replicates: Floats | Ints) -> Floats:
        """From [replicates, streams, periods, regions]."""
        return self.by_lag(np.moveaxis(replicates, 0, -1))


def accumulate(by_lag: Floats) -> Floats:
    """Turn the values of periods into those of windows, in place."""
    for lag in range(1, by_lag.shape[1]):
        by_lag[:, lag] += by_lag[:, lag - 1]
    return by_lag


def cover_cases(expected: Floats, observed: Ints) -> Floats:
    """Give a cell that has cases and expects none the least that any other expects, and at most half a case."""
    expected = np.where(expected > 0, np.maximum(expected, SMALLEST_EXPECTATION), 0.0)
    if expected.all():
        return expected
    least = expected.min(axis=(1, 2), keepdims=True, where=expected > 0, initial=0.5)
    return np.where((expected == 0) & (observed > 0), least, expected)
