"""The learned baselines by name, and the steps from a forecast to an expectation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.errors import InputError
from streamscan.scan.baselines.dispersion import Dispersion, fit_dispersion
from streamscan.scan.baselines.expectation import Expectation
from streamscan.scan.baselines.independence import all_kull, strat_kull
from streamscan.scan.baselines.means import adj_mean, all_mean, moving_average
from streamscan.scan.baselines.past import Forecast, Past, ratio
from streamscan.scan.baselines.regression import regression
from streamscan.scan.baselines.share import share
from streamscan.scan.baselines.shrinkage import posterior_rates
from streamscan.scan.baselines.smoothing import adjusted, ewlr, ewma, maximum, mean, stratified, unadjusted


@dataclass(frozen=True)
class Baseline:
    """A way to learn expected counts, and what settings need to know of it."""

    forecast: Callable[[Past], Forecast]
    linear: bool = False
    """The baseline of a sum is the sum of the baselines, so the level of aggregation makes no difference."""
    seasonal: bool = False
    """It is defined by weekday or hour of day, and so needs periods of a day or an hour."""
    uses_window: bool = False
    """It reads the window's own counts."""
    waits_for_close: bool = False
    """It has no value for a period that is still open, so there are no early alarms."""
    pooled: bool = False
    """It is fitted to all regions at once, so it cannot be fitted to one zone alone."""


LEARNED: Mapping[str, Baseline] = {
    "adj_mean": Baseline(adj_mean, linear=True),
    "share": Baseline(share, uses_window=True, pooled=True),
    "all_mean": Baseline(all_mean, linear=True),
    "all_max": Baseline(partial(unadjusted, maximum)),
    "strat_mean": Baseline(partial(stratified, mean), linear=True, seasonal=True),
    "strat_max": Baseline(partial(stratified, maximum), seasonal=True),
    "strat_ewma": Baseline(partial(stratified, ewma), linear=True, seasonal=True),
    "adj_ewma": Baseline(partial(adjusted, ewma), seasonal=True),
    "strat_ewlr": Baseline(partial(stratified, ewlr), linear=True, seasonal=True),
    "adj_ewlr": Baseline(partial(adjusted, ewlr), seasonal=True),
    "all_kull": Baseline(all_kull, linear=True, uses_window=True, waits_for_close=True, pooled=True),
    "strat_kull": Baseline(
        strat_kull, linear=True, seasonal=True, uses_window=True, waits_for_close=True, pooled=True
    ),
    "moving_average": Baseline(moving_average, linear=True),
    "regression": Baseline(regression, linear=True, pooled=True),
}


def predict(name: str, past: Past, cells: Ints | None = None) -> Floats:
    """[W, R]: the mean of `learn` alone. The columns may as well be zones."""
    forecast = _forecast(name, past, cells)
    return _level(forecast, past) * forecast.rhythm[len(past.counts) :]


def learn(name: str, past: Past, cells: Ints | None = None) -> Expectation:
    """The window's expected counts. With `cells` [R], regions with the same number are fitted as one."""
    history = len(past.counts)
    forecast = _forecast(name, past, cells)
    level, rhythm = _level(forecast, past), forecast.rhythm[history:]
    expected = level * rhythm
    pooled = Dispersion() if past.family == "poisson" else fit_dispersion(past, forecast.rhythm[:history])
    dispersion = pooled.at(expected)
    if forecast.dispersion is not None and past.family != "poisson":
        dispersion = np.broadcast_to(forecast.dispersion, expected.shape).copy()
        pooled = replace(pooled, error=0.0)
    expectation = Expectation(expected, dispersion, dispersion_error=pooled.error)
    if forecast.rhythm_variance is not None:
        typical = (dispersion * expected).sum() / expected.sum()
        expectation = replace(expectation, rhythm_variance=forecast.rhythm_variance * typical)
    if forecast.support is None:
        return expectation

    def per_estimate(values: Floats) -> Floats:
        return values.mean(axis=0, keepdims=True) if len(support) == 1 else values

    support = forecast.support
    # Overdispersed cases come in batches, and say as much as fewer Poisson cases would.
    exposure = support / per_estimate(dispersion)
    rates, variance = posterior_rates(per_estimate(np.nan_to_num(forecast.level)) * exposure, exposure)
    centre = expected if forecast.shrunk else expected * rates / per_estimate(level)
    return replace(expectation, centre=centre, level_variance=variance)


def _level(forecast: Forecast, past: Past) -> Floats:
    """[W, R]: the level, above zero. A region of which nothing was seen gets the others' mean, or half a case."""
    level = np.broadcast_to(forecast.level, past.window.shape)
    if forecast.shrunk:
        return level
    unknown = np.isnan(level)
    if unknown.any():
        others = ratio(np.nansum(level, axis=1), (~unknown).sum(axis=1), 0.5)
        level = np.where(unknown, others[:, None], level)
    return np.maximum(level, forecast.fewest_cases / np.maximum(past.seen.sum(axis=0), 1))


def _forecast(name: str, past: Past, cells: Ints | None) -> Forecast:
    if name not in LEARNED:
        raise InputError(f"there is no learned baseline {name!r}; choose from {', '.join(LEARNED)}")
    if not len(past.counts):
        raise InputError(f"the baseline {name} needs at least one period of history")
    baseline = LEARNED[name]
    if cells is None or baseline.linear:
        return baseline.forecast(past)
    return _by_cell(baseline, past, np.unique(cells, return_inverse=True)[1])


def _by_cell(baseline: Baseline, past: Past, cells: Ints) -> Forecast:
    """Fit each cell's summed counts, and share the result among its regions as their means are."""

    def summed(values: Floats) -> Floats:
        return np.array([np.bincount(cells, row) for row in values])

    means = _level(all_mean(past), past)[:1]
    share = means / summed(means)[:, cells]
    counts = ratio(summed(past.cases), summed(past.seen * share))
    forecast = baseline.forecast(replace(past, counts=counts, window=summed(past.window)))
    return Forecast(
        forecast.level[:, cells] * share,
        None if forecast.support is None else forecast.support[:, cells],
        forecast.rhythm if forecast.rhythm.shape[1] == 1 else forecast.rhythm[:, cells],
        fewest_cases=forecast.fewest_cases,
    )
