"""What a scan is given and what it finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.errors import InputError
from streamscan.scan.catalog import STATISTICS


class ScanTimeout(TimeoutError):
    """The deadline passed before there was any result."""


@dataclass(frozen=True, eq=False)
class ScanInput:
    """The counts of one analysis. Arrays are [streams, periods, regions], the oldest period first.

    The periods are the study period of a conditional statistic. Windows last from `min_duration` to
    `max_duration` periods, and end with the last unless the scan is `retrospective`.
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
    min_duration: int = 1
    min_risk: float | None = None
    """The least relative risk of a high cluster."""
    retrospective: bool = False
    keeps: Literal["total", "periods", "regions"] = "total"
    """For `kulldorff`: the margin that `expected` was fitted to, and that replicates therefore keep."""
    share_of_trials: bool = False
    """For `binomial`: `max_share` is of the trials. That differs where streams have different risks."""
    has_unplaced: bool = False
    """The last column is no region. Its cases count in the totals, and in no zone."""

    def __post_init__(self) -> None:
        if len(shape := np.shape(self.observed)) != 3 or 0 in shape:
            raise InputError(f"observed must be [streams, periods, regions] and not empty, but is {shape}")

    @property
    def region_count(self) -> int:
        return int(self.observed.shape[2]) - int(self.has_unplaced)

    def only(self, regions: Ints) -> ScanInput:
        """Without the other regions, which must neither have nor expect a case."""
        if len(regions) == self.region_count:
            return self
        columns = np.append(regions, -1) if self.has_unplaced else regions
        strata = None if self.strata is None else self.strata.take(columns, axis=-1)
        return replace(self, observed=self.observed.take(columns, axis=-1), strata=strata)

    def check(self) -> None:
        """Kernels do not check bounds or signs, so nothing reaches them that has not passed here."""
        shape = np.shape(self.observed)
        if self.max_duration < 1:
            raise InputError(f"max_duration must be at least 1, not {self.max_duration}")
        if not 1 <= self.min_duration <= self.max_duration:
            raise InputError(f"min_duration must be from 1 to max_duration, not {self.min_duration}")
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
    """A cluster as the search gives it: positions of regions, over `duration` periods.

    `observed` and `expected` have an entry for each stream.
    """

    regions: tuple[int, ...]
    duration: int
    score: float
    observed: tuple[int, ...]
    expected: tuple[float, ...]
    high: bool
    periods_after: int = 0
    """The periods of the study that follow its last."""
    outlook: int | None = None
    """Of a circle or an ellipse: its centre and form, as `Zones` numbers them."""
    expected_by_region: Floats | None = field(default=None, compare=False)
    """Of all streams, in the order of `regions`. None where a zone's expectation is no sum over its regions."""

    def periods(self, of: int) -> slice:
        """Its place among so many periods."""
        return slice(of - self.periods_after - self.duration, of - self.periods_after)
