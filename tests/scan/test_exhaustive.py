"""Every allowed pair of statistic and zones against a search that lists and scores every window."""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from streamscan.scan import STATISTICS, build_zones, find_clusters, simulate_null, unsupported
from streamscan.scan.catalog import SHAPES
from streamscan.scan.statistics.model import fit
from tests import naive
from tests.scan.worlds import random_input, random_map

ROUNDS = int(os.environ.get("STREAMSCAN_TEST_ROUNDS", "6"))
VARIANTS = {
    "plain": {},
    "restricted": {"restrict": 0.35},
    "multivariate": {"combine": "multivariate"},
    "adjusted": {"combine": "adjusted"},
}
ALLOWED = [
    (statistic, shape, variant)
    for statistic, shape, variant in product(STATISTICS, SHAPES, VARIANTS)
    if unsupported(statistic, shape, **VARIANTS[variant]) is None
]


def worlds(statistic, shape, variant, rounds, largest):
    for number in range(rounds):
        random = np.random.default_rng([number, largest, ALLOWED.index((statistic, shape, variant))])
        regions = random_map(random, int(random.integers(largest // 3, largest + 1)))
        if shape == "elliptic":  # On whole numbers, rounding decides between regions on one ellipse.
            regions = replace(regions, coordinates=random.random((len(regions), 2)))
        limits = {
            "circular": {"max_regions": random.choice([None, 4]), "max_radius": random.choice([None, 3.0])},
            "elliptic": {"max_regions": 3, "ellipse_shapes": (2.5,), "ellipse_angles": (3,)},
            "flexible": {"max_regions": int(random.integers(largest // 3, largest // 2 + 2))},
            "grid": {"grid_size": int(random.integers(1, largest // 2 + 1))},
            "all": {},
        }[shape]
        direction = ("high", "low", "both")[number % 3]
        data = random_input(random, statistic, len(regions), direction=direction, **VARIANTS[variant])
        yield data, build_zones(regions, shape, **limits), naive.list_zones(regions, shape, **limits)


@pytest.mark.parametrize(("statistic", "shape", "variant"), ALLOWED)
def test_each_cluster_is_the_best_window_that_avoids_those_before_it(statistic, shape, variant):
    for data, zones, listed in worlds(statistic, shape, variant, ROUNDS, 14):
        scores, expected = naive.score_all(data, listed), naive.expectation(data)
        for cluster in find_clusters(data, zones):
            highest = max(scores.values(), default=0)
            assert cluster.score == pytest.approx(highest, rel=1e-7, abs=1e-7)
            if highest < 1e-6:
                break
            assert scores[cluster.regions, cluster.duration, cluster.high] == pytest.approx(highest, rel=1e-7)
            tied = [
                (len(zone), duration)
                for (zone, duration, _), score in scores.items()
                if score >= highest - 1e-12
            ]
            assert (len(cluster.regions), cluster.duration) <= min(tied)
            window = np.s_[:, -cluster.duration :, list(cluster.regions)]
            assert cluster.observed == tuple(data.observed[window].sum(axis=(1, 2)))
            assert cluster.expected == pytest.approx(expected[window].sum(axis=(1, 2)))
            scores = {key: score for key, score in scores.items() if set(cluster.regions).isdisjoint(key[0])}
        assert max(scores.values(), default=0) < 1e-6


@pytest.mark.parametrize(("statistic", "shape", "variant"), ALLOWED)
def test_each_replicate_has_the_maximum_that_it_would_have_if_observed(statistic, shape, variant):
    """Ties the search of 32 replicates at once to the search of one, which the test above holds exact."""
    for data, zones, _ in worlds(statistic, shape, variant, ROUNDS // 2, 9):
        if statistic == "permutation":  # a replicate's earlier periods are never drawn
            periods = data.observed.shape[1]
            data = replace(data, max_duration=periods, strata=None)
        else:
            data = replace(data, max_duration=data.observed.shape[1])
        block = fit(data).sampler()(np.random.default_rng([5, 0]))
        maxima = simulate_null(data, zones, replicates=32, seed=5, threads=1).maxima
        for lane in (0, 7, 18, 31):
            replicate = replace(data, observed=block[:, ::-1, :, lane].astype(np.int64))
            top = next(find_clusters(replicate, zones), None)
            assert maxima[lane] == pytest.approx(top.score if top else 0, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("statistic", ["emerging", "kulldorff", "trend"])
def test_a_size_penalty_divides_each_circles_score_in_the_data_and_in_the_replicates(statistic):
    def best(data, listed):
        scores = naive.score_all(data, listed).items()
        return max((score / (1 + 0.4 * np.log(len(zone))) for (zone, _, _), score in scores), default=0)

    for data, zones, listed in worlds(statistic, "circular", "plain", 2 * ROUNDS, 14):
        data, zones = replace(data, max_duration=data.observed.shape[1]), replace(zones, size_penalty=0.4)
        top = next(find_clusters(data, zones), None)
        assert (top.score if top else 0) == pytest.approx(best(data, listed), rel=1e-7, abs=1e-7)
        block = fit(data).sampler()(np.random.default_rng([5, 0]))
        replicate = replace(data, observed=block[:, ::-1, :, 7].astype(np.int64))
        maxima = simulate_null(data, zones, replicates=32, seed=5, threads=1).maxima
        assert maxima[7] == pytest.approx(best(replicate, listed), rel=1e-7, abs=1e-7)
