import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from streamscan.base.errors import InputError
from streamscan.base.geography.neighbourhoods import nearest_regions
from streamscan.base.geography.regions import Regions
from streamscan.scan import ScanInput, ScanTimeout, build_zones, find_clusters_by_zone, unsupported
from tests import naive
from tests.scan.worlds import lattice, random_map


def test_of_regions_equally_far_the_smaller_coordinates_come_first():
    regions = Regions.build(list("abcdef"), [(0, 0), (1, 0), (0, 1), (0, -1), (-1, 0), (0, 0)])
    nearest = nearest_regions(regions, max_regions=5)
    assert nearest[0].tolist() == [0, 5, 4, 3, 2]
    assert nearest[5].tolist() == [5, 0, 4, 3, 2]


def test_a_radius_is_a_chord_in_km_and_crosses_the_date_line():
    regions = Regions.build(["east", "west"], [(0, 179.5), (0, -179.5)], geographic=True)
    chord = 2 * 6367 * np.sin(np.radians(0.5))
    assert len(nearest_regions(regions, max_radius=chord + 1e-6)[0]) == 2
    assert len(nearest_regions(regions, max_radius=chord - 1e-6)[0]) == 1
    assert len(nearest_regions(regions, max_radius=chord + 1e-6, earth_radius=6370)[0]) == 1


@pytest.mark.parametrize(
    ("shape", "limits", "cause"),
    [
        ("flexible", {}, "adjacency"),
        ("grid", {"max_regions": 5}, "centre"),
        ("grid", {"grid_size": 0}, "at least 1"),
        ("circular", {"max_regions": 0}, "at least 1"),
        ("oval", {}, "one of"),
    ],
)
def test_zones_that_cannot_be_built(shape, limits, cause):
    with pytest.raises(InputError, match=cause):
        build_zones(Regions.build(["a"], [(0, 0)]), shape, **limits)


@pytest.mark.parametrize(
    ("statistic", "shape", "settings", "cause"),
    [
        ("permutation", "all", {}, "finds nothing"),
        ("permutation", "circular", {"null_total": "free"}, "cannot be free"),
        ("emerging", "circular", {"combine": "adjusted"}, "can be both"),
        ("anscombe", "circular", {"combine": "multivariate"}, "is not one"),
        ("kulldorff", "grid", {"restrict": 0.2}, "one by one"),
        ("kulldorff", "flexible", {"restrict": 0.2, "combine": "multivariate"}, "for each stream"),
        ("kulldorff", "grid", {"max_regions": 9}, "no centres"),
    ],
)
def test_a_refusal_gives_its_reason(statistic, shape, settings, cause):
    assert cause in unsupported(statistic, shape, **settings)


def test_the_catalog_does_not_load_the_compiler():
    code = "import sys, streamscan.scan.catalog; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def highest_past(history, counts):
    return np.tile(history.max(axis=0) + 0.1, (len(counts), 1))


@pytest.mark.parametrize("statistic", ["emerging", "persistent"])
@pytest.mark.parametrize(
    ("shape", "limits"), [("circular", {"max_regions": 5}), ("grid", {"grid_size": 4}), ("all", {})]
)
def test_baselines_by_zone_equal_a_prediction_for_each_zone(statistic, shape, limits, monkeypatch):
    monkeypatch.setattr("streamscan.scan.zone_baselines._BATCH", 25)
    random = np.random.default_rng(0)
    regions = random_map(random, 12)
    history, observed = random.poisson(3, (9, 12)).astype(float), random.poisson(6, (1, 3, 12))
    data, scores = ScanInput(statistic, observed, None, 3), {}
    for zone in naive.list_zones(regions, shape, **limits):
        counts = observed[..., zone].sum(axis=2, keepdims=True)
        expected = highest_past(history[:, zone].sum(axis=1, keepdims=True), counts[0])[None]
        for (_, duration, _), score in naive.score_all(
            replace(data, observed=counts, expected=expected), [(0,)]
        ).items():
            scores[zone, duration] = score
    assert scores
    for cluster in find_clusters_by_zone(data, build_zones(regions, shape, **limits), history, highest_past):
        assert (
            cluster.score == pytest.approx(max(scores.values())) == scores[cluster.regions, cluster.duration]
        )
        assert cluster.observed == (observed[0, -cluster.duration :][:, cluster.regions].sum(),)
        scores = {key: score for key, score in scores.items() if set(cluster.regions).isdisjoint(key[0])}
    assert not scores


def test_baselines_by_zone_keep_the_deadline():
    data, zones = (
        ScanInput("emerging", np.ones((1, 1, 4), dtype=int), None, 1),
        build_zones(lattice(2, 2), "grid"),
    )
    with pytest.raises(ScanTimeout):
        next(find_clusters_by_zone(data, zones, np.ones((3, 4)), highest_past, deadline=time.monotonic() - 1))
