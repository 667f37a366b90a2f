"""Turns the reported counts into the arrays that one scan scores."""

from __future__ import annotations

from dataclasses import dataclass
from hashlib import blake2s

import numpy as np

from streamscan.arrays import Bools, Floats, Ints
from streamscan.baselines import Past
from streamscan.coverage.cells import Reported
from streamscan.coverage.coverage import Coverage
from streamscan.monitors.monitor import Monitor
from streamscan.scan import ScanInput
from streamscan.study import expected
from streamscan.study.expected import Expected
from streamscan.study.history import filled, latest_half, whole_counts


class Waiting(Exception):
    """There is not enough data to scan yet."""


@dataclass(frozen=True)
class Study:
    """The third stage's result: what the search is given, and what it takes to describe the clusters."""

    input: ScanInput
    period: int
    counts: Ints
    """[series, periods, regions], history included."""
    streams: dict[str, Ints]
    """The counts [periods, regions] of each named stream."""
    past: Past | None
    """For a baseline at the zone level."""
    null_key: bytes | None
    """Equal for two studies of a period if their null distributions are; `None` if it rests on the cases."""


@dataclass(frozen=True)
class _Compared:
    """One series, set against its baseline."""

    observed: Ints
    """[strata, periods, regions]: the periods that the statistic scores."""
    expected: Expected | None = None
    past: Past | None = None


def build_study(monitor: Monitor, coverage: Coverage, outbreaks: Bools, min_history: int) -> Study:
    """`outbreaks` [history, regions] are the cells of past clusters. `min_history` periods must precede the window."""
    settings, period = monitor.settings, coverage.last
    if coverage.nothing_because:
        raise Waiting(coverage.nothing_because)
    periods = period - coverage.first + 1
    if coverage.history < min_history:
        raise Waiting(
            f"the {settings.baseline} baseline needs {min_history + settings.max_duration} periods of data "
            f"({min_history} before the window), and there are {periods}"
        )
    outbreaks = latest_half(outbreaks)
    compared = [_compare(monitor, coverage, series, outbreaks) for series in coverage.series]
    fits = [each.expected for each in compared if each.expected]
    named = coverage.parts or [series for series in coverage.series if series.name]
    rests_on_cases = settings.conditional or settings.direction == "both"
    return Study(
        input=_scan_input(
            monitor, [each.observed for each in compared], fits, period, periods - coverage.history
        ),
        period=period,
        counts=np.stack([series.counts.sum(axis=0) for series in coverage.series]),
        streams={series.name: series.counts.sum(axis=0) for series in named},
        past=compared[0].past if settings.level == "zone" else None,
        null_key=None if rests_on_cases else _digest(period, fits),
    )


def _compare(monitor: Monitor, coverage: Coverage, series: Reported, outbreaks: Bools) -> _Compared:
    settings, first, history = monitor.settings, coverage.first, coverage.history
    if not settings.kind.has_baseline:
        return _Compared(whole_counts(filled(series, history, coverage.rhythm), outbreaks))

    share = _expected_share(monitor, series.share, history)
    if settings.learned:
        counts = filled(series, history, coverage.rhythm).sum(axis=0)
        past = expected.past_of(monitor, coverage, counts, series.share, outbreaks)
        fit = expected.learned(monitor, past).scaled(share[history:])
        return _Compared(series.counts[:, history:], fit, past)

    observed = whole_counts(series.counts.astype(np.float64), outbreaks)
    observed[..., monitor.uninhabited] = 0
    skipped = 0 if settings.conditional else history
    if settings.baseline == "population":
        fit = expected.from_population(monitor, series, observed, share, first, history).last(
            len(share) - skipped
        )
    else:
        fit = expected.given(monitor, series, observed[:, skipped:], share[skipped:], first + skipped)
    return _Compared(observed[:, skipped:], fit)


def _expected_share(monitor: Monitor, reported: Floats, history: int) -> Floats:
    """[periods, regions]: the share of its usual cases that each cell is expected to hold.

    A gap in the window raises a low score, and a conditional score elsewhere, so there it is allowed for. It can
    only lower an expectation-based high score, and to leave it so keeps an early alarm a lower bound.
    """
    if monitor.settings.conditional or monitor.settings.direction != "high":
        return reported
    share = reported.copy()
    share[history:] = reported.any(axis=0)
    return share


def _scan_input(
    monitor: Monitor, counts: list[Ints], fits: list[Expected], period: int, window: int
) -> ScanInput:
    settings = monitor.settings
    draws = [fit.draw_means for fit in fits if fit.draw_means]
    dispersions = [fit.dispersion for fit in fits if fit.dispersion is not None]

    def draw_means(rng: np.random.Generator, n: int) -> Floats:
        if len(draws) == 1:
            return draws[0](rng, n)[:, None]  # spares a copy of a large array
        return np.stack([draw(rng, n) for draw in draws], axis=1)

    strata = groups = None
    if not settings.kind.has_baseline and settings.covariates:
        most = max(map(len, counts))
        strata = np.stack([np.pad(each, ((0, most - len(each)), (0, 0), (0, 0))) for each in counts])
    if settings.weekday:
        scored = range(period - counts[0].shape[1] + 1, period + 1)
        groups = np.array([monitor.calendar.first_day(each).weekday() for each in scored])
    return ScanInput(
        statistic=settings.statistic,
        observed=np.stack([each.sum(axis=0) for each in counts]),
        expected=np.stack([fit.mean for fit in fits]) if fits else None,
        max_duration=window,
        min_cases=settings.min_cases,
        combine=settings.combine if len(counts) > 1 else "sum",
        direction=settings.direction,
        restrict=settings.restrict,
        max_share=settings.max_share,
        dispersion=np.stack(dispersions) if dispersions else None,
        null_total=settings.null_total,
        strata=strata,
        period_groups=groups,
        draw_means=draw_means if draws else None,
    )


def _digest(period: int, fits: list[Expected]) -> bytes:
    digest = blake2s(str(period).encode())
    for fit in fits:
        digest.update(fit.mean.tobytes() + fit.digest)
        if fit.dispersion is not None:
            digest.update(fit.dispersion.tobytes())
    return digest.digest()
