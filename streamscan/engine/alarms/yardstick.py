"""Is it more than chance and ordinary variation bring? docs/methods.md has the formulas.

No past score enters, and so no outbreak: a cluster's cases are held against the variation of the quiet regions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.engine.alarms.lumps import lump_dispersion, lump_sizes
from streamscan.engine.alarms.messages import Grounds
from streamscan.engine.alarms.variation import Drift, fit_clumping, fit_drift, surprise, usual_drift
from streamscan.engine.coverage.coverage import Coverage
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study.study import Study
from streamscan.scan import ZoneCluster, expected_counts
from streamscan.scan.baselines.past import ratio

_ONE_TRY = 3.5
"""The sizes and durations of the circles around a region overlap. At a bar of this surprise they are worth one try,
and at higher ones more in proportion. Fitted to simulated quiet data."""
_LEAST_RISK = 1.2
"""An alarm takes more than this, however little the regions drift. No expected count is more exact."""
_HALVINGS = 16


class Guard(NamedTuple):
    """A second test where cases come late, since a place may only have begun to report them sooner.

    It asks of this one place, and so needs less surprise than a search of the map.
    """

    mean: Floats
    """If all of its usual cases were in."""
    needed: float


@dataclass(frozen=True)
class Measure:
    """The part of a cluster that is least ordinary: some or all of its regions, in the latest blocks of the window."""

    regions: Ints
    blocks: int
    cases: Floats
    """[streams], as are the next three."""
    expected: Floats
    allowed: Floats
    """The mean that drift could give it."""
    dispersion: Floats
    sign: int
    needed: float
    """The surprise that it must exceed."""
    passes: bool
    guard: Guard | None = None

    @cached_property
    def at_the_limit(self) -> Floats:
        """[streams]: the cases with which it would just fail."""
        departure = np.maximum(self.sign * (self.cases - self.allowed), 0)
        step = self.sign * (departure if departure.any() else self.allowed)

        def cases_at(steps: float) -> Floats:
            return np.maximum(self.allowed + steps * step, 0)

        def passes_at(steps: float) -> bool:
            return bool(
                _margins(cases_at(steps), self.allowed, self.dispersion, self.sign, self.needed, self.guard)
                > 0
            )

        low, high = 0.0, 1.0
        while not passes_at(high) and cases_at(high).any() and high < 1e12:
            low, high = high, 2 * high
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if passes_at(middle) else (middle, high)
        return cases_at(low)

    def threshold(self, score: float) -> float:
        """The cluster's score, scaled to those cases as Poisson's would be."""
        share = _deviance(self.at_the_limit, self.expected) / max(_deviance(self.cases, self.expected), 1e-9)
        return score * (min(share, 1 - 1e-9) if self.passes else max(share, 1))


@dataclass(frozen=True)
class Yardstick:
    """Measures the clusters of one scan. Arrays by lag are [streams, lags, regions], summed back from the end."""

    monitor: Monitor
    coverage: Coverage
    study: Study
    past_drifts: Sequence[Drift]
    _measured: dict[tuple[tuple[int, ...], bool, float], Measure] = field(default_factory=dict, init=False)

    @cached_property
    def drift_now(self) -> Drift:
        """What this scan leaves for later ones."""
        is_ordinary = ~self.study.excluded[-self.study.window :].any(axis=0)
        cases, expected = self._cases[:, -1] * is_ordinary, self._expected[:, -1] * is_ordinary
        if self.monitor.settings.direction == "high":  # A baseline that errs high makes no outbreak likelier.
            expected = expected * np.clip(ratio(cases.sum(axis=1), expected.sum(axis=1), 1.0), 0, 1)[:, None]
        dispersion = self._clumping[:, None] * (1 + expected * self._uncertainty)
        return fit_drift(cases.ravel(), expected.ravel(), dispersion.ravel())

    @cached_property
    def drift(self) -> float:
        """From earlier scans if there are any, so that today's cases cannot raise it."""
        return usual_drift(self.past_drifts or [self.drift_now])

    def measure(self, cluster: ZoneCluster, alpha: float) -> Measure:
        """Against what a share `alpha` of quiet periods bring, anywhere on the map.

        Its parts are tried too, or mild rises next door could dilute an outbreak until it fails.
        """
        key = cluster.regions, cluster.high, alpha
        if key not in self._measured:
            self._measured[key] = self._measure(np.array(cluster.regions), 1 if cluster.high else -1, alpha)
        return self._measured[key]

    def _measure(self, zone: Ints, sign: int, alpha: float) -> Measure:
        cases, expected = self._cases[..., zone], self._expected[..., zone]
        risks = ratio(cases.sum(axis=0), expected.sum(axis=0), 1.0)
        order = np.argsort(-sign * risks, axis=1, kind="stable")

        def of_parts(values: Floats) -> Floats:
            return np.take_along_axis(values, order[None], axis=2).cumsum(axis=2)

        error = of_parts(expected**2 * self._uncertainty[:, None, zone])
        # One hospital may send the lumps of several regions, so their deviations add up, and not their variances.
        lumps = of_parts(np.sqrt(expected * self._lumps[..., zone])) ** 2
        cases, expected = of_parts(cases), of_parts(expected)
        dispersion = self._clumping[:, None, None] * (1 + ratio(error, expected, 0.0)) + ratio(
            lumps, expected, 0.0
        )
        allowed = expected * self._allowance(alpha) ** sign
        needed = self._bars(len(zone), alpha)
        to_come = self._still_to_come if sign > 0 and self._is_for_alarm(alpha) else None
        guard = None if to_come is None else Guard(expected + of_parts(to_come[..., zone]), -math.log(alpha))
        margins = _margins(cases, allowed, dispersion, sign, needed, guard)
        margins[: self.study.input.min_duration - 1] = -np.inf
        lag, last = (int(at) for at in np.unravel_index(margins.argmax(), margins.shape))
        part = np.s_[:, lag, last]
        return Measure(
            regions=zone[order[lag, : last + 1]],
            blocks=lag + 1,
            cases=cases[part],
            expected=expected[part],
            allowed=allowed[part],
            dispersion=dispersion[part],
            sign=sign,
            needed=float(needed[last]),
            passes=bool(margins[lag, last] > 0),
            guard=None if guard is None else guard._replace(mean=guard.mean[part]),
        )

    def grounds(self, measure: Measure, alpha: float) -> Grounds:
        calendar, limit = self.monitor.calendar, float(measure.at_the_limit.sum())
        return Grounds(
            regions=tuple(self.monitor.regions.ids[region] for region in measure.regions.tolist()),
            start=calendar.label(int(self.study.edges[-1 - measure.blocks])),
            expected=float(measure.expected.sum()),
            ordinary=max(math.floor(limit), self.monitor.settings.min_cases - 1)
            if measure.sign > 0
            else math.ceil(limit),
            days=calendar.days / alpha,
        )

    def is_out_of_reach(self, cluster: ZoneCluster, alpha: float) -> bool:
        """Whether it would fail even if counts were Poisson's, and it were one region. No weaker one is tried."""
        sign = 1 if cluster.high else -1
        by_stream = sign * surprise(np.array(cluster.observed, np.float64), np.array(cluster.expected), 1.0)
        return bool(_of_streams(by_stream) <= self._bars(1, alpha)[0])

    def is_raised(self, regions: Sequence[int], cases: float, windows: float, alpha: float) -> bool:
        """Whether regions that were named beforehand, and so needed no search, have too many cases for so long."""
        expected = self._expected[:, -1, regions] * windows
        error = (expected**2 * self._uncertainty[:, regions]).sum() / max(expected.sum(), 1e-9)
        allowed = np.array([expected.sum() * self._allowance(alpha)])
        return bool(
            surprise(np.array([cases]), allowed, self._clumping.max() * (1 + error))[0] > -math.log(alpha)
        )

    def _is_for_alarm(self, alpha: float) -> bool:
        return alpha <= self.monitor.settings.alpha(self.monitor.calendar)

    def _allowance(self, alpha: float) -> float:
        """The relative risk that drift alone gives a place as seldom."""
        least = _LEAST_RISK if self._is_for_alarm(alpha) else 1
        return max(1 - NormalDist().inv_cdf(min(alpha, 0.5)) * self.drift, least)

    def _bars(self, size: int, alpha: float) -> Floats:
        """The surprise that a zone's parts of 1, 2, ... regions need: alpha is shared among all such on the map.

        Those of k regions get 1 / k^2 of it, so that any number of sizes can be tried.
        """
        settings = self.monitor.settings
        centres = 1 if settings.zones == "all" else len(self.monitor.regions)
        bar = math.log(centres * (2 if settings.direction == "both" else 1) / alpha)
        bar += math.log(max(bar / _ONE_TRY, 1))
        if settings.zones == "all":
            return np.append(np.full(size - 1, np.inf), bar)
        sizes = np.arange(1, size + 1)
        choices = np.append(0, np.log((size - sizes[:-1]) / sizes[:-1]).cumsum())
        shapes = np.where(sizes > 1, self.monitor.zones.log_shapes(size), 0)
        return np.asarray(bar + 2 * np.log(sizes) + choices + shapes)

    @cached_property
    def _cases(self) -> Floats:
        return self._by_lag(self.study.input.observed)

    @cached_property
    def _expected(self) -> Floats:
        return self._by_lag(expected_counts(self.study.input))

    def _by_lag(self, by_block: Floats | Ints) -> Floats:
        data = self.study.input
        return by_block[:, : -data.max_duration - 1 : -1, : data.region_count].cumsum(
            axis=1, dtype=np.float64
        )

    @cached_property
    def _histories(self) -> list[tuple[Ints, Floats]]:
        """For each stream, the cases [periods, regions] and the share of each cell that they are."""
        history = self.coverage.history
        is_kept = ~self.study.excluded[:history]
        return [
            (series.counts[:, :history].sum(axis=0) * is_kept, series.share[:history] * is_kept)
            for series in self.coverage.series
        ]

    @cached_property
    def _clumping(self) -> Floats:
        """[streams]"""
        return np.array([fit_clumping(counts, share, self.study.window) for counts, share in self._histories])

    @cached_property
    def _lumps(self) -> Floats:
        """By lag: what reporting in lumps adds to the variance over mean."""
        cycle, edges = self.monitor.calendar.cycle, self.study.edges
        sizes = [
            lump_sizes(counts, share, cycle, clumping)
            for (counts, share), clumping in zip(self._histories, self._clumping, strict=True)
        ]
        periods = edges[-1] - edges[-2::-1][: self.study.input.max_duration]
        return np.array(sizes)[:, None] * lump_dispersion(periods, cycle)[:, None]

    @cached_property
    def _still_to_come(self) -> Floats | None:
        """By lag: the usual cases that are not due yet. The whole map has its own guard, in `study/leeway.py`."""
        series, edges = self.coverage.series, self.study.edges
        if all(each.complete is None for each in series) or self.monitor.settings.zones == "all":
            return None
        periods = edges[-1] - edges[-2::-1][: self.study.input.max_duration]
        to_come = []
        for each, expected in zip(series, self._expected[:, -1], strict=True):
            complete = np.ones(each.share.shape) if each.complete is None else each.complete
            due = complete[::-1].cumsum(axis=0)[periods - 1]
            to_come.append((periods[:, None] - due) * ratio(expected, due[-1], 0.0))
        return np.array(to_come)

    @cached_property
    def _uncertainty(self) -> Floats:
        """[streams, regions]: the relative variance, for Poisson counts, of a level that was learned from history."""
        cases = self.study.learned_from
        return (
            np.zeros((len(self._histories), len(self.monitor.regions))) if cases is None else 1 / (cases + 1)
        )


def _margins(
    cases: Floats, allowed: Floats, dispersion: Floats, sign: int, needed: Floats | float, guard: Guard | None
) -> Floats:
    """By how much the surprise of these cases exceeds what it must."""
    margins = _of_streams(sign * surprise(cases, allowed, dispersion)) - needed
    if guard is None:
        return margins
    return np.asarray(
        np.minimum(margins, _of_streams(surprise(cases, guard.mean, dispersion)) - guard.needed)
    )


def _of_streams(surprises: Floats) -> Floats:
    """One surprise for all along the first axis, by Fisher's method. Those below zero count as none."""
    total = np.maximum(surprises, 0).sum(axis=0)
    return np.asarray(total - np.log(sum(total**i / math.factorial(i) for i in range(len(surprises)))))


def _deviance(cases: Floats, expected: Floats) -> float:
    logarithm = np.log(np.maximum(ratio(cases, expected, 1.0), 1e-300))
    return float((cases * logarithm - cases + expected).sum())
