"""Tells a source that has begun to report from one that was there all along, and had no cases.

The arrays are [sources, periods]. Each function gives the period in which each source joined, or 0.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.evidence import EVIDENCE

_FACILITY_VISITS = 10
_REGION_VISITS = 15
_QUIETEST, _BUSIEST = 0.05, 0.95


def new_facilities(visits: Ints, weight: Floats) -> Ints:
    """A facility is new if a typical one had sent `_FACILITY_VISITS` before it sent any."""
    first_visit, heard = (visits > 0).argmax(axis=1), visits.any(axis=1)
    joined = np.zeros(len(visits), np.int64)
    sent_so_far = visits.cumsum(axis=1)
    for at in np.unique(first_visit):
        earlier = heard & (first_visit < at)
        if earlier.any() and np.median(sent_so_far[earlier, at - 1]) >= _FACILITY_VISITS:
            starting = np.flatnonzero(first_visit == at)
            joined[starting[weight[starting, :at].any(axis=1)]] = at
    return joined


def new_regions(visits: Ints, weight: Floats, said_zero: Bools, population: Floats | None) -> Ints:
    """A region's first cases may be an outbreak, so it is new only if all of these hold.

    1. No row of 0 named it before, and its visits began abruptly.
    2. Even the quietest of the other regions had sent `_REGION_VISITS` by then, for its size.
    3. It began with no more than twice what the busiest of them send, for its size.
    """
    periods, first_visit = visits.shape[1], (visits > 0).argmax(axis=1)
    sizes = np.ones(len(visits)) if population is None else np.maximum(population, 1)
    # The log likelihood ratio of a level that starts with the first visit against one level throughout.
    abrupt = visits.sum(axis=1) * np.log(periods / (periods - first_visit)) >= EVIDENCE
    joined = np.zeros(len(visits), np.int64)
    for region in np.flatnonzero(abrupt):
        at = first_visit[region]
        peers = ~abrupt | (first_visit < at)
        if said_zero[region, :at].any() or not weight[region, :at].any() or not peers.any():
            continue
        before = visits[peers, :at].sum(axis=1) / sizes[peers] * sizes[region]
        quietest, busiest = np.quantile(before, [_QUIETEST, _BUSIEST])
        first_visits = visits[region, at : at + 3]
        if quietest >= _REGION_VISITS and first_visits.sum() <= 2 * len(first_visits) * busiest / at + 3:
            joined[region] = at
    return joined
