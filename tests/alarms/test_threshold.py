import numpy as np
import pytest
from scipy import stats

from streamscan.alarms.threshold import MIN_SCORES, history_threshold

HEAVY = stats.invweibull(2.5, scale=8)


def test_needs_enough_scores():
    scores = HEAVY.rvs(MIN_SCORES, random_state=0)
    assert history_threshold(scores[:-1], 0.01) is None
    assert history_threshold([*scores[:-1], np.nan], 0.01) is None
    assert history_threshold(scores, 0.01) > np.median(scores)


@pytest.mark.parametrize("alpha", [1 / 30, 0.01])
def test_heavy_tailed_scores_pass_as_often_as_promised(alpha):
    rng = np.random.default_rng(1)
    passed = np.mean(
        [HEAVY.sf(history_threshold(HEAVY.rvs(120, random_state=rng), alpha)) for _ in range(200)]
    )
    assert 0.8 * alpha < passed < 1.3 * alpha


def test_light_tailed_scores_pass_no_more_often_than_promised():
    rng, null = np.random.default_rng(2), stats.gumbel_r(6, 1.2)
    thresholds = [history_threshold(null.rvs(MIN_SCORES, random_state=rng), 0.01) for _ in range(200)]
    assert null.sf(thresholds).mean() < 0.01
    assert np.median(thresholds) < 1.3 * null.isf(0.01)


def test_the_size_of_outbreaks_does_not_move_it():
    quiet = list(HEAVY.rvs(90, random_state=3))
    threshold = history_threshold(quiet + [500.0] * 10, 0.01)
    assert history_threshold(quiet + [50_000.0] * 10, 0.01) == threshold
    assert threshold < 1.6 * history_threshold(quiet, 0.01)


def test_periods_without_a_cluster_count_as_passing_nothing():
    positive = list(HEAVY.rvs(40, random_state=4))
    assert history_threshold(positive + [0.0] * 120, 0.01) == pytest.approx(history_threshold(positive, 0.04))
    assert history_threshold(positive + [0.0] * 120, 0.5) == 0
    assert history_threshold(positive[:5] + [0.0] * 120, 0.01) is None


def test_a_score_that_repeats_does_not_pass():
    assert 3.2 < history_threshold([3.2] * 50, 0.01) < 6.4
