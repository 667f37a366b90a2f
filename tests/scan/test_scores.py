"""Scores of single windows, worked out by hand or by another method, and the ceilings above them."""

import ctypes
from dataclasses import replace
from math import log, sqrt

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.scan import STATISTICS, ScanInput, build_zones, expected_counts, find_clusters, simulate_null
from streamscan.scan.statistics.model import fit
from tests import naive
from tests.scan.worlds import lattice, random_input

ONE_REGION = build_zones(lattice(1, 1), "all")


def top(statistic, observed, expected, **settings):
    """Of one region's series."""
    observed, expected = (np.array(series)[None, :, None] for series in (observed, expected))
    data = ScanInput(statistic, observed, expected, observed.shape[1], **settings)
    return next(find_clusters(data, ONE_REGION), None)


@pytest.mark.parametrize(
    ("statistic", "score", "duration"),
    [
        ("persistent", 14 * log(14 / 4) - 10, 2),
        ("emerging", 5 * log(5 / 2) - 3 + 9 * log(9 / 2) - 7, 2),
        ("kulldorff", 14 * log(14 / 10) + 1 * log(1 / 5), 2),
        ("hotspot", 10 / sqrt(4), 2),
        ("trend", (3 + 2 * 7) / sqrt(2 + 2 * 4), 2),
        ("anscombe", 2 * (sqrt(5.375) + sqrt(9.375) - 2 * sqrt(2.125)) / sqrt(2), 2),
    ],
)
def test_a_rise_by_hand(statistic, score, duration):
    cluster = top(statistic, [1, 5, 9], [2.0, 2.0, 2.0])
    assert (cluster.score, cluster.duration, cluster.observed) == (pytest.approx(score), duration, (14,))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_step_method_is_an_isotonic_fit(sign):
    random = np.random.default_rng(sign + 1)
    for _ in range(300):
        periods = random.integers(1, 30)
        expected = (
            random.choice([0.3, 5, 1000]) * random.lognormal(0, 1, periods) * (random.random(periods) > 0.1)
        )
        observed = random.poisson(expected * np.exp(sign * random.normal(0.05, 0.2, periods).cumsum()))
        score, duration = naive.isotonic_score(observed, expected, sign)
        cluster = top("emerging", observed, expected, min_cases=0, direction="high" if sign > 0 else "low")
        found = (cluster.score, cluster.duration) if cluster else (0, 0)
        assert found == (pytest.approx(score, rel=1e-8, abs=1e-9), duration)


@pytest.mark.parametrize("statistic", ["persistent", "kulldorff", "binomial", "hotspot"])
def test_no_score_passes_its_ceiling(statistic):
    model = fit(ScanInput(statistic, np.ones((1, 1, 1), dtype=int), np.ones((1, 1, 1)), 1))
    number = ctypes.c_double
    score = ctypes.CFUNCTYPE(*[number] * 5)(model.score.address)
    ceiling = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[number] * 5)(model.ceiling.address)
    random, compared = np.random.default_rng(0), 0
    for _ in range(400):
        total, odds, sign = 10 ** random.uniform(0, 8), 10 ** random.uniform(-2, 5), random.choice([1, -1])
        expected = total * 10 ** random.uniform(-7, 0)
        excess = (expected * 10 ** random.uniform(-3, random.choice([-0.1, 0, 4]), 32)).astype(np.float32)
        row = excess.copy()
        ceiling(row.ctypes.data, expected, expected, sign, total, odds)
        scores = np.array([score(expected + sign * float(size), expected, total, odds) for size in excess])
        possible = np.isfinite(scores)
        assert (scores[possible] <= row[possible] * 1.00001 + 1e-11).all()
        compared += possible.sum()
    assert compared > 5000


@pytest.mark.parametrize("statistic", [name for name, kind in STATISTICS.items() if kind.monotone])
def test_a_monotone_score_never_falls_as_cases_arrive(statistic):
    random, zones = np.random.default_rng(3), build_zones(lattice(2, 3), "circular")
    data = ScanInput(
        statistic, np.zeros((1, 3, 6), dtype=int), random.uniform(0.1, 2, (1, 3, 6)), 3, min_cases=3
    )
    scores = []
    for _ in range(60):
        data.observed[0, random.integers(3), random.integers(6)] += 1
        scores.append(max((cluster.score for cluster in find_clusters(data, zones)), default=0))
    assert scores == sorted(scores)
    assert scores[-1] > 0


@pytest.mark.parametrize("shape", ["circular", "flexible", "grid"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_nothing_expected_or_nothing_observed_stays_finite(statistic, shape):
    zones = build_zones(lattice(2, 2), shape)
    some, none = np.tile([6, 1, 0, 1], (1, 2, 1)), np.zeros((1, 2, 4), dtype=int)
    for observed, expected in (
        (some, np.tile([0, 9, 0, 9.0], (1, 2, 1))),
        (some, none * 1.0),
        (none, none * 1.0),
    ):
        data = ScanInput(statistic, observed, expected, 2, direction="both")
        clusters = list(find_clusters(data, zones))
        assert all(0 < cluster.score < 100 for cluster in clusters)
        assert not clusters or observed.any()
        assert (expected_counts(data)[observed > 0] > 0).all()
        assert np.isfinite(simulate_null(data, zones, replicates=5, seed=0).maxima).all()


def test_counts_that_equal_their_expectation_are_no_cluster():
    counts = np.random.default_rng(0).integers(1, 50, (1, 3, 64))
    zones = build_zones(lattice(8, 8), "flexible", max_regions=60)
    for statistic, scale in (("persistent", 1), ("emerging", 1), ("kulldorff", 1 / 7)):
        assert not list(
            find_clusters(ScanInput(statistic, counts, counts * scale, 3, direction="both"), zones)
        )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"expected": None}, "needs expected"),
        ({"expected": np.ones((1, 1, 5))}, "shape"),
        ({"expected": np.full((1, 1, 4), np.nan)}, "finite"),
        ({"observed": -np.ones((1, 1, 4), dtype=int)}, "negative"),
        ({"observed": np.ones((1, 1, 5), dtype=int), "expected": np.ones((1, 1, 5))}, "the map has 4"),
        ({"max_duration": 0}, "at least 1"),
        ({"statistic": "trend", "combine": "multivariate"}, "likelihood ratios"),
    ],
)
def test_bad_input_never_reaches_a_kernel(change, cause):
    data = replace(ScanInput("persistent", np.ones((1, 1, 4), dtype=int), np.ones((1, 1, 4)), 1), **change)
    with pytest.raises(InputError, match=cause):
        next(find_clusters(data, build_zones(lattice(2, 2), "circular")))


@pytest.mark.parametrize("statistic", ["kulldorff", "binomial", "permutation"])
def test_a_conditional_expectation_adds_up_to_the_cases(statistic):
    data = random_input(np.random.default_rng(1), statistic, 9, combine="multivariate")
    assert expected_counts(data).sum(axis=(1, 2)) == pytest.approx(data.observed.sum(axis=(1, 2)))
