from datetime import date

import numpy as np
import pytest

from streamscan.base.periods import Calendar
from streamscan.scan.baselines import Past, learn
from streamscan.scan.baselines.regression import regression

FIRST = date(2023, 1, 2).toordinal()
WEEK = np.array([1.3, 1.1, 1.0, 1.0, 0.95, 0.75, 0.85])


@pytest.mark.parametrize("dispersion", [1, 2.5])
def test_known_weekday_season_trend_holiday_and_region_effects_are_recovered(dispersion):
    rng = np.random.default_rng(0)
    days = np.arange(737)
    holidays = np.array([30, 150, 300, 420, 600, 733])
    season = np.exp(0.4 * np.cos(2 * np.pi * (days - 20) / 365.25))
    rhythm = WEEK[days % 7] * season * np.exp(0.1 * days / 365) * np.where(np.isin(days, holidays), 0.6, 1)
    regions = rng.lognormal(1.5, 0.8, 200)
    truth, extra = np.outer(rhythm, regions), max(dispersion - 1, 1e-9)
    counts = rng.poisson(rng.gamma(truth / extra, extra)) * 1.0
    counts[100:200, :50] = np.nan
    past = Past(
        counts[:730], counts[730:], Calendar(), FIRST, frozenset(map(date.fromordinal, FIRST + holidays))
    )

    forecast = regression(past)
    scale = rhythm.mean() / forecast.rhythm.mean()
    assert forecast.rhythm[:, 0] * scale == pytest.approx(rhythm, rel=0.06)
    ordinary = ~np.isin(days, holidays)
    assert forecast.rhythm[ordinary, 0] * scale == pytest.approx(rhythm[ordinary], rel=0.02)
    errors = (forecast.level[0] / scale - regions) / np.sqrt(dispersion * regions / rhythm.sum())
    assert abs(errors.mean()) < 0.25 and 0.8 < errors.std() < 1.2
    expectation = learn("regression", past)
    assert expectation.mean.sum(axis=1) == pytest.approx(truth[730:].sum(axis=1), rel=0.05)
    assert expectation.dispersion == pytest.approx(dispersion, rel=0.05)


def test_the_random_effect_beats_each_regions_own_mean_on_sparse_counts():
    rng = np.random.default_rng(1)
    truth = rng.lognormal(-3, 0.4, 1000)
    counts = rng.poisson(truth, (56, 1000)) * 1.0
    level = regression(Past(counts, np.zeros((1, 1000)), Calendar(), FIRST)).level[0]
    assert np.mean((level - truth) ** 2) < 0.5 * np.mean((counts.mean(axis=0) - truth) ** 2)


def test_a_holiday_never_seen_before_changes_nothing():
    counts = np.random.default_rng(2).poisson(5, (28, 10)) * 1.0
    plain, holiday = (
        learn("regression", Past(counts, counts[:1], Calendar(), FIRST, days))
        for days in (frozenset(), frozenset([date.fromordinal(FIRST + 28)]))
    )
    assert plain.digest() == holiday.digest()
