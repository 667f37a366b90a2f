"""The regression baseline on a year of the US counties, against a default scan of that map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, seconds
from benchmarks.scan_jobs import quiet_days, time_scan, us_counties
from streamscan.base.periods import Calendar
from streamscan.scan import build_zones
from streamscan.scan.baselines import Past, learn

DAYS = 365
CASES_A_DAY = 10_000


def run(quick: bool) -> Iterator[Figure]:
    """The scan is the cheapest default one, with its expected counts given."""
    regions, calendar, random = us_counties(), Calendar(), np.random.default_rng(0)
    window = quiet_days("emerging", regions, CASES_A_DAY, 3)
    days = np.arange(DAYS)
    rhythm = np.exp(0.4 * np.cos(2 * np.pi * days / DAYS)) * np.where(days % 7 < 5, 1.1, 0.75)
    counts = random.poisson(random.gamma(np.outer(rhythm, window.expected[0, 0]), 1.0)).astype(np.float64)
    first = calendar.period_of("2024-01-01")

    fit = seconds(
        lambda: learn("regression", Past(counts, window.observed[0] * 1.0, calendar, first)), repeats=3
    )
    scan, _ = time_scan(window, build_zones(regions, "circular", max_regions=20), 99 if quick else 999)
    name = f"regression on {len(regions):,} regions by {DAYS} days, in scans"
    yield Figure(name, fit / scan, "x", f"{fit:.3g} s against {scan:.3g} s", at_most=100)
