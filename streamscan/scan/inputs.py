"""What a scan is given and what it finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.errors import InputError
from streamscan.scan.catalog import STATISTICS


class ScanTimeout(TimeoutError):
    """The deadline passed before there was any result."""


@dataclass(frozen=True, eq=False)
class ScanInput:
    """The counts of one analysis. Arrays are [streams, periods, regions], the oldest period first.

    The periods are the study period of a conditional statistic. Windows are the last 1 to `max_duration`.
    """

    statistic: str
    observed: Ints
    expected: Floats | None
    """On any scale for `kulldorff`; the trials for `binomial`; None for `permutation`."""
    max_duration: int
    min_cases: int = 2
    """The fewest cases in a high cluster."""
    combine: str = "sum"
    direction: str = "high"
    restrict: float | None = None
    max_share: float | None = None
    """The largest share that a zone may have of the cases expected in all periods and streams."""
    dispersion: Floats | None = None
    """Variance over mean, for `trend` and `hotspot`."""
    null_total: str = "fixed"
    strata: Ints | None = None
    """For `permutation`: the cases by covariate, [streams, strata, periods, regions]."""
    period_groups: Ints | None = None
    """For `permutation`: a label for each period. Cases move only between periods of one label."""
    draw_means: Callable[[np.random.Generator, int], Floats] | None = None
    """Draws the means of n replicates, [n, streams, periods, regions], where `expected` is an estimate."""

    def check(self) -> None:
        """Kernels do not check bounds or signs, so nothing reaches them that has not passed here."""
        shape = np.shape(self.observed)
        if len(shape) != 3 or 0 in shape:
            raise InputError(f"observed must be [streams, periods, regions] and not empty, but is {shape}")
        if self.max_duration < 1:
            raise InputError(f"max_duration must be at least 1, not {self.max_duration}")
        if self.combine == "sum" and shape[0] > 1:
            raise InputError(f"combine = sum takes one stream, already summed, not {shape[0]}")
        if self.expected is None and STATISTICS[self.statistic].has_baseline:
            raise InputError(f"the {self.statistic} statistic needs expected counts")
        for name in ("observed", "expected", "dispersion"):
            values = getattr(self, name)
            if values is not None and np.shape(values) != shape:
                raise InputError(f"{name} has the shape {np.shape(values)}, but observed has {shape}")
            if values is not None and not (np.isfinite(values).all() and np.min(values) >= 0):
                raise InputError(f"{name} must be finite and not negative")
        if self.strata is not None and (
            self.strata.min(initial=0) < 0 or not np.array_equal(self.strata.sum(axis=1), self.observed)
        ):
            raise InputError("the strata must be counts that add up to observed")
        if self.period_groups is not None and np.shape(self.period_groups) != shape[1:2]:
            raise InputError(f"period_groups must have one label for each of the {shape[1]} periods")


@dataclass(frozen=True)
class ZoneCluster:
    """A cluster as the search gives it: positions of regions, over the last `duration` periods.

    `observed` and `expected` have an entry for each stream.
    """

    regions: tuple[int, ...]
    duration: int
    score: float
    observed: tuple[int, ...]
    expected: tuple[float, ...]
    high: bool
