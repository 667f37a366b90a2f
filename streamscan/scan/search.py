"""One input made ready for the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.scan.catalog import STATISTICS, unsupported
from streamscan.scan.inputs import ScanInput
from streamscan.scan.kernels.lanes import scratch
from streamscan.scan.kernels.windows import Floor, Windows
from streamscan.scan.statistics.model import accumulate, fit
from streamscan.scan.zones import Zones

_SIGNS = {"high": (1,), "low": (-1,), "both": (1, -1)}


def checked(data: ScanInput, zones: Zones, secondary: str = "rescan") -> tuple[ScanInput, Zones]:
    """Both as the kernels take them. Without a baseline, a region that has no case expects none, and is passed over."""
    reason = unsupported(
        data.statistic,
        zones.shape,
        combine=data.combine,
        direction=data.direction,
        restrict=data.restrict,
        null_total=data.null_total,
        min_duration=data.min_duration,
        min_risk=data.min_risk,
        retrospective=data.retrospective,
        secondary=secondary,
    )
    if reason:
        raise InputError(reason)
    if data.region_count != zones.region_count:
        raise InputError(
            f"there are counts for {data.region_count} regions, but the map has {zones.region_count}"
        )
    if not STATISTICS[data.statistic].has_baseline and data.expected is None and data.restrict is None:
        zones = zones.narrowed_to(np.bitwise_or.reduce(data.observed, axis=(0, 1))[: data.region_count] != 0)
        data = data.only(zones.listing.regions)
    data.check()
    return data, zones


class Frame(NamedTuple):
    """The windows that one run of a kernel searches. They end together, and are scored against one total."""

    periods_after: int
    durations: range


class Search:
    """Everything about a search that the observed counts and their replicates have in common."""

    def __init__(self, data: ScanInput, stop: Ints) -> None:
        self.data, self.stop, self.model, self.kind = data, stop, fit(data), STATISTICS[data.statistic]
        self.longest = min(data.max_duration, self.model.lags)
        self.parts = len(data.observed) * (self.longest if self.kind.stepwise else 1)
        self.floor = Floor(int(data.min_cases), float(data.min_risk or 0), self.kind.risk_against_rest)
        self.shares = self._shares()
        self._regions = np.s_[:, :, : data.region_count]
        self._latest_expected = self._contiguous(self.model.window_expected())
        self._critical: dict[Frame, Floats] = {}

    def frames(self, most_durations: int | None = None) -> list[Frame]:
        """All windows, the latest first."""
        step = 1 if self.data.keeps == "periods" else most_durations or self.longest
        frames = []
        for periods_after in range(self.model.lags if self.data.retrospective else 1):
            durations = range(self.data.min_duration, min(self.longest, self.model.lags - periods_after) + 1)
            frames += [
                Frame(periods_after, durations[at : at + step]) for at in range(0, len(durations), step)
            ]
        return frames

    def observed(self) -> Floats:
        """The counts, in the form in which replicates are drawn."""
        return self.model.by_lag(self.data.observed)[..., None]

    def expected(self, frame: Frame) -> Floats:
        """[streams, lags, regions], as `Windows` has it."""
        if frame.periods_after == 0:
            return self._latest_expected
        return self._contiguous(accumulate(self._within(frame, self.model.expected[:, ::-1]).copy()))

    def constants(self, frame: Frame) -> Floats:
        if self.data.keeps != "periods":
            return self.model.constants
        return self.model.constants_of(
            self._within(frame, self.data.observed[:, ::-1])[:, : frame.durations[0]]
        )

    def windows(self, counts: Floats, frame: Frame, overwrite: bool) -> Windows:
        """From counts as [streams, lags, regions, data sets]."""
        counts = self._within(frame, counts) if overwrite else self._within(frame, counts).copy()
        if self.kind.stepwise:
            observed = cases = self._contiguous(counts)
        elif self.kind.likelihood_ratio:
            observed = cases = self._contiguous(accumulate(counts))
        else:
            cases = accumulate(counts.copy())
            observed = self.model.window_observed(counts, cases)
        sweeps = self._sweeps(frame)
        return Windows(
            observed=observed,
            cases=cases,
            expected=self.expected(frame),
            allowed=self._allowed(cases, frame, sweeps),
            sweeps=sweeps,
            shares=self.shares,
            constants=self.constants(frame),
            score=self.model.score.address,
            ceiling=self.model.ceiling.address,
            floor=self.floor,
            min_duration=self.data.min_duration,
            conditional=self.kind.conditional,
            likelihood_ratio=self.kind.likelihood_ratio,
            stepwise=self.kind.stepwise,
            adjusted=self.data.combine == "adjusted",
            restricted=self.data.restrict is not None,
            steps=scratch((self.longest, 3)),
            stop=self.stop,
        )

    def _within(self, frame: Frame, by_lag: Floats | Ints) -> Floats:
        return np.asarray(by_lag[:, frame.periods_after :][:, : self.longest], np.float64)

    def _contiguous(self, by_lag: Floats) -> Floats:
        return np.ascontiguousarray(by_lag[:, : self.longest][self._regions])

    def _sweeps(self, frame: Frame) -> Ints:
        """The step method finds a window's duration itself, unless a shorter window may pass where it does not."""
        one_sweep = self.kind.stepwise and self.data.restrict is None and self.data.min_risk is None
        durations = frame.durations[-1:] if one_sweep else frame.durations
        return np.array([(duration, sign) for sign in _SIGNS[self.data.direction] for duration in durations])

    def _shares(self) -> Floats:
        by_column = self.model.region_sizes()
        if self.data.max_share is None or self.data.max_share >= 1 or not by_column.any():
            return np.zeros(self.data.region_count)
        most = by_column.sum() * max(self.data.max_share, 1e-100) * (1 + 1e-12)
        return by_column[: self.data.region_count] / most

    def _critical_counts(self, frame: Frame, sweeps: Ints, alpha: float) -> Floats:
        """[sweeps, regions]: the count nearest its expectation whose mid-p value is below alpha."""
        expected = self._contiguous(self._within(frame, self.model.expected[:, ::-1]).cumsum(axis=1))[0]
        critical = []
        for duration, sign in sweeps:
            cases = self.model.region_distribution(expected[duration - 1])
            count, tail = (cases.isf(alpha), cases.sf) if sign > 0 else (cases.ppf(alpha), cases.cdf)
            passes = tail(count) + sign * cases.pmf(count) / 2 < alpha
            critical.append(np.where(passes, count, count + sign))
        return np.array(critical)

    def _allowed(self, cases: Floats, frame: Frame, sweeps: Ints) -> Bools:
        if self.data.restrict is None:
            return np.ones((len(sweeps), *cases.shape[2:]), dtype=np.bool_)
        if frame not in self._critical:
            self._critical[frame] = self._critical_counts(frame, sweeps, self.data.restrict)
        in_window = (accumulate(cases.copy()) if self.kind.stepwise else cases)[0, sweeps[:, 0] - 1]
        signs = sweeps[:, 1, None, None]
        return signs * in_window >= signs * self._critical[frame][..., None]
