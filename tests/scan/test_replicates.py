import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from streamscan.scan import (
    NullDistribution,
    ScanInput,
    ScanTimeout,
    build_zones,
    find_clusters,
    simulate_null,
)
from streamscan.scan.threads import available_threads, cpu_limit
from tests import naive
from tests.scan.worlds import lattice

MAP = lattice(4, 5)


def quiet(statistic, seed=0, **settings):
    expected = np.outer([1.0, 1.3, 0.8], np.random.default_rng(0).uniform(0.5, 8, 20))[None]
    observed = np.random.default_rng(seed).poisson(expected)
    return ScanInput(
        statistic, observed, np.ceil(expected * 50) if statistic == "binomial" else expected, 2, **settings
    )


@pytest.mark.parametrize("shape", ["circular", "flexible", "grid"])
@pytest.mark.parametrize("statistic", ["emerging", "permutation", "kulldorff"])
def test_a_replicate_depends_on_the_seed_and_its_number_alone(statistic, shape):
    data, zones = quiet(statistic), build_zones(MAP, shape)
    maxima = simulate_null(data, zones, replicates=150, seed=1, threads=1).maxima
    assert len(np.unique(maxima)) > 100
    assert np.array_equal(simulate_null(data, zones, replicates=150, seed=1, threads=3).maxima, maxima)
    assert np.array_equal(simulate_null(data, zones, replicates=41, seed=1).maxima, maxima[:41])
    assert not np.array_equal(simulate_null(data, zones, replicates=41, seed=2).maxima, maxima[:41])


def test_an_expectation_based_null_ignores_the_counts():
    data, zones = quiet("emerging"), build_zones(MAP, "circular")
    data.expected[..., 0] = 0
    one, other = (
        simulate_null(replace(data, observed=data.observed + n), zones, replicates=40, seed=0) for n in (0, 9)
    )
    assert np.array_equal(one.maxima, other.maxima)


@pytest.mark.parametrize("threads", [1, 3])
def test_stopping_early_gives_the_start_of_the_full_run(threads):
    data, zones = quiet("persistent"), build_zones(MAP, "circular")
    full = simulate_null(data, zones, replicates=500, seed=0)
    for score, exceedances in ((0, 10), (np.quantile(full.maxima, 0.8), 20), (full.maxima.max(), 1), (99, 5)):
        early = simulate_null(
            data, zones, replicates=500, seed=0, threads=threads, stop_at=(score, exceedances)
        )
        assert np.array_equal(early.maxima, full.stopped(score, exceedances).maxima)
        assert not early.timed_out
        assert len(early.maxima) == 500 if score == 99 else (early.maxima >= score).sum() == exceedances


@pytest.mark.parametrize("statistic", ["kulldorff", "binomial"])
def test_a_free_total_scores_each_replicate_on_its_own(statistic):
    data, zones = quiet(statistic, null_total="free"), build_zones(MAP, "circular", max_regions=3)
    random, expected = np.random.default_rng([0, 0]), naive.expectation(data)
    for maximum in simulate_null(data, zones, replicates=4, seed=0).maxima:
        if statistic == "binomial":
            counts = random.binomial(data.expected.astype(int), data.observed.sum() / data.expected.sum())
        else:
            counts = random.poisson(expected)
        scores = naive.score_all(
            replace(data, observed=counts), naive.list_zones(MAP, "circular", max_regions=3)
        )
        assert maximum == pytest.approx(max(scores.values()))


@pytest.mark.parametrize("statistic", ["emerging", "kulldorff", "permutation", "trend"])
def test_p_values_of_quiet_days_are_uniform(statistic):
    zones, p_values = build_zones(MAP, "circular", max_regions=6), []
    for seed in range(150):
        data = quiet(statistic, seed + 1)
        p_values.append(
            simulate_null(data, zones, replicates=63, seed=seed).p_value(
                next(find_clusters(data, zones)).score
            )
        )
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_the_deadline_leaves_the_replicates_that_were_finished():
    data, zones = quiet("persistent"), build_zones(MAP, "circular")
    start = simulate_null(data, zones, replicates=32, seed=0)
    null = simulate_null(data, zones, replicates=10**9, seed=0, deadline=time.monotonic() + 1)
    assert null.timed_out
    assert np.array_equal(null.maxima[:32], start.maxima)
    with pytest.raises(ScanTimeout):
        simulate_null(data, zones, replicates=99, seed=0, deadline=time.monotonic() - 1)


def test_the_deadline_ends_a_search_that_would_never_finish():
    expected = np.full((12, 1, 64), 50.0)
    data = ScanInput(
        "persistent", np.random.default_rng(0).poisson(expected), expected, 1, combine="adjusted"
    )
    zones = build_zones(lattice(8, 8), "flexible")
    with pytest.raises(ScanTimeout):
        next(find_clusters(data, zones, deadline=time.monotonic() + 0.2))
    with pytest.raises(ScanTimeout):
        simulate_null(data, zones, replicates=99, seed=0, deadline=time.monotonic() + 0.2)


def test_a_p_value_is_the_rank_and_ties_count_against_the_cluster():
    null = NullDistribution(np.arange(1.0, 100))
    assert [null.p_value(score) for score in (0, 50, 50 + 1e-12, 50.5)] == [1, 0.51, 0.51, 0.5]


@pytest.mark.parametrize(
    "maxima",
    [
        stats.gumbel_r(8, 1.2).rvs(999, 0),
        np.zeros(999),
        np.full(99, 3.0),
        np.repeat([0.0, 5.0], [990, 9]),
        np.repeat([1.0, 5.0], [900, 99]),
        np.array([2.0]),
        np.empty(0),
    ],
)
def test_p_values_fall_with_the_score_stay_above_zero_and_keep_to_the_ranks(maxima):
    scores = np.concatenate([np.linspace(0, 30, 601), [1e3, 1e9]])
    p_values = np.array([NullDistribution(maxima).p_value(score) for score in scores])
    ranks = (maxima >= scores[:, None] - 1e-9).sum(axis=1)
    assert (np.diff(p_values) <= 0).all()
    assert (p_values > 0).all()
    assert (ranks / (len(maxima) + 1) <= p_values).all()
    assert (p_values <= (ranks + 1) / (len(maxima) + 1)).all()


@pytest.mark.parametrize("distribution", [stats.gumbel_r(8, 1.2), stats.expon(0, 3)])
def test_the_tail_finds_p_values_beyond_the_replicates(distribution):
    fits = [
        NullDistribution(distribution.rvs(999, seed)).p_value(distribution.isf(1e-5)) for seed in range(50)
    ]
    assert 0.7e-5 < np.median(fits) < 2.5e-5


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({}, np.inf),
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "250000 100000"}, 2.5),
        ({"pods/cpu.max": "100000 100000", "pods/mine/cpu.max": "300000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_the_cpu_limit_of_a_container(tmp_path, files, limit):
    for name, text in {"membership": "0::/pods/mine", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_limit(tmp_path, tmp_path / "membership") == limit


def test_less_than_a_core_still_gets_a_thread(monkeypatch):
    monkeypatch.setattr("streamscan.scan.threads.cpu_limit", lambda: 0.5)
    assert available_threads() == 1
