"""The settings that SaTScan users bring, and the sparse search, against a search that scores every window."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from streamscan.base.geography.regions import Link, Regions
from streamscan.scan import ScanInput, build_zones, clusters, find_clusters, replicates, simulate_null
from streamscan.scan.finders import DenseFinder, SparseFinder, finder_for
from streamscan.scan.search import Search, checked
from streamscan.scan.statistics.model import fit
from tests import naive
from tests.scan.worlds import random_input, random_map

FINDERS = {"dense": DenseFinder, "sparse": SparseFinder}
ONE_RISK = ["persistent", "kulldorff", "binomial", "permutation"]


@pytest.fixture
def use(monkeypatch):
    def use(finder):
        for module in (clusters, replicates):
            monkeypatch.setattr(module, "finder_for", lambda search, zones, for_replicates: FINDERS[finder])

    return use


def rare_disease(random, statistic, regions, periods, **settings):
    """Most regions have no case at all."""
    expected = np.tile(random.integers(1, 30, regions).astype(float), (1, periods, 1))
    risks = np.where(random.random(regions) < 0.45, random.lognormal(0, 0.7, regions), 0)
    means = expected * (random.choice([0.7, 2, 5]) * regions / expected.sum())
    observed = np.minimum(random.poisson(means * risks), expected).astype(np.int64)
    given = {"persistent": means / 2, "permutation": None}.get(statistic, expected)
    longest = int(random.integers(1, periods + 1))
    settings |= {
        "min_cases": int(random.choice([0, 2, 3])),
        "max_share": random.choice([None, 0.3, 0.5]),
        "min_duration": int(random.integers(1, min(longest, 3) + 1)),
        "min_risk": random.choice([None, None, 2.5]),
    }
    return ScanInput(statistic, observed, given, longest, **settings)


def assert_each_is_the_best_left(data, zones, listed):
    scores = naive.score_every_window(data, listed)
    for cluster in find_clusters(data, zones):
        highest = max(scores.values(), default=0)
        assert cluster.score == pytest.approx(highest, rel=1e-7, abs=1e-7)
        if highest < 1e-6:
            return
        key = cluster.regions, cluster.duration, cluster.high, cluster.periods_after
        assert scores[key] == pytest.approx(highest, rel=1e-7)
        tied = [(len(zone), duration) for (zone, duration, *_), s in scores.items() if s >= highest - 1e-12]
        assert (len(cluster.regions), cluster.duration) <= min(tied)
        cells = np.s_[:, cluster.periods(data.observed.shape[1]), list(cluster.regions)]
        assert cluster.observed == tuple(data.observed[cells].sum(axis=(1, 2)))
        assert cluster.expected_by_region == pytest.approx(naive.expectation(data)[cells].sum(axis=(0, 1)))
        scores = {key: score for key, score in scores.items() if set(cluster.regions).isdisjoint(key[0])}
    assert max(scores.values(), default=0) < 1e-6


@pytest.mark.parametrize(("finder", "statistic"), list(product(FINDERS, ONE_RISK)))
def test_both_searches_find_each_best_window_among_few_cases(use, finder, statistic):
    use(finder)
    for number in range(16):
        random = np.random.default_rng([number, ONE_RISK.index(statistic)])
        regions = random_map(random, int(random.integers(4, 12)))
        limits = {"same_point": number % 3 == 0, "max_regions": 4 if number % 5 == 4 else None}
        retrospective = statistic != "persistent" and number % 4 == 1
        periods = 40 if number % 8 == 0 else 6  # more durations than a vector has lanes
        data = rare_disease(random, statistic, len(regions), periods, retrospective=retrospective)
        zones = build_zones(regions, "circular", **limits)
        assert_each_is_the_best_left(data, zones, naive.list_zones(regions, "circular", **limits))


@pytest.mark.parametrize("statistic", ONE_RISK)
def test_the_sparse_search_gives_the_maxima_of_the_dense_one(use, statistic):
    for number in range(8):
        random = np.random.default_rng([number, 1])
        regions, shape = random_map(random, 60), ("circular", "elliptic")[number % 4 == 3]
        retrospective = statistic != "persistent" and number == 2
        data = rare_disease(random, statistic, 60, 12 if retrospective else 45, retrospective=retrospective)
        penalty = {"size_penalty": number % 2 * 0.3} if shape == "circular" else {"shape_penalty": 0.5}
        forms = {"ellipse_shapes": (3,), "ellipse_angles": (2,)}
        zones = build_zones(regions, shape, same_point=number % 3 == 0, **forms, **penalty)
        maxima = {}
        for finder in FINDERS:
            use(finder)
            maxima[finder] = simulate_null(data, zones, replicates=300, seed=number, threads=2).maxima
        assert len(maxima["sparse"]) == 300
        assert maxima["sparse"] == pytest.approx(maxima["dense"], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("statistic", ONE_RISK)
def test_the_sparse_search_is_exact_among_many_cases_too(use, statistic):
    for number in range(25):
        random = np.random.default_rng([number, 2])
        data, zones = random_input(random, statistic, 25), build_zones(random_map(random, 25), "circular")
        if data.observed.sum() > 1_000_000:
            continue
        found = {}
        for finder in FINDERS:
            use(finder)
            maxima = simulate_null(data, zones, replicates=32, seed=0).maxima
            found[finder] = [
                *maxima,
                *(cluster.score for cluster in find_clusters(data, zones, secondary="all")),
            ]
        assert found["sparse"] == pytest.approx(found["dense"], rel=1e-7, abs=1e-7)


def test_the_sparse_search_is_chosen_for_few_cases_and_lists_only_regions_that_have_some():
    random = np.random.default_rng(0)
    zones = build_zones(Regions.build([f"{i:04}" for i in range(900)], random.random((900, 2))), "circular")

    def chosen(mean, **settings):
        data = ScanInput("permutation", random.poisson(mean, (1, 300, 900)), None, 30, **settings)
        data, narrowed = checked(data, zones)
        return finder_for(Search(data, np.zeros(1, np.int64)), narrowed, for_replicates=True), len(
            narrowed.listing.regions
        ) < 450

    assert chosen(0.001) == (SparseFinder, True)
    assert chosen(0.001, direction="both") == (DenseFinder, True)
    assert chosen(0.2) == (DenseFinder, False)


@pytest.mark.parametrize("shape", ["circular", "flexible", "grid", "all"])
@pytest.mark.parametrize("statistic", ["emerging", "persistent", "kulldorff", "binomial", "trend"])
def test_a_minimum_duration_and_risk_rule_out_windows(statistic, shape):
    for number in range(8):
        random = np.random.default_rng([number, len(statistic), len(shape)])
        regions = random_map(random, 8)
        data = random_input(random, statistic, 8, direction=("high", "both")[number % 2])
        if (statistic, shape) != ("emerging", "flexible"):
            data = replace(data, min_duration=int(random.integers(1, data.max_duration + 1)))
        if shape != "flexible" and statistic != "trend" and number % 4 < 2:
            data = replace(data, min_risk=random.choice([1.05, 1.6]))
        limits = {"flexible": {"max_regions": 5}, "grid": {"grid_size": 3}}.get(shape, {})
        zones = build_zones(regions, shape, **limits)
        assert_each_is_the_best_left(data, zones, naive.list_zones(regions, shape, **limits))


def fitted_to(margin, random, **settings):
    observed = random.poisson(random.lognormal(1, 0.6, (1, 6, 7)))
    expected, axis = random.lognormal(0, 0.5, observed.shape), 2 if margin == "periods" else 1
    expected *= observed.sum(axis, keepdims=True) / expected.sum(axis, keepdims=True)
    return ScanInput("kulldorff", observed, expected, 4, keeps=margin, **settings)


@pytest.mark.parametrize(
    ("shape", "retrospective"), [("circular", False), ("circular", True), ("flexible", False)]
)
def test_with_each_periods_total_kept_a_window_is_scored_against_its_own_periods(shape, retrospective):
    for number in range(6):
        random = np.random.default_rng(number)
        regions, data = random_map(random, 7), fitted_to("periods", random, retrospective=retrospective)
        zones, listed = build_zones(regions, shape, max_regions=4), naive.list_zones(regions, shape, 4)
        assert_each_is_the_best_left(data, zones, listed)
        data = replace(data, max_duration=6)
        block = fit(data).sampler()(np.random.default_rng([3, 0]))
        replicate = replace(data, observed=block[:, ::-1, :, 9].astype(np.int64))
        maxima = simulate_null(data, zones, replicates=32, seed=3).maxima
        assert maxima[9] == pytest.approx(max(naive.score_every_window(replicate, listed).values()))


@pytest.mark.parametrize(("margin", "axis"), [("periods", 2), ("regions", 1)])
def test_replicates_keep_the_margin_and_scatter_it_by_the_expectation(margin, axis):
    data = replace(fitted_to(margin, np.random.default_rng(1)), max_duration=6)
    draw, random = fit(data).sampler(), np.random.default_rng(2)
    drawn = np.concatenate([draw(random) for _ in range(100)], axis=3)[:, ::-1]
    assert (drawn.sum(axis) == data.observed.sum(axis)[..., None]).all()
    assert (abs(drawn.mean(axis=3) - data.expected) < 5 * np.sqrt(data.expected / 3200)).all()


@pytest.mark.parametrize(("finder", "statistic"), list(product(FINDERS, ["kulldorff", "permutation"])))
def test_unplaced_cases_are_in_the_totals_and_in_no_zone(use, finder, statistic):
    use(finder)
    for number in range(6):
        random = np.random.default_rng(number)
        regions, data = random_map(random, 9), rare_disease(random, statistic, 10, 6, has_unplaced=True)
        data.observed[0, :, -1] = [0, 1, 0, 0, 2, 9]
        zones = build_zones(regions, "circular")
        assert_each_is_the_best_left(data, zones, naive.list_zones(regions, "circular"))
        assert len(simulate_null(data, zones, replicates=40, seed=0).maxima) == 40


CLASHES = {
    "no_overlap": lambda centre, zone, kept_centre, kept: bool(set(zone) & set(kept)),
    "no_centres": lambda centre, zone, kept_centre, kept: centre in kept or kept_centre in zone,
    "no_centre_in_stronger": lambda centre, zone, kept_centre, kept: centre in kept,
    "no_centre_in_weaker": lambda centre, zone, kept_centre, kept: kept_centre in zone,
    "no_pairs": lambda centre, zone, kept_centre, kept: centre in kept and kept_centre in zone,
    "all": lambda *_: False,
}


@pytest.mark.parametrize(("finder", "rule"), list(product(FINDERS, CLASHES)))
def test_satscans_rules_keep_some_of_the_centres_best_windows(use, finder, rule):
    use(finder)
    for number in range(5):
        random = np.random.default_rng(number)
        regions = random_map(random, 12)
        means = random.lognormal(0, 0.5, (1, 4, 12))
        data = ScanInput("persistent", random.poisson(means * random.lognormal(0, 0.6, 12)), means, 4)
        offered = []
        for order in naive.neighbourhoods(regions, 5):
            scores = naive.score_all(data, [tuple(sorted(order[: k + 1])) for k in range(5)])
            offered += [(-scores[best], order[0], best[0]) for best in sorted(scores, key=scores.get)[-1:]]
        kept = []
        for _, centre, zone in sorted(offered):
            if not any(CLASHES[rule](centre, zone, *other) for other in kept):
                kept.append((centre, zone))
        found = find_clusters(data, build_zones(regions, "circular", max_regions=5), secondary=rule)
        assert [(cluster.outlook, cluster.regions) for cluster in found] == kept


def test_a_network_orders_regions_by_their_shortest_paths_and_leaves_islands_apart():
    regions = Regions.build(list("abcde"), [(0, 0), (0, 1), (3, 5), (9, 9), (0, 0.1)])
    links = Link(0, 3, 7.0), Link(0, 1, None), Link(1, 3, 2.0), Link(1, 2, None), Link(3, 1, 30.0)
    zones = build_zones(replace(regions, network=links), "circular", along_network=True)
    assert np.split(zones.lists.members, zones.lists.starts[1:-1])[0].tolist() == [0, 1, 3, 2]
    assert np.diff(zones.lists.starts).tolist() == [4, 4, 4, 4, 1]
    within_3 = build_zones(replace(regions, network=links), "circular", along_network=True, max_radius=3)
    assert within_3.regions_of(0, 3).tolist() == [0, 1, 3]
    assert np.diff(within_3.lists.starts)[0] == 3


@pytest.mark.parametrize("finder", FINDERS)
def test_in_retrospect_a_centre_also_offers_its_best_windows_at_other_times(use, finder):
    def offered(scores, latest, stop, least):
        fitting = {
            key: s for key, s in scores.items() if key[3] >= latest and key[3] + key[1] <= stop and s > least
        }
        if not fitting:
            return []
        _, duration, _, after = best = max(fitting, key=fitting.get)
        later, earlier = (max(latest, 1), after - 1), (after + duration + 1, stop)
        return [scores[best], *offered(scores, *later, 1), *offered(scores, *earlier, 1)]

    use(finder)
    for number in range(3):
        random = np.random.default_rng(number)
        regions, expected = random_map(random, 3), random.lognormal(0, 0.3, (1, 45, 3))
        observed = random.poisson(expected * random.lognormal(0.5, 0.8, expected.shape))
        data = ScanInput(
            "kulldorff", observed, expected, (4, 12, 36)[number], min_duration=2, retrospective=True
        )
        scores = []
        for order in naive.neighbourhoods(regions, 2):
            own = naive.score_every_window(data, [tuple(order[:1]), tuple(sorted(order))])
            scores += offered(own, 0, 45, 0)
        found = find_clusters(data, build_zones(regions, "circular", max_regions=2), secondary="all")
        assert len(scores) > 6
        assert [cluster.score for cluster in found] == pytest.approx(sorted(scores, reverse=True))
