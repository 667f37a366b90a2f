from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.base.periods import Calendar
from streamscan.scan.baselines import LEARNED, Past, learn, predict

DAYS = Calendar()
MONDAY = DAYS.period_of("2024-01-01")
WEEK = np.array([1.3, 1.1, 1.0, 1.0, 1.0, 0.8, 0.8])


def past_of(counts, window=1, calendar=DAYS, first=MONDAY):
    counts = np.asarray(counts, dtype=float).reshape(len(counts), -1)
    if isinstance(window, int):
        window = np.zeros((window, counts.shape[1]))
    return Past(counts, np.asarray(window, dtype=float), calendar, first)


RAMP = 100.0 + np.arange(28)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("all_mean", [113.5, 113.5]),
        ("moving_average", [113.5, 113.5]),
        ("all_max", [127, 127]),
        ("strat_mean", [110.5, 111.5]),
        ("strat_max", [121, 122]),
        ("strat_ewma", [(100 + 2 * 107 + 4 * 114 + 8 * 121) / 15, (101 + 2 * 108 + 4 * 115 + 8 * 122) / 15]),
        ("strat_ewlr", [128, 129]),
    ],
)
def test_values_worked_out_by_hand(name, expected):
    assert predict(name, past_of(RAMP, 2))[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize(("name", "smoothed"), [("adj_ewma", 0), ("adj_ewlr", 1)])
def test_adjusted_methods_follow_the_papers_steps(name, smoothed):
    counts = np.random.default_rng(0).poisson(1000 * RAMP * np.tile(WEEK, 4))
    factor = 7 * counts.reshape(4, 7).sum(axis=0) / counts.sum()
    line = np.polyfit(
        np.arange(28), counts / np.tile(factor, 4), smoothed, w=np.sqrt(2 ** (np.arange(28) / 7))
    )
    assert predict(name, past_of(counts, 2))[:, 0] == pytest.approx(
        np.polyval(line, [28, 29]) * factor[:2], 1e-4
    )


def test_kulldorffs_baselines_are_products_of_margins():
    counts = np.random.default_rng(1).poisson(9, (29, 4))
    past = past_of(counts[:28], counts[28:])
    for name, rows in (("all_kull", counts), ("strat_kull", counts[::7])):
        assert predict(name, past)[0] == pytest.approx(counts[28].sum() * rows.sum(axis=0) / rows.sum())


def test_moving_average_has_each_regions_own_dispersion():
    counts = np.array([[0, 5], [10, 5], [2, 6], [8, 4]])
    assert learn("moving_average", past_of(counts)).dispersion[0] == pytest.approx([68 / 3 / 5, 1])


@pytest.mark.parametrize("name", [name for name in LEARNED if LEARNED[name].seasonal] + ["adj_mean"])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_weekday_is_followed(name, gaps):
    counts = np.outer(np.tile(WEEK, 5), [1000, 3000])
    history = counts[:28].copy()
    if gaps:
        history[[0, 7, 14], 1] = history[5] = np.nan
    assert predict(name, past_of(history, counts[28:])) == pytest.approx(counts[28:], rel=0.01)


@pytest.mark.parametrize("name", ["adj_mean", "strat_mean", "regression"])
def test_hours_follow_the_local_clock_across_its_change(name):
    calendar = Calendar("hour", "America/New_York")
    first = calendar.period_of("2024-02-28")
    starts = [calendar.local(calendar.start(period)) for period in range(first, first + 360)]
    counts = np.array([(3000 if t.hour == 9 else 1000) * (0.5 if t.weekday() == 2 else 1) for t in starts])
    assert predict(name, past_of(counts[:336], 24, calendar, first))[:, 0] == pytest.approx(
        counts[336:], 0.01
    )


@pytest.mark.parametrize("unit", ["week", "month", "year"])
def test_long_periods_have_no_weekday(unit):
    assert predict("adj_mean", past_of(RAMP, 1, Calendar(unit), 1900))[0, 0] == pytest.approx(113.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LEARNED)
def test_any_history_gives_a_finite_positive_expectation(name):
    rng = np.random.default_rng(2)
    for unit, periods, regions in [
        ("day", 1, 1),
        ("day", 5, 12),
        ("day", 28, 12),
        ("hour", 30, 3),
        ("year", 2, 3),
    ]:
        usual = rng.poisson(2, (periods, regions)) * 1.0
        gaps, spike = usual.copy(), usual.copy()
        gaps[0] = gaps[:, 0] = np.nan
        spike[-1, 0] = 1e6
        for counts in (usual, usual / 3, usual * 0, usual * np.nan, gaps, spike):
            past = past_of(counts, 3, Calendar(unit), Calendar(unit).period_of("2024-01-01"))
            expectation = learn(name, past, np.arange(regions) // 2)
            means = expectation.draw_means(rng, 4)
            assert expectation.mean.shape == expectation.dispersion.shape == means.shape[1:] == (3, regions)
            assert np.isfinite([expectation.mean, expectation.dispersion, *means]).all()
            assert expectation.mean.min() > 0 and expectation.dispersion.min() >= 1 and means.min() >= 0


@pytest.mark.parametrize("name", LEARNED)
def test_declared_properties_hold(name):
    rng = np.random.default_rng(3)
    past = past_of(rng.poisson([50, 80, 200, 300], (28, 4)), rng.poisson(100, (3, 4)))
    expected = predict(name, past)
    assert np.array_equal(learn(name, past).mean, expected)
    moved = learn(name, replace(past, window=past.window + 50))
    assert (moved.digest() != learn(name, past).digest()) == LEARNED[name].uses_window
    pairs = past_of(past.counts[:, :2] + past.counts[:, 2:], past.window[:, :2] + past.window[:, 2:])
    additive = np.allclose(predict(name, pairs), expected[:, :2] + expected[:, 2:], rtol=1e-9)
    assert additive == LEARNED[name].linear or name == "regression"


def test_a_cell_is_fitted_as_one_and_shared_out():
    past = past_of([[6, 0, 1], [0, 2, 5], [3, 1, 2]])
    assert predict("all_max", past)[0] == pytest.approx([6, 2, 5])
    assert learn("all_max", past, np.array([40, 40, 7])).mean[0] == pytest.approx([4.5, 1.5, 5])


def test_a_region_without_cases_expects_half_a_case_per_history():
    assert predict("all_mean", past_of(np.zeros(28)))[0, 0] == pytest.approx(0.5 / 28)


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="no learned baseline 'median'"):
        learn("median", past_of(RAMP))
    with pytest.raises(InputError, match="at least one period"):
        learn("adj_mean", Past(np.zeros((0, 2)), np.zeros((1, 2)), DAYS, MONDAY))
