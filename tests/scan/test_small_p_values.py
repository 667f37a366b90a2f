"""P-values beyond the replicates: their floor, and how far their fitted tail can be trusted."""

import numpy as np
import pytest
from scipy import stats

from streamscan import scan_counts, scan_table
from streamscan.base import words
from streamscan.scan import NullDistribution, ScanInput, build_zones, simulate_null
from tests.scan.worlds import lattice
from tests.shared import shared
from tests.simulated import FIRST, cases_of, engine_of, quiet


@pytest.mark.parametrize("statistic", ["emerging", "persistent", "hotspot"])
@pytest.mark.parametrize("cases", [3, 4, 12])
def test_a_p_value_is_never_below_the_chance_of_the_count_in_its_window(cases, statistic):
    counts = np.zeros((30, 6), int)
    counts[-1, 0] = cases
    (cluster,) = scan_counts(counts, [(x, 0) for x in range(6)], statistic=statistic, threads=1)
    assert 0.01 > cluster.p_value >= stats.poisson.sf(cases - 1, cluster.expected) * (1 - 1e-9)


@pytest.mark.parametrize("mean", [0.05, 1, 50])
def test_the_tail_of_999_replicates_holds_as_far_as_it_is_worded_as_a_figure(mean):
    shape = (1, 3, 25)
    means = mean * np.random.default_rng(0).lognormal(0, 0.5, shape)
    data = ScanInput("emerging", np.zeros(shape, int), means, 3)
    maxima = simulate_null(
        data, build_zones(lattice(5, 5), "circular", max_regions=6), replicates=200_000, seed=0
    ).maxima
    score = np.quantile(maxima, 1 - words.CHECKED_P)
    fitted = [NullDistribution(some).p_value(score) for some in maxima[: 100 * 999].reshape(100, 999)]
    assert 1 / 3 < np.median(fitted) / words.CHECKED_P < (10 if mean < 1 else 3)


def test_beyond_that_it_is_worded_as_a_bound():
    assert [words.chance(p) for p in (0.0123, 2e-4, 3e-253)] == ["0.0123", "0.0002", "under 0.0001"]
    assert [words.recurrence(1 / p, p) for p in (2e-4, 3e-253)] == ["14 years", "over 27 years"]


def test_few_replicates_of_widely_varying_counts_claim_little_beyond_their_highest():
    rng = np.random.default_rng(0)
    long_tailed = stats.lognorm(0.55, scale=32)
    score = long_tailed.isf(0.003)
    fitted = [NullDistribution(long_tailed.rvs(99, random_state=rng)).p_value(score) for _ in range(300)]
    assert min(fitted) > 0.003 / 3


def test_the_default_scan_of_germany_claims_no_more_of_99_replicates_than_9999_bear_out():
    data = shared("data", "germany-covid")
    second = scan_table(data / "cases.csv", regions=data / "regions.geojson", replicates=99)[1]
    assert second.score == pytest.approx(122.72, abs=0.01) and second.p_value > 0.0103 / 3


def test_more_replicates_are_drawn_only_where_too_few_leave_an_alarm_in_doubt():
    def record(cases):
        counts = quiet(32)
        counts[-1, 7] += cases
        engine = engine_of({"calibration": "model", "replicates": 29, "recurrence": 2000})
        engine.add(cases_of(counts))
        return engine.analyse("m0", FIRST + 31)[0]

    assert [(each.replicates, bool(each.alarms)) for each in map(record, (0, 35, 500))] == [
        (29, False),
        (999, True),
        (29, True),
    ]
