from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import stats

from streamscan.base.periods import Calendar
from streamscan.scan.baselines import Expectation, Past, learn
from streamscan.scan.baselines.dispersion import fit_dispersion
from streamscan.scan.baselines.shrinkage import posterior_rates
from streamscan.scan.baselines.singles import exp, log


def history(rng, means, dispersion, periods=28):
    extra = np.maximum(dispersion - 1, 1e-9)
    counts = rng.poisson(rng.gamma(means / extra, extra, (periods, len(means)))) * 1.0
    return Past(counts, np.zeros((2, len(means))), Calendar(), 738000)


def dispersion_of(past):
    return fit_dispersion(past, np.ones((len(past.counts), 1)))


@pytest.mark.parametrize("mean", [0.05, 0.5, 50])
@pytest.mark.parametrize("dispersion", [1, 3])
def test_dispersion_is_recovered_however_sparse_the_counts(mean, dispersion):
    rng = np.random.default_rng(0)
    past = history(rng, mean * rng.lognormal(0, 0.7, 5000), dispersion)
    assert dispersion_of(past).at(np.array(mean)) == pytest.approx(dispersion, rel=0.06)


def test_dispersion_that_grows_with_the_mean_is_recovered():
    rng = np.random.default_rng(1)
    means = rng.lognormal(3, 1, 400)
    fit = dispersion_of(history(rng, means, 1 + means / 20))
    assert fit.at(np.array([10, 200])) == pytest.approx([1.5, 11], rel=0.15)


def test_an_outbreak_in_the_history_does_not_deafen_the_map():
    past = history(np.random.default_rng(2), np.full(100, 2.0), 1.5)
    counts = past.counts.copy()
    counts[10:13, 0] += [400, 150, 60]
    assert learn("adj_mean", replace(past, counts=counts)).dispersion.max() < 2


def test_the_poisson_family_has_no_overdispersion():
    past = replace(history(np.random.default_rng(3), np.full(20, 5.0), 3), family="poisson")
    assert (learn("regression", past).dispersion == 1).all()


@pytest.mark.parametrize("exposure", [1.0, 30.0])
def test_posterior_rates_are_unbiased_and_as_uncertain_as_they_say(exposure):
    rng = np.random.default_rng(4)
    truth = rng.lognormal(0, 0.7, 20_000)
    cases = rng.poisson(truth * exposure) * 1.0
    rates, variance = posterior_rates(cases, np.full(len(truth), exposure))
    for group in (cases <= np.median(cases), cases > np.median(cases)):
        assert np.mean(truth[group] / rates[group]) == pytest.approx(1, abs=0.04)
        assert np.var(truth[group] / rates[group]) == pytest.approx(variance[group].mean(), rel=0.2)


@pytest.mark.parametrize("mean", [0.02, 0.9, 2.5, 400.0])
def test_cell_means_are_gamma_distributed(mean):
    expectation = Expectation(np.full((2, 50), mean), np.full((2, 50), 3.0))
    means = expectation.draw_means(np.random.default_rng(5), 2000).ravel()
    gamma = stats.gamma(mean / 2, scale=2)
    for share in (0.5, 0.1, 0.01, 0.001):
        if gamma.isf(share) > 1e-6:
            assert np.mean(means > gamma.isf(share)) == pytest.approx(
                share, abs=4 * np.sqrt(share / len(means))
            )


def test_a_level_is_shared_by_periods_and_a_rhythm_by_regions():
    expectation = Expectation(
        np.full((2, 2), 10.0),
        np.ones((2, 2)),
        centre=np.full((2, 2), 20.0),
        level_variance=np.full((1, 2), 0.04),
        rhythm_variance=np.full(2, 0.01),
    )
    means = expectation.draw_means(np.random.default_rng(6), 40_000).reshape(-1, 4) / 20
    assert means.mean(axis=0) == pytest.approx(1, abs=0.01)
    assert np.cov(means.T)[0] == pytest.approx([1.04 * 1.01 - 1, 0.01, 0.04, 0], abs=0.002)


def test_draws_depend_on_the_seed_and_the_digest_alone():
    past = history(np.random.default_rng(7), np.full(20, 5.0), 2)
    one, same = learn("adj_mean", past), learn("adj_mean", replace(past, counts=past.counts.copy()))
    assert one.digest() == same.digest() != replace(one, dispersion_error=0.3).digest()
    assert np.array_equal(*(each.draw_means(np.random.default_rng(0), 5) for each in (one, same)))


def test_one_region_with_nearly_all_cases_leaves_the_rates_near_the_counts():
    cases = np.r_[np.zeros(131), np.ones(6), 3, 4, 48][None] * 0.1485
    rates, _ = posterior_rates(cases, np.full(cases.shape, 5.198))
    assert 0.5 < rates.sum() * 5.198 / cases.sum() < 2


def test_the_logarithm_and_exponential_in_single_precision():
    both = numba.njit(lambda x, y: (log(x), exp(y)))
    random = np.random.default_rng(8)
    numbers = np.r_[np.exp(random.uniform(-69, 20, 500)), 1 - 2.0 ** -np.arange(1, 25)].astype(np.float32)
    exponents = random.uniform(-16, 0, len(numbers)).astype(np.float32)
    logs, exps = np.array([both(x, y) for x, y in zip(numbers, exponents, strict=True)]).T
    assert logs == pytest.approx(np.log(numbers.astype(float)), rel=1e-6)
    assert exps == pytest.approx(np.exp(exponents.astype(float)), rel=2e-6)


@pytest.mark.parametrize("shape", [1e-3, 0.3, 1, 50, 9e3, 1e7])
def test_cell_means_have_a_gammas_mean_and_variance_at_any_shape(shape):
    expectation = Expectation(np.full((1, 500), 2 * shape), np.full((1, 500), 3.0))
    means = np.array([expectation.draw_means(np.random.default_rng(seed), 100) for seed in range(20)])
    assert means.mean() == pytest.approx(2 * shape, abs=4 * np.sqrt(4 * shape / means.size))
    assert means.var() == pytest.approx(4 * shape, rel=4 * np.sqrt((2 + 6 / shape) / means.size))
