"""The expected counts of one series, from whichever baseline its monitor names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.base.errors import InputError
from streamscan.cases.tallies import Stratum
from streamscan.engine.coverage.cells import Reported
from streamscan.engine.coverage.coverage import Coverage
from streamscan.engine.monitors.monitor import Monitor
from streamscan.scan.baselines import Past, learn, predict
from streamscan.scan.baselines.denominators import (
    Table,
    controls_of,
    given_expectation,
    period_days,
    population_at_risk,
    standardise,
)


@dataclass(frozen=True)
class Expected:
    """What a baseline expects of one series. The arrays are [periods, regions]."""

    mean: Floats
    dispersion: Floats | None = None
    draw_means: Callable[[np.random.Generator, int], Floats] | None = None
    digest: bytes = b""
    """Of whatever else `draw_means` depends on."""

    def last(self, periods: int) -> Expected:
        dispersion = None if self.dispersion is None else self.dispersion[-periods:]
        return replace(self, mean=self.mean[-periods:], dispersion=dispersion)

    def in_blocks(self, starts: Ints) -> Expected:
        """Summed over the blocks of periods that begin at `starts`. The periods' counts vary independently."""
        mean, dispersion, draw = np.add.reduceat(self.mean, starts), self.dispersion, self.draw_means
        if dispersion is not None:
            variance = np.add.reduceat(self.mean * dispersion, starts)
            dispersion = np.divide(variance, mean, out=np.ones_like(mean), where=mean > 0)
        in_blocks = draw and (lambda rng, n: np.add.reduceat(draw(rng, n), starts, axis=1))
        return replace(self, mean=mean, dispersion=dispersion, draw_means=in_blocks)

    def scaled(self, share: Floats) -> Expected:
        """For the `share` [periods, regions] of the cases that is reported."""
        if (share == 1).all():
            return self
        draw = self.draw_means
        return replace(
            self, mean=self.mean * share, draw_means=draw and (lambda rng, n: draw(rng, n) * share)
        )


def past_of(monitor: Monitor, coverage: Coverage, counts: Floats, share: Floats, outbreaks: Bools) -> Past:
    """The history to learn from, less past outbreaks, holidays and the cells that mostly went unreported."""
    history = len(outbreaks)
    left_out = outbreaks | (share[:history] < 0.5)
    irregular = np.array(
        monitor.calendar.are_irregular(range(coverage.first, coverage.first + history)), np.bool_
    )
    if 2 * irregular.sum() <= history:
        left_out[irregular] = True
    return Past(
        counts=np.where(left_out, np.nan, counts[:history]),
        window=counts[history:],
        calendar=monitor.calendar,
        first=coverage.first,
        holidays=frozenset(monitor.settings.holidays),
        family=monitor.settings.family,
        reported=share[history:],
        last_is_open=coverage.last_is_open,
    )


def learned(monitor: Monitor, past: Past, *, for_replicates: bool) -> Expected:
    """The mean takes a quarter of the time that its uncertainty does."""
    cells = monitor.zones.cell_of_region if monitor.settings.level == "cell" else None
    if not (for_replicates or monitor.settings.kind.dispersed):
        return Expected(predict(monitor.settings.baseline, past, cells))
    fit = learn(monitor.settings.baseline, past, cells)
    return Expected(fit.mean, fit.dispersion, fit.draw_means, fit.digest())


def from_population(
    monitor: Monitor, series: Reported, counts: Ints, share: Floats, first: int, history: int
) -> Expected:
    settings, calendar, last = monitor.settings, monitor.calendar, first + counts.shape[1] - 1
    source = monitor.denominators.population or monitor.regions.population
    assert source is not None
    people = population_at_risk(
        source,
        len(monitor.regions),
        calendar,
        first,
        last,
        streams=series.selection,
        by=settings.covariates,
        holding=settings.denominator,
    )
    if settings.kind.expects == "trials":
        return Expected(_trials(monitor, people[()], counts.sum(axis=0), first)).scaled(share)
    days = period_days(calendar, first, last)[:, None]
    exposure = {stratum: population * days * share for stratum, population in people.items()}
    return _at_one_rate(monitor, series, counts, exposure, history)


def from_controls(
    monitor: Monitor,
    series: Reported,
    counts: Ints,
    at_risk: Reported | None,
    share: Floats,
    first: int,
    history: int,
) -> Expected:
    """Those at risk are the cases and their controls, from streams if the monitor names any, or else from the file."""
    if at_risk:
        people = at_risk.counts.sum(axis=0).astype(np.float64)
    else:
        table, last = monitor.denominators.controls, first + counts.shape[1] - 1
        assert table is not None
        controls = controls_of(
            table, len(monitor.regions), monitor.calendar, first, last, streams=series.selection
        )
        people = series.counts.sum(axis=0) + controls * share
    if monitor.settings.kind.expects == "trials":
        return Expected(people)
    return _at_one_rate(monitor, series, counts, {(): people}, history)


def _at_one_rate(
    monitor: Monitor, series: Reported, counts: Ints, exposure: dict[Stratum, Floats], history: int
) -> Expected:
    """Conditional statistics take the rate from all periods, the others from the history if there is any."""
    rate_from = slice(None) if monitor.settings.conditional or not history else slice(history)
    if not counts[:, rate_from].any():  # as for learned baselines, no cases are taken for half a case
        everyone = np.sum(list(exposure.values()), axis=0)
        return Expected(everyone * 0.5 / max(everyone[rate_from].sum(), 1e-9))
    return Expected(standardise(_by_stratum(series, counts), exposure, rate_from=rate_from))


def given(monitor: Monitor, series: Reported, counts: Ints, share: Floats, first: int) -> Expected:
    """For the periods of `counts` [strata, periods, regions]."""
    table, settings, last = monitor.denominators.expected, monitor.settings, first + counts.shape[1] - 1
    assert table is not None

    def read(rows: Table) -> tuple[Floats, Floats | None]:
        return given_expectation(
            rows, len(monitor.regions), monitor.calendar, first, last, streams=series.selection
        )

    if not (settings.covariates and settings.conditional and counts.any()):
        return Expected(*read(table)).scaled(share)
    exposure = {
        stratum: read(rows)[0] * share for stratum, rows in _split(table, settings.covariates).items()
    }
    return Expected(standardise(_by_stratum(series, counts), exposure))


def _by_stratum(series: Reported, counts: Ints) -> dict[Stratum, Ints]:
    return {stratum: own for stratum, own in zip(series.strata, counts, strict=True) if own.any()}


def _split(table: Table, by: tuple[str, ...]) -> dict[Stratum, Table]:
    members: dict[Stratum, list[int]] = {}
    for row, stratum in enumerate(zip(*(table.labels[name] for name in by), strict=True)):
        members.setdefault(stratum, []).append(row)
    return {
        stratum: replace(
            table,
            region=table.region[rows],
            time=table.time[rows],
            value=table.value[rows],
            phi=None,
            labels={name: [column[row] for row in rows] for name, column in table.labels.items()},
        )
        for stratum, rows in members.items()
    }


def _trials(monitor: Monitor, people: Floats, cases: Ints, first: int) -> Floats:
    trials = np.round(people)
    for period, region in np.argwhere(cases > trials)[:1].tolist():
        raise InputError(
            f"binomial needs a population that includes the cases, but region {monitor.regions.ids[region]} has "
            f"more cases than people in the period of {monitor.calendar.label(first + period)}"
        )
    return trials
