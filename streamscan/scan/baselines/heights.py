"""The compiled fit of a map's height in each period. Imported on first use, as numba is slow to load."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats
from streamscan.base.compiled import compiled
from streamscan.scan.baselines.rhythm import PRIOR_CASES


def capped_heights(cases: Floats, seen: Floats, levels: Floats, rounds: int) -> Floats:
    """A count is cut to three times its expectation plus one, so only those above 1 are gone through again."""
    cells = np.flatnonzero(cases > 1)
    periods, regions = np.divmod(cells, cases.shape[1])
    usual, heights = seen.ravel()[cells] * levels[regions], np.empty(len(cases))
    _fit(
        heights,
        cases.sum(axis=1, dtype=np.float64),
        seen @ levels,
        periods,
        cases.ravel()[cells] * 1.0,
        usual,
        rounds,
    )
    return heights


@compiled
def _fit(
    heights: Floats,
    totals: Floats,
    due: Floats,
    periods: np.ndarray,
    counted: Floats,
    usual: Floats,
    rounds: int,
) -> None:
    for _ in range(rounds):
        for t in range(len(heights)):
            plain = totals[t] / due[t] if due[t] > 0 else 1.0
            heights[t] = max(plain, (totals[t] + PRIOR_CASES) / (due[t] + PRIOR_CASES))
        cut = 0.0
        for i in range(len(counted)):
            over = counted[i] - (3 * usual[i] * heights[periods[i]] + 1)
            if over > 0:
                counted[i] -= over
                totals[periods[i]] -= over
                cut += over
        if cut < 0.1:
            return
