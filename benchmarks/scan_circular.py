"""Circular zones on the counties of the United States, against a plain loop over every window."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, peak_memory, seconds, speed_up
from benchmarks.scan_baselines import time_exhaustive
from benchmarks.scan_jobs import REPLICATES, quiet_days, simulated_map, time_scan, us_counties
from streamscan.scan import ScanInput, Zones, available_threads, build_zones, simulate_null


def run(quick: bool) -> Iterator[Figure]:
    regions, replicates = us_counties(), 64 if quick else REPLICATES
    zones = build_zones(regions, "circular")
    for statistic, days in (("persistent", 7), ("kulldorff", 35), ("permutation", 35)):
        data = quiet_days(statistic, regions, 20_000, 7, days=days, max_share=0.5)
        ours, maxima = time_scan(data, zones, replicates)
        plain = time_exhaustive(data, zones, maxima, 1 if quick else 6)
        yield speed_up(f"{statistic}, half the population, 7 periods", ours, plain, 40)
        if statistic == "persistent" and available_threads() > 1:
            yield _two_threads(data, zones, 128 if quick else 1024)
    yield peak_memory("peak memory", at_most=1000)

    data, small = quiet_days("emerging", regions, 20_000, 3), build_zones(regions, "circular", max_regions=20)
    ours, maxima = time_scan(data, small, replicates)
    yield speed_up(
        "emerging, 20 regions, 3 periods (the defaults)", ours, time_exhaustive(data, small, maxima, 32)
    )

    data = quiet_days("permutation", regions, 200_000, 7, days=35, max_share=0.5)
    yield Figure("ten times the cases, permutation", time_scan(data, zones, 32 if quick else 128)[0], "s")
    if not quick:
        regions = simulated_map(31_410)
        data, zones = (
            quiet_days("emerging", regions, 200_000, 3),
            build_zones(regions, "circular", max_regions=20),
        )
        yield Figure("ten times the regions and cases, the defaults", time_scan(data, zones)[0], "s")
    yield peak_memory("peak memory at those sizes")


def _two_threads(data: ScanInput, zones: Zones, replicates: int) -> Figure:
    maxima = []

    def wall_time(threads: int) -> float:
        def simulate() -> None:
            maxima.append(simulate_null(data, zones, replicates=replicates, seed=0, threads=threads).maxima)

        return seconds(simulate, clock=time.perf_counter)

    one, two = wall_time(1), wall_time(2)
    np.testing.assert_array_equal(*maxima)
    return speed_up("  two threads over one, identical maxima", two, one, 1.7)
