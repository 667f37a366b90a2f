import numpy as np
import pytest
from scipy import stats

from streamscan.alarms.calibration import MIN_SCORES, history_threshold

HEAVY = stats.lognorm(0.6, scale=20)


def test_needs_enough_scores():
    scores = HEAVY.rvs(MIN_SCORES, random_state=0)
    assert history_threshold(scores[:-1], 0.01) is None
    assert history_threshold([*scores[:-1], np.nan], 0.01) is None
    assert history_threshold(scores, 0.01) > np.median(scores)


@pytest.mark.parametrize("null", [stats.gumbel_r(6, 1.2), HEAVY])
@pytest.mark.parametrize(("known", "alpha"), [(MIN_SCORES, 1 / 30), (MIN_SCORES, 0.01), (365, 1 / 365)])
def test_quiet_scores_pass_as_often_as_promised(null, known, alpha):
    rng = np.random.default_rng(1)
    thresholds = [history_threshold(null.rvs(known, random_state=rng), alpha) for _ in range(500)]
    assert 0.7 * alpha < null.sf(thresholds).mean() < 1.3 * alpha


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
