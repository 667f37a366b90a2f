"""In some periods the whole map may lie far from its baseline without an outbreak, and what is expected follows it.

Nobody knows beforehand how deep a holiday's dip will be. And many cases in a period that is still far from complete may
only have been reported sooner than they used to be. A local outbreak stands out from either.
"""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats
from streamscan.engine.coverage.irregular import with_backlog
from streamscan.scan.baselines.share import window_heights

_REBOUND = 2.0
"""An irregular period may have this many times its usual cases, or else all that the ones before it lacked."""
_RECENT = 7


def map_factors(
    cases: Floats,
    expected: Floats,
    complete: Floats,
    irregular: Bools,
    *,
    hears_shortfalls: bool,
    last_is_open: bool,
) -> Floats:
    """[periods] of the window, by which to multiply `expected` [periods, regions].

    `complete` [periods] is below 1 where quicker reports could explain a rise.

    A rise that the other periods show is no part of the factor, so a wave goes on through these.
    """
    young = complete < 1
    if not (young.any() or irregular.any()):
        return np.ones(len(cases))
    rebound = np.maximum(with_backlog(cases.sum(axis=1), expected.sum(axis=1), irregular), _REBOUND)
    most = np.where(young, 1 / complete.clip(min=1e-12), 1.0) * np.where(irregular, rebound, 1.0)
    least = np.where(irregular | (young & hears_shortfalls), 0.0, 1.0)
    heights = window_heights(cases, expected, np.ones(cases.shape[1]))

    firm = np.flatnonzero(~young & ~irregular)[-_RECENT:]
    due = expected[firm].sum(axis=1)
    seen = heights[firm] @ due
    rise = max((seen - np.sqrt(seen)) / max(due.sum(), 1e-9), 1.0)
    factors = np.clip(heights / rise, least, most)
    if last_is_open:
        factors[-1] = most[-1]
    return factors
