from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.periods import Calendar
from streamscan.scan.baselines import Past, predict
from streamscan.scan.baselines.share import window_heights

SIZES = np.tile([100.0, 200.0, 300.0, 400.0], 10)
HISTORY = np.tile(SIZES, (28, 1))


def past_of(window, history=HISTORY, **more):
    return Past(history, np.array(window, float), Calendar(), 739_000, **more)


@pytest.mark.parametrize("height", [0.2, 1, 5])
def test_each_region_expects_its_share_of_the_periods_total(height):
    assert predict("share", past_of([height * SIZES]))[0] == pytest.approx(height * SIZES, rel=0.01)


def test_a_local_outbreak_hardly_raises_what_is_expected():
    window = SIZES.copy()
    window[0] = 50_000
    assert predict("share", past_of([window]))[0] == pytest.approx(SIZES, rel=0.03)


@pytest.mark.parametrize("risk", [1.5, 3, 30])
def test_nor_do_outbreaks_in_a_quarter_of_the_map(risk):
    window = SIZES * np.where(np.arange(40) < 10, risk, 1)
    assert predict("share", past_of([window]))[0] == pytest.approx(SIZES, rel=0.01)


def test_cells_that_were_not_reported_or_are_left_out_move_no_share():
    history, reported = HISTORY * np.linspace(1, 9, 28)[:, None], np.ones((1, 40))
    history[14:, :8], reported[:, 20:] = np.nan, 0
    expected = predict("share", past_of(SIZES * reported, history, reported=reported))
    assert expected[0] == pytest.approx(SIZES, rel=0.03)


def test_an_open_period_expects_the_whole_of_it_and_more_once_more_has_come():
    def expected(so_far):
        return predict("share", past_of([2 * SIZES, so_far * SIZES], last_is_open=True))[1]

    assert expected(0) == pytest.approx(2.2 * SIZES, rel=0.01)
    assert np.array_equal(expected(0), expected(1.5))
    assert expected(6) == pytest.approx(6 * SIZES, rel=0.01)


def test_a_few_cases_of_a_rare_disease_are_not_their_own_expectation():
    past = past_of(np.zeros((1, 40)), np.zeros((84, 40)))
    outbreak = replace(past, window=np.eye(1, 40) * 6)
    assert 0 < predict("share", past)[0, 0] < predict("share", outbreak)[0, 0] < 0.05


@pytest.mark.parametrize("regions", [40, 3000])
@pytest.mark.parametrize("lump", [1, 9])
def test_the_regions_without_cases_hardly_add_to_what_a_large_map_expects(regions, lump):
    history = np.zeros((168, regions))
    history[::12, :4], history[5, 4:6] = lump, 1
    expected = predict("share", past_of(np.zeros((1, regions)), history))[0]
    assert expected.min() > 0 and expected[6:].sum() < 0.06 * expected[:6].sum()


def test_the_main_place_is_no_peak_because_the_small_ones_have_a_quiet_day():
    levels = np.array([42.0, 6, 6, 6])
    week = np.random.default_rng(0).poisson(levels, (6, 4)).astype(float)
    heights = [
        window_heights(np.array([*week, day]), np.ones((7, 4)), levels)[-1]
        for day in ([41, 1, 1, 0], [200, 6, 6, 6])
    ]
    assert heights == pytest.approx([0.73, 1], abs=0.01)
