"""What the other regions sent, against which each one is held."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import compiled


def rest_of_map(visits: Ints) -> Floats:
    """[regions, periods]: the other regions' visits, less any local surge, which would make a region look low."""
    totals, rest = visits.sum(axis=0).astype(np.float64), np.empty(visits.shape)
    _fill(
        rest,
        visits,
        1 / np.maximum(totals, 1) / max(np.count_nonzero(totals), 1),
        totals,
        np.empty(len(totals)),
    )
    return rest


@compiled
def _fill(rest: Floats, visits: Ints, weights: Floats, totals: Floats, ordinary: Floats) -> None:
    """A surge is what lies above twice the region's usual share, plus five. `rest` holds the shares meanwhile."""
    regions, periods = visits.shape
    for r in range(regions):
        share = 0.0
        for t in range(periods):
            share += visits[r, t] * weights[t]
        rest[r, 0] = share
    for attempt in range(3):
        for t in range(periods):
            totals[t], ordinary[t] = ordinary[t] if attempt else totals[t], 0.0
        for r in range(regions):
            share = rest[r, 0]
            for t in range(periods):
                ordinary[t] += min(visits[r, t], 2 * share * totals[t] + 5)
    for r in range(regions):
        share = rest[r, 0]
        for t in range(periods):
            rest[r, t] = ordinary[t] - min(visits[r, t], 2 * share * totals[t] + 5)
