"""One input made ready for the kernels."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import numpy as np

from streamscan.arrays import Bools, Floats, Ints
from streamscan.errors import InputError
from streamscan.scan.catalog import STATISTICS, unsupported
from streamscan.scan.inputs import ScanInput
from streamscan.scan.kernels.lanes import scratch
from streamscan.scan.kernels.windows import Best, Windows
from streamscan.scan.statistics.model import accumulate, fit
from streamscan.scan.zones import Zones

Searcher = Callable[[Windows, Best], int]
"""Finds each data set's best window, and returns how many it finished. It has scratch, so one to a thread."""

_KERNELS = {"circular": "circular", "all": "circular", "flexible": "flexible", "grid": "grid"}
_SIGNS = {"high": (1,), "low": (-1,), "both": (1, -1)}


def check(data: ScanInput, zones: Zones) -> None:
    reason = unsupported(
        data.statistic,
        zones.shape,
        combine=data.combine,
        direction=data.direction,
        restrict=data.restrict,
        null_total=data.null_total,
    )
    if reason:
        raise InputError(reason)
    data.check()
    if data.observed.shape[2] != zones.region_count:
        raise InputError(
            f"there are counts for {data.observed.shape[2]} regions, but the map has {zones.region_count}"
        )


class Search:
    """Everything about a search that the observed counts and their replicates have in common."""

    def __init__(self, data: ScanInput, stop: Ints) -> None:
        self.data, self.stop, self.model, self.kind = data, stop, fit(data), STATISTICS[data.statistic]
        lags = self.model.lags
        one_sweep = self.kind.stepwise and data.restrict is None
        durations = [lags] if one_sweep else range(1, lags + 1)
        self.sweeps = np.array(
            [(duration, sign) for sign in _SIGNS[data.direction] for duration in durations]
        )
        self.parts = len(data.observed) * (lags if self.kind.stepwise else 1)
        self.expected = self.model.window_expected()
        self.shares = self._shares()
        self.critical = None if data.restrict is None else self._critical_counts(data.restrict)

    def observed(self) -> Windows:
        return self.windows(self.model.by_lag(self.data.observed)[..., None])

    def windows(self, counts: Floats) -> Windows:
        """From counts as [streams, lags, regions, data sets], which it may overwrite."""
        if self.kind.stepwise:
            observed = cases = counts
        else:
            cases = accumulate(counts if self.kind.likelihood_ratio else counts.copy())
            observed = self.model.window_observed(counts, cases)
        return Windows(
            observed=observed,
            cases=cases,
            expected=self.expected,
            allowed=self._allowed(cases),
            sweeps=self.sweeps,
            shares=self.shares,
            constants=self.model.constants,
            score=self.model.score.address,
            ceiling=self.model.ceiling.address,
            min_cases=int(self.data.min_cases),
            conditional=self.kind.conditional,
            likelihood_ratio=self.kind.likelihood_ratio,
            stepwise=self.kind.stepwise,
            adjusted=self.data.combine == "adjusted",
            restricted=self.critical is not None,
            steps=scratch((self.model.lags, 3)),
            stop=self.stop,
        )

    def searcher(self, zones: Zones, windows: Windows) -> Searcher:
        return import_module(f"streamscan.scan.kernels.{_KERNELS[zones.shape]}").searcher(
            zones, windows, self.parts
        )

    def _shares(self) -> Floats:
        by_region = self.model.expected.sum(axis=(0, 1))
        if self.data.max_share is None or self.data.max_share >= 1 or not by_region.any():
            return np.zeros_like(by_region)
        return by_region / (by_region.sum() * max(self.data.max_share, 1e-100) * (1 + 1e-12))

    def _critical_counts(self, alpha: float) -> Floats:
        """[sweeps, regions]: the count nearest its expectation whose mid-p value is below alpha."""
        expected = accumulate(self.model.by_lag(self.model.expected))[0]
        critical = []
        for duration, sign in self.sweeps:
            cases = self.model.region_distribution(expected[duration - 1])
            count, tail = (cases.isf(alpha), cases.sf) if sign > 0 else (cases.ppf(alpha), cases.cdf)
            passes = tail(count) + sign * cases.pmf(count) / 2 < alpha
            critical.append(np.where(passes, count, count + sign))
        return np.array(critical)

    def _allowed(self, cases: Floats) -> Bools:
        if self.critical is None:
            return np.ones((len(self.sweeps), *cases.shape[2:]), dtype=np.bool_)
        in_window = (accumulate(cases.copy()) if self.kind.stepwise else cases)[0, self.sweeps[:, 0] - 1]
        signs = self.sweeps[:, 1, None, None]
        return signs * in_window >= signs * self.critical[..., None]
