"""Keeps gaps in the reporting, and past outbreaks, from bending the history that a scan compares with."""

from __future__ import annotations

import numpy as np

from streamscan.base.arrays import Bools, Floats, Ints
from streamscan.engine.coverage.cells import Reported

_TINY = 1e-9
_PRIOR_CASES = 10
"""A period's level on the whole map starts from this many cases at the feed's rhythm."""


def filled(series: Reported, history: int, rhythm: Floats) -> Floats:
    """[strata, periods, regions]: the counts, with the usual cases standing in for the history's unreported share.

    Those follow what the rest of the map reported in the same period, so a gap within a wave is filled to match.
    """
    counts, share = series.counts.astype(np.float64), series.share[:history]
    if (share == 1).all():
        return counts
    past, rhythm = counts[:, :history], rhythm[:history]
    usual = past.sum(axis=1) / np.maximum(rhythm @ share, _TINY)
    due = share @ usual.sum(axis=0)
    level = (past.sum(axis=(0, 2)) + _PRIOR_CASES * rhythm) / (due + _PRIOR_CASES)
    unreported = (1 - share) * level[:, None]
    past += usual[:, None, :] * unreported
    return counts


def latest(outbreaks: Bools, most: int) -> Bools:
    """The cells of past outbreaks to keep out of a history [periods, regions]: each region's latest so many.

    The limit is how a lasting change of level is accepted in the end.
    """
    if np.count_nonzero(outbreaks.any(axis=1)) <= most:
        return outbreaks
    from_then_on = outbreaks[::-1].cumsum(axis=0)[::-1]
    return outbreaks & (from_then_on <= most)


def whole_counts(counts: Floats, outbreaks: Bools) -> Ints:
    """Counts [strata, periods, regions] for a statistic that scores its history too, and so needs every cell.

    Each cell of `outbreaks` [history, regions] is cut down to its region's mean outside them.
    """
    counts = counts.copy()
    if outbreaks.any():
        past = counts[:, : len(outbreaks)]
        usual = past.mean(axis=1, keepdims=True, where=~outbreaks)
        past[:] = np.where(outbreaks, np.minimum(past, usual), past)
    # Rounding the running total keeps each region's sum, where rounding each cell would lose sparse cases.
    running_total = np.floor(counts.cumsum(axis=1) + 0.5 + 1e-7)
    return np.diff(running_total, axis=1, prepend=0).astype(np.int64)
