"""Rectangles on a grid of 128 by 128, against scoring every rectangle."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.harness import Figure, peak_memory, speed_up
from benchmarks.scan_baselines import time_exhaustive
from benchmarks.scan_jobs import quiet_days, simulated_map, time_scan, us_counties
from streamscan.scan import build_zones


def run(quick: bool) -> Iterator[Figure]:
    """The counties leave most cells empty, which spares work. The simulated map fills 95% of them."""
    replicates = 32 if quick else 128
    for name, load, cases in (
        ("50,000 places", lambda: simulated_map(50_000), 100_000),
        ("counties", us_counties, 20_000),
    ):
        regions = load()
        zones = build_zones(regions, "grid", grid_size=128)
        for statistic, periods in (("persistent", 1), ("emerging", 3))[: 1 if quick else None]:
            data = quiet_days(statistic, regions, cases, periods)
            ours, maxima = time_scan(data, zones, replicates)
            exhaustive = time_exhaustive(data, zones, maxima, 1 if quick else 3)
            yield speed_up(f"{name}, {statistic}, max_duration {periods}", ours, exhaustive, 20)
    yield peak_memory("peak memory")
    if not quick:
        data, zones = (
            quiet_days("persistent", regions, 200_000, 1),
            build_zones(regions, "grid", grid_size=405),
        )
        yield Figure(
            "counties, ten times the cells and cases, persistent", time_scan(data, zones, 32)[0], "s"
        )
        yield peak_memory("peak memory at that size")
