"""Flexible zones by branch and bound, against enumerating every window (simulated map of 385 regions)."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.harness import Figure, peak_memory, speed_up
from benchmarks.scan_baselines import time_exhaustive
from benchmarks.scan_jobs import REPLICATES, quiet_days, simulated_map, time_scan
from streamscan.scan import build_zones

JOBS = [("persistent", 7, 3000), ("kulldorff", 7, 3000), ("emerging", 3, 300)]


def run(quick: bool) -> Iterator[Figure]:
    regions, replicates = simulated_map(385), 128 if quick else REPLICATES
    twenty, thirty, fifty = (build_zones(regions, "flexible", max_regions=most) for most in (20, 30, 50))
    for statistic, periods, target in JOBS[: 1 if quick else None]:
        data = quiet_days(statistic, regions, 100, periods)
        ours, maxima = time_scan(data, twenty, replicates, repeats=3)
        exhaustive = time_exhaustive(data, twenty, maxima, 1 if quick else 3)
        yield speed_up(f"{statistic}, K = 20, {periods} periods", ours, exhaustive, target)
        wider, _ = time_scan(data, thirty, replicates)
        yield Figure(
            f"{statistic}, cost of K = 30 over K = 20", wider / ours, detail=f"{wider:.3g} s", at_most=15
        )
    streams = quiet_days("persistent", regions, 300, 3, streams=3, combine="multivariate")
    yield Figure(
        "three streams, multivariate, K = 20, 3 periods", time_scan(streams, twenty, replicates)[0], "s"
    )
    restricted = quiet_days("kulldorff", regions, 100, 7, restrict=0.2)
    yield Figure("restricted kulldorff, K = 50, 7 periods", time_scan(restricted, fifty, replicates)[0], "s")
    yield peak_memory("peak memory", at_most=500)

    regions = simulated_map(3850)
    data, zones = quiet_days("persistent", regions, 1000, 7), build_zones(regions, "flexible", max_regions=20)
    yield Figure("ten times the regions and cases, persistent", time_scan(data, zones, replicates)[0], "s")
    yield peak_memory("peak memory at that size")
