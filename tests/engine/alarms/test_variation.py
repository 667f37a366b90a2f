"""What is ordinary: the tail of a clumped count, and two fits that outbreaks must not move."""

import numpy as np
import pytest
from scipy import stats

from streamscan.engine.alarms.variation import Drift, fit_clumping, fit_drift, surprise, usual_drift


def clumped(means, dispersion, rng):
    rates = rng.gamma(means / (dispersion - 1), dispersion - 1) if dispersion > 1 else means
    return rng.poisson(rates).astype(float)


def history(mean, dispersion, periods=112, regions=200):
    rng = np.random.default_rng(0)
    wave = 1 + 0.5 * np.sin(np.arange(periods) / 9)
    return clumped(np.outer(wave, mean * rng.lognormal(0, 0.5, regions)), dispersion, rng)


def clumping(counts, window=7):
    return fit_clumping(counts, np.ones(counts.shape), window)


@pytest.mark.parametrize("dispersion", [1, 1.3, 3, 40])
@pytest.mark.parametrize("mean", [0.01, 1, 30, 1e5])
def test_a_small_tail_lies_about_between_the_exact_ones_with_and_without_the_count(mean, dispersion):
    exact = stats.nbinom(mean / (dispersion - 1), 1 / dispersion) if dispersion > 1 else stats.poisson(mean)
    for chance in (1e-4, 1e-7, 1e-11):
        many, few = exact.isf(chance) + 1, exact.ppf(chance) - 1
        assert -exact.logsf(many - 1) - 0.7 < surprise(many, mean, dispersion) < -exact.logsf(many) + 0.3
        if few >= 0:
            assert exact.logcdf(few - 1) - 0.3 < surprise(few, mean, dispersion) < exact.logcdf(few) + 0.3


def test_a_count_at_its_mean_or_where_nothing_is_expected_is_no_surprise():
    assert surprise(np.array([5.0, 0, 0]), np.array([5, 0, 0.01]), 1.0) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("dispersion", [1, 1.5, 3])
@pytest.mark.parametrize("mean", [0.05, 1, 50])
def test_clumping_is_found_through_a_wave_and_outbreaks_in_a_tenth_of_the_map(mean, dispersion):
    counts = history(mean, dispersion)
    quiet = clumping(counts)
    assert quiet == pytest.approx(dispersion, rel=0.2)
    for region in range(20):
        counts[4 * region : 4 * region + 10, region] += np.round(np.hanning(10) * (30 + 2 * mean))
    assert clumping(counts) == pytest.approx(quiet, rel=0.1)


def test_withheld_counts_of_one_are_not_taken_for_clumps_in_the_large_regions():
    counts = np.hstack([history(0.5, 1), history(12, 1)])
    counts[counts == 1] = 0
    assert clumping(counts[:, :200]) > 1.7
    assert clumping(counts) < 1.2


def test_an_outage_is_no_clumping_whether_or_not_it_is_known():
    counts = history(15, 1)
    counts[40:60, :30] = 0
    reported = np.ones(counts.shape)
    assert fit_clumping(counts, reported, 7) < 1.2
    reported[40:60, :30] = 0
    assert fit_clumping(counts, reported, 7) < 1.1


def test_what_every_region_does_every_week_is_clumping_and_no_outbreak():
    counts = history(70, 1)
    counts[(np.arange(112)[:, None] + np.arange(200)) % 7 > 0] = 0
    assert clumping(counts, window=3) > 30


@pytest.mark.parametrize("shape", [(0, 5), (1, 5), (30, 1), (30, 5)])
def test_a_history_with_nothing_in_it_gives_poisson(shape):
    assert clumping(np.zeros(shape)) == clumping(np.ones(shape)) == 1


@pytest.mark.parametrize("drift", [0, 0.1, 0.3])
@pytest.mark.parametrize("mean", [30, 10_000])
def test_drift_is_found_beside_outbreaks_in_a_third_of_the_map(mean, drift):
    rng, expected = np.random.default_rng(0), np.full(900, float(mean))
    cases = clumped(expected * rng.lognormal(-(drift**2) / 2, drift, 900), 2, rng)
    cases[:300] += 6 * mean
    assert usual_drift([fit_drift(cases, expected, np.full(900, 2.0))]) == pytest.approx(drift, abs=0.05)


def test_the_usual_drift_passes_over_the_scans_of_an_epidemic_and_those_of_an_empty_summer():
    ordinary, epidemic = Drift(variance=0.04, weight=100), Drift(variance=9, weight=100)
    summer = Drift(variance=0, weight=0.1)
    assert usual_drift([ordinary] * 6 + [epidemic] * 5 + [summer] * 30) == pytest.approx(0.2)
