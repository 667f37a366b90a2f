"""Neill's region-aggregated time series: each zone's expectation is predicted from that zone's own history.

Such an expectation is not a sum over regions, so nothing can be pruned. Zones are listed in batches.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.errors import InputError
from streamscan.scan.inputs import ScanInput, ScanTimeout, ZoneCluster
from streamscan.scan.kernels.windows import Best, score_each
from streamscan.scan.search import Search, checked
from streamscan.scan.zones import Zones

_BATCH = 20_000
Runs = tuple[Ints, Ints, Ints]
"""Zones as runs of a sequence of regions: the sequence, and where each zone starts and ends in it."""


def find_clusters_by_zone(
    data: ScanInput,
    zones: Zones,
    history: Floats,
    predict: Callable[[Floats, Floats], Floats],
    *,
    deadline: float | None = None,
) -> Iterator[ZoneCluster]:
    """As `find_clusters`, with each zone's expectation from `predict(history, counts)`.

    Both are sums over each zone, [periods, zones], and so is what it returns. `history` is [periods, regions].
    `max_share` is measured in `data.expected`, or in the history if that is None.
    """
    if data.expected is None:
        data = replace(data, expected=np.broadcast_to(history.sum(axis=0), data.observed.shape))
    checked(data, zones)
    if data.statistic not in ("emerging", "persistent") or zones.shape in ("flexible", "elliptic"):
        raise InputError(
            "baselines by zone need the emerging or persistent statistic, and zones that can be listed"
        )
    if data.restrict is not None or len(data.observed) > 1:
        raise InputError("baselines by zone take one stream, and no restriction on single regions")
    stop = np.zeros(1, dtype=np.int64)
    shares, taken = Search(data, stop).shares, np.zeros(zones.region_count)
    while True:
        best, found = Best.none(1, 1), None
        for sequence, starts, ends in _batches(zones):
            if deadline is not None and time.monotonic() >= deadline:
                raise ScanTimeout("the time ran out in the search for clusters")
            share, overlap = _sums(np.stack([shares, taken]), (sequence, starts, ends))
            free = (share <= 1 + 1e-9) & (overlap == 0)
            if not free.any():
                continue
            starts, ends = starts[free], ends[free]
            counts = _sums(data.observed[0], (sequence, starts, ends))
            expected = predict(_sums(history, (sequence, starts, ends)), counts)
            by_zone = replace(
                data, observed=counts[None].astype(np.int64), expected=expected[None], dispersion=None
            )
            by_zone.check()
            search = Search(by_zone, stop)
            best.regions[0] = -1
            for frame in search.frames():
                windows = search.windows(search.observed(), frame, overwrite=True)
                score_each(windows, ends - starts, np.zeros((1, search.parts, 3)), best)
            if (zone := best.regions[0]) >= 0:
                duration = int(best.duration[0])
                found = ZoneCluster(
                    regions=tuple(sorted(sequence[starts[zone] : ends[zone]].tolist())),
                    duration=duration,
                    score=float(best.score[0]),
                    observed=(int(counts[-duration:, zone].sum()),),
                    expected=(float(search.model.expected[0, -duration:, zone].sum()),),
                    high=bool(best.sign[0] > 0),
                )
        if found is None:
            return
        yield found
        taken[list(found.regions)] = 1


def _sums(values: Floats | Ints, runs: Runs) -> Floats:
    sequence, starts, ends = runs
    running = np.zeros((len(values), len(sequence) + 1))
    np.cumsum(values[:, sequence], axis=1, out=running[:, 1:])
    return running[:, ends] - running[:, starts]


def _batches(zones: Zones) -> Iterator[Runs]:
    batch: list[Runs] = []
    length = count = 0
    for sequence, starts, ends in _runs(zones):
        batch.append((sequence, starts + length, ends + length))
        length, count = length + len(sequence), count + len(starts)
        if max(length, count) >= _BATCH:
            yield _joined(batch)
            batch, length, count = [], 0, 0
    if batch:
        yield _joined(batch)


def _joined(batch: list[Runs]) -> Runs:
    sequence, starts, ends = map(np.concatenate, zip(*batch, strict=True))
    return sequence, starts, ends


def _runs(zones: Zones) -> Iterator[Runs]:
    if zones.cell_of_region is None:
        for neighbourhood in np.split(zones.lists.members.astype(np.int64), zones.lists.starts[1:-1]):
            ends = np.arange(len(neighbourhood) if zones.shape == "all" else 1, len(neighbourhood) + 1)
            yield neighbourhood, np.zeros_like(ends), ends
        return
    rows, columns = np.divmod(zones.cell_of_region, zones.grid_size)
    by_column, occupied = np.argsort(columns, kind="stable"), np.unique(rows)
    for first, last in zip(*np.triu_indices(len(occupied)), strict=True):
        strip = by_column[(rows[by_column] >= occupied[first]) & (rows[by_column] <= occupied[last])]
        edges = np.flatnonzero(np.diff(columns[strip], prepend=-1, append=-1))
        left, right = np.triu_indices(len(edges), 1)
        yield strip, edges[left], edges[right]
