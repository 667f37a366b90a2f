"""Turns the reported counts into the arrays that one scan scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2s
from typing import TypeVar, cast

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.cells import Reported
from streamscan.engine.coverage.coverage import Coverage
from streamscan.engine.delays.completeness import Delays
from streamscan.engine.monitors.exclusions import excluded_cells
from streamscan.engine.monitors.monitor import Monitor
from streamscan.engine.study import expected
from streamscan.engine.study.adjustments import adjusted
from streamscan.engine.study.expected import Expected
from streamscan.engine.study.history import filled, latest, whole_counts
from streamscan.engine.study.leeway import map_factors
from streamscan.scan import ScanInput
from streamscan.scan.baselines import LEARNED, Past

Array = TypeVar("Array", Ints, Floats)


class Waiting(Exception):
    """There is not enough data to scan yet."""


@dataclass(frozen=True)
class Study:
    """The third stage's result: what the search is given, and what it takes to describe the clusters."""

    input: ScanInput
    period: int
    edges: Ints
    """The calendar's number of the first period in each of the input's blocks, and of the period after the last.
    Without `aggregate`, a block is one period."""
    counts: Ints
    """[periods, regions] of the first series, history included."""
    scored: Ints
    """[periods, regions] of all series, from `edges[0]` on, as the scan takes them."""
    streams: dict[str, Ints]
    """The counts [periods, regions] of each named stream."""
    learned_from: Floats | None
    """[streams, regions]: the cases from which a baseline has learned each level."""
    past: Past | None
    map_factors: Floats | None
    """These two are for a baseline at the zone level."""
    delays: Sequence[Delays]
    excluded: Bools
    """[periods, regions], history included: the cells that `[[exclude]]` names."""
    null_key: bytes | None
    """Equal for two studies of a period if their null distributions are; `None` if it rests on the cases."""

    @property
    def window(self) -> int:
        """The periods of the longest cluster that ends with the last."""
        return self.period + 1 - int(self.edges[-1 - self.input.max_duration])


@dataclass(frozen=True)
class _Compared:
    """One series, set against its baseline."""

    observed: Ints
    """[strata, periods, regions]: the periods that the statistic scores."""
    expected: Expected | None = None
    past: Past | None = None
    map_factors: Floats | None = None

    def with_unplaced(self, cases: Ints | None) -> _Compared:
        """Cases [strata, periods] get a last column, which expects as many, spread over time as the map's."""
        if cases is None:
            return self
        observed = np.concatenate([self.observed, cases[..., None]], axis=2)
        if self.expected is None:
            return _Compared(observed)
        mean, placed = self.expected.mean, self.observed.sum()
        column = mean.sum(axis=1) * cases.sum() / max(placed, 1)
        return _Compared(observed, Expected(np.column_stack([mean, column])))

    def in_blocks(self, starts: Ints) -> _Compared:
        if len(starts) == self.observed.shape[1]:
            return self
        observed = np.add.reduceat(self.observed, starts, axis=1)
        return _Compared(observed, self.expected and self.expected.in_blocks(starts))


def build_study(
    monitor: Monitor, coverage: Coverage, outbreaks: Bools, min_history: int, *, for_replicates: bool
) -> Study:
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
    if periods < (needed := settings.fewest_blocks * settings.aggregate):
        raise Waiting(f"the shortest cluster takes {needed} periods of data, and there are {periods}")
    # Half of a full history. One that is still short would soon take an outbreak in, and may spare more.
    spare = min(settings.history // 2, coverage.history - monitor.min_history)
    outbreaks = latest(outbreaks, max(spare, coverage.history // 2))
    excluded = excluded_cells(
        monitor.exclusions, monitor.regions, monitor.calendar, range(coverage.first, period + 1)
    )
    if excluded.any():  # A baseline needs some history, whatever is asked.
        outbreaks = latest(
            outbreaks | excluded[: coverage.history],
            max(coverage.history - monitor.min_history, coverage.history // 2),
        )
    compared = [
        _compare(monitor, coverage, series, outbreaks, for_replicates=for_replicates)
        for series in coverage.series
    ]
    scored_periods = compared[0].observed.shape[1]
    starts = _block_starts(scored_periods, settings.aggregate)
    edges = np.append(starts, scored_periods) + (period + 1 - scored_periods)
    blocks = [
        each.with_unplaced(series.unplaced if settings.unplaced else None).in_blocks(starts)
        for each, series in zip(compared, coverage.series, strict=True)
    ]
    named = coverage.parts or [series for series in coverage.series if series.name]
    rests_on_cases = settings.conditional or settings.direction == "both"
    return Study(
        input=_scan_input(monitor, blocks, edges),
        period=period,
        edges=edges,
        counts=_summed(coverage.series[0].counts),
        scored=_summed([_summed(each.observed) for each in compared]),
        streams={series.name: _summed(series.counts) for series in named},
        learned_from=np.array([each.past.cases.sum(axis=0) for each in compared if each.past])
        if settings.learned
        else None,
        past=compared[0].past if settings.level == "zone" else None,
        map_factors=compared[0].map_factors,
        delays=coverage.delays,
        excluded=excluded,
        null_key=None
        if rests_on_cases or not for_replicates
        else _digest(period, [each.expected for each in blocks if each.expected]),
    )


def _block_starts(periods: int, length: int) -> Ints:
    """Counted back from the last period. As in SaTScan, what is left over joins the first block."""
    starts = np.arange(periods % length, periods, length)
    starts[0] = 0
    return starts


def _summed(layers: Ints | list[Ints]) -> Ints:
    """Spares a copy of what may be a large array."""
    return layers[0] if len(layers) == 1 else np.sum(layers, axis=0)


def _stacked(layers: list[Array]) -> Array:
    return cast(Array, layers[0][None] if len(layers) == 1 else np.stack(layers))


def _compare(
    monitor: Monitor, coverage: Coverage, series: Reported, outbreaks: Bools, *, for_replicates: bool
) -> _Compared:
    settings, first, history = monitor.settings, coverage.first, coverage.history
    is_whole = not series.has_gaps and not outbreaks.any()
    if not settings.kind.has_baseline and is_whole:
        return _Compared(series.counts)
    if not settings.kind.has_baseline:
        return _Compared(whole_counts(filled(series, history, coverage.rhythm), outbreaks))

    share = _expected_share(monitor, coverage, series)
    if settings.learned:
        counts = filled(series, history, coverage.rhythm).sum(axis=0)
        past = expected.past_of(monitor, coverage, counts, series.share, outbreaks)
        fit = expected.learned(monitor, past, for_replicates=for_replicates).scaled(share[history:])
        factors = _map_factors(monitor, coverage, series, past, fit)
        return _Compared(series.counts[:, history:], fit.scaled(factors[:, None]), past, factors)

    observed = series.counts.copy() if is_whole else whole_counts(series.counts.astype(np.float64), outbreaks)
    observed[..., monitor.uninhabited] = 0
    skipped = 0 if settings.conditional else history
    if settings.baseline == "population":
        fit = expected.from_population(monitor, series, observed, share, first, history)
    elif settings.baseline == "controls":
        fit = expected.from_controls(monitor, series, observed, coverage.at_risk, share, first, history)
    else:
        fit = expected.given(monitor, series, observed[:, skipped:], share[skipped:], first + skipped)
    return _Compared(observed[:, skipped:], fit.last(len(share) - skipped))


def _map_factors(monitor: Monitor, coverage: Coverage, series: Reported, past: Past, fit: Expected) -> Floats:
    """[periods of the window]. A baseline that reads the window follows the map by itself."""
    history, ones = coverage.history, np.ones(len(past.window))
    if LEARNED[monitor.settings.baseline].uses_window:
        return ones
    return map_factors(
        past.window,
        fit.mean,
        ones
        if series.complete is None
        else np.where(series.in_doubt[history:], series.complete[history:].mean(axis=1), 1.0),
        _irregular(monitor, coverage),
        hears_shortfalls=monitor.settings.direction != "high",
        last_is_open=coverage.last_is_open,
    )


def _expected_share(monitor: Monitor, coverage: Coverage, series: Reported) -> Floats:
    """[periods, regions]: the share of its usual cases that each cell is expected to hold.

    A gap in the window raises a low score, and a conditional score elsewhere, so there it is allowed for. It can
    only lower an expectation-based high score, and to leave it so keeps an early alarm a lower bound. Late
    reports, a backlog and the gaps of a holiday are allowed for in every scan.

    Counts of those at risk show a dip in the window by themselves, and to allow for it again would raise an alarm.
    """
    reported, history = series.share, coverage.history
    if monitor.settings.conditional or monitor.settings.direction != "high":
        in_window = reported[history:] > 0 if monitor.counts_those_at_risk else reported[history:]
        return np.concatenate([reported[:history], in_window])
    share = reported.copy()
    share[history:] = reported.any(axis=0)
    if not monitor.counts_those_at_risk:
        due = 1.0 if series.complete is None else series.complete[history:]
        share[history:] = np.maximum(share[history:] * due, reported[history:])
        irregular = history + np.flatnonzero(_irregular(monitor, coverage))
        share[irregular] = reported[irregular]
    return share


def _irregular(monitor: Monitor, coverage: Coverage) -> Bools:
    """[periods of the window]"""
    return np.array(
        monitor.calendar.are_irregular(range(coverage.first + coverage.history, coverage.last + 1))
    )


def _scan_input(monitor: Monitor, series: list[_Compared], edges: Ints) -> ScanInput:
    settings, counts = monitor.settings, [each.observed for each in series]
    fits = [each.expected for each in series if each.expected]
    draws = [fit.draw_means for fit in fits if fit.draw_means]
    dispersions = [fit.dispersion for fit in fits if fit.dispersion is not None]

    def draw_means(rng: np.random.Generator, n: int) -> Floats:
        return _stacked([draw(rng, n) for draw in draws]).swapaxes(0, 1)

    strata = groups = None
    if not settings.kind.has_baseline and settings.covariates:
        most = max(map(len, counts))
        strata = np.stack([np.pad(each, ((0, most - len(each)), (0, 0), (0, 0))) for each in counts])
    if settings.weekday:
        groups = np.array(monitor.calendar.weekdays(edges[:-1].tolist()))
    data = ScanInput(
        statistic=settings.statistic,
        observed=_stacked([_summed(each) for each in counts]),
        expected=_stacked([fit.mean for fit in fits]) if fits else None,
        max_duration=min(settings.max_duration // settings.aggregate, len(edges) - 1),
        min_duration=settings.fewest_blocks,
        min_risk=settings.min_risk,
        retrospective=settings.retrospective,
        share_of_trials=settings.baseline == "controls",
        has_unplaced=settings.unplaced,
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
    years_a_block = settings.aggregate * monitor.calendar.days / 365.25
    return adjusted(data, settings, years_a_block) if settings.adjustable else data


def _digest(period: int, fits: list[Expected]) -> bytes:
    digest = blake2s(str(period).encode())
    for fit in fits:
        digest.update(fit.mean.tobytes() + fit.digest)
        if fit.dispersion is not None:
            digest.update(fit.dispersion.tobytes())
    return digest.digest()
