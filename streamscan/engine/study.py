"""Turns a snapshot into the arrays that one scan scores."""

from __future__ import annotations

from dataclasses import dataclass
from hashlib import blake2s

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.baselines import Past
from streamscan.engine import expectation
from streamscan.engine.expectation import Expected
from streamscan.engine.repair import Trouble, outbreak_cells, repair, troubles, whole_counts
from streamscan.engine.snapshot import Series, Snapshot
from streamscan.monitors.monitor import Monitor
from streamscan.scan import ScanInput


class Waiting(Exception):
    """There is not enough data to scan yet."""


@dataclass(frozen=True)
class Study:
    input: ScanInput
    first: int
    period: int
    counts: Floats
    """[series, periods from `first`, regions], history included."""
    streams: dict[str, Floats]
    """The counts [periods from `first`, regions] of each named stream."""
    past: Past | None
    """For a baseline at the zone level."""
    left_out: dict[str, tuple[str, ...]]
    """The periods of the window in which a facility's cases are not counted."""
    null_key: bytes | None
    """Equal for two studies of a period if their null distributions are; `None` if it rests on the cases."""


def build_study(monitor: Monitor, snapshot: Snapshot, period: int, history: int, min_history: int) -> Study:
    """`history` periods before the window are used, as far as the data reaches; `min_history` must exist."""
    settings = monitor.settings
    first = max(period - settings.max_duration - history + 1, snapshot.began)
    if first > period:
        raise Waiting("there are no cases yet")
    window = min(settings.max_duration, period - first + 1)
    history = period - first + 1 - window
    if history < min_history:
        raise Waiting(
            f"the {settings.baseline} baseline needs {min_history + settings.max_duration} periods of data "
            f"({min_history} before the window), and there are {period - first + 1}"
        )
    span = slice(first - snapshot.first, period + 1 - snapshot.first)
    faults: list[Trouble] = []
    rhythm = np.ones(history + window)
    if feeds := snapshot.feeds:
        faults = troubles(feeds, first, period, history, monitor.min_history, not settings.kind.has_baseline)
        rhythm = feeds.health.rhythm[first - feeds.first : period + 1 - feeds.first]
    outbreaks = outbreak_cells(snapshot.alarmed[span][:history])
    repaired = [repair(series, span, history, faults, rhythm) for series in snapshot.series]

    scored = history + window if settings.conditional and not settings.learned else window
    counts = [whole_counts(each.counts, outbreaks) for each in repaired]
    pasts = [expectation.past_of(monitor, each, first, outbreaks) for each in repaired if settings.learned]
    fits = []
    for i, series in enumerate(snapshot.series if settings.kind.has_baseline else ()):
        if settings.learned:
            fit = expectation.learned(monitor, pasts[i])
        else:
            fit = _from_denominators(monitor, series, counts[i], first, history, scored)
        # A gap in the window only lowers an expectation-based score. It raises a conditional one elsewhere.
        gaps_matter = settings.direction == "both" or (settings.conditional and settings.direction == "high")
        fits.append(fit.covered(repaired[i].coverage) if gaps_matter and faults else fit)

    named = snapshot.parts or [series for series in snapshot.series if series.name]
    return Study(
        input=_scan_input(monitor, counts, fits, period, scored, window),
        first=first,
        period=period,
        counts=np.stack([each.counts.sum(axis=0) for each in repaired]),
        streams={part.name: repair(part, span, history, faults, rhythm).counts.sum(axis=0) for part in named},
        past=pasts[0] if settings.level == "zone" else None,
        left_out={
            fault.facility: tuple(monitor.calendar.label(first + t) for t in dropped)
            for fault in faults
            if (dropped := (history + np.flatnonzero(fault.dropped[history:])).tolist())
        },
        null_key=None if settings.conditional or settings.direction == "both" else _digest(period, fits),
    )


def _from_denominators(
    monitor: Monitor, series: Series, counts: Ints, first: int, history: int, scored: int
) -> Expected:
    if monitor.settings.baseline == "population":
        return expectation.from_population(monitor, series, counts, first, history).last(scored)
    return expectation.given(monitor, series, counts[:, -scored:], first + counts.shape[1] - scored)


def _scan_input(
    monitor: Monitor, counts: list[Ints], fits: list[Expected], period: int, scored: int, window: int
) -> ScanInput:
    settings = monitor.settings
    draws = [fit.draw_means for fit in fits if fit.draw_means]
    dispersions = [fit.dispersion for fit in fits if fit.dispersion is not None]

    def draw_means(rng: np.random.Generator, n: int) -> Floats:
        return (
            draws[0](rng, n)[:, None]
            if len(draws) == 1
            else np.stack([draw(rng, n) for draw in draws], axis=1)
        )

    strata = groups = None
    if not settings.kind.has_baseline and settings.covariates:
        most = max(map(len, counts))
        strata = np.stack([np.pad(each, ((0, most - len(each)), (0, 0), (0, 0))) for each in counts])
    if settings.weekday:
        groups = np.array(
            [monitor.calendar.first_day(period - back).weekday() for back in range(scored)][::-1]
        )
    return ScanInput(
        statistic=settings.statistic,
        observed=np.stack([each[:, -scored:].sum(axis=0) for each in counts]),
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
        digest.update(
            fit.mean.tobytes() + fit.digest + (b"" if fit.dispersion is None else fit.dispersion.tobytes())
        )
    return digest.digest()
