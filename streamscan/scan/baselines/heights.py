"""The compiled fit of a map's height in each period. Imported on first use, as numba is slow to load."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Floats, Ints
from streamscan.base.compiled import compiled
from streamscan.scan.baselines.rhythm import PRIOR_CASES


def capped_heights(cases: Floats, seen: Floats, levels: Floats, rounds: int) -> Floats:
    """A count is cut to three times its expectation plus one, so only those above 1 are gone through again."""
    cases, seen = (np.ascontiguousarray(each, np.float64) for each in (cases, seen))
    count, heights = np.count_nonzero(cases > 1), np.empty(len(cases))
    periods, counted, usual = np.empty(count + 1, np.int64), np.empty(count + 1), np.empty(count + 1)
    _gather(cases, seen, np.ascontiguousarray(levels, np.float64), periods, counted, usual)
    _fit(heights, cases.sum(axis=1), seen @ levels, periods[:count], counted[:count], usual[:count], rounds)
    return heights


@compiled
def _gather(
    cases: Floats, seen: Floats, levels: Floats, periods: Ints, counted: Floats, usual: Floats
) -> None:
    """The cells above 1. Each is written, and the next overwrites it if it was not, which spares a branch."""
    at = 0
    for t in range(len(cases)):
        for r in range(len(levels)):
            periods[at], counted[at], usual[at] = t, cases[t, r], seen[t, r] * levels[r]
            at += 1 if cases[t, r] > 1 else 0


@compiled
def _fit(
    heights: Floats,
    totals: Floats,
    due: Floats,
    periods: Ints,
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
