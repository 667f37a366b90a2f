"""The maps and simulated counts of the scan benchmarks."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.harness import seconds, shared
from streamscan.base.arrays import Floats
from streamscan.base.geography.regions import Regions
from streamscan.readers.files.maps.regions import read_regions
from streamscan.scan import ScanInput, Zones, find_clusters, simulate_null
from streamscan.scan.statistics.model import fit

REPLICATES = 999
SEED = 1


def simulated_map(count: int) -> Regions:
    """Random points, bordering as their Voronoi cells do, with log-normal populations."""
    random = np.random.default_rng(count)
    points, ids = random.random((count, 2)), [f"{number:06}" for number in range(count)]
    regions = Regions.build(ids, points, population=random.lognormal(9, 1, count))
    triangles = Delaunay(points).simplices
    return regions.with_borders(
        (ids[corners[i - 1]], ids[corners[i]]) for corners in triangles for i in range(3)
    )


def us_counties() -> Regions:
    return read_regions(shared("data", "us-counties", "regions.csv"))


def quiet_days(statistic: str, regions: Regions, cases_a_day: float, duration: int, **settings) -> ScanInput:
    """Poisson counts in proportion to population. `days` is the study period, and `streams` share the cases."""
    streams, days = settings.pop("streams", 1), settings.pop("days", duration)
    expected = np.tile(
        regions.population / regions.population.sum() * cases_a_day / streams, (streams, days, 1)
    )
    observed = np.random.default_rng(0).poisson(expected)
    return ScanInput(
        statistic, observed, None if statistic == "permutation" else expected, duration, **settings
    )


def time_scan(
    data: ScanInput, zones: Zones, replicates: int = REPLICATES, repeats: int = 1
) -> tuple[float, Floats]:
    """CPU seconds for the top cluster and 999 replicates on one thread, drawing included; and the maxima.

    Fewer replicates are scaled up. Compiling is not counted.
    """
    simulate_null(data, zones, replicates=1, seed=SEED, threads=1)
    nulls = []
    simulate = partial(simulate_null, data, zones, replicates=replicates, seed=SEED, threads=1)
    null = seconds(lambda: nulls.append(simulate()), repeats) * REPLICATES / replicates
    return null + seconds(lambda: next(find_clusters(data, zones), None), repeats), nulls[0].maxima


def first_replicates(data: ScanInput) -> tuple[Floats, Floats]:
    """The counts that `time_scan` begins with, [replicates, regions, lags], and their expectation."""
    model = fit(data)
    counts = model.sampler()(np.random.default_rng([SEED, 0]))[0]
    return np.ascontiguousarray(counts.T), np.ascontiguousarray(model.by_lag(model.expected)[0].T)
