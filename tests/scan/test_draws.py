"""Replicates follow the distribution that their null hypothesis names."""

import numpy as np
import pytest
from scipy import stats

from streamscan.scan import ScanInput
from streamscan.scan.kernels.draws import PoissonTables, poisson, scatter
from streamscan.scan.statistics.model import fit

MEANS = [0.003, 0.26, 1.0, 7.5, 39.0, 45.0, 900.0, 9999.0, 3e6]


def assert_follows(sample, distribution):
    """A chi-square test over bins that reach into both tails."""
    tail = 20 / len(sample)
    edges = np.unique(distribution.ppf([tail, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 1 - 10 * tail]))
    edges = edges[distribution.sf(edges) > tail / 4]
    chances = np.diff(distribution.cdf(edges), prepend=0, append=1)
    found = np.bincount(np.searchsorted(edges, sample), minlength=len(chances))
    assert stats.chisquare(found, chances * len(sample)).pvalue > 1e-4


def replicates(data, blocks=400):
    """[streams, periods in reach, regions, replicates], oldest first."""
    draw, random = fit(data).sampler(), np.random.default_rng(0)
    return np.concatenate([draw(random) for _ in range(blocks)], axis=-1)[:, ::-1]


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_tables(mean):
    tables, random = PoissonTables(np.full(200, mean)), np.random.default_rng(0)
    counts = np.concatenate([tables.draw(random) for _ in range(150)])
    assert_follows(counts.ravel(), stats.poisson(mean))
    for one, other in ((counts[1:], counts[:-1]), (counts[:, 1:], counts[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(one.size)


def test_poisson_draws_with_a_mean_for_each_replicate():
    random = np.random.default_rng(0)
    means = random.choice([0.0, *MEANS[:5]], (40_000, 32))
    means[::4] = random.choice(MEANS, (10_000, 32))
    counts = poisson(random, means.copy())
    assert not counts[means == 0].any()
    for mean in MEANS:
        assert_follows(counts[means == mean], stats.poisson(mean))


@pytest.mark.parametrize("total", [3, 40, 5000])
def test_kulldorff_scatters_the_total_over_the_study_period(total):
    weights = np.array([[[1.0, 2, 3], [4, 0, 10]]])
    observed = np.zeros((1, 2, 3), dtype=int)
    observed[0, 0, 0] = total
    whole, last = (replicates(ScanInput("kulldorff", observed, weights, duration)) for duration in (2, 1))
    assert (whole.sum(axis=(0, 1, 2)) == total).all()
    assert not whole[0, 1, 1].any()
    assert_follows(whole[0, 0, 1], stats.binom(total, 0.1))
    assert_follows(last.sum(axis=(0, 1, 2)), stats.binom(total, 0.7))


@pytest.mark.parametrize("scale", [1, 10**9])
def test_binomial_picks_cases_among_the_trials(scale):
    trials, observed = np.array([[[10.0, 20], [30, 40]]]) * scale, np.array([[[10, 10], [20, 20]]])
    counts = replicates(ScanInput("binomial", observed, trials, 1), blocks=100)
    assert_follows(counts[0, 0, 0], stats.hypergeom(100, 30, 60) if scale == 1 else stats.binom(60, 0.3))


def test_permutation_keeps_the_margins_of_each_group_and_stratum():
    strata = np.random.default_rng(0).poisson([[[9, 1, 4]], [[1, 9, 4]]], (1, 2, 4, 3))
    groups = np.array([0, 1, 0, 1])
    counts = replicates(
        ScanInput("permutation", strata.sum(axis=1), None, 4, strata=strata, period_groups=groups)
    )
    observed = strata.sum(axis=1)[..., None]
    assert (counts.sum(axis=2) == observed.sum(axis=2)).all()
    assert (counts[:, groups == 0].sum(axis=1) == observed[:, groups == 0].sum(axis=1)).all()
    mean = sum(table[3].sum() * table[1::2, 0].sum() / table[1::2].sum() for table in strata[0])
    assert counts[0, 3, 0].mean() == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("scale", [1, 2000])
def test_a_permuted_cell_is_hypergeometric(scale):
    observed = np.array([[[9, 1], [5, 5], [2, 10]]]) * scale
    counts = replicates(ScanInput("permutation", observed, None, 3), blocks=100)
    assert (counts.sum(axis=1) == 16 * scale).all()
    assert_follows(counts[0, 1, 0], stats.hypergeom(32 * scale, 16 * scale, 10 * scale))


def test_the_score_tests_draw_negative_binomial_counts():
    means, dispersion = np.full((1, 1, 2), 6.0), np.array([[[3.0, 1.0]]])
    counts = replicates(ScanInput("trend", means.astype(int), means, 1, dispersion=dispersion))
    assert_follows(counts[0, 0, 0], stats.nbinom(3, 1 / 3))
    assert_follows(counts[0, 0, 1], stats.poisson(6))


def test_drawn_means_replace_the_expectation():
    def draw_means(random, count):
        return random.gamma([[[1, 1], [3, 1]]], 2.0, (count, 1, 2, 2))

    observed, expected = np.full((1, 2, 2), 5), np.full((1, 2, 2), 100.0)
    counts = replicates(ScanInput("persistent", observed, expected, 2, draw_means=draw_means))
    assert_follows(counts[0, 1, 0], stats.nbinom(3, 1 / 3))
    counts = replicates(ScanInput("kulldorff", observed, expected, 2, draw_means=draw_means))
    assert_follows(counts[0, 1, 0], stats.betabinom(20, 3, 3))


@pytest.mark.parametrize("total", [0, 40, 4000])
def test_cases_scattered_by_each_replicates_own_means_are_multinomial(total):
    means = np.random.default_rng(0).gamma(0.5, 1, (32, 1, 3, 5))
    means[:, :, 1, 2] = means[:, :, 2, 4] = 0
    random, chances = np.random.default_rng(1), (means / means.sum(axis=(2, 3), keepdims=True))[:, 0, ::-1]
    drawn = np.array([scatter(random, np.array([total]), means, 3)[0].transpose(2, 0, 1) for _ in range(400)])
    assert (drawn.sum(axis=(2, 3)) == total).all()
    assert not drawn[:, chances == 0].any()
    variance = total * chances * (1 - chances)
    assert (abs(drawn.mean(axis=0) - total * chances) <= 5 * np.sqrt(variance / 400) + 0.01).all()
    assert drawn.var(axis=0).sum() == pytest.approx(variance.sum(), rel=0.05)
