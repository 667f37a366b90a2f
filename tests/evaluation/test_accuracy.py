import numpy as np
import pytest

from streamscan.evaluation.accuracy import Overlap, PowerDistribution

# Table 5 of Takahashi et al. (2008): for each (s, t), the trials with l = s, s + 1, ...
FLEXIBLE = {
    (3, 3): [12, 2, 0, 1],
    (4, 3): [74, 37, 26, 16, 5, 4, 6, 2, 0, 1],
    (4, 2): [2, 2, 1],
    (5, 3): [287, 158, 118, 105, 67, 39, 11, 10, 1, 1],
    (5, 2): [3, 2, 2, 2, 2, 1],
}
CYLINDRICAL = {
    (3, 3): [37, 2, 2],
    (3, 2): [1],
    (4, 3): [301, 32, 5],
    (4, 2): [7],
    (5, 3): [0, 516, 64, 5, 3, 3, 4, 2, 3, 1],
    (5, 2): [0, 10, 1, 0, 0, 0, 0, 0, 1],
}


@pytest.mark.parametrize(
    ("table", "lenient", "strict", "exact", "whole"),
    [(FLEXIBLE, 0.978, 0.765, 0.290, 0.809), (CYLINDRICAL, 0.954, 0.862, 0, 0.613)],
)
def test_extended_power_is_as_printed_in_the_paper(table, lenient, strict, exact, whole):
    counts = {(s + extra, s, t): n for (s, t), column in table.items() for extra, n in enumerate(column)}
    distribution = PowerDistribution(5, 1000, counts)
    assert distribution.power == 1 == pytest.approx(distribution.extended_power(0, 0))
    assert (round(distribution.profile(0), 3), round(distribution.profile(1), 3)) == (lenient, strict)
    assert distribution.extended_power(1, 1) == pytest.approx(exact)
    assert distribution.extended_power(1, 0) == pytest.approx(whole)


def test_a_trial_that_finds_nothing_lowers_sensitivity_but_not_predictive_value():
    found = [(0, 1), (1, 2, 3)]
    by_regions = Overlap.of((0, 1), found, 4, np.ones(4))
    assert (by_regions.sensitivity, by_regions.predictive_value) == pytest.approx((3 / 8, 2 / 3))
    by_population = Overlap.of((0, 1), found, 4, np.array([10.0, 30, 10, 20]))
    assert (by_population.sensitivity, by_population.predictive_value) == pytest.approx((70 / 160, 0.75))
    assert Overlap.of((0, 1), [], 4, np.ones(4)) == Overlap(0, None)
