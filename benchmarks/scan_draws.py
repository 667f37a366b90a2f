"""Drawing 999 Poisson replicates, tables included, against NumPy's generator."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, peak_memory, seconds, speed_up
from benchmarks.scan_jobs import REPLICATES, quiet_days, simulated_map, us_counties
from streamscan.base.arrays import Floats
from streamscan.scan.kernels.draws import PoissonTables, poisson
from streamscan.scan.kernels.lanes import LANES

BLOCKS = range(0, REPLICATES, LANES)


def run(quick: bool) -> Iterator[Figure]:
    yield _tables(
        "385 regions, 7 periods, 100 cases a day",
        quiet_days("persistent", simulated_map(385), 100, 7).expected,
    )
    means = quiet_days("persistent", us_counties(), 20_000, 7).expected
    yield _tables("counties, 7 periods, 20,000 cases a day", means)

    random = np.random.default_rng(0)
    uncertain = means[..., None] * random.gamma(10, 0.1, (*means.shape, LANES))
    poisson(random, uncertain.copy())
    ours = seconds(lambda: [poisson(random, uncertain.copy()).size for _ in BLOCKS])
    yield speed_up(
        "the same with a mean for each replicate",
        ours,
        seconds(lambda: [random.poisson(uncertain).size for _ in BLOCKS]),
    )
    yield peak_memory("peak memory")
    if not quick:
        yield _tables("ten times the cells and cases", np.tile(means, 10), repeats=1)
        yield peak_memory("peak memory at that size")


def _tables(name: str, means: Floats, repeats: int = 3) -> Figure:
    random = np.random.default_rng(0)
    PoissonTables(np.ones(1)).draw(random)

    def ours() -> None:
        tables = PoissonTables(means)
        for _ in BLOCKS:
            tables.draw(random)

    def numpy() -> None:
        for _ in BLOCKS:
            random.poisson(means[..., None], (*means.shape, LANES))

    return speed_up(name, seconds(ours, repeats), seconds(numpy, repeats), 5)
