"""The null distribution of the highest score, by Monte Carlo."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.scan.catalog import STATISTICS
from streamscan.scan.finders import Finder, finder_for
from streamscan.scan.inputs import ScanInput, ScanTimeout
from streamscan.scan.kernels.lanes import LANES
from streamscan.scan.kernels.windows import Best
from streamscan.scan.search import Search, checked
from streamscan.scan.significance import NullDistribution, reached
from streamscan.scan.statistics.model import fit
from streamscan.scan.threads import available_threads, run_in_order
from streamscan.scan.zones import Zones

Batch = Callable[[range], Floats]
"""The maxima of the replicates with these numbers; of fewer if it was stopped."""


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
    data, zones = checked(data, zones)
    if replicates <= 0:
        return NullDistribution(np.empty(0))
    conditional = STATISTICS[data.statistic].conditional
    if not conditional:
        data = replace(data, observed=np.zeros(data.observed.shape, dtype=np.int64))
    stop = np.zeros(1, dtype=np.int64)
    has_free_totals = conditional and data.null_total == "free"
    search = Search(data, stop)
    batch, size = (_with_free_totals if has_free_totals else _alike)(search, zones, seed)
    are_brief = Finder.is_brief(search, zones) and not has_free_totals
    tasks = (partial(batch, range(replicates)[first : first + size]) for first in range(0, replicates, size))
    found, exceedances = [np.empty(0)], 0
    with closing(
        run_in_order(
            tasks, threads=threads or available_threads(), deadline=deadline, stop=stop, are_brief=are_brief
        )
    ) as batches:
        for maxima in batches:
            found.append(maxima)
            if stop_at is not None:
                exceedances += int(reached(maxima, stop_at[0]).sum())
                if exceedances >= max(stop_at[1], 1):
                    return NullDistribution(np.concatenate(found)).stopped(*stop_at)
            if len(maxima) < size:
                break
    maxima = np.concatenate(found)
    if not len(maxima):
        raise ScanTimeout("the time ran out before the first replicate was searched")
    return NullDistribution(maxima, timed_out=len(maxima) < replicates)


def _random(seed: int, first: int) -> np.random.Generator:
    """For the block of `LANES` replicates that begins with `first`."""
    return np.random.default_rng([seed % 2**128, first])


def _alike(search: Search, zones: Zones, seed: int) -> tuple[Batch, int]:
    """Replicates that share their expectation are searched together. Also gives how many at once."""
    kind, draw, own = (
        finder_for(search, zones, for_replicates=True),
        search.model.sampler(),
        threading.local(),
    )

    def batch(numbers: range) -> Floats:
        if search.stop[0]:
            return np.empty(0)
        if not hasattr(own, "finder"):
            own.finder = kind(search, zones)
        own.finder.take(draw(_random(seed, first))[..., : numbers.stop - first] for first in numbers[::LANES])
        return _maxima(own.finder, len(numbers))

    return batch, kind.data_sets


def _with_free_totals(search: Search, zones: Zones, seed: int) -> tuple[Batch, int]:
    """Each replicate is conditioned on its own total, so each is an input of its own."""
    data, stop = search.data, search.stop
    model, kind = fit(data), finder_for(search, zones, for_replicates=False)

    def batch(numbers: range) -> Floats:
        random, maxima = _random(seed, numbers.start), [np.empty(0)]
        for _ in numbers:
            finder = kind(Search(replace(data, observed=model.draw_study(random)), stop), zones)
            finder.take([finder.search.observed()])
            maxima.append(_maxima(finder, 1))
            if not len(maxima[-1]):
                break
        return np.concatenate(maxima)

    return batch, LANES


def _maxima(finder: Finder, count: int) -> Floats:
    """Of the data sets that were searched in every frame."""
    best, finished = Best.none(count, finder.zones.region_count), count
    for frame in finder.frames:
        finished = finder.run(frame, best) if finished == count else 0
    return best.score[:finished]
