"""The null distribution of the highest score, by Monte Carlo."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from streamscan.arrays import Floats, Ints
from streamscan.scan.catalog import STATISTICS
from streamscan.scan.inputs import ScanInput, ScanTimeout
from streamscan.scan.kernels.lanes import LANES
from streamscan.scan.kernels.windows import Best
from streamscan.scan.search import Search, check
from streamscan.scan.significance import NullDistribution, reached
from streamscan.scan.statistics.model import fit
from streamscan.scan.threads import available_threads, run_in_order
from streamscan.scan.zones import Zones

Block = Callable[[np.random.Generator, int], Floats]
"""The maxima of up to `LANES` replicates; of fewer than asked for if it was stopped."""


def simulate_null(
    data: ScanInput,
    zones: Zones,
    *,
    replicates: int,
    seed: int,
    threads: int | None = None,
    deadline: float | None = None,
    stop_at: tuple[float, int] | None = None,
) -> NullDistribution:
    """Draw replicates under the null hypothesis and search each as the observed counts are searched.

    Replicate i depends on the seed and i alone. `stop_at` is (score, exceedances): stop once that many have
    reached the score. At `deadline`, a time on `time.monotonic`, it returns the replicates finished in order,
    or raises `ScanTimeout` if there are none. An expectation-based statistic does not read the observed counts.
    """
    check(data, zones)
    if replicates <= 0:
        return NullDistribution(np.empty(0))
    conditional = STATISTICS[data.statistic].conditional
    if not conditional:
        data = replace(data, observed=np.zeros(data.observed.shape, dtype=np.int64))
    stop = np.zeros(1, dtype=np.int64)
    block = (_with_free_totals if conditional and data.null_total == "free" else _alike)(data, zones, stop)
    tasks = (
        partial(block, np.random.default_rng([seed % 2**128, first]), min(LANES, replicates - first))
        for first in range(0, replicates, LANES)
    )
    found, exceedances = [np.empty(0)], 0
    with closing(
        run_in_order(tasks, threads=threads or available_threads(), deadline=deadline, stop=stop)
    ) as blocks:
        for maxima in blocks:
            found.append(maxima)
            if stop_at is not None:
                exceedances += int(reached(maxima, stop_at[0]).sum())
                if exceedances >= max(stop_at[1], 1):
                    return NullDistribution(np.concatenate(found)).stopped(*stop_at)
            if len(maxima) < LANES:
                break
    maxima = np.concatenate(found)
    if not len(maxima):
        raise ScanTimeout("the time ran out before the first replicate was searched")
    return NullDistribution(maxima, timed_out=len(maxima) < replicates)


def _alike(data: ScanInput, zones: Zones, stop: Ints) -> Block:
    """Replicates that share their expectation are searched together."""
    search = Search(data, stop)
    draw, own = search.model.sampler(), threading.local()

    def block(random: np.random.Generator, count: int) -> Floats:
        if stop[0]:
            return np.empty(0)
        windows = search.windows(np.ascontiguousarray(draw(random)[..., :count]))
        if not hasattr(own, "searcher"):
            own.searcher = search.searcher(zones, windows)
        best = Best.none(count, zones.region_count)
        return best.score[: own.searcher(windows, best)]

    return block


def _with_free_totals(data: ScanInput, zones: Zones, stop: Ints) -> Block:
    """Each replicate is conditioned on its own total, so each is an input of its own."""
    model = fit(data)

    def block(random: np.random.Generator, count: int) -> Floats:
        maxima = []
        for _ in range(count):
            search = Search(replace(data, observed=model.draw_study(random)), stop)
            windows, best = search.observed(), Best.none(1, zones.region_count)
            if not search.searcher(zones, windows)(windows, best):
                break
            maxima.append(best.score[0])
        return np.array(maxima)

    return block
