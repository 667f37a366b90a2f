"""The clusters in the observed counts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamscan.arrays import Floats
from streamscan.scan.inputs import ScanInput, ScanTimeout, ZoneCluster
from streamscan.scan.kernels.windows import Best
from streamscan.scan.search import Search, check
from streamscan.scan.statistics.model import fit
from streamscan.scan.threads import run_in_order
from streamscan.scan.zones import Zones


def expected_counts(data: ScanInput) -> Floats:
    """[streams, periods, regions]: the expectation that the scores use, after any conditioning."""
    data.check()
    return fit(data).expected


def find_clusters(
    data: ScanInput, zones: Zones, *, threads: int | None = None, deadline: float | None = None
) -> Iterator[ZoneCluster]:
    """The best window, then the best that shares no region with it, and so on while any scores above 0.

    `deadline` is a time on `time.monotonic`, after which it raises `ScanTimeout`. One data set is searched on
    one thread, whatever `threads` allows: each zone's bound depends on the best found before it.
    """
    check(data, zones)
    search = Search(data, np.zeros(1, dtype=np.int64))
    windows = search.observed()
    searcher = search.searcher(zones, windows)
    while True:
        best = Best.none(1, zones.region_count)
        task = partial(searcher, windows, best)
        if list(run_in_order([task], threads=1, deadline=deadline, stop=search.stop)) != [1]:
            raise ScanTimeout("the time ran out in the search for clusters")
        if best.score[0] <= 0:
            return
        regions, duration = np.sort(best.regions[: best.size[0]]), int(best.duration[0])
        yield ZoneCluster(
            regions=tuple(regions.tolist()),
            duration=duration,
            score=float(best.score[0]),
            observed=tuple(data.observed[:, -duration:, regions].sum(axis=(1, 2)).tolist()),
            expected=tuple(search.model.expected[:, -duration:, regions].sum(axis=(1, 2)).tolist()),
            high=bool(best.sign[0] > 0),
        )
        windows.allowed[:, regions] = False
