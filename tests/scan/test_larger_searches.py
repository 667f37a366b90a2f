"""Exhaustive search on maps large enough for the bounds, and the rules that save branching, to matter."""

from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pytest

from streamscan.scan import ScanInput, build_zones, find_clusters
from streamscan.scan.finders import DenseFinder
from streamscan.scan.kernels.windows import Best
from streamscan.scan.search import Search, checked
from tests import naive
from tests.scan.worlds import lattice, random_input, random_map


def assert_exact(data, zones, listed, clusters=3):
    scores = naive.score_all(data, listed)
    found = list(islice(find_clusters(data, zones), clusters))
    assert bool(found) == bool(scores)
    for cluster in found:
        assert cluster.score == pytest.approx(max(scores.values()), rel=1e-7, abs=1e-7)
        assert scores[cluster.regions, cluster.duration, cluster.high] == pytest.approx(
            cluster.score, abs=1e-6
        )
        scores = {key: score for key, score in scores.items() if set(cluster.regions).isdisjoint(key[0])}
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("statistic", "combine"),
    [("persistent", "sum"), ("emerging", "sum"), ("kulldorff", "sum"), ("kulldorff", "multivariate")],
)
def test_flexible_zones_that_need_bridges(statistic, combine, seed):
    random, regions = np.random.default_rng([seed, len(statistic)]), lattice(2, 40)
    data = random_input(random, statistic, 80, combine=combine, direction="both", max_share=None)
    data = replace(data, max_duration=2)
    listed = naive.list_zones(regions, "flexible", max_regions=8)
    assert_exact(data, build_zones(regions, "flexible", max_regions=8), listed)


def test_a_zone_takes_a_harmful_region_to_reach_the_minimum_of_cases():
    regions = lattice(1, 3)
    data = ScanInput("persistent", np.array([[[1, 1, 0]]]), np.array([[[0.001, 1.5, 1.0]]]), 1, min_cases=2)
    (cluster,) = find_clusters(data, build_zones(regions, "flexible"))
    assert cluster.regions == (0, 1)


@pytest.mark.parametrize("restrict", [None, 0.4])
def test_flexible_zones_of_more_than_64_regions(restrict):
    """On a line the connected sets are the intervals."""
    risks = np.where((np.arange(120) >= 15) & (np.arange(120) < 100), 2.0, 1.0)
    observed = np.random.default_rng(0).poisson(30 * risks)[None, None]
    data = ScanInput("persistent", observed, np.full((1, 1, 120), 30.0), 1, restrict=restrict)
    intervals = [tuple(range(start, end)) for start, end in combinations(range(121), 2)]
    found = assert_exact(data, build_zones(lattice(1, 120), "flexible"), intervals)
    assert len(found[0].regions) > 64


@pytest.mark.parametrize("statistic", ["emerging", "kulldorff", "binomial", "trend"])
@pytest.mark.parametrize(("shape", "limits"), [("circular", {}), ("grid", {"grid_size": 11})])
def test_long_circles_and_wide_grids(statistic, shape, limits):
    random = np.random.default_rng(len(statistic + shape))
    regions = random_map(random, 50)
    data = random_input(random, statistic, 50, direction="both")
    data = replace(data, max_duration=min(data.max_duration, 2))
    assert_exact(data, build_zones(regions, shape, **limits), naive.list_zones(regions, shape, **limits))


def best_scores(search, zones, block):
    finder, best = DenseFinder(search, zones), Best.none(block.shape[3], zones.region_count)
    finder.take([block.copy()])
    for frame in finder.frames:
        finder.run(frame, best)
    return best.score


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("statistic", "settings"),
    [
        ("emerging", {}),
        ("persistent", {"restrict": 0.9}),
        ("kulldorff", {"combine": "multivariate"}),
        ("permutation", {}),
        ("binomial", {}),
        ("trend", {}),
    ],
)
def test_replicates_that_are_summed_coarsely_score_as_each_does_alone(statistic, settings, seed):
    random = np.random.default_rng([seed, len(statistic)])
    data = random_input(random, statistic, 200, direction="both", **settings)
    data, zones = checked(data, build_zones(random_map(random, 200), "circular"))
    search = Search(data, np.zeros(1, np.int64))
    block = search.model.sampler()(random)[..., : random.integers(2, 33)]
    alone = [best_scores(search, zones, block[..., [lane]])[0] for lane in range(block.shape[3])]
    assert max(alone) > 0
    assert best_scores(search, zones, block) == pytest.approx(alone, rel=1e-9)


@pytest.mark.parametrize("rise", [0.02, 0.2, 5])
@pytest.mark.parametrize("spike", [0, 1e6])
def test_a_broad_rise_that_overflows_a_coarse_sum_is_found(rise, spike):
    """Each data set rises in a stretch of a line, after a dip. One may have a spike that dwarfs the others."""
    random, count = np.random.default_rng(0), 600
    expected = random.uniform(50, 150, count)
    risks = np.ones((count, 32))
    for lane, start in enumerate(random.integers(50, 300, 32)):
        risks[start - 50 : start, lane], risks[start : start + 300, lane] = 0.5, 1 + rise
    block = random.poisson(expected[:, None] * risks).astype(float)
    block[7, 3] += spike
    zones = build_zones(lattice(1, count), "circular")
    data = ScanInput("persistent", np.zeros((1, 1, count), np.int64), expected[None, None], 1)

    circles = zones.lists.members.reshape(count, count)
    cases, usual = block[circles].cumsum(axis=1), expected[circles].cumsum(axis=1)[..., None]
    scores = np.where(cases > usual, cases * np.log(cases / usual) - (cases - usual), 0)
    found = best_scores(Search(data, np.zeros(1, np.int64)), zones, block[None, None])
    assert found == pytest.approx(scores.max(axis=(0, 1)), rel=1e-7)
